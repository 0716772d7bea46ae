from dataclasses import replace

import numpy as np
import pytest

from ddotd.monitors import InputError, Recording
from ddotd.monitors.core.recording import state_strings

LABELS = tuple(range(40, 20, -1))


def random_recording(lengths, weighted):
    rng = np.random.default_rng(0)
    prepared = rng.integers(6, size=(len(lengths), 20), dtype=np.uint8)
    rows = np.packbits(rng.integers(2, size=(sum(lengths), 20)), axis=1)
    counts = rng.integers(1, 9, len(rows)) if weighted else None
    return Recording(LABELS, prepared, rows, np.cumsum([0, *lengths]), counts)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("lengths", [[1], [3, 1, 50], [65535, 1, 70_000, 2]])
def test_marginal_counts_match_the_unpacked_shots(lengths, weighted):
    recording, subsets = random_recording(lengths, weighted), [[40], [21, 35, 30], LABELS[5:14]]
    bits, circuit = np.unpackbits(recording.rows, axis=1), np.repeat(range(len(lengths)), lengths)
    for subset, found in zip(subsets, recording.marginal_counts(subsets), strict=True):
        outcome = bits[:, [40 - qubit for qubit in subset]] @ 2 ** np.arange(len(subset))[::-1]
        expected = np.zeros_like(found)
        np.add.at(expected, (circuit, outcome), recording.row_counts())
        assert np.array_equal(found, expected)


@pytest.mark.parametrize("weighted", [False, True])
def test_selected_circuits_join_up_again(weighted):
    whole = random_recording([3, 1, 50], weighted)
    joined = Recording.concatenate([whole.select([True, False, False]), whole.select([1, 2])])
    for name in ("prepared", "rows", "offsets", "counts", "shots"):
        assert np.array_equal(getattr(joined, name), getattr(whole, name))


def test_shots_and_counts_can_be_joined():
    parts = [random_recording([3, 2], weighted) for weighted in (False, True)]
    assert Recording.concatenate(parts).shots.tolist() == [3, 2, *parts[1].shots]


@pytest.mark.parametrize("nothing", [[], [False]])
def test_selecting_nothing_is_refused(nothing):
    with pytest.raises(InputError, match="at least one circuit"):
        random_recording([1], False).select(nothing)


def test_packed_shots_are_not_copied():
    shots = np.zeros((2, 5, 1), np.uint8)
    recording = Recording.from_shots([3, 1, 2], [[0, 1, 2], [3, 4, 5]], shots, device="lab")
    assert np.shares_memory(recording.rows, shots)
    assert (state_strings(recording.prepared), recording.device) == (["01+", "-rl"], "lab")


@pytest.mark.parametrize(
    ("qubits", "prepared", "shots", "message"),
    [
        ([0, 1], [[0, 1]], np.zeros((1, 5, 2), np.uint8), "shaped"),
        ([0, 1], [[0, 1]], np.zeros((1, 0, 1), np.uint8), "at least one shot"),
        ([0, 1], [[0, 1]], np.zeros((1, 5, 1)), "packbits"),
        ([0, 1], [[0, 256]], np.zeros((1, 5, 1), np.uint8), "codes from 0 to 5"),
        ([1, 1], [[0, 1]], np.zeros((1, 5, 1), np.uint8), "each qubit once"),
    ],
)
def test_bad_shots_are_refused(qubits, prepared, shots, message):
    with pytest.raises(InputError, match=message):
        Recording.from_shots(qubits, prepared, shots)


def with_details(lengths, **details):
    recording = random_recording(lengths, weighted=False)
    points = np.arange(len(lengths) * 4 * 20).reshape(-1, 4, 20).astype(np.complex64)
    return replace(recording, iq_sample=points, **details)


def test_what_is_known_of_each_qubit_follows_its_column():
    lines = {"A": (40, 39), "B": (38,)}
    whole = with_details([3, 2], lines=lines, leakage=np.arange(20.0), separation=-np.arange(20.0))
    part = whole.select([1]).select_qubits([30, 40])
    assert (part.qubits, part.lines) == ((30, 40), {"A": (40,)})
    assert (part.leakage.tolist(), part.separation.tolist()) == ([10, 0], [-10, 0])
    assert part.iq_sample[0, 0].tolist() == [90, 80]
    expected = whole.marginal_counts([[30, 40]])[0][1:]
    assert np.array_equal(part.marginal_counts([[30, 40]])[0], expected)


def test_joining_weighs_leakage_and_separation_by_shots():
    first = with_details([10], leakage=np.full(20, 0.2), separation=np.full(20, 8.0))
    second = with_details([30], separation=np.array([np.nan] + 19 * [4.0]))
    joined = Recording.concatenate([first, second])
    assert joined.leakage == pytest.approx(np.full(20, 0.05))
    assert joined.separation == pytest.approx([8] + 19 * [5])
    assert joined.iq_sample.shape == (2, 2, 20)
    assert Recording.concatenate([first, replace(second, iq_sample=None)]).iq_sample is None
