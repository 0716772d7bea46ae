"""Short versions of `python -m benchmarks.drift`."""

from collections import Counter
from copy import deepcopy
from itertools import pairwise

import pytest

from benchmarks.drift_scenarios import (
    HANOI,
    PAIR_ALERTS,
    first_run,
    pair,
    replayed,
    score_vendor,
    standard_device,
    vendor_errors,
)
from tests.monitors.drift.lab import runs, transitions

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


def test_nothing_changes(watch):
    outcomes = runs(watch, changed(), 60)
    assert transitions(outcomes) == []
    assert all(a.clusters == b.clusters for a, b in pairwise(outcomes))


def test_a_pair_appears_and_goes_away_on_127_qubits():
    watch, planted = new_watch(), [{"at_run": 6, "crosstalk": [pair(90, 40, 0.03)]}]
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


def test_real_wander_is_mostly_silent_and_lasting_shifts_are_caught(hardware_data):
    score = Counter()
    for name, days in (("santiago", slice(425, 525)), ("auckland", slice(30))):
        errors = vendor_errors(hardware_data / "vendor_history" / f"{name}.csv")
        score.update(score_vendor(errors[days]))
    # One of the four is a second step, four days into an alert, and may take a fifth run.
    assert score["shifts"] == 4 and score["caught"] >= 3
    assert score["firings"] <= 0.03 * score["qubit_runs"] and score["pair_alerts"] == 0


def test_real_counts_alert_on_another_device_only(hardware_data):
    watch = new_watch()
    hanoi = [o for name in HANOI for o in runs(watch, replayed(hardware_data, name), 15)]
    alerts = [alert for outcome in hanoi for alert in outcome.fired(*PAIR_ALERTS)]
    assert [[shift.subject.qubits for shift in alert.shifts] for alert in alerts] in (
        [],
        [[(3, 26)]],
    )
    cairo = runs(watch, replayed(hardware_data, "ibm_cairo_12q"), 2)
    assert any({16, 19} <= set(alert.qubits) for alert in cairo[1].fired("ClusterChanged"))
