import numpy as np
import pytest
from pydantic import ValidationError

from ddotd.monitors import Design, Device, SimulatedProvider
from tests.monitors.tomography.brute_force import pair

QUIET = {"qubits": [4, 9], "error_range": (0, 0), "scatter": 0, "wander": 0}


def shots_of(prepared, number=1, shots=20_000, **settings):
    design = Design((4, 9), np.array(prepared, np.uint8), shots, number=number)
    recording = SimulatedProvider(**QUIET | settings).connect().measure(design)
    return np.unpackbits(recording.rows, axis=1, count=2).reshape(len(prepared), shots, 2)


def ones(prepared, **settings):
    return shots_of(prepared, **settings).mean(axis=1)


def test_it_is_a_device_with_its_own_labels():
    device = SimulatedProvider(**QUIET).connect()
    assert isinstance(device, Device) and device.describe().qubits == (4, 9)


def test_seed_and_run_number_decide_the_shots():
    first = shots_of([[2, 2]])
    assert np.array_equal(first, shots_of([[2, 2]]))
    assert not np.array_equal(first, shots_of([[2, 2]], number=2))
    assert not np.array_equal(first, shots_of([[2, 2]], seed=1))


def test_errors_and_tilt_follow_the_born_rule():
    readout = [{"qubit": 4, "p1_given_0": 0.1, "p0_given_1": 0.3}, {"qubit": 9, "tilt": 0.5}]
    found = ones([[code, code] for code in range(6)], readout=readout)
    assert found[:, 0] == pytest.approx([0.1, 0.7, 0.4, 0.4, 0.4, 0.4], abs=0.012)
    along = np.array([np.cos(0.5), -np.cos(0.5), np.sin(0.5), -np.sin(0.5), 0, 0])
    assert found[:, 1] == pytest.approx((1 - along) / 2, abs=0.012)


def test_cross_talk_follows_the_overlap_with_its_source_state():
    planted = [pair(4, 9, 0.2, source_state="+", target_state="0")]
    found = ones([[0, 0], [2, 0], [3, 0], [2, 1]], crosstalk=planted)
    assert found[:, 1] == pytest.approx([0.1, 0.2, 0, 1], abs=0.01)


def test_joint_flips_happen_in_the_same_shot():
    [shots] = shots_of([[0, 1]], joint_flips=[{"qubits": (4, 9), "strength": 0.1}])
    assert (shots.sum(axis=1) == 1).all()
    assert shots[:, 0].mean() == pytest.approx(0.1, abs=0.01)


def test_changes_apply_from_their_run_in_any_order():
    changes = [
        {"at_run": run, "crosstalk": [pair(4, 9, value)]} for run, value in [(5, 0), (3, 0.3)]
    ]
    settings = {"crosstalk": [pair(4, 9, 0.1)], "changes": changes}
    found = [ones([[1, 0]], number=number, **settings)[0, 1] for number in range(2, 6)]
    assert found == pytest.approx([0.1, 0.3, 0.3, 0], abs=0.01)


def test_scatter_differs_by_circuit_and_wander_by_run():
    errors = {"error_range": (0.2, 0.2), "shots": 5000}
    scattered = ones([[0, 0]] * 100, scatter=0.2, **errors)
    wandered = np.array([ones([[0, 0]] * 2, number=n, wander=0.2, **errors) for n in range(100)])
    for rates in (scattered, wandered):
        assert (rates.mean(), rates.std()) == pytest.approx((0.2, 0.04), abs=0.008)
    assert (wandered[:, 0] - wandered[:, 1]).std() < 0.012


def test_a_burst_hits_one_qubit_for_a_tenth_of_every_nth_run():
    settings = {"error_range": (0.05, 0.05), "burst_every": 3, "shots": 1000}
    counts = [(ones([[0, 0]] * 50, number=n, **settings) > 0.15).sum(axis=0) for n in (2, 3)]
    assert [sorted(each) for each in counts] == [[0, 0], [0, 5]]


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        ({"crosstalk": [pair(4, 5, 0.1)]}, "planted on qubit 5"),
        ({"crosstalk": [pair(4, 4, 0.1)]}, "paired with itself"),
        ({"changes": [{"at_run": 2, "readout": [{"qubit": 1}]}]}, "planted on qubit 1"),
    ],
)
def test_noise_on_the_wrong_qubits_is_refused(noise, message):
    with pytest.raises(ValidationError, match=message):
        SimulatedProvider(**QUIET | noise)


STATES = [[0, 0], [0, 1], [1, 1], [1, 0]]


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({"kind": "reset", "qubits": [4], "size": 0.2}, [[0.2, 0], [0, 1], [1, 1], [0.8, 0]]),
        ({"kind": "unstable", "qubits": [9], "size": 0.2}, [[0, 0], [0, 1], [1, 0.8], [1, 0]]),
        ({"kind": "load", "size": 0.2}, [[0, 0], [0.2, 1], [0.8, 0.8], [1, 0.2]]),
        ({"kind": "inverted", "qubits": [4]}, [[1, 0], [1, 1], [0, 1], [0, 0]]),
        ({"kind": "stuck", "qubits": [9], "reads": "ones"}, [[0, 1], [0, 1], [1, 1], [1, 1]]),
        ({"kind": "stuck", "reads": "random"}, [[0.5, 0.5]] * 4),
        ({"kind": "miswired", "qubits": [4, 9]}, [[0, 0], [1, 0], [1, 1], [0, 1]]),
        ({"kind": "miswired", "qubits": [4], "sources": [9]}, [[0, 0], [1, 1], [1, 1], [0, 0]]),
        ({"kind": "misaligned"}, [[1, 0], [0, 0], [0, 1], [1, 1]]),
        ({"kind": "misaligned", "qubits": [9], "shift": -1}, [[0, 1], [0, 1], [1, 0], [1, 0]]),
    ],
)
def test_each_fault_gives_its_rates(fault, expected):
    assert ones(STATES, faults=[fault]) == pytest.approx(np.array(expected), abs=0.012)


def test_bursts_hit_their_qubits_in_the_same_shots():
    [shots] = shots_of([[0, 0]], faults=[{"kind": "bursts", "size": 0.2}])
    assert shots.mean(axis=0) == pytest.approx([0.1, 0.1], abs=0.01)
    assert shots.all(axis=1).mean() == pytest.approx(0.05, abs=0.005)


def test_an_outage_breaks_its_share_of_the_circuits():
    fault = {"kind": "outage", "qubits": [9], "size": 0.1, "reads": "wrong"}
    wrong = ones(STATES * 10, shots=10, faults=[fault]) != STATES * 10
    assert wrong.sum(axis=0).tolist() == [0, 4]


@pytest.mark.parametrize(("when", "expected"), [("both", [0, 0, 1, 0]), ("differ", [0, 1, 0, 1])])
def test_a_three_body_fault_follows_both_sources(when, expected):
    fault = {"kind": "three_body", "qubits": ["T"], "sources": ["A", "B"], "size": 1, "when": when}
    device = SimulatedProvider(**QUIET | {"qubits": ["A", "B", "T"]}, faults=[fault]).connect()
    recording = device.measure(Design(("A", "B", "T"), np.pad(STATES, [(0, 0), (0, 1)]), 1))
    assert recording.marginal_counts([["T"]])[0][:, 1].tolist() == expected


def test_a_joint_flip_can_be_confined_to_one_state():
    flips = [{"qubits": (9, 4), "strength": 1, "state": "10"}]
    assert ones(STATES, joint_flips=flips).tolist() == [[0, 0], [1, 0], [1, 1], [1, 0]]


def test_a_change_replaces_all_faults_only_if_it_lists_some():
    changes = [
        {"at_run": 2, "faults": [{"kind": "inverted", "qubits": [9]}]},
        {"at_run": 3, "crosstalk": [pair(4, 9, 0)]},
        {"at_run": 4, "faults": []},
    ]
    settings = {"faults": [{"kind": "inverted", "qubits": [4]}], "changes": changes}
    found = [ones([[0, 0]], number=number, **settings)[0].tolist() for number in range(1, 5)]
    assert found == [[1, 0], [0, 1], [0, 1], [0, 0]]


def test_qubits_outside_a_design_stay_in_zero():
    crosstalk = [pair(4, 9, 1, source_state="0")]
    device = SimulatedProvider(**QUIET, crosstalk=crosstalk).connect()
    recording = device.measure(Design((9,), np.zeros((1, 1), np.uint8), 5))
    assert recording.qubits == (9,)
    assert recording.marginal_counts([[9]])[0].tolist() == [[0, 5]]
    with pytest.raises(ValueError, match="no qubit 5"):
        device.measure(Design((5,), np.zeros((1, 1), np.uint8), 5))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"kind": "reset", "size": 0.1}, "needs qubits"),
        ({"kind": "bursts"}, "needs size"),
        ({"kind": "inverted", "size": 0.1}, "size does not apply"),
        ({"kind": "stuck", "qubits": [5]}, "planted on qubit 5"),
        ({"kind": "stuck", "reads": "wrong"}, "kind: inverted"),
        ({"kind": "miswired", "qubits": [4]}, "two qubits to swap"),
        ({"kind": "three_body", "qubits": [4], "sources": [9], "size": 0.1}, "two sources"),
        ({"kind": "unstable", "qubits": [4], "size": 0.1, "during": [0.5, 0.2]}, "a later end"),
    ],
)
def test_an_incomplete_fault_is_refused(fault, message):
    with pytest.raises(ValidationError, match=message):
        SimulatedProvider(**QUIET, faults=[fault])
