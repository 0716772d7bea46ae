"""The stored form of all the pairs of one run, at under a byte for each estimate and its error.

Nearly every pair is noise around zero, whose digits far below its standard error say nothing.
So an error is kept to 3% and its estimate to 1/16 of it. Pairs that matter are kept exactly.

    header  labels, ascending; where each block ends; CRC-32 of those, started from the run's id
    block   zlib of the rows of four targets, each laid out as target × signal × source:
            a byte for each estimate, a byte for each error, then the exact ones as two doubles

The header is little-endian uint32. One pair is read without unpacking the other blocks.
"""

import math
import struct
import zlib
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ...monitors.core.recording import Floats
from ...monitors.tomography.estimators import Estimates

Read = Callable[[int, int], bytes]
"""Gives this many bytes from this place in a packed run."""

# Joint flips stand where the source is the smaller label.
SIGNALS = ("effect_0", "effect_1", "joint_flips")
COLUMNS = tuple(name for signal in SIGNALS for name in (signal, f"{signal}_stderr"))

_TARGETS_PER_BLOCK = 4
_STEPS_PER_ERROR = 8
_CODES_PER_HALVING = 12
_ZERO = 128
_EXACT, _MISSING = 254, 255
_ERRORS = (*(2 ** (-code / _CODES_PER_HALVING) for code in range(_EXACT)), math.nan, math.nan)


class BadBytes(Exception):
    """What was read is not what was packed."""


def pack(run: int, estimates: Estimates, links: pl.DataFrame) -> bytes:
    """`links` are the pairs to keep exactly: kind, source, target."""
    labels = np.sort(estimates.qubits)
    values, errors = _matrices(labels, estimates)
    with np.errstate(all="ignore"):
        codes = np.rint(-_CODES_PER_HALVING * np.log2(errors))
        steps = np.rint(_STEPS_PER_ERROR * values * np.exp2(codes / _CODES_PER_HALVING))
    rounded = (codes >= 0) & (codes < _EXACT) & (np.abs(steps) < _ZERO)
    sources, targets = _places(labels, links, "source", "target")
    for kind, source, target in zip(links["kind"], sources, targets, strict=True):
        rounded[target, 2 if kind == "joint_flips" else slice(2), source] = False
    exact = ~rounded & ~np.isnan(values)
    steps = np.where(rounded, steps + _ZERO, _ZERO).astype(np.uint8)
    codes = np.where(rounded, codes, np.where(exact, _EXACT, _MISSING)).astype(np.uint8)
    blocks = []
    for first in range(0, len(labels), _TARGETS_PER_BLOCK):
        rows = slice(first, first + _TARGETS_PER_BLOCK)
        doubles = np.stack([values[rows][exact[rows]], errors[rows][exact[rows]]], axis=1)
        blocks.append(_deflate(steps[rows], codes[rows], doubles.astype("<f8")))
    ends = _header_size(len(labels)) + np.cumsum([len(block) for block in blocks])
    header = np.concatenate([labels, ends]).astype("<u4").tobytes()
    return b"".join([header, struct.pack("<I", zlib.crc32(header, run)), *blocks])


def unpack(run: int, qubits: int, read: Read) -> pl.DataFrame:
    """Every ordered pair: source, target and `COLUMNS`."""
    labels, edges = _header(run, qubits, read)
    parts = []
    for number in range(len(edges) - 1):
        block, size = _block(read, edges, number), _cells(qubits, number)
        steps, codes = np.frombuffer(block, np.uint8, 2 * size).reshape(2, size)
        errors = np.take(_ERRORS, codes)
        both = np.stack([(steps - float(_ZERO)) * errors / _STEPS_PER_ERROR, errors], axis=1)
        both[codes == _EXACT] = np.frombuffer(block[2 * size :], "<f8").reshape(-1, 2)
        parts.append(both)
    source, target = np.nonzero(~np.eye(qubits, dtype=bool))
    cells = np.concatenate(parts).reshape(qubits, len(SIGNALS), qubits, 2)[target, :, source]
    columns = dict(zip(COLUMNS, cells.reshape(-1, len(COLUMNS)).T, strict=True))
    named = np.array(labels, np.int32)
    return pl.DataFrame(
        {"source": named[source], "target": named[target], **columns}, nan_to_null=True
    )


def unpack_pair(run: int, qubits: int, read: Read, source: int, target: int) -> list[float] | None:
    """One pair's `COLUMNS`, with its joint flips in either order. NaN is unknown."""
    labels, edges = _header(run, qubits, read)
    one, other = bisect_left(labels, source), bisect_left(labels, target)
    if (
        one == other
        or max(one, other) == qubits
        or (labels[one], labels[other]) != (source, target)
    ):
        return None
    found: list[float] = []
    block, opened = b"", None
    places = ((other, 0, one), (other, 1, one), (max(one, other), 2, min(one, other)))
    for row, signal, column in places:
        number, row = divmod(row, _TARGETS_PER_BLOCK)
        if number != opened:
            block, opened = _block(read, edges, number), number
        size, cell = _cells(qubits, number), (row * len(SIGNALS) + signal) * qubits + column
        if (code := block[size + cell]) == _EXACT:
            earlier = block.count(_EXACT, size, size + cell)
            found += struct.unpack_from("<2d", block, 2 * size + 16 * earlier)
        else:
            found += (block[cell] - _ZERO) * _ERRORS[code] / _STEPS_PER_ERROR, _ERRORS[code]
    return found


def _matrices(labels: NDArray[np.integer], estimates: Estimates) -> tuple[Floats, Floats]:
    """Estimates and their errors, each as target × signal × source."""
    values, errors = np.full((2, len(labels), len(SIGNALS), len(labels)), np.nan)
    pairs, joint = estimates.pairs, estimates.joint_flips
    source, target = _places(labels, pairs, "source", "target")
    for signal, name in enumerate(SIGNALS[:2]):
        values[target, signal, source] = pairs[name].to_numpy()
        errors[target, signal, source] = pairs[f"{name}_stderr"].to_numpy()
    source, target = _places(labels, joint, "first", "second")
    values[target, 2, source] = joint["strength"].to_numpy()
    errors[target, 2, source] = joint["stderr"].to_numpy()
    return values, errors


def _places(
    labels: NDArray[np.integer], frame: pl.DataFrame, *columns: str
) -> list[NDArray[np.intp]]:
    return [np.searchsorted(labels, frame[column].to_numpy()) for column in columns]


def _deflate(*parts: NDArray[np.generic]) -> bytes:
    # Noise has no repeats to search for. Each part gets a Huffman code of its own.
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    packed = [packer.compress(part.tobytes()) + packer.flush(zlib.Z_BLOCK) for part in parts]
    return b"".join([*packed, packer.flush()])


def _header_size(qubits: int) -> int:
    return 4 * (qubits + math.ceil(qubits / _TARGETS_PER_BLOCK) + 1)


def _cells(qubits: int, block: int) -> int:
    return min(_TARGETS_PER_BLOCK, qubits - block * _TARGETS_PER_BLOCK) * len(SIGNALS) * qubits


def _header(run: int, qubits: int, read: Read) -> tuple[Sequence[int], Sequence[int]]:
    """The labels, and the edges of the blocks."""
    size = _header_size(qubits)
    header = read(size, 0)
    if len(header) < size or header[-4:] != struct.pack("<I", zlib.crc32(header[:-4], run)):
        raise BadBytes
    ends = struct.unpack_from(f"<{size // 4 - qubits - 1}I", header, 4 * qubits)
    return _labels(header[: 4 * qubits]), (size, *ends)


@lru_cache(maxsize=8)
def _labels(packed: bytes) -> Sequence[int]:
    return np.frombuffer(packed, "<u4").tolist()


def _block(read: Read, edges: Sequence[int], number: int) -> bytes:
    try:
        return zlib.decompress(read(edges[number + 1] - edges[number], edges[number]))
    except zlib.error:
        raise BadBytes from None
