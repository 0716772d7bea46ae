"""Reads the files pairs/*.bin, in which format 1 kept all the pairs of each run.

A run's bytes start at its `pairs_offset`:

    header  labels, ascending; where each block ends; CRC-32 of those, started from the run's id
    block   zlib of the rows of four targets, each laid out as target × signal × source:
            a byte for each estimate, a byte for each error, then the exact ones as two doubles

The header is little-endian uint32. The signals are effect_0, effect_1 and joint_flips.
"""

import math
import struct
import zlib
from itertools import pairwise

import numpy as np
import polars as pl

from ...monitors.core.recording import Floats
from ..pair_files import ESTIMATES

_SIGNALS = 3
_TARGETS_PER_BLOCK = 4
# estimate = (byte − 128) × error / 8
_ZERO = 128
_STEPS_PER_ERROR = 8
# error = 2^(−byte / 12). The byte 254 means that both are among the doubles, and 255 unknown.
_CODES_PER_HALVING = 12
_EXACT = 254
_ERRORS = (*(2 ** (-code / _CODES_PER_HALVING) for code in range(_EXACT)), math.nan, math.nan)


class BadBytes(Exception):
    """What was read is not what was packed."""


def unpack(packed: memoryview, *, run: int, qubits: int) -> pl.DataFrame:
    """Return source, target and `ESTIMATES` for every ordered pair of the run at the start.

    Raises `BadBytes` if the bytes are damaged or cut short.
    """
    blocks = math.ceil(qubits / _TARGETS_PER_BLOCK)
    header_size = 4 * (qubits + blocks + 1)
    header = bytes(packed[:header_size])
    if len(header) < header_size or header[-4:] != struct.pack("<I", zlib.crc32(header[:-4], run)):
        raise BadBytes
    numbers = np.frombuffer(header, "<u4")
    labels = numbers[:qubits].astype(np.int32)
    parts = []
    for number, (start, end) in enumerate(pairwise([header_size, *numbers[qubits:-1]])):
        targets = min(_TARGETS_PER_BLOCK, qubits - number * _TARGETS_PER_BLOCK)
        parts.append(_unpack_block(packed[start:end], cells=targets * _SIGNALS * qubits))
    source, target = np.nonzero(~np.eye(qubits, dtype=bool))
    cells = np.concatenate(parts).reshape(qubits, _SIGNALS, qubits, 2)[target, :, source]
    columns = dict(zip(ESTIMATES, cells.reshape(-1, len(ESTIMATES)).T, strict=True))
    return pl.DataFrame(
        {"source": labels[source], "target": labels[target], **columns}, nan_to_null=True
    )


def _unpack_block(packed: memoryview, cells: int) -> Floats:
    """Return cells × 2: each estimate and its error."""
    try:
        block = zlib.decompress(packed)
    except zlib.error:
        raise BadBytes from None
    steps, codes = np.frombuffer(block, np.uint8, 2 * cells).reshape(2, cells)
    errors = np.take(_ERRORS, codes)
    both = np.stack([(steps - float(_ZERO)) * errors / _STEPS_PER_ERROR, errors], axis=1)
    both[codes == _EXACT] = np.frombuffer(block[2 * cells :], "<f8").reshape(-1, 2)
    return both
