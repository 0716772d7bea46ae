"""Runs that differ in what was measured, and how."""

import numpy as np
import pytest

from ddotd.monitors.drift.findings import Subject
from tests.monitors.drift.lab import device, headlines, new_watch, runs, transitions, warmed

WITHOUT_SOURCE = [1, 2, 3, 4, 5, 6, 7]


def test_a_qubit_that_vanishes_and_returns_is_noted_and_keeps_its_cluster():
    watch = warmed()
    clusters = watch.detector.clusters
    away = runs(watch, device(qubits=WITHOUT_SOURCE), 3)
    assert away[0].findings.notes == ["No longer measured, baseline kept: qubit 0."]
    assert away[0].clusters == [(0, 1), (2, 3)]
    back = runs(watch, device(), 3)
    assert back[0].findings.notes == ["Measured again: qubit 0."]
    assert transitions(away + back) == [] and watch.detector.clusters == clusters


def test_a_qubit_that_returns_worse_is_compared_with_its_old_baseline():
    watch = warmed()
    runs(watch, device(qubits=7), 2)
    assert transitions(runs(watch, device(errors={7: 0.07}), 2)) == [
        (2, "firing", "ReadoutDrift", (7,))
    ]


def test_new_qubits_in_another_order_bring_their_pairs_with_no_alert():
    outcomes = runs(warmed(), device((40, 5, 0.1), qubits=[40, *range(7, -1, -1)]), 4)
    assert transitions(outcomes) == []
    assert outcomes[0].clusters == [(0, 1), (2, 3), (5, 40)]


def test_an_alert_on_a_vanished_qubit_ends_without_moving_its_baseline():
    watch = warmed(settle_runs=4)
    runs(watch, device(errors={7: 0.07}), 2)
    (headline,) = headlines(runs(watch, device(qubits=7), 4))
    assert headline.startswith("No longer measured")
    assert transitions(runs(watch, device(), 3)) == []


@pytest.mark.parametrize("errors", [(0, 1), (1, 0), (0.5, 0.5)])
@pytest.mark.parametrize("qubit", [0, 1], ids=["source", "target"])
def test_a_stuck_qubit_is_one_fault_and_its_cluster_stays(qubit, errors):
    watch = warmed()
    hidden = [(0, 1, 0)] if qubit == 1 else []
    stuck = device(*hidden, errors={qubit: errors}, wander=0)
    outcomes = runs(watch, stuck, 4) + runs(watch, device(), 3)
    assert transitions(outcomes) == [
        (2, "firing", "ReadoutFault", (qubit,)),
        (5, "resolved", "ReadoutFault", (qubit,)),
    ]
    assert f"stuck on qubit {qubit}" in headlines(outcomes)[0]
    assert all((0, 1) in outcome.clusters for outcome in outcomes)


def test_crosstalk_that_fades_with_a_failing_qubit_is_part_of_its_readout_alert():
    outcomes = runs(warmed(), device((0, 1, 0.05), errors={1: (0.35, 0.35)}, wander=0), 5)
    assert transitions(outcomes) == [(2, "firing", "ReadoutDrift", (0, 1))]


def test_changed_shots_and_designs_are_no_change_and_hide_none():
    watch = warmed()
    designs = [
        {"shots": 8},
        {"shots": 2000},
        {"layout": "random", "circuits": 40},
        {"protocol": "qdot", "circuits": 400},
        {"circuits": 16, "shots": 1000},
    ]
    assert transitions([o for design in designs for o in runs(watch, device(), 4, **design)]) == []
    outcomes = runs(watch, device((4, 5, 0.03)), 2, shots=64, layout="random")
    assert transitions(outcomes) == [(2, "firing", "ClusterChanged", (4, 5))]


def test_a_baseline_from_few_shots_does_not_make_precise_runs_look_like_drift():
    watch = new_watch()
    rough = runs(watch, device(), 13, shots=8, circuits=32)
    assert transitions(rough + runs(watch, device(), 12, shots=500)) == []
    assert watch.detector.baseline_of(Subject("crosstalk", (4, 5))) == pytest.approx(
        [0, 0], abs=2e-3
    )


def test_a_pair_that_is_proven_late_does_not_move_its_targets_error():
    watch = new_watch()
    strong = device((4, 5, 0.1))
    outcomes = runs(watch, strong, 3, prepared=[[0] * 8, [1] * 8]) + runs(watch, strong, 5)
    assert transitions(outcomes) == [] and (4, 5) in outcomes[-1].clusters


@pytest.mark.parametrize(
    "prepared",
    [[[0] * 8], [[0] * 8, [1] * 8], [[0] * 8, *np.eye(8)], [[0, 1] * 4, [1, 0] * 4] * 8],
    ids=["zeros", "zeros and ones", "one qubit at a time", "alternating"],
)
def test_files_with_too_few_states_change_nothing(prepared):
    watch = warmed()
    outcomes = runs(watch, device(), 4, prepared=prepared, shots=4000) + runs(watch, device(), 2)
    assert transitions(outcomes) == []
    assert all(outcome.clusters == [(0, 1), (2, 3)] for outcome in outcomes)


def test_two_states_are_enough_to_see_an_error_move():
    outcomes = runs(warmed(), device(errors={6: 0.1}), 2, prepared=[[0] * 8, [1] * 8], shots=4000)
    assert transitions(outcomes) == [(2, "firing", "ReadoutDrift", (6,))]


def test_a_single_qubit_can_be_watched():
    watch = new_watch()
    outcomes = runs(watch, device(qubits=1), 3) + runs(watch, device(qubits=1, errors={0: 0.08}), 2)
    assert transitions(outcomes) == [(5, "firing", "ReadoutDrift", (0,))]


def test_a_new_rep_delay_starts_a_new_baseline_and_says_so():
    watch = warmed()
    clusters = watch.detector.clusters
    runs(watch, device(errors={6: 0.07}), 2, rep_delay=250e-6)
    faster = device((4, 5, 0.05), errors={7: 0.1})
    outcomes = runs(watch, faster, 4, rep_delay=50e-6)
    assert transitions(outcomes) == [(1, "resolved", "ReadoutDrift", (6,))]
    assert "from 250 µs to 50 µs" in outcomes[0].findings.notes[0]
    assert clusters.items() < watch.detector.clusters.items()
    # A run that does not know its rep_delay is taken to have the last one.
    assert transitions(runs(watch, device(errors={7: 0.1}), 3))[0][1:] == (
        "firing",
        "ClusterChanged",
        (4, 5),
    )


@pytest.mark.parametrize("prepared", [[[0] * 8], [[0] * 8, [1] * 8]], ids=["one", "two"])
def test_a_run_of_too_few_states_does_not_show_that_a_fault_has_gone(prepared):
    watch = warmed()
    swapped = device(faults=[{"kind": "miswired", "qubits": [5, 6]}])
    runs(watch, swapped, 2)
    assert transitions(runs(watch, swapped, 2, prepared=prepared, shots=4000)) == []
    assert len(watch.firing) == 1
