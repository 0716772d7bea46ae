"""Weaker pairs that change together with a strong one."""

import pytest

from benchmarks.drift_watch import Watch
from tests.monitors.drift.exact import confirm, feed, learned
from tests.monitors.drift.lab import transitions

STRONG = {(4, 5): 0.1}
# With this noise, a pair of 0.017 takes the CUSUM several runs.
NOISY = {"stderr": 0.0055}


def test_a_weaker_pair_on_the_same_qubits_is_part_of_the_first_alert():
    outcomes = feed(learned(), 15, pairs=STRONG | {(3, 4): 0.017}, **NOISY)
    assert transitions(outcomes) == [(2, "firing", "ClusterChanged", (3, 4, 5))]
    rows = [row for row in outcomes[1].findings.decisions if row.subject.qubits == (3, 4)]
    assert rows and all(row.verdict == "fired" and row.statistic > row.limit for row in rows)
    assert all(row.tolerance < 2 * NOISY["stderr"] + 0.001 for row in rows)


@pytest.mark.parametrize("high_by_chance", [(4, 5), (3, 4)])
def test_noise_just_before_the_event_changes_neither_the_alert_nor_its_date(high_by_chance):
    watch = learned()
    feed(watch, pairs={high_by_chance: 0.008}, **NOISY)
    outcomes = feed(watch, 8, pairs=STRONG | {(3, 4): 0.017}, **NOISY)
    assert transitions(outcomes) == [(2, "firing", "ClusterChanged", (3, 4, 5))]
    assert outcomes[1].transitions[0].since == Watch.time_of(14)


def test_a_pair_that_was_high_long_before_is_no_part_of_the_event():
    watch = learned()
    feed(watch, 6, pairs={(3, 4): 0.012}, **NOISY)
    (alert,) = feed(watch, 2, pairs=STRONG | {(3, 4): 0.016}, **NOISY)[1].transitions
    assert [shift.subject.qubits for shift in alert.shifts] == [(4, 5)]
    assert alert.since == Watch.time_of(19)


def test_no_pair_is_tested_around_a_suspicion_that_the_second_run_does_not_share():
    watch = learned()
    feed(watch, pairs=STRONG | {(3, 4): 0.017}, **NOISY)
    assert transitions(feed(watch, pairs={(3, 4): 0.017}, **NOISY)) == []


def test_it_enters_the_cluster_on_the_second_run_if_a_confirmation_proved_the_strong_pair():
    watch = learned()
    changed = {"pairs": STRONG | {(3, 4): 0.017}, **NOISY}
    feed(watch, **changed)
    assert confirm(watch, pairs=STRONG).clusters == [(4, 5)]
    assert feed(watch, **changed)[0].clusters == [(3, 4, 5)]


def test_its_size_is_the_mean_of_both_runs():
    watch = learned()
    feed(watch, pairs=STRONG | {(3, 4): 0.022}, **NOISY)
    (outcome,) = feed(watch, pairs=STRONG | {(3, 4): 0.012}, **NOISY)
    (shift,) = [shift for shift in outcome.findings.shifts if shift.subject.qubits == (3, 4)]
    assert shift.after == pytest.approx(0.017) and shift.since == Watch.time_of(13)
    assert shift.stderr == pytest.approx(0.0055 / 2**0.5)


@pytest.mark.parametrize(
    ("pair", "first", "second", "stderr"),
    [
        ((8, 9), 0.017, 0.017, 0.0055),
        ((3, 4), 0.012, 0.012, 0.0055),
        ((3, 4), 0.008, 0.008, 0.001),
        ((3, 4), 0.008, 0.06, 0.0055),
        ((3, 4), 0.005, 0.024, 0.0055),
    ],
    ids=["elsewhere", "uncertain", "negligible", "one bad run", "in one run only"],
)
def test_other_pairs_must_prove_themselves(pair, first, second, stderr):
    watch = learned(stderr=0.001)
    feed(watch, pairs=STRONG | {pair: first}, stderr=stderr)
    (outcome,) = feed(watch, pairs=STRONG | {pair: second}, stderr=stderr)
    assert transitions([outcome]) == [(1, "firing", "ClusterChanged", (4, 5))]


def test_the_pairs_around_a_change_are_tested_once_and_not_in_every_run():
    watch = learned()
    feed(watch, 5, pairs=STRONG, **NOISY)
    assert transitions(feed(watch, 2, pairs=STRONG | {(3, 4): 0.017}, **NOISY)) == []


def test_the_strong_pair_is_still_reported_at_its_latest_size():
    watch = learned()
    feed(watch, pairs={(4, 5): 0.10}, **NOISY)
    (shift,) = feed(watch, pairs={(4, 5): 0.11}, **NOISY)[0].findings.shifts
    assert shift.after == pytest.approx(0.11)


def test_a_weak_pair_that_was_proven_this_way_starts_no_test_of_its_own():
    watch = learned()
    feed(watch, pairs=STRONG | {(3, 4): 0.02}, **NOISY)
    outcomes = feed(watch, 2, pairs=STRONG | {(3, 4): 0.02, (2, 3): 0.017}, **NOISY)
    assert transitions(outcomes) == [(1, "firing", "ClusterChanged", (3, 4, 5))]
