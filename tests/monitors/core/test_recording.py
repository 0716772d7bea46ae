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
