"""The pass over the shots: how often each qubit flips, and each two in the same shot."""

from collections.abc import Iterator

import numpy as np

from ..core.recording import Bytes, Floats, Integers, Recording

# Bits unpacked at once: they stay in the cache, and their sums stay exact in float32.
_BATCH_BITS = 1 << 19
_MIN_BATCH_ROWS = 2048
# Listing a flip, or a pair of them, takes as long as this many steps of a matrix product.
_LISTING_COST = 1000

# A circuit's place among those counted, and some of its rows.
_Piece = tuple[int, slice]


def count_flips(recording: Recording, circuits: Integers) -> tuple[Integers, Floats]:
    """Circuits × qubits, and qubits × qubits above the diagonal.

    An X or Y eigenstate counts as 0 in the first, and is left out of the second.
    """
    prepared, width = recording.prepared[circuits], len(recording.qubits)
    expected = np.packbits(prepared == 1, axis=1)
    padded = 8 * expected.shape[1]
    singles, pairs = np.zeros((len(circuits), padded), np.int64), np.zeros((padded, padded))
    for pieces in _batches(recording, circuits, max(_MIN_BATCH_ROWS, _BATCH_BITS // padded)):
        places, spans = zip(*pieces, strict=True)
        places, lengths = list(places), [span.stop - span.start for span in spans]
        # Broadcasting over rows of a few bytes would be many times slower than repeating.
        ideal = b"".join(expected[p].tobytes() * n for p, n in zip(places, lengths, strict=True))
        packed = np.concatenate([recording.rows[span] for span in spans]).ravel()
        packed ^= np.frombuffer(ideal, np.uint8)
        counts = recording.counts
        weights = None if counts is None else np.concatenate([counts[s] for s in spans]) * 1.0
        edges = np.cumsum([0, *lengths])
        in_z = prepared[places] <= 1
        # Bytes with a flip stand in for flips; they differ only where flips are not rare.
        per_row = np.count_nonzero(packed) / edges[-1]
        listing = _LISTING_COST * per_row * (1 + per_row / 2)
        if per_row < padded / 16 and listing < padded * (padded + 64) and in_z.all():
            singles[places] += _by_listing(packed, edges, weights, pairs)
        else:
            singles[places] += _by_multiplying(packed, edges, weights, pairs, in_z)
    return singles[:, :width], pairs[:width, :width]


def _batches(recording: Recording, circuits: Integers, size: int) -> Iterator[list[_Piece]]:
    """Long circuits are cut up and short ones joined; none is in one batch twice."""
    batch, rows = [], 0
    for place, circuit in enumerate(circuits):
        first, end = recording.offsets[circuit : circuit + 2].tolist()
        for start in range(first, end, size):
            stop = min(start + size, end)
            batch.append((place, slice(start, stop)))
            rows += stop - start
            if rows >= size:
                yield batch
                batch, rows = [], 0
    if batch:
        yield batch


def _by_listing(packed: Bytes, edges: Integers, weights: Floats | None, pairs: Floats) -> Integers:
    """For rare flips: list them, and pair each with the later ones of its row."""
    width = len(pairs)
    marked = (packed != 0).nonzero()[0]
    bits = np.unpackbits(packed[marked]).view(bool).nonzero()[0]
    flips = marked[bits >> 3] << 3 | bits & 7
    row = flips // width
    column = flips - row * width
    weight = None if weights is None else weights[row]
    followed = np.append(row[1:] == row[:-1], False)
    later = followed.nonzero()[0]
    first = column[later] * width
    while later.size:
        later += 1
        np.add.at(pairs.ravel(), first + column[later], 1.0 if weight is None else weight[later])
        more = followed[later].nonzero()[0]
        later, first = later[more], first[more]
    starts = np.arange(len(edges) - 1) * width
    column += starts.repeat(np.diff(np.searchsorted(row, edges)))
    return np.bincount(column, weight, len(starts) * width).astype(np.int64).reshape(-1, width)


def _by_multiplying(
    packed: Bytes, edges: Integers, weights: Floats | None, pairs: Floats, in_z: np.ndarray
) -> Integers:
    bits = np.unpackbits(packed).reshape(-1, len(pairs))
    bits = bits.astype(np.float32 if weights is None else float)
    shares = np.ones(len(bits), np.float32) if weights is None else weights
    singles = []
    for start, stop, usable in zip(edges, edges[1:], in_z, strict=False):
        singles.append(shares[start:stop] @ bits[start:stop])
        bits[start:stop, np.flatnonzero(~usable)] = 0
    pairs += bits.T @ (bits if weights is None else bits * weights[:, None])
    return np.array(singles, np.int64)
