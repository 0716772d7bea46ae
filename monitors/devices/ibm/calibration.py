"""Reads a backend's properties: its faulty qubits, and its readout errors with their date.

The SDK's own reader fails on a document that lacks any field, and replaces time offsets by UTC.
"""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from math import isfinite
from typing import Any

from ...core.errors import InputError
from ...core.qubits import Label
from ...core.times import parse_time

_READOUT_FIGURES = ("readout_error", "prob_meas1_prep0", "prob_meas0_prep1")

Entry = dict[str, Any]
"""One figure of one qubit, with its `name`, `value` and `date`."""


@dataclass(frozen=True)
class Calibration:
    """What the properties say about some qubits. Whatever they lack is left out."""

    faulty: list[Label]
    readout_errors: dict[Label, tuple[float, float]]
    """P(1 | 0) and P(0 | 1), for the qubits that are not faulty."""
    calibrated_at: datetime | None
    """The date of the newest of those figures. `last_update_date` also moves for other reasons."""


def read_calibration(properties: Any, qubits: Collection[Label]) -> Calibration:
    """The calibration of these qubits, from a properties document of any shape, or from None."""
    faulty: list[Label] = []
    errors: dict[Label, tuple[float, float]] = {}
    dates = []
    listed = properties.get("qubits") if isinstance(properties, dict) else None
    for qubit, entries in enumerate(listed if isinstance(listed, list) else ()):
        if qubit not in qubits:
            continue
        figures = _figures_by_name(entries)
        if "operational" in figures and not figures["operational"]["value"]:
            faulty.append(qubit)
            continue
        mean = figures.get("readout_error")
        up = figures.get("prob_meas1_prep0", mean)
        down = figures.get("prob_meas0_prep1", mean)
        if up and down:
            errors[qubit] = (float(up["value"]), float(down["value"]))
        for name in figures.keys() & _READOUT_FIGURES:
            with suppress(InputError):
                dates.append(parse_time(str(figures[name].get("date"))))
    return Calibration(faulty, errors, max(dates, default=None))


def _figures_by_name(entries: Any) -> dict[str, Entry]:
    figures = {}
    for entry in entries if isinstance(entries, list) else ():
        match entry:
            case {"name": str(name), "value": int(value) | float(value)} if isfinite(value):
                figures[name] = entry
    return figures
