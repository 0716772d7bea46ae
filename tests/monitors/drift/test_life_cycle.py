from datetime import timedelta

import numpy as np
import pytest

from benchmarks.drift_watch import START
from ddotd.monitors.drift.findings import Subject
from tests.monitors.drift.lab import device, headlines, new_watch, runs, transitions, warmed

NEW_PAIR = (4, 5, 0.04)
CHANGES = {
    "ClusterChanged": device(NEW_PAIR),
    "CrosstalkDrift": device((2, 3, 0.12)),
    "ReadoutDrift": device(errors={6: 0.07}),
}


@pytest.mark.parametrize("name", CHANGES)
def test_one_bad_run_is_only_a_suspicion(name):
    watch = warmed()
    outcomes = [watch.run(CHANGES[name]), *runs(watch, device(), 3)]
    assert [bool(outcome.findings.suspects) for outcome in outcomes] == [True, False, False, False]
    assert transitions(outcomes) == []


@pytest.mark.parametrize("name", CHANGES)
def test_a_return_is_a_resolution_and_asks_for_no_confirmation(name):
    watch = warmed()
    outcomes = runs(watch, CHANGES[name], 4) + runs(watch, device(), 5)
    assert [entry[:3] for entry in transitions(outcomes)] == [
        (2, "firing", name),
        (6, "resolved", name),
    ]
    assert headlines(outcomes)[1].startswith("Back at the baseline.")
    assert not any(outcome.findings.suspects for outcome in outcomes[1:])


@pytest.mark.parametrize("name", CHANGES)
def test_a_level_that_holds_becomes_the_baseline_and_leaving_it_is_news_unless_an_error_fell(name):
    watch = warmed(settle_runs=6)
    outcomes = runs(watch, CHANGES[name], 9)
    assert [entry[1] for entry in transitions(outcomes)] == ["firing", "resolved"]
    assert transitions(outcomes)[1][0] >= 6 and "has held" in headlines(outcomes)[1]
    going_back = [entry[1:3] for entry in transitions(runs(watch, device(), 4))]
    assert going_back == ([] if name == "ReadoutDrift" else [("firing", name)])


def test_a_return_on_the_eve_of_settling_is_still_a_return():
    watch = warmed(settle_runs=5)
    outcomes = runs(watch, device(NEW_PAIR), 4) + runs(watch, device(), 4)
    assert [entry[:2] for entry in transitions(outcomes)] == [(2, "firing"), (6, "resolved")]


def test_losing_an_improvement_that_had_lasted_is_news():
    watch = warmed()
    assert transitions(runs(watch, device(errors={6: 0.0}), 16)) == []
    assert transitions(runs(watch, device(errors={6: 0.03}), 2)) == [
        (2, "firing", "ReadoutDrift", (6,))
    ]


def test_accept_resolves_everything_and_moves_the_baseline():
    watch = warmed()
    changed = device(NEW_PAIR, errors={6: 0.07})
    subject = Subject("readout", (6,))
    runs(watch, changed, 3)
    assert watch.detector.baseline_of(subject)[0] == pytest.approx(0.02, abs=0.003)
    accepted = watch.accept()
    assert len(accepted.resolved("ClusterChanged", "ReadoutDrift")) == 2
    assert watch.detector.baseline_of(subject)[0] == pytest.approx(0.07, abs=0.015)
    assert transitions(runs(watch, changed, 5)) == [] and (4, 5) in accepted.clusters


def test_accept_takes_in_a_change_that_only_one_run_has_seen():
    watch = warmed()
    changed = device(NEW_PAIR, errors={6: 0.07})
    watch.run(changed)
    assert (4, 5) in watch.accept().clusters
    assert transitions(runs(watch, changed, 5)) == []


def test_accept_with_nothing_to_accept_changes_nothing():
    assert new_watch().accept().transitions == []
    watch = warmed()
    levels = watch.state.charts["crosstalk"].baseline.copy()
    watch.accept()
    assert np.array_equal(watch.state.charts["crosstalk"].baseline, levels)


def test_moving_further_is_news_but_moving_part_of_the_way_back_is_not():
    watch = warmed()
    outcomes = [o for e in (0.07, 0.3, 0.1, 0.02) for o in runs(watch, device(errors={6: e}), 4)]
    expected = [(2, "firing"), (6, "resolved"), (6, "firing"), (14, "resolved")]
    assert [entry[:2] for entry in transitions(outcomes)] == expected


def test_one_error_rising_is_not_hidden_by_the_other_falling_back():
    watch = warmed()
    runs(watch, device(errors={6: (0.4, 0.02)}), 3)
    outcomes = runs(watch, device(errors={6: (0.08, 0.1)}), 3)
    assert "P(0|1) rose" in headlines(outcomes)[-1]


@pytest.mark.parametrize("earlier_runs", [1, 2, 5])
def test_a_change_in_the_first_runs_is_reported(earlier_runs):
    watch = new_watch(earlier_runs)
    runs(watch, device(), earlier_runs)
    outcomes = runs(watch, device((4, 5, 0.03), errors={6: 0.07}), 3)
    assert {entry[2:] for entry in transitions(outcomes)} == {
        ("ClusterChanged", (4, 5)),
        ("ReadoutDrift", (6,)),
    }


def test_an_alert_says_from_what_to_what_and_since_when():
    watch = warmed()
    (alert,) = runs(watch, device((4, 5, 0.04), wander=0), 2)[1].transitions
    (shift,) = alert.shifts
    assert shift.before < 0.003 and abs(shift.after - 0.04) < 4 * shift.stderr < 0.012
    assert alert.since == START + timedelta(hours=13)


def test_changes_below_the_chosen_size_stay_silent():
    watch = warmed(min_change=0.06, min_readout_change=0.1)
    assert transitions(runs(watch, device((4, 5, 0.03), errors={6: 0.07}), 10)) == []


def test_noise_does_not_make_a_small_lasting_change_look_large():
    assert transitions(runs(warmed(), device((4, 5, 0.008), errors={6: 0.03}), 40)) == []


def test_a_smaller_chosen_size_finds_what_the_default_ignores():
    watch = new_watch(design={"shots": 1000}, min_change=0.004)
    outcomes = runs(watch, device(), 4) + runs(watch, device((4, 5, 0.007)), 3)
    assert transitions(outcomes) == [(6, "firing", "CrosstalkDrift", (4, 5))]


def test_a_stricter_false_alarm_budget_wants_more_evidence():
    def delay(runs_per_false_alarm):
        watch = warmed(runs_per_false_alarm=runs_per_false_alarm)
        return transitions(runs(watch, device((0, 1, 0.3), wander=0), 10))[0][0]

    assert delay(10) < delay(10**7)


def test_saving_and_loading_between_runs_changes_nothing():
    def story(saving):
        watch = new_watch(saving=saving, settle_runs=5, design={"witness_circuits": 64})
        tilted = device(NEW_PAIR, readout=[{"qubit": 7, "tilt": 0.5}])
        stages = [device(), device(NEW_PAIR, errors={6: 0.07}), tilted, device(qubits=7)]
        outcomes = [outcome for stage in stages for outcome in runs(watch, stage, 4)]
        return [outcome.findings for outcome in outcomes], headlines(outcomes)

    kept = story(False)
    reloaded = story(True)
    assert kept == reloaded and len(kept[1]) >= 5
