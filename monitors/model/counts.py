"""The counts that a user wants corrected, with the qubit that each bit belongs to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np

from ..core.errors import InputError
from ..core.qubits import Label, parse_label
from ..core.recording import Bytes, Floats, Recording
from ..core.text import join_words
from . import sdk_objects
from .sdk_objects import Outcomes

BitOrder = Literal["left", "qiskit"]

ORDER_ASSUMED = (
    "The bit order was assumed: the leftmost bit is the first qubit. For counts from Qiskit, pass "
    '--bit-order qiskit (in Python, bit_order="qiskit"); otherwise confirm it with "left".'
)
_MAX_COUNT = 2**63


@dataclass(frozen=True, eq=False)
class Counts:
    """The outcomes of one circuit."""

    qubits: tuple[Label, ...]
    bits: Bytes
    """Rows × qubits."""
    weights: Floats
    """How many shots each row stands for, or its probability."""
    bit_order: BitOrder
    """How outcomes and observables are spelled as strings."""
    circuit_width: int | None = None
    """The qubits of the Qiskit circuit that gave the labels, measured or not."""
    warnings: tuple[str, ...] = ()
    """What had to be assumed."""


def labels_assumed(labels: Sequence[Label]) -> str:
    """Return the warning for counts that came without labels."""
    return (
        f"The counts name no qubits, so their bits were assumed to be "
        f"{join_words([str(label) for label in labels])}, in that order. Name the measured qubits "
        "with --qubits (in Python, qubits=)."
    )


def read_counts(
    data: Any,
    layout: Any,
    *,
    default_qubits: Sequence[Label],
    bit_order: BitOrder | None,
    whole_shots: bool,
) -> Counts:
    """Bring any counts and layout that `NoiseModel.mitigate` takes into one form.

    `default_qubits` are assumed if neither names the qubits. Without `whole_shots`, counts may
    be probabilities. Raises `InputError` if the two are malformed or do not fit each other.
    """
    if bit_order not in (None, "left", "qiskit"):
        raise InputError(f"There is no bit order {bit_order!r}; choose left or qiskit.")
    if isinstance(data, Recording):
        return _from_recording(data, layout, bit_order or "left")

    warnings = []
    outcomes = sdk_objects.read_result(data)
    measured = _read_layout(layout, outcomes)
    if measured is None:
        measured = sdk_objects.Layout.of(default_qubits)
        warnings.append(labels_assumed(default_qubits))
    if outcomes is not None:
        order = bit_order or outcomes.bit_order
    else:
        from_qiskit = measured.from_qiskit or sdk_objects.is_qiskit_counts(data)
        order = bit_order or ("qiskit" if from_qiskit else "left")
        if bit_order is None and not from_qiskit and measured.width > 1:
            warnings.append(ORDER_ASSUMED)
        outcomes = _from_strings(data, measured.width, order, whole_shots)
    if outcomes.bits.shape[1] != measured.width:
        raise InputError(
            f"The result has {outcomes.bits.shape[1]} bits, but {measured.width} qubits are "
            "listed; pass the transpiled circuit, or one label for each classical bit."
        )
    labels = tuple(map(parse_label, measured.qubit_of_bit.values()))
    if not labels or len(set(labels)) < len(labels):
        raise InputError("List each measured qubit once.")
    if not outcomes.weights.sum():
        raise InputError("The counts hold no shots.")
    return Counts(
        qubits=labels,
        bits=outcomes.bits[:, list(measured.qubit_of_bit)],
        weights=outcomes.weights,
        bit_order=order,
        circuit_width=measured.circuit_width,
        warnings=(*warnings, *measured.warnings),
    )


def _from_recording(recording: Recording, layout: Any, bit_order: BitOrder) -> Counts:
    if recording.circuits != 1 or layout is not None:
        raise InputError("A recording must hold one circuit and names its qubits itself.")
    return Counts(
        qubits=recording.qubits,
        bits=np.unpackbits(recording.rows, axis=1, count=len(recording.qubits)),
        weights=recording.row_counts().astype(float),
        bit_order=bit_order,
    )


def _read_layout(layout: Any, outcomes: Outcomes | None) -> sdk_objects.Layout | None:
    if layout is None:
        return outcomes.layout if outcomes else None
    if sdk_objects.is_circuit(layout):
        return sdk_objects.circuit_layout(layout, outcomes)
    if isinstance(layout, Mapping):
        return sdk_objects.mapping_layout(layout, outcomes)
    if isinstance(layout, str) or not hasattr(layout, "__iter__"):
        raise InputError("Give the qubits as a list of labels, such as [3, 5], or as the circuit.")
    return sdk_objects.Layout.of(layout)


def _from_strings(counts: Any, width: int, bit_order: BitOrder, whole_shots: bool) -> Outcomes:
    if not isinstance(counts, Mapping):
        raise InputError(
            'Counts must map bit strings to numbers, as in {"01": 98, "00": 2}, or be a result '
            "from Qiskit or Braket."
        )
    strings = []
    for outcome, count in counts.items():
        # Qiskit puts a space between registers.
        string = outcome.replace(" ", "") if isinstance(outcome, str) else ""
        if len(string) != width or string.strip("01"):
            raise InputError(
                f"The outcome {outcome!r:.60} is not a string of {width} bits; give one "
                "bit for each qubit, and list the qubits that were measured."
            )
        is_number = isinstance(count, Real) and not isinstance(count, bool)
        if not is_number or count < 0 or not count < _MAX_COUNT or (whole_shots and count % 1):
            kind = "a whole number of shots" if whole_shots else "a number"
            raise InputError(f"{outcome!r:.60} has {count!r:.30}; give {kind}, zero or more.")
        strings.append(string)
    letters = np.frombuffer("".join(strings).encode(), np.uint8).reshape(len(strings), width)
    bits = (letters == ord("1")).astype(np.uint8)
    return Outcomes(
        bits=bits[:, ::-1] if bit_order == "qiskit" else bits,
        weights=np.array(list(counts.values()), float),
        bit_order=bit_order,
    )
