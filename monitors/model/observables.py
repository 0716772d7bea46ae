"""Reads the observables that a user may ask for, as weighted Z strings."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import isfinite
from typing import Any

from ..core.errors import InputError
from ..core.qubits import Label
from .counts import Counts

_EITHER_WIDTH = (
    "The operator is as wide as both the counts and the transpiled circuit. Its qubits were taken "
    "for the classical bits, so pass it without apply_layout."
)


@dataclass(frozen=True)
class Observable:
    """A sum of Z strings, each given as its weight and its qubits."""

    terms: list[tuple[float, tuple[Label, ...]]]
    warnings: tuple[str, ...] = ()

    def allowed_range(self) -> tuple[float, float]:
        """Return bounds that its true expectation value cannot lie outside."""
        constant = sum(weight for weight, qubits in self.terms if not qubits)
        reach = sum(abs(weight) for weight, qubits in self.terms if qubits)
        return constant - reach, constant + reach

    def __str__(self) -> str:
        if len(self.terms) == 1 and self.terms[0][0] == 1:
            return f"⟨{' '.join(f'Z({qubit})' for qubit in self.terms[0][1])}⟩"
        return "The expectation value"


def read_observable(observable: Any, counts: Counts) -> Observable:
    """Read any form that `Distribution.expectation` takes; raise `InputError` for a bad one."""
    if isinstance(observable, str):
        return _from_paulis([(observable, 1)], counts, first_on_right=counts.bit_order == "qiskit")
    if hasattr(observable, "paulis") and hasattr(observable, "to_list"):
        return _from_paulis(observable.to_list(), counts, first_on_right=True)
    if hasattr(observable, "to_label"):
        return _from_paulis([(observable.to_label(), 1)], counts, first_on_right=True)
    if not isinstance(observable, Mapping):
        observable = {tuple(observable): 1.0}
    if observable and all(isinstance(key, str) for key in observable):
        return _from_paulis(observable.items(), counts, first_on_right=counts.bit_order == "qiskit")
    for qubits, weight in observable.items():
        if not isinstance(qubits, tuple) or len({*qubits}) < len(qubits) or not isfinite(weight):
            raise InputError(
                f"The term {qubits!r}: {weight!r} is not valid; give a tuple of distinct "
                "qubits and a finite weight, as in {(3, 5): 0.5}."
            )
    return Observable([(weight, qubits) for qubits, weight in observable.items()])


def _from_paulis(
    paulis: Iterable[tuple[str, complex]], counts: Counts, *, first_on_right: bool
) -> Observable:
    terms = []
    warnings = ()
    for text, weight in paulis:
        letters = text.replace(" ", "").upper()
        if letters.strip("IZ") or not letters:
            raise InputError(
                f"The observable {text!r:.60} is not a string of I and Z. Counts show Z alone, so "
                "rotate any other basis in the circuit, and write Z in its place."
            )
        if complex(weight).imag or not isfinite(complex(weight).real):
            raise InputError(f"The weight of {text!r:.60} is {weight}; give a real number.")
        if first_on_right:
            letters = letters[::-1]
        places = [place for place, letter in enumerate(letters) if letter == "Z"]
        terms.append((complex(weight).real, _qubits_at(places, len(letters), counts)))
        is_permuted = counts.qubits != tuple(range(len(letters)))
        if len(letters) == len(counts.qubits) == counts.circuit_width and is_permuted:
            warnings = (_EITHER_WIDTH,)
    return Observable(terms, warnings)


def _qubits_at(places: list[int], width: int, counts: Counts) -> tuple[Label, ...]:
    if width == len(counts.qubits):
        return tuple(counts.qubits[place] for place in places)
    # After Qiskit's apply_layout, an operator has a place for every physical qubit.
    if width == counts.circuit_width:
        return tuple(places)
    raise InputError(
        f"The observable has {width} letters, but the counts have {len(counts.qubits)} qubits; "
        "write one letter for each measured bit."
    )
