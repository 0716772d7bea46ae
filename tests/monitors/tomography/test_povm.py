from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ddotd.monitors import InputError, Povm
from tests.monitors.tomography import brute_force as brute
from tests.monitors.tomography.brute_force import DENSITIES, DISTANCES, generators

LABELS = (7, 2, 30, 4)
cases = pytest.mark.parametrize("case", DISTANCES)


def random_povm(rng, width):
    return Povm(LABELS[:width], brute.random_effects(rng, width))


@cases
@given(generators, st.integers(1, 3))
def test_distances_and_coherence_strength_follow_their_definitions(case, rng, width):
    one = random_povm(rng, width)
    other = random_povm(rng, width)
    distance = DISTANCES[case]
    identity = np.eye(2**width)
    assert one.distance(other, case=case) == pytest.approx(distance(one.effects, other.effects))
    ideal = brute.classical_effects(identity)
    assert one.distance(case=case) == pytest.approx(distance(one.effects, ideal))
    dephased = one.effects * identity
    assert one.coherence_strength(case=case) == pytest.approx(distance(one.effects, dephased))


@cases
def test_distance_on_four_qubits(case):
    rng = np.random.default_rng(0)
    one = random_povm(rng, 4)
    other = brute.random_stochastic(rng, 4)
    expected = DISTANCES[case](one.effects, brute.classical_effects(other))
    assert one.distance(Povm.from_noise_matrix(LABELS, other), case=case) == pytest.approx(expected)


@cases
@given(generators, st.integers(1, 3))
def test_classical_detectors_have_the_same_distances_and_no_coherence(case, rng, width):
    matrices = [brute.random_stochastic(rng, width) for _ in range(2)]
    one, other = (Povm.from_noise_matrix(LABELS[:width], matrix) for matrix in matrices)
    expected = DISTANCES[case](*map(brute.classical_effects, matrices))
    assert one.distance(other, case=case) == pytest.approx(expected)
    assert one.coherence_strength(case=case) == 0


@given(generators, st.permutations(range(4)), st.integers(1, 3), st.integers(0, 5))
def test_reduction_is_the_partial_trace(rng, order, size, state):
    povm = random_povm(rng, 4)
    kept = order[:size]
    labels = [LABELS[place] for place in kept]
    assert np.allclose(povm.reduced(labels).effects, brute.reduce_effects(povm.effects, kept))
    fixed = povm.reduced(labels, given={LABELS[order[3]]: "01+-rl"[state]})
    expected = brute.reduce_effects(povm.effects, kept, {order[3]: DENSITIES[state]})
    assert np.allclose(fixed.effects, expected)


@cases
@pytest.mark.parametrize(
    ("width", "source", "target"), [(2, 0, 1), (2, 1, 0), (3, 2, 0), (4, 1, 3)]
)
def test_coefficients_match_a_search_over_source_states(case, width, source, target):
    povm = random_povm(np.random.default_rng(source), width)
    for quantum, search in [
        (True, brute.quantum_coefficient),
        (False, brute.classical_coefficient),
    ]:
        found = povm.coefficient(LABELS[source], LABELS[target], case=case, quantum=quantum)
        assert found == pytest.approx(search(povm.effects, source, target, case), abs=1e-6)


@cases
@given(generators)
def test_quantum_coefficient_is_at_least_the_classical_one_and_equal_if_diagonal(case, rng):
    povm = random_povm(rng, 2)
    classical = povm.coefficient(7, 2, case=case, quantum=False)
    assert povm.coefficient(7, 2, case=case) >= classical
    diagonal = Povm.from_noise_matrix(povm.qubits, povm.noise_matrix)
    assert diagonal.coefficient(7, 2, case=case) == pytest.approx(classical)


@cases
@given(generators)
def test_a_product_has_no_cross_talk_and_subadditive_coherence(case, rng):
    parts = [random_povm(rng, 1) for _ in range(2)]
    effects = [np.kron(a, b) for a, b in product(parts[0].effects, parts[1].effects)]
    whole = Povm((7, 2), np.array(effects))
    assert whole.coefficient(7, 2, case=case) < 1e-7
    total = sum(part.coherence_strength(case=case) for part in parts)
    assert whole.coherence_strength(case=case) <= total


@settings(max_examples=15)
@given(generators, st.integers(1, 2))
def test_projection_gives_the_nearest_valid_povm(rng, width):
    valid = random_povm(rng, width)
    noise = rng.normal(size=valid.effects.shape) + 1j * rng.normal(size=valid.effects.shape)
    rough = valid.effects + 0.2 * (noise + noise.conj().mT)
    nearest = Povm(valid.qubits, rough).projected().effects
    assert np.allclose(nearest.sum(axis=0), np.eye(2**width))
    assert np.linalg.eigvalsh(nearest).min() > -1e-12
    # From the nearest point of a convex set, every other lies at an obtuse angle.
    for rival in (Povm(valid.qubits, rough + noise + noise.conj().mT).projected(), valid):
        assert np.vdot(rough - nearest, rival.effects - nearest).real < 1e-6
    assert np.allclose(valid.projected().effects, valid.effects)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda povm: povm.distance(case="best"), "worst or average"),
        (lambda povm: povm.distance(povm.reduced([7])), "make them agree"),
        (lambda povm: povm.reduced([9]), "Qubit 9"),
        (lambda povm: povm.reduced([7], given={2: "x"}), "no state 'x'"),
        (lambda povm: povm.coefficient(7, 7), "distinct"),
        (lambda povm: Povm((1,), povm.effects), "shaped"),
    ],
)
def test_misuse_is_explained(call, message):
    with pytest.raises(InputError, match=message):
        call(random_povm(np.random.default_rng(0), 2))
