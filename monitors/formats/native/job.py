"""A vendor's job in one common form, and the way from there to a recording."""

import struct
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.qubits import Label
from ...core.recording import Bytes, Integers, Recording
from ...core.text import join_words
from ..details import BitOrder, Details, Origin, Reading, read_details, read_time
from ..limits import MAX_CIRCUITS, MAX_QUBITS, MAX_SHOTS, check_limit
from ..order import better_fit, reversed_columns
from ..table import state_codes
from ..text import shown

# What following a document raises when it does not have the expected shape.
MALFORMED = (
    *(ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError),
    *(zlib.error, struct.error),
)


@contextmanager
def reporting_malformed() -> Iterator[None]:
    """Turn the errors of a document with an unexpected shape into `InputError`."""
    try:
        yield
    except InputError:
        raise
    except MALFORMED:
        raise InputError(
            "it looks like a result of Qiskit, IBM or Braket, but is damaged or has an unknown "
            "layout. Download it again, or save its counts as counts JSON."
        ) from None


@dataclass(frozen=True, eq=False, kw_only=True)
class Circuit:
    """One circuit's shots. Position k of a row, `qubits` or `prepared` is classical bit k."""

    width: int = 0
    rows: Bytes | None = None
    """Packed outcomes. None if the circuit gave none."""
    counts: Integers | None = None
    """The shots of each row. None means one each."""
    qubits: tuple[Label, ...] | None = None
    """The physical qubits, if the file gives them."""
    prepared: str | None = None
    """A letter for each qubit's state, if the file shows one."""
    problem: str = "does not say which state it prepared"
    """Why `rows` or `prepared` is missing, in words that follow "the circuit"."""
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_limit(self.width, MAX_QUBITS, "qubits")


@dataclass(frozen=True, kw_only=True)
class Job:
    """The circuits in a vendor's file, in the order they ran."""

    kind: str
    """What the file is, such as "an IBM job"."""
    remedy: str
    """What to do if none of its circuits has a known prepared state."""
    circuits: list[Circuit]
    bit_order: BitOrder
    """The order in which this vendor writes bit strings."""
    details: dict[str, Any] = field(default_factory=dict)
    """Unchecked values for `started_at`, `device` and `rep_delay`."""
    warnings: tuple[str, ...] = ()
    qubits_are_physical: bool = True
    """False if the service was free to move the circuit's qubits, so the caller may rename them."""

    def read_circuit(self, number: int | None, given: Details) -> Reading:
        """One circuit's results, counting from 0. Raises `InputError` if it has none."""
        number = check_circuit_number(number, len(self.circuits), self.kind)
        circuit = self.circuits[number]
        if circuit.rows is None:
            raise InputError(f"circuit {number} (counting from 0) {circuit.problem}.")
        return self._reading([circuit], given, [])

    def read_recording(self, given: Details) -> Reading:
        """The circuits with known prepared states. Raises `InputError` if there are none."""
        check_limit(len(self.circuits), MAX_CIRCUITS, "circuits")
        if not self.circuits:
            raise InputError(f"this is {self.kind} with no circuits. Check that the job finished.")
        usable = [c for c in self.circuits if c.rows is not None and c.prepared is not None]
        left_out = [k for k, c in enumerate(self.circuits) if c.rows is None or c.prepared is None]
        warnings = []
        if left_out:
            reason = f"circuit {left_out[0] + 1} {self.circuits[left_out[0]].problem}"
            # Nearly every experiment has one circuit that happens to do nothing.
            if len({circuit.prepared for circuit in usable}) < 2:
                raise InputError(f"this is {self.kind}, but {reason}. {self.remedy}")
            warnings.append(
                f"Left out {len(left_out)} of {len(self.circuits)} circuits; the first, {reason}."
            )
        if usable[0].qubits is None and given.qubits is None:
            warnings.append(
                "The file does not say which qubits were measured, so they are numbered from 0 by "
                "classical bit. Pass --qubits with the qubit of each bit, lowest bit first."
            )
        reading = self._reading(usable, given, warnings)
        if better_fit(reading.recording, reversed_columns(reading.recording)) == "moved":
            raise InputError(
                "the outcomes fit the circuits' states far better when reversed, so those are not "
                "named in Qiskit's order. Save the counts as a mapping from state to counts, and "
                "pass --bit-order qiskit_outcomes."
            )
        return replace(reading, left_out=tuple(left_out))

    def _reading(self, circuits: list[Circuit], given: Details, warnings: list[str]) -> Reading:
        _check_same_qubits(circuits)
        qubits, labels_from = self._labels(circuits[0], given)
        parts = [_as_recording(circuit) for circuit in circuits]
        joined = Recording.concatenate([part.select_qubits(parts[0].qubits) for part in parts])
        check_limit(int(joined.row_counts().sum(dtype=float)), MAX_SHOTS, "shots")
        if labels_from == "file":
            joined = joined.select_qubits(qubits)
            if not self.qubits_are_physical:
                warnings.append(
                    "The circuit did not fix its qubits, so the service may have run it on others "
                    "than the file lists. If so, give the physical ones with --qubits."
                )
        warnings = [*self.warnings, *joined.warnings, *warnings]
        recording = replace(joined, qubits=qubits, warnings=tuple(dict.fromkeys(warnings)))
        return Reading(
            recording=read_details(self.details, Details()).add_to(recording),
            labels_from=labels_from,
            order_from="file",
            bit_order=self.bit_order,
            from_qiskit=self.bit_order == "qiskit",
        )

    def _labels(self, circuit: Circuit, given: Details) -> tuple[tuple[Label, ...], Origin]:
        if circuit.qubits and given.allows_labels(circuit.qubits):
            return circuit.qubits, "file"
        if circuit.qubits and (given.qubits is None or self.qubits_are_physical):
            if given.qubits is not None and set(given.qubits) != set(circuit.qubits):
                raise InputError(
                    f"its own qubits, {shown(circuit.qubits)}, and the {shown(given.qubits)} given "
                    "for it differ. Leave out --qubits or the device's qubits."
                )
            return given.qubits or circuit.qubits, "file"
        if given.bit_order is not None and (given.bit_order == "left") != (
            self.bit_order == "left"
        ):
            raise InputError(
                f"this is {self.kind}, whose bit order is {self.bit_order}, not {given.bit_order}. "
                "Leave out --bit-order, and give --qubits for classical bit 0 first."
            )
        if given.qubits is None:
            return tuple(range(circuit.width)), "assumed"
        if len(given.qubits) != circuit.width:
            raise InputError(
                f"its shots have {circuit.width} bits, but {len(given.qubits)} labels were given. "
                "Give --qubits one label for each classical bit, lowest bit first."
            )
        return given.qubits, "caller"


def check_circuit_number(number: int | None, total: int, kind: str) -> int:
    """The circuit to take from a file of `total`. Raises `InputError` if that is not clear."""
    if not total:
        raise InputError(f"this is {kind} with no circuits. Check that the job finished.")
    if number is None and total > 1:
        raise InputError(
            f"this is {kind} of {total} circuits. Choose one with --circuit, from 0 to {total - 1}."
        )
    if number is not None and not 0 <= number < total:
        raise InputError(f"there is no circuit {number}. Give --circuit from 0 to {total - 1}.")
    return number or 0


def _check_same_qubits(circuits: list[Circuit]) -> None:
    kinds = Counter((circuit.width, frozenset(circuit.qubits or ())) for circuit in circuits)
    if len(kinds) > 1:
        names = [
            shown(tuple(sorted(qubits, key=str))) if qubits else f"{width} bits"
            for width, qubits in list(kinds)[:2]
        ]
        raise InputError(
            f"its circuits measure different qubits, such as {join_words(names)}. Cross-talk shows "
            "only among qubits that are read together: give circuits that all measure the same."
        )


def _as_recording(circuit: Circuit) -> Recording:
    assert circuit.rows is not None  # Callers pass only circuits with shots.
    state = circuit.prepared or "0" * circuit.width
    if len(state) != circuit.width or len(circuit.qubits or state) != circuit.width:
        raise InputError(
            f"a circuit's shots have {circuit.width} bits, which does not match its qubits or its "
            "prepared state. Check that the results belong to these circuits."
        )
    return Recording(
        qubits=circuit.qubits or tuple(range(circuit.width)),
        prepared=state_codes([state]),
        rows=circuit.rows,
        offsets=np.array([0, len(circuit.rows)], np.int64),
        counts=circuit.counts,
        warnings=circuit.warnings,
    )


def physical_qubits(value: Any) -> tuple[Label, ...] | None:
    """Check a file's list of labels. Raises `InputError` for a bad or repeated one."""
    return read_details({"qubits": value}, Details()).qubits


def time_or_none(value: Any) -> datetime | None:
    """A time in a vendor's metadata. One that cannot be read does not spoil the shots."""
    try:
        return read_time(untagged(value), "time")
    except InputError:
        return None


def untagged(value: Any) -> Any:
    """The content of a value that IBM's RuntimeEncoder has wrapped with the name of its type."""
    return value["__value__"] if isinstance(value, dict) and "__value__" in value else value


def lookup(document: Any, *keys: str) -> Any:
    """The value at a path of keys, through any type tags, or None if the path ends early."""
    for key in keys:
        document = untagged(document)
        document = document.get(key) if isinstance(document, dict) else None
    return untagged(document)
