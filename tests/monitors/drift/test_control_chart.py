"""Baselines, tolerances and evidence: each test fails if one rule is taken away."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.drift_watch import Watch
from ddotd.monitors.drift.control_chart import ControlChart, Limits, Readings
from ddotd.monitors.drift.findings import Subject
from tests.monitors.drift.exact import feed, learned, verdicts
from tests.monitors.drift.lab import transitions

PAIR = (4, 5)
SUBJECT = Subject("crosstalk", PAIR)


@given(st.floats(-1, 1), st.floats(-1, 1), st.floats(0, 0.1))
def test_no_single_run_reaches_the_limit(baseline, value, stderr):
    chart = ControlChart.empty((1, 1))
    limits = Limits(min_change=0.01, factor=1.5, evidence=4)
    for level in (baseline, baseline, value):
        readings = Readings(*np.array([[[level]], [[stderr]]], np.float32))
        chart.update(readings, chart.compare(readings, limits), limits)
    assert abs(chart.cusum[0, 0]) < limits.evidence


def test_one_run_however_bad_raises_no_alert():
    watch = learned()
    outcomes = feed(watch, pairs={PAIR: 0.5}) + feed(watch, 3)
    assert transitions(outcomes) == []
    assert verdicts(outcomes) == [(1, "suspicious")]


def test_evidence_adds_up_over_runs_that_are_not_suspicious():
    outcomes = feed(learned(), 8, pairs={PAIR: 0.0135})
    assert verdicts(outcomes) == [(4, "fired")]
    assert outcomes[3].transitions[0].since == Watch.time_of(13)


def test_a_change_well_under_the_chosen_size_never_fires_however_precise():
    watch = learned(stderr=0.0001)
    assert transitions(feed(watch, 15, pairs={PAIR: 0.009}, errors={7: 0.037}, stderr=0.0001)) == []


def test_a_small_error_must_rise_by_the_chosen_size_as_well_as_by_a_factor():
    watch = learned(errors={7: 0.003})
    assert transitions(feed(watch, 10, errors={7: 0.018})) == []
    assert len(transitions(feed(watch, 3, errors={7: 0.028}))) == 1


def test_a_strong_signal_may_move_in_proportion():
    watch = learned(pairs={PAIR: 0.3}, errors={7: 0.1})
    assert transitions(feed(watch, 15, pairs={PAIR: 0.38}, errors={7: 0.17})) == []
    assert len(transitions(feed(watch, 3, pairs={PAIR: 0.6}, errors={7: 0.3}))) == 2


def test_variation_between_runs_keeps_a_precise_run_from_being_suspicious():
    watch = learned(pairs={PAIR: 0.3}, stderr=0.0001)
    assert verdicts(feed(watch, pairs={PAIR: 0.45}, stderr=0.0001)) == []


def test_noisy_runs_widen_the_tolerance():
    assert transitions(feed(learned(), 20, pairs={PAIR: 0.03}, stderr=0.02)) == []


def test_an_uncertain_baseline_widens_the_tolerance_and_is_corrected():
    watch = Watch()
    feed(watch, pairs={PAIR: 0.03}, stderr=0.02)
    assert transitions(feed(watch, 6)) == []
    assert watch.detector.baseline_of(SUBJECT) == pytest.approx([0, 0], abs=0.001)


def test_the_baseline_is_frozen_so_that_a_slow_creep_is_found():
    watch = learned()
    for step in range(1, 9):
        feed(watch, 3, pairs={PAIR: 0.001 * step})
    assert watch.detector.baseline_of(SUBJECT) == [0, 0]


def test_a_frozen_baseline_learns_again_from_much_better_runs():
    watch = learned(pairs={PAIR: 0.008}, stderr=0.02)
    feed(watch, 3, stderr=0.001)
    assert watch.detector.baseline_of(SUBJECT) == pytest.approx([0, 0], abs=0.001)


def test_a_bad_run_is_left_out_of_a_baseline_that_is_being_learned():
    watch = Watch()
    feed(watch, 3)
    feed(watch, pairs={PAIR: 0.2})
    feed(watch, 2)
    assert watch.detector.baseline_of(SUBJECT) == [0, 0]


def test_a_decision_holds_the_figures_behind_an_alert():
    outcomes = feed(learned(), 2, pairs={PAIR: (0.0, 0.04)})
    (suspicious,), (fired,) = (outcome.findings.decisions for outcome in outcomes)
    assert (fired.subject, fired.verdict, fired.prepared) == (SUBJECT, "fired", 1)
    assert (fired.value, fired.stderr, fired.baseline) == pytest.approx((0.04, 0.002, 0))
    assert fired.tolerance == pytest.approx(0.01 + 2 * 0.002 / 12**0.5)
    assert suspicious.statistic < fired.limit == fired.statistic


def test_before_is_what_was_measured_even_when_a_new_pair_adds_to_the_error():
    watch = learned(pairs={(0, 5): 0.06})
    (alert,) = feed(watch, 2, pairs={(0, 5): 0.06, PAIR: 0.3}, errors={5: 0.1})[1].transitions
    (error,) = (shift for shift in alert.shifts if shift.subject.kind == "readout")
    assert (error.before, error.after) == pytest.approx((0.02 + 0.03, 0.1 + 0.03 + 0.15))


def test_a_pairs_share_is_no_change_of_its_targets_own_error():
    (alert,) = feed(learned(), 2, pairs={PAIR: 0.3})[1].transitions
    assert alert.waiting_for == (SUBJECT,)
