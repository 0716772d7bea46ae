"""Which bit belongs to which qubit, and whether the outcomes bear that out."""

from dataclasses import replace
from typing import Literal

import numpy as np

from ..core.errors import InputError
from ..core.recording import Bytes, Integers, Recording
from .details import BitOrder

_SAMPLE_SHOTS = 4096
_FEWEST_BITS = 8
_FAR_BETTER = 0.25
_CHUNK_BITS = 1 << 22


def move_bits(rows: Bytes, columns: Integers) -> None:
    """Make bit k of every packed row what its bit `columns[k]` was, in place."""
    step = max(1, _CHUNK_BITS // len(columns))
    for start in range(0, len(rows), step):
        block = rows[start : start + step]
        block[:] = np.packbits(np.unpackbits(block, axis=1).take(columns, axis=1), axis=1)


def mirror(recording: Recording) -> Integers:
    return np.arange(len(recording.qubits))[::-1]


def put_in_order(recording: Recording, bit_order: BitOrder | None) -> Recording:
    """Turn a recording as it was written into one that runs left to right. Reuses its rows."""
    if bit_order in ("qiskit", "qiskit_outcomes"):
        move_bits(recording.rows, mirror(recording))
    if bit_order == "qiskit":
        return replace(recording, prepared=recording.prepared[:, ::-1].copy())
    return recording


def better_fit(recording: Recording, columns: Integers) -> Literal["as is", "moved"] | None:
    """Whether outcomes fit the prepared states far better as they are, or with their bits moved.

    `columns` swaps positions in pairs. None means that the recording cannot tell.
    """
    total = int(recording.shots.sum())
    picks = np.linspace(0, total - 1, min(total, _SAMPLE_SHOTS)).astype(np.int64)
    if recording.counts is not None:
        picks = np.searchsorted(np.cumsum(recording.counts), picks, side="right")
    prepared = recording.prepared[np.searchsorted(recording.offsets, picks, side="right") - 1]
    bits = np.unpackbits(recording.rows[picks], axis=1, count=len(columns))
    definite = prepared < 2
    telling = definite & definite[:, columns] & (prepared != prepared[:, columns])
    if telling.sum() < _FEWEST_BITS:
        return None
    wrong = (bits != prepared)[telling].mean()
    if wrong < _FAR_BETTER:
        return "as is"
    # Inverted qubits are wrong in the telling places too, but no move mends the other places.
    wrong_if_moved = (bits[:, columns] != prepared)[definite].mean()
    return "moved" if max(1 - wrong, wrong_if_moved) < _FAR_BETTER else None


def refuse_reversed(recording: Recording, bit_order: BitOrder | None) -> None:
    if better_fit(recording, mirror(recording)) != "moved":
        return
    if bit_order == "qiskit_outcomes":
        remedy = 'Change bit_order to "left", or to "qiskit" if both run right to left.'
    else:
        remedy = (
            'If only the outcomes run right to left, as Qiskit writes them, set "bit_order": '
            '"qiskit_outcomes" or pass --bit-order qiskit_outcomes. If only the prepared states '
            'do, also list the qubits backwards. "qiskit" reverses both, so it cannot mend this.'
        )
    raise InputError(f"the outcomes fit the prepared states far better when reversed. {remedy}")
