import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddotd.monitors import Recording
from ddotd.monitors.tomography.tallies import tally
from tests.monitors.tomography.brute_force import generators, simulate


def check_against_unpacked_shots(rng, width, lengths, error, states, weighted):
    prepared = rng.integers(states, size=(len(lengths), width), dtype=np.uint8)
    bits = (prepared == 1).repeat(lengths, axis=0) ^ (rng.random((sum(lengths), width)) < error)
    counts = rng.integers(1, 5, len(bits)) if weighted else np.ones(len(bits), int)
    offsets = np.cumsum([0, *lengths])
    rows = np.packbits(bits, axis=1)
    found = tally(
        Recording(tuple(range(width)), prepared, rows, offsets, counts if weighted else None)
    )

    products, freedom = np.zeros((2, width, width))
    for circuit, state in enumerate(prepared):
        span = slice(offsets[circuit], offsets[circuit + 1])
        shots = bits[span].repeat(counts[span], axis=0)
        assert found.ones[circuit].tolist() == shots.sum(axis=0).tolist()
        flips = shots != state
        in_z = np.outer(state <= 1, state <= 1)
        centred = flips - flips.mean(axis=0)
        products += centred.T @ centred * in_z
        freedom += (len(shots) - 1) * in_z
    above = np.triu_indices(width, 1)
    expected = products / np.where(freedom > 0, freedom, np.nan)
    assert np.allclose(found.covariance[above], expected[above], atol=1e-12, equal_nan=True)
    assert np.array_equal(found.covariance_shots, freedom)


@given(
    generators,
    st.integers(1, 70),
    st.lists(st.integers(1, 40), min_size=1, max_size=150),
    st.sampled_from([0, 0.02, 0.5, 1]),
    st.sampled_from([2, 6]),
    st.booleans(),
)
def test_sums_match_the_unpacked_shots(rng, width, lengths, error, states, weighted):
    check_against_unpacked_shots(rng, width, lengths, error, states, weighted)


@pytest.mark.parametrize("error", [0.02, 0.4])
@pytest.mark.parametrize("weighted", [False, True])
def test_circuits_longer_than_a_batch(error, weighted):
    lengths = [40_000, *[3] * 63, 17_000, *[2] * 70]
    check_against_unpacked_shots(np.random.default_rng(0), 127, lengths, error, 2, weighted)


def test_bits_past_the_last_qubit_are_ignored():
    shots = np.array([[[0b10011111], [0b01000001]]], np.uint8)
    assert tally(Recording.from_shots([0, 1], [[0, 0]], shots)).ones.tolist() == [[1, 1]]


@pytest.mark.parametrize("weighted", [False, True])
def test_rare_flips_with_some_crowded_rows(weighted):
    error = np.where(np.arange(3000) % 100, 0.005, 0.5)[:, None]
    check_against_unpacked_shots(np.random.default_rng(0), 200, [1000] * 3, error, 2, weighted)


def test_dropping_circuits_equals_never_having_counted_them():
    recording = simulate(9, {"witness_circuits": 8})
    dropped = np.arange(recording.circuits) % 7 == 0
    found = tally(recording).without(dropped)
    expected = tally(recording.select(~dropped))
    assert np.array_equal(found.flips, expected.flips)
    assert np.allclose(np.triu(found.covariance, 1), np.triu(expected.covariance, 1))
