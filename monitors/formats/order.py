"""Which bit belongs to which qubit, and whether the outcomes bear that out."""

from dataclasses import replace
from typing import Literal, NoReturn

import numpy as np

from ..core.errors import InputError
from ..core.recording import Bytes, Integers, Recording, take_bits
from .details import BitOrder

_SAMPLE_PARTS = 64
_SAMPLE_SHOTS = 4096
_FEWEST_BITS = 8
# An order fits if under this share of bits differ from their prepared state. Chance gives half.
_MOST_WRONG = 0.25


def reversed_columns(recording: Recording) -> Integers:
    """The recording's column numbers, from last to first."""
    return np.arange(len(recording.qubits))[::-1]


def put_in_order(recording: Recording, bit_order: BitOrder | None) -> Recording:
    """Turn a recording as it was written into one that runs left to right. Reuses its rows."""
    if bit_order in (None, "left"):
        return recording
    # The rows of a mapped file are read-only.
    out = recording.rows if recording.rows.flags.writeable else None
    recording = replace(recording, rows=take_bits(recording.rows, reversed_columns(recording), out))
    if recording.leakage is not None:
        recording = replace(recording, leakage=recording.leakage[::-1].copy())
    if bit_order == "qiskit":
        recording = replace(recording, prepared=recording.prepared[:, ::-1].copy())
    return recording


def better_fit(recording: Recording, columns: Integers) -> Literal["as is", "moved"] | None:
    """Whether outcomes fit the prepared states far better as they are, or with their bits moved.

    The move puts bit `columns[k]` at position k, and must be its own inverse, as a reversal is.
    None means that the recording cannot tell.
    """
    prepared, bits = _sample_shots(recording)
    is_basis_state = prepared < 2
    # Only where the move changes the expected bit can the two orders be told apart.
    decisive = is_basis_state & is_basis_state[:, columns] & (prepared != prepared[:, columns])
    if decisive.sum() < _FEWEST_BITS:
        return None
    wrong = (bits != prepared)[decisive].mean()
    if wrong < _MOST_WRONG:
        return "as is"
    # Inverted qubits are also wrong in the decisive places, but stay wrong in all the others.
    wrong_if_moved = (bits[:, columns] != prepared)[is_basis_state].mean()
    return "moved" if max(1 - wrong, wrong_if_moved) < _MOST_WRONG else None


def _sample_shots(recording: Recording) -> tuple[Bytes, Bytes]:
    """The prepared states and the bits of evenly spaced shots, both shots × qubits."""
    total = int(recording.shots.sum())
    rows = np.linspace(0, total - 1, min(total, _SAMPLE_SHOTS)).astype(np.int64)
    if recording.counts is not None:
        rows = np.searchsorted(np.cumsum(recording.counts), rows, side="right")
    circuits = np.searchsorted(recording.offsets, rows, side="right") - 1
    # In small parts, because reading one row of a mapped file loads much that is near it.
    parts = np.array_split(rows, _SAMPLE_PARTS)
    sample = np.concatenate([recording.read_rows(part) for part in parts])
    bits = np.unpackbits(sample, axis=1, count=len(recording.qubits))
    return recording.prepared[circuits], bits


def check_not_reversed(recording: Recording, bit_order: BitOrder | None) -> None:
    """Raise `InputError` if outcomes read in this order fit far better when reversed."""
    if better_fit(recording, reversed_columns(recording)) == "moved":
        refuse_reversed(bit_order)


def refuse_reversed(bit_order: BitOrder | None) -> NoReturn:
    """Raise the error for outcomes that run against their prepared states in this order."""
    if bit_order == "qiskit_outcomes":
        remedy = 'Change bit_order to "left", or to "qiskit" if both run right to left.'
    else:
        remedy = (
            'If only the outcomes run right to left, as Qiskit writes them, set "bit_order": '
            '"qiskit_outcomes" or pass --bit-order qiskit_outcomes. If only the prepared states '
            'do, also list the qubits backwards. "qiskit" reverses both, so it cannot fix this.'
        )
    raise InputError(f"the outcomes fit the prepared states far better when reversed. {remedy}")
