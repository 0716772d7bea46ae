"""Reads the counts that a user wants corrected."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Literal

import numpy as np

from ..core.errors import InputError
from ..core.recording import Bytes, Floats, Recording

BitOrder = Literal["left", "qiskit"]

_MAX_COUNT = 2**63


@dataclass(frozen=True, eq=False)
class Counts:
    qubits: tuple[int, ...]
    bits: Bytes
    """Rows × qubits."""
    weights: Floats
    bit_order: BitOrder


def read_counts(
    counts: Mapping[str, float] | Recording,
    qubits: Sequence[int] | None,
    default_qubits: Sequence[int],
    bit_order: BitOrder,
    *,
    whole: bool,
) -> Counts:
    if bit_order not in ("left", "qiskit"):
        raise InputError(f"There is no bit order {bit_order!r}; choose left or qiskit.")
    if isinstance(counts, Recording):
        if counts.circuits != 1 or qubits is not None:
            raise InputError("A recording must hold one circuit and names its qubits itself.")
        bits = np.unpackbits(counts.rows, axis=1, count=len(counts.qubits))
        return Counts(counts.qubits, bits, counts.row_counts().astype(float), bit_order)
    labels = tuple(int(qubit) for qubit in (default_qubits if qubits is None else qubits))
    if not labels or len(set(labels)) < len(labels):
        raise InputError("List each measured qubit once.")
    if not isinstance(counts, Mapping):
        raise InputError('Counts must map bit strings to numbers, as in {"01": 98, "00": 2}.')
    strings = []
    for outcome, count in counts.items():
        # Qiskit puts a space between registers.
        string = outcome.replace(" ", "") if isinstance(outcome, str) else ""
        if len(string) != len(labels) or string.strip("01"):
            raise InputError(
                f"The outcome {outcome!r:.60} is not a string of {len(labels)} bits; give one "
                "bit for each qubit, and list the qubits that were measured."
            )
        number = isinstance(count, Real) and not isinstance(count, bool)
        if not number or not 0 <= count < _MAX_COUNT or (whole and count % 1):
            kind = "a whole number of shots" if whole else "a number"
            raise InputError(f"{outcome!r:.60} has {count!r:.30}; give {kind}, zero or more.")
        strings.append(string)
    weights = np.array(list(counts.values()), float)
    if not weights.sum():
        raise InputError("The counts hold no shots.")
    letters = np.frombuffer("".join(strings).encode(), np.uint8).reshape(len(strings), -1)
    bits = (letters == ord("1")).astype(np.uint8)
    return Counts(labels, bits[:, ::-1] if bit_order == "qiskit" else bits, weights, bit_order)
