"""Short versions of `python -m benchmarks.drift`, with every shot simulated."""

from collections import Counter
from copy import deepcopy
from itertools import islice, pairwise

import pytest

from benchmarks import drift_scenarios as histories
from benchmarks.drift_hardware import HANOI, replayed, score_vendor, vendor_errors
from benchmarks.drift_scenarios import NEW_PAIR, pair, standard_device
from benchmarks.drift_watch import PAIR_ALERTS, Watch, alert_on, count_fired, first_run
from ddotd.monitors.drift.findings import Subject
from tests.monitors.drift.lab import device, new_watch, runs, transitions

QUBITS = 27
OWN_ERROR = [{"qubit": 22, "p1_given_0": 0.02}]


def changed(**noise):
    return standard_device(QUBITS, readout=OWN_ERROR, changes=[{"at_run": 1, **noise}])


@pytest.fixture(scope="module")
def warm():
    watch = new_watch()
    runs(watch, changed(), 20)
    return watch


@pytest.fixture
def watch(warm):
    return deepcopy(warm)


@pytest.fixture(scope="module")
def warm_small():
    watch = Watch()
    histories.steady(watch, 12)
    return watch


@pytest.fixture
def small(warm_small):
    """A watch of the device with two standing pairs. It makes confirmations."""
    return deepcopy(warm_small)


def test_nothing_changes(watch):
    outcomes = runs(watch, changed(), 60)
    assert transitions(outcomes) == []
    assert all(a.clusters == b.clusters for a, b in pairwise(outcomes))


def test_a_pair_appears_and_goes_away_on_127_qubits():
    watch = new_watch()
    planted = [{"at_run": 6, "crosstalk": [pair(90, 40, 0.03)]}]
    outcomes = runs(watch, standard_device(changes=planted), 8) + runs(watch, standard_device(), 3)
    assert transitions(outcomes) == [
        (7, "firing", "ClusterChanged", (40, 90)),
        (10, "resolved", "ClusterChanged", (40, 90)),
    ]
    assert (40, 90) in outcomes[6].clusters and (40, 90) not in outcomes[9].clusters


def test_joint_flips_appear(watch):
    outcomes = runs(watch, changed(joint_flips=[{"qubits": (20, 24), "strength": 0.02}]), 4)
    assert transitions(outcomes) == [(2, "firing", "ClusterChanged", (20, 24))]


def test_a_creep_is_flagged_before_it_reaches_two_percent(watch):
    creep = (watch.run(changed(crosstalk=[pair(20, 24, 0.0005 * n)])) for n in range(1, 40))
    assert 15 < first_run(creep, lambda outcome: outcome.fired(*PAIR_ALERTS)) < 40


def test_one_error_rises(watch):
    outcomes = runs(watch, changed(readout=[{"qubit": 22, "p1_given_0": 0.07}]), 5)
    assert transitions(outcomes) == [(2, "firing", "ReadoutDrift", (22,))]


@pytest.mark.parametrize("lasts", [True, False])
def test_a_pair_on_every_third_run(small, lasts):
    outcomes = list(islice(histories.every_third_run(small, lasts_until_confirmation=lasts), 18))
    assert first_run(outcomes, alert_on(NEW_PAIR)) <= 4 * 3
    assert count_fired(outcomes) <= 2 and outcomes[-1].firing[0].shifts[0].intermittent


def test_an_error_switches_between_two_levels(small):
    assert 1 <= count_fired(islice(histories.switching_error(small), 50)) <= 3


@pytest.mark.parametrize("fault", histories.FAULTS, ids=lambda fault: fault["kind"])
def test_a_fault_is_one_alert_and_moves_no_cluster(small, fault):
    outcomes = histories.fault_episode(small, fault, runs=3, healthy_runs=2)
    fired, resolved = transitions(outcomes)
    assert fired[0] <= 2 and fired[1:3] == ("firing", "ReadoutFault")
    assert resolved[0] > 3 and resolved[1] == "resolved"
    assert all(outcome.clusters == [(0, 1), (4, 5)] for outcome in outcomes)


def test_routine_recalibrations_are_learned_and_hide_no_new_pair():
    watch = Watch()
    list(histories.recalibrations(watch, 48, reports_times=False))
    assert count_fired(histories.recalibrations(watch, 24, reports_times=False)) <= 1
    with_pair = histories.recalibrations(watch, 3, (*NEW_PAIR, 0.04), reports_times=False)
    assert first_run(with_pair, alert_on(NEW_PAIR)) <= 3


def test_a_pair_that_only_plus_triggers_is_tracked_and_reported():
    watch = Watch(design={"protocol": "qdot"})
    runs(watch, device(qubits=6), 3)
    planted = [{"at_run": 1, "crosstalk": [pair(4, 5, 0.06, source_state="+")]}]
    outcomes = runs(watch, device(qubits=6, changes=planted), 3)
    assert transitions(outcomes) == [(2, "firing", "CrosstalkDrift", (4, 5))]
    quantum = [link for link in watch.detector.links if link.kind == "quantum_crosstalk"]
    assert quantum == [Subject("quantum_crosstalk", (4, 5))]


def test_real_variation_is_mostly_silent_and_lasting_shifts_are_caught(hardware_data):
    score = Counter()
    for name, days in (("santiago", slice(425, 525)), ("auckland", slice(30))):
        errors = vendor_errors(hardware_data / "vendor_history" / f"{name}.csv")
        score.update(score_vendor(Watch(), errors[days]))
    # These are the most eventful months. One of the four shifts is a second step of another.
    assert score["shifts"] == score["covered"] == 4 and score["caught"] >= 3
    assert score["alerts"] <= 0.03 * score["qubit_runs"] and score["pair_alerts"] == 0
    assert score["confirmation_shots"] <= 0.05 * score["shots"]


def test_real_counts_alert_on_another_device_only(hardware_data):
    watch = Watch()
    hanoi = [o for name in HANOI for o in runs(watch, replayed(hardware_data, name), 15)]
    alerts = [alert for outcome in hanoi for alert in outcome.fired(*PAIR_ALERTS)]
    assert [[shift.subject.qubits for shift in a.shifts] for a in alerts] in ([], [[(3, 26)]])
    cairo = runs(watch, replayed(hardware_data, "ibm_cairo_12q"), 2)
    assert first_run(cairo, alert_on((16, 19), ["ClusterChanged"])) <= 2
