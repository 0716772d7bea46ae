"""Turns the strings and counts of a text format into a recording."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.errors import InputError
from ..core.recording import STATES, Bytes, Integers, Recording
from .cells import Place
from .details import Details
from .limits import MAX_CIRCUITS, MAX_QUBITS, MAX_TEXT_BYTES, check_limit
from .order import better_fit, mirror, move_bits, put_in_order, refuse_reversed
from .text import shown

_PREFIXES = ("0x", "0b")
_CODES = bytes.maketrans(STATES.encode(), bytes(range(len(STATES))))
_CHUNK_LETTERS = 1 << 22


@dataclass
class Table:
    """Tidied cells. Circuit c owns the next `lengths[c]` outcomes and counts."""

    details: Details
    states: list[str] | None
    """None for a user's plain counts: one circuit, whose state is not known."""
    lengths: list[int]
    outcomes: list[str]
    counts: Integers
    circuit_place: Place
    row_place: Place
    warnings: list[str]


def build_recording(table: Table) -> Recording:
    if not table.lengths:
        raise InputError("there are no circuits. Give at least one, with its counts.")
    if not table.counts.any():
        raise InputError("there are no shots: the counts are empty or zero. Give measured counts.")
    check_limit(len(table.lengths), MAX_CIRCUITS, "circuits")
    details, warnings = table.details, list(table.warnings)
    width = len(details.qubits) if details.qubits else _width(table, warnings)
    check_limit(width, MAX_QUBITS, "qubits")
    check_limit(
        width * (len(table.outcomes) + len(table.lengths)), MAX_TEXT_BYTES, "bits", "Use .npz"
    )
    states = _spelled(table.states or ["0" * width], width, "prepared state", table.circuit_place)
    outcomes = _spelled(table.outcomes, width, "outcome", table.row_place)

    used = table.counts > 0
    circuit = np.repeat(np.arange(len(states)), table.lengths)
    lengths = np.bincount(circuit[used], minlength=len(states))
    if empty := np.flatnonzero(lengths == 0).tolist():
        warnings.append(
            f"Circuits without shots were left out: {len(empty)}, "
            f"the first at {table.circuit_place(empty[0])}."
        )
    step = max(1, _CHUNK_LETTERS // width)
    blocks = (_codes(outcomes[start : start + step]) for start in range(0, len(outcomes), step))
    recording = Recording(
        qubits=details.qubits or tuple(range(width)),
        prepared=_codes(states)[lengths > 0],
        rows=np.concatenate([np.packbits(block, axis=1) for block in blocks])[used],
        offsets=np.concatenate([[0], np.cumsum(lengths[lengths > 0])]),
        counts=table.counts[used],
        started_at=details.started_at,
        device=details.device,
        rep_delay=details.rep_delay,
    )
    recording = put_in_order(recording, details.bit_order)
    if details.bit_order is None and width > 1:
        warnings += _settle_order(recording, table)
    refuse_reversed(recording, details.bit_order)
    return replace(recording, warnings=tuple(dict.fromkeys(warnings)))


def _width(table: Table, warnings: list[str]) -> int:
    for text in (*(table.states or ()), *table.outcomes):
        if not text.startswith(_PREFIXES):
            return len(text)
    numbers = table.states or table.outcomes
    if all(text.startswith("0b") for text in numbers) and len(set(map(len, numbers))) == 1:
        return len(numbers[0]) - 2
    width = max(1, *(int(text, 0).bit_length() for text in numbers))
    warnings.append(
        f"Numbers such as {shown(numbers[0])} do not tell how many qubits there are; the largest "
        f"needs {width}. Pass --qubits if there are more."
    )
    return width


def _spelled(texts: list[str], width: int, what: str, place: Place) -> list[str]:
    """Every string with one letter for each qubit."""
    spelled = [
        f"{int(text, 0):0{width}b}" if text.startswith(_PREFIXES) else text for text in texts
    ]
    for index, text in enumerate(spelled):
        if len(text) != width:
            lost = ", leading zeros included" if len(text) < width else ""
            raise InputError(
                f"{place(index)}: the {what} {shown(texts[index])} has the wrong width: "
                f"{len(text)} for {width} qubits. Write one position for each qubit{lost}."
            )
    return spelled


def _codes(texts: Sequence[str]) -> Bytes:
    letters = "".join(texts).encode().translate(_CODES)
    return np.frombuffer(letters, np.uint8).reshape(len(texts), -1)


def _settle_order(recording: Recording, table: Table) -> list[str]:
    """With no `bit_order`, strings run left to right, but Qiskit's 0x keys never do."""
    hexadecimal = sum(text.startswith("0x") for text in table.outcomes)
    if not hexadecimal:
        if table.states is not None:
            return []
        return [
            "The leftmost bit was taken for the first qubit. For counts from Qiskit, pass "
            "--bit-order qiskit; --bit-order left silences this warning."
        ]
    if hexadecimal < len(table.outcomes):
        raise InputError("outcomes mix 0x keys with bit strings. Set bit_order, or use one kind.")
    fit = better_fit(recording, mirror(recording))
    if fit == "as is":
        return [
            "The 0x keys fit the prepared states only with the first qubit as their highest bit, "
            'and were read so. If they come from Qiskit, set bit_order to "qiskit".'
        ]
    move_bits(recording.rows, mirror(recording))
    if fit is None and table.states is not None:
        return [
            "The lowest bit of each 0x key was taken for the first qubit, as in Qiskit. "
            "Set bit_order to confirm or change that."
        ]
    return []
