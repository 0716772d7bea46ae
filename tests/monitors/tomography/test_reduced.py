from itertools import product

import numpy as np
import pytest

from ddotd.monitors import InputError, reduced_noise_matrix, reduced_povm
from tests.monitors.tomography import brute_force as brute
from tests.monitors.tomography.brute_force import DENSITIES

LABELS = (7, 2, 30, 4)
SUBSETS = [([2], {}), ([3, 0], {}), ([1, 3, 2], {}), ([0], {2: 1, 1: 0}), ([2, 1], {0: 4})]


@pytest.fixture(scope="module")
def detector():
    effects = brute.random_effects(np.random.default_rng(0), 4)
    return effects, brute.measured(LABELS, effects)


@pytest.mark.parametrize(("kept", "fixed"), SUBSETS)
def test_reductions_match_the_full_detector(detector, kept, fixed):
    effects, recording = detector
    expected = brute.reduce_effects(effects, kept, {k: DENSITIES[s] for k, s in fixed.items()})
    labels = [LABELS[k] for k in kept]
    given = {LABELS[k]: "01+-rl"[s] for k, s in fixed.items()}
    assert np.allclose(reduced_povm(recording, labels, given=given).effects, expected, atol=1e-8)
    matrix = reduced_noise_matrix(recording, labels, given=given)
    assert np.allclose(matrix, np.einsum("xyy->xy", expected), atol=1e-8)


def test_five_qubits_give_back_their_full_matrix():
    matrix = brute.random_stochastic(np.random.default_rng(0), 5)
    recording = brute.recording_of(range(5), brute.bit_strings(5), matrix.T)
    assert np.allclose(reduced_noise_matrix(recording, range(5)), matrix)


def test_least_squares_is_the_product_formula_and_projection_makes_it_valid():
    ideal = brute.classical_effects(np.eye(4))
    recording = brute.measured((0, 1), ideal, shots=50, rng=np.random.default_rng(0))
    duals = [brute.kron([3 * DENSITIES[s] - np.eye(2) for s in row]) for row in recording.prepared]
    expected = np.tensordot(recording.counts.reshape(36, 4).T / 50, duals, 1) / 9
    assert np.allclose(reduced_povm(recording, (0, 1), project=False).effects, expected)
    assert np.linalg.eigvalsh(expected).min() < -0.01
    assert np.linalg.eigvalsh(reduced_povm(recording, (0, 1)).effects).min() > -1e-12


def test_a_tilted_axis_is_recovered():
    recording = brute.simulate(3, {"protocol": "qdot"}, readout=[{"qubit": 1, "tilt": 0.3}])
    for qubit, tilt in [(0, 0), (1, 0.3)]:
        zero = reduced_povm(recording, [qubit]).effects[0]
        angle = np.arctan2(2 * zero[0, 1].real, (zero[0, 0] - zero[1, 1]).real)
        assert (angle, zero[0, 1].imag) == pytest.approx((tilt, 0), abs=0.015)


def test_a_state_never_prepared_is_missing_and_not_ideal():
    recording = brute.recording_of((0, 1), [(0, 0), (0, 1), (1, 1)], np.eye(4)[[0, 1, 3]])
    with pytest.warns(UserWarning, match="No circuit prepares 10"):
        matrix = reduced_noise_matrix(recording, (0, 1))
    assert np.isnan(matrix).all(axis=0).tolist() == [False, False, True, False]


@pytest.mark.parametrize(
    ("function", "qubits", "given", "message"),
    [
        (reduced_noise_matrix, range(6), {}, "1 to 5 qubits"),
        (reduced_noise_matrix, [9], {}, "Qubit 9 is not in the recording"),
        (reduced_noise_matrix, [1], {1: 0}, "both measured and given"),
        (reduced_povm, range(4), {}, "1 to 3 qubits"),
        (reduced_povm, [0], {}, "do not determine a POVM"),
        (reduced_povm, [0], {1: "+"}, "do not determine a POVM"),
    ],
)
def test_misuse_is_explained(function, qubits, given, message):
    recording = brute.recording_of(range(6), list(product((0, 1), repeat=6)), np.eye(64))
    with pytest.raises(InputError, match=message):
        function(recording, qubits, given=given)
