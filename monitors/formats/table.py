"""Turns the strings and counts of a text format into a recording."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.errors import InputError
from ..core.recording import STATES, Bytes, Floats, Integers, Recording
from ..core.text import name_qubits
from .cells import Place
from .details import BitOrder, Details, Origin, Reading
from .limits import MAX_CIRCUITS, MAX_QUBITS, MAX_TEXT_BYTES, check_limit
from .order import better_fit, check_not_reversed, put_in_order, reversed_columns
from .text import shown

NUMBER_PREFIXES = ("0x", "0b")

_STATE_CODES = bytes.maketrans(STATES.encode(), bytes(range(len(STATES))))
_CHUNK_LETTERS = 1 << 22


@dataclass(kw_only=True)
class Table:
    """A text file's cells, tidied by `cells`. Circuit c owns the next `lengths[c]` outcomes."""

    details: Details
    states: list[str] | None
    """Each circuit's prepared state. None for a user's own circuits, whose states are unknown."""
    lengths: list[int]
    outcomes: list[str]
    counts: Integers | None
    """The shots of each outcome. None if each is one shot, in the order they were taken."""
    circuit_place: Place
    row_place: Place
    warnings: list[str]


def read_table(table: Table) -> Reading:
    """Check a table's widths and bit order, and pack it. Unknown states become all zeros.

    Raises `InputError` if it is empty, too large, of uneven width or in the wrong bit order.
    """
    if not table.lengths:
        raise InputError("there are no circuits. Give at least one, with its counts.")
    if not table.outcomes or (table.counts is not None and not table.counts.any()):
        raise InputError("there are no shots: the counts are empty or zero. Give measured counts.")
    check_limit(len(table.lengths), MAX_CIRCUITS, "circuits")
    details = table.details
    warnings = list(table.warnings)
    width = len(details.qubits) if details.qubits else _guess_width(table, warnings)
    recording, left_out = _pack(table, width)
    if left_out:
        warnings.append(
            f"Circuits without shots were left out: {len(left_out)}, "
            f"the first at {table.circuit_place(left_out[0])}."
        )
    bit_order, order_from = _choose_order(recording, table, warnings)
    recording = put_in_order(recording, bit_order)
    check_not_reversed(recording, details.bit_order)
    warnings += _leakage_warnings(recording)
    return Reading(
        recording=replace(details.add_to(recording), warnings=tuple(dict.fromkeys(warnings))),
        labels_from=details.origin("qubits"),
        order_from=order_from,
        bit_order=bit_order,
        left_out=tuple(left_out),
    )


def _pack(table: Table, width: int) -> tuple[Recording, list[int]]:
    """The recording in the file's own bit order, and the circuits that had no shots."""
    circuits = len(table.lengths)
    check_limit(width, MAX_QUBITS, "qubits")
    check_limit(width * (len(table.outcomes) + circuits), MAX_TEXT_BYTES, "bits", "Use .npz")
    states = table.states or ["0" * width] * circuits
    prepared = state_codes(spell_out(states, width, "prepared state", table.circuit_place))
    outcomes = spell_out(table.outcomes, width, "outcome", table.row_place)
    rows, leakage = pack_outcomes(outcomes, table.counts)

    has_shots = slice(None) if table.counts is None else table.counts > 0
    circuit_of_row = np.repeat(np.arange(circuits), table.lengths)
    lengths = np.bincount(circuit_of_row[has_shots], minlength=circuits)
    recording = Recording(
        qubits=table.details.qubits or tuple(range(width)),
        prepared=prepared[lengths > 0],
        rows=rows[has_shots],
        offsets=np.concatenate([[0], np.cumsum(lengths[lengths > 0])]),
        counts=None if table.counts is None else table.counts[has_shots],
        leakage=leakage,
    )
    return recording, np.flatnonzero(lengths == 0).tolist()


def _guess_width(table: Table, warnings: list[str]) -> int:
    """The number of qubits, for a table without labels."""
    for text in (*(table.states or ()), *table.outcomes):
        if not text.startswith(NUMBER_PREFIXES):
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


def spell_out(texts: Sequence[str], width: int, what: str, place: Place) -> list[str]:
    """Write 0x and 0b numbers as bits. Raises `InputError` unless all strings are `width` long."""
    spelled = [
        f"{int(text, 0):0{width}b}" if text.startswith(NUMBER_PREFIXES) else text for text in texts
    ]
    for index, text in enumerate(spelled):
        if len(text) != width:
            lost = ", leading zeros included" if len(text) < width else ""
            raise InputError(
                f"{place(index)}: the {what} {shown(texts[index])} has the wrong width: "
                f"{len(text)} for {width} qubits. Write one position for each qubit{lost}."
            )
    return spelled


def state_codes(states: Sequence[str]) -> Bytes:
    """Prepared states of one width as codes: circuits × qubits."""
    letters = "".join(states).encode().translate(_STATE_CODES)
    return np.frombuffer(letters, np.uint8).reshape(len(states), -1)


def pack_outcomes(outcomes: Sequence[str], counts: Integers | None) -> tuple[Bytes, Floats | None]:
    """Pack strings of 0, 1 and 2, all of one width, with 2 counted as 1.

    Also returns each position's share of shots that read 2, or None if no shot did.
    """
    width = len(outcomes[0])
    weights = np.ones(len(outcomes), np.int64) if counts is None else counts
    leaked = np.zeros(width)
    blocks = []
    step = max(1, _CHUNK_LETTERS // width)
    for start in range(0, len(outcomes), step):
        text = "".join(outcomes[start : start + step]).encode()
        letters = np.frombuffer(text, np.uint8).reshape(-1, width)
        blocks.append(np.packbits(letters != ord("0"), axis=1))
        if b"2" in text:
            rows, columns = np.nonzero(letters == ord("2"))
            leaked += np.bincount(columns, weights[start + rows], width)
    return np.concatenate(blocks), leaked / weights.sum() if leaked.any() else None


def _leakage_warnings(recording: Recording) -> list[str]:
    if (leakage := recording.leakage) is None:
        return []
    leaking = [recording.qubits[column] for column in np.flatnonzero(leakage)]
    return [
        f"Leakage on {name_qubits(leaking)}: up to {100 * leakage.max():.2g}% of shots read 2, "
        "and were counted as 1."
    ]


def _choose_order(
    recording: Recording, table: Table, warnings: list[str]
) -> tuple[BitOrder, Origin]:
    """With no `bit_order` given, strings run left to right, and 0x keys as in Qiskit."""
    details = table.details
    if details.bit_order is not None:
        return details.bit_order, details.origin("bit_order")
    if len(recording.qubits) == 1:
        return "left", "file"
    hexadecimal = sum(text.startswith("0x") for text in table.outcomes)
    if hexadecimal:
        if hexadecimal < len(table.outcomes):
            raise InputError(
                "outcomes mix 0x keys with bit strings. Set bit_order, or use one kind."
            )
        return _order_of_hexadecimal(recording, table, warnings)
    if table.states is None:
        warnings.append(
            "The leftmost bit was taken for the first qubit. For counts from Qiskit, pass "
            "--bit-order qiskit; --bit-order left silences this warning."
        )
        return "left", "assumed"
    # A recording that lists its qubits follows this project's format, which defines the order.
    return "left", "file" if details.origin("qubits") == "file" else "assumed"


def _order_of_hexadecimal(
    recording: Recording, table: Table, warnings: list[str]
) -> tuple[BitOrder, Origin]:
    if table.states is None:
        return "qiskit", "file"
    fit = better_fit(recording, reversed_columns(recording))
    if fit == "moved":
        return "qiskit_outcomes", "file"
    if fit == "as is":
        warnings.append(
            "The 0x keys fit the prepared states only with the first qubit as their highest bit, "
            'and were read so. If they come from Qiskit, set bit_order to "qiskit".'
        )
        return "left", "assumed"
    warnings.append(
        "The lowest bit of each 0x key was taken for the first qubit, as in Qiskit. "
        "Set bit_order to confirm or change that."
    )
    return "qiskit_outcomes", "assumed"
