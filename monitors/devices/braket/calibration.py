"""Reads the readout errors, and their date, from a device's capability document."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from datetime import datetime
from typing import Any

from ...core.qubits import Label
from ...core.times import parse_time

# The figures are optional, so a document of another shape only loses them.
_ODD_SHAPE = (ValueError, LookupError, TypeError, AttributeError)


def readout_errors(
    document: dict[str, Any], qubits: Collection[Label]
) -> dict[Label, tuple[float, float]]:
    """P(1 | 0) and P(0 | 1) for those of the qubits that the document has figures for."""
    errors = {}
    for qubit in qubits:
        with suppress(*_ODD_SHAPE):
            errors[qubit] = _qubit_errors(document["standardized"], qubit)
    return errors


def calibrated_at(document: dict[str, Any], qubits: Collection[Label]) -> datetime | None:
    """The date of the readout figures, if the maker gives one. IQM does not.

    `service.updatedAt` is no such date: it moves whenever the document is published again.
    """
    with suppress(*_ODD_SHAPE):
        return max(_rigetti_readout_dates(document["provider"]["specs"], qubits))
    with suppress(*_ODD_SHAPE):
        return parse_time(document["standardized"]["updatedAt"])
    return None


def published_at(document: dict[str, Any]) -> datetime | None:
    """When Braket last published the document."""
    with suppress(*_ODD_SHAPE):
        return parse_time(document["service"]["updatedAt"])
    return None


def _qubit_errors(standardized: dict[str, Any], qubit: Label) -> tuple[float, float]:
    own = (standardized.get("oneQubitProperties") or {}).get(str(qubit)) or {}
    figures = {
        (entry.get("fidelityType") or {}).get("name"): entry.get("fidelity")
        for entry in own.get("oneQubitFidelity") or ()
    }
    up = figures.get("READOUT_ERROR_0_TO_1")
    down = figures.get("READOUT_ERROR_1_TO_0")
    if up is not None and down is not None:
        return float(up), float(down)
    fidelity = figures.get("READOUT")
    if fidelity is None:
        # IonQ gives one figure for the whole device.
        fidelity = standardized["readoutFidelity"][0]["fidelity"]
    mean = round(1 - fidelity, 12)
    return mean, mean


def _rigetti_readout_dates(specs: dict[str, Any], qubits: Collection[Label]) -> Iterator[datetime]:
    for instruction in specs["instructions"]:
        for site in instruction["sites"] if instruction["name"] == "MEASURE" else ():
            if site["node_ids"][0] in qubits:
                yield from (parse_time(figure["timestamp"]) for figure in site["characteristics"])
