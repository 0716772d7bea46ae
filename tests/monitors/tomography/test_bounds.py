from math import comb, exp

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddotd.monitors import InputError, sample_complexity
from tests.monitors.tomography import brute_force as brute


@given(st.integers(3, 1200), st.integers(1, 3), st.floats(0.005, 0.2), st.floats(0.001, 0.5))
def test_each_count_is_the_least_that_meets_its_tail_bound(qubits, k, epsilon, delta):
    ddot, qdot = (sample_complexity(qubits, k, epsilon, delta, name) for name in ("ddot", "qdot"))
    subsets = comb(qubits, k)
    d = 2**k

    def elements(states):
        return lambda n: 2 * d * subsets * exp(-(1 - exp(-2 * epsilon**2)) * n / states)

    for count, failure in [
        (ddot["matrix_elements"], elements(2**k)),
        (qdot["matrix_elements"], elements(6**k)),
        (qdot["choi_state"], lambda n: subsets * d**2 * exp(-3 * n * epsilon**2 / (64 * 6**k))),
        (ddot["noise_matrix"], lambda n: d * (2**d - 2) * exp(-2 * n * epsilon**2)),
    ]:
        assert failure(count) <= delta < failure(count - 1)
    assert ddot["choi_state"] is ddot["average_case"] is ddot["worst_case"] is None


@given(brute.generators, st.integers(1, 3))
def test_the_distance_between_choi_states_bounds_both_distances(rng, k):
    first = brute.random_effects(rng, k)
    second = brute.random_effects(rng, k)
    counts = sample_complexity(5, k, protocol="qdot")
    choi = np.linalg.norm(first - second) / 2**k
    for case, distance in brute.DISTANCES.items():
        factor = np.sqrt(counts[f"{case}_case"] / counts["choi_state"])
        assert distance(first, second) <= factor * choi


def test_the_printed_factors_would_be_too_small():
    always_zero, always_one = np.multiply.outer(np.eye(2), np.eye(2))
    choi = np.linalg.norm(always_zero - always_one) / 2
    counts = sample_complexity(5, 1, protocol="qdot")
    tight = np.sqrt(counts["average_case"] / counts["choi_state"]) * choi
    assert brute.average_case(always_zero, always_one) == pytest.approx(tight)
    assert tight > np.sqrt(2 + 1) / 2 * choi


def test_one_qubit_has_no_pairs_to_cover():
    assert sample_complexity(1, k=2) == sample_complexity(1, k=1)


@pytest.mark.parametrize("bad", [{"k": 0}, {"epsilon": 0}, {"delta": 1}, {"protocol": "dot"}])
def test_bad_arguments_are_refused(bad):
    with pytest.raises(InputError):
        sample_complexity(5, **bad)
