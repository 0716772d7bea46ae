"""The pass over the shots: how often each qubit flips, and each two in the same shot.

Flips are usually rare, and then listing them is fastest. Where they are common, as in a burst or
with X and Y eigenstates, a matrix product over the unpacked bits is. Both give exact counts.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..core.recording import Bytes, Floats, Integers, Recording

# Bits handled at once. They stay in the processor's cache, and their sums are exact in float32.
_BATCH_BITS = 1 << 21
# Listing a flip, or a pair of them, takes as long as this many steps of a matrix product.
_LISTING_COST = 1000


@dataclass(frozen=True)
class _Batch:
    """Rows from one circuit or a few, with a bit set wherever the outcome is not as prepared."""

    positions: list[int]
    """Of its circuits, among those being counted. None occurs twice."""
    edges: Integers
    """Circuit k of the batch has the rows from `edges[k]` to `edges[k + 1]`."""
    flips: Bytes
    """Rows × bytes."""
    counts: Floats | None
    """How many shots each row stands for. None means one each."""


def count_flips(recording: Recording, circuits: Integers) -> tuple[Integers, Floats]:
    """Return the flips of each qubit in each of these circuits, and those of each two at once.

    The first is circuits × qubits, and counts an X or Y eigenstate as a prepared 0. The second is
    qubits × qubits, valid above the diagonal, and leaves such states out.
    """
    width = len(recording.qubits)
    padded = 8 * recording.rows.shape[1]
    in_basis = recording.prepared[circuits] <= 1
    singles = np.zeros((len(circuits), padded), np.int64)
    pairs = np.zeros((padded, padded))
    for batch in _batches(recording, circuits, max(1, _BATCH_BITS // padded)):
        usable = in_basis[batch.positions]
        if usable.all() and _flips_are_rare(batch):
            singles[batch.positions] += _count_by_listing(batch, pairs)
        else:
            singles[batch.positions] += _count_by_multiplying(batch, usable, pairs)
    return singles[:, :width], pairs[:width, :width]


def _batches(recording: Recording, circuits: Integers, size: int) -> Iterator[_Batch]:
    """Cut long circuits up and join short ones, into batches of `size` to 2·`size` rows."""
    expected = np.packbits(recording.prepared[circuits] == 1, axis=1)
    spans: dict[int, slice] = {}
    rows = 0
    for position, circuit in enumerate(circuits):
        first, end = recording.offsets[circuit : circuit + 2].tolist()
        for start in range(first, end, size):
            spans[position] = slice(start, min(start + size, end))
            rows += spans[position].stop - start
            if rows >= size:
                yield _read_batch(recording, spans, expected)
                spans = {}
                rows = 0
    if spans:
        yield _read_batch(recording, spans, expected)


def _read_batch(recording: Recording, spans: dict[int, slice], expected: Bytes) -> _Batch:
    lengths = {position: span.stop - span.start for position, span in spans.items()}
    flips = np.concatenate([recording.read_rows(span) for span in spans.values()])
    # Broadcasting over rows of a few bytes would be many times slower than repeating them.
    ideal = b"".join(expected[position].tobytes() * rows for position, rows in lengths.items())
    flips ^= np.frombuffer(ideal, np.uint8).reshape(flips.shape)
    counts = None
    if recording.counts is not None:
        counts = np.concatenate([recording.counts[span] for span in spans.values()], dtype=float)
    return _Batch(list(spans), np.cumsum([0, *lengths.values()]), flips, counts)


def _flips_are_rare(batch: _Batch) -> bool:
    """Whether listing is the faster way. Counting bytes with a flip is close enough for that."""
    width = 8 * batch.flips.shape[1]
    per_row = np.count_nonzero(batch.flips) / len(batch.flips)
    listing_cost = _LISTING_COST * per_row * (1 + per_row / 2)
    return per_row < width / 16 and listing_cost < width * (width + 64)


def _count_by_listing(batch: _Batch, pairs: Floats) -> Integers:
    """Add the batch's joint flips to `pairs`, and return its flips as circuits × qubits."""
    width = len(pairs)
    packed = batch.flips.ravel()
    flipped_bytes = (packed != 0).nonzero()[0]
    bits = np.unpackbits(packed.take(flipped_bytes)).view(bool).nonzero()[0]
    flips = flipped_bytes.take(bits >> 3) << 3 | bits & 7
    row = flips // width
    column = flips - row * width
    weight = None if batch.counts is None else batch.counts[row]

    # Whether the next flip in the list is in the same row.
    has_next = np.append(row[1:] == row[:-1], False)
    # A row with many flips has too many pairs to list, so it is multiplied instead.
    most = width // 16 + 6
    if (crowded := np.unique(row[most:][row[most:] == row[:-most]])).size:
        counts = None if batch.counts is None else batch.counts[crowded]
        _add_products(_unpack(batch.flips[crowded], counts), counts, pairs)
        has_next &= ~np.isin(row, crowded, kind="table")

    # Pair each flip with the next one of its row, then with the one after that, and so on.
    partner = has_next.nonzero()[0]
    matrix_row = column.take(partner) * width
    while partner.size:
        partner += 1
        added = 1.0 if weight is None else weight[partner]
        np.add.at(pairs.ravel(), matrix_row + column.take(partner), added)
        remaining = has_next.take(partner).nonzero()[0]
        partner = partner.take(remaining)
        matrix_row = matrix_row.take(remaining)

    starts = np.arange(len(batch.positions)) * width
    column += starts.repeat(np.diff(np.searchsorted(row, batch.edges)))
    return np.bincount(column, weight, len(starts) * width).astype(np.int64).reshape(-1, width)


def _count_by_multiplying(batch: _Batch, in_basis: np.ndarray, pairs: Floats) -> Integers:
    """As `_count_by_listing`. `in_basis` marks the circuits × qubits prepared in 0 or 1."""
    bits = _unpack(batch.flips, batch.counts)
    counts = np.ones(len(bits), np.float32) if batch.counts is None else batch.counts
    singles = []
    for start, stop, usable in zip(batch.edges, batch.edges[1:], in_basis, strict=False):
        singles.append(counts[start:stop] @ bits[start:stop])
        bits[start:stop, np.flatnonzero(~usable)] = 0
    _add_products(bits, batch.counts, pairs)
    return np.array(singles, np.int64)


def _unpack(flips: Bytes, counts: Floats | None) -> Floats:
    """Rows × bits, in double precision if counts can make the sums large."""
    bits = np.unpackbits(flips.ravel()).reshape(len(flips), -1)
    return bits.astype(np.float32 if counts is None else float)


def _add_products(bits: Floats, counts: Floats | None, pairs: Floats) -> None:
    pairs += bits.T @ (bits if counts is None else bits * counts[:, None])
