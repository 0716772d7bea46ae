"""Labels, device and time, from table columns that repeat them on every row."""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from ..core.errors import InputError
from .csv_text import Sheet
from .details import ORDER_HINT, Details, read_details, read_time
from .text import error_prefix, plain, shown

# Columns that must hold one value throughout, by their header.
_CONSTANT_COLUMNS = {
    header: key
    for key, headers in {
        "qubits": "qubits qubit physicalqubits qubitlabels measuredqubits layout",
        "device": "device devicename backend backendname qpu",
        "bit_order": "bitorder",
        "rep_delay": "repdelay",
        "calibrated_at": "calibratedat",
    }.items()
    for header in headers.split()
}
_TIME_COLUMNS = ("startedat", "timestamp", "datetime", "date", "time")
_LONGEST_RUN = timedelta(days=1)
_LABELS_IN_TITLE = re.compile(r"qubits\s*[:=]\s*\[?\w+[ ,;]+\w", re.IGNORECASE)


def is_detail_column(header: str) -> bool:
    """Whether `read_sheet_details` uses the column with this header."""
    return plain(header) in _CONSTANT_COLUMNS or plain(header) in _TIME_COLUMNS


def read_sheet_details(sheet: Sheet, given: Details, width: int, warnings: list[str]) -> Details:
    """The details in a table's other columns, with those `given`. `width` is that of its strings.

    Raises `InputError`, naming the column, if one holds several devices or sets of qubits.
    """
    details = given
    for header, cells in sheet.other_columns().items():
        if (key := _CONSTANT_COLUMNS.get(plain(header))) is None:
            continue
        with error_prefix(f"column {shown(header)}"):
            value = _single_value(sheet, cells, key)
            # One number under `qubits`, for strings of that many bits, says how many there are.
            if key == "qubits" and width > 1 and value == [str(width)]:
                continue
            if key not in details.keys_in_file:
                details = read_details({key: value}, details)
    if started_at := _start_time(sheet, warnings):
        details = read_details({"started_at": started_at}, details)
    if details.bit_order is None and ORDER_HINT.search(sheet.heading):
        warnings.append("The heading's word on bit order was ignored; --bit-order sets it.")
    if details.qubits is None and _LABELS_IN_TITLE.search(sheet.heading):
        warnings.append("The qubits named in the title were ignored; --qubits gives the labels.")
    return details


def _single_value(sheet: Sheet, cells: list[str], key: str) -> Any:
    """The column's one value, or None if it is empty. Some rows may leave it out."""
    first = None
    for cell in dict.fromkeys(cells):
        if not cell.strip():
            continue
        value = _split_labels(cell) if key == "qubits" else " ".join(cell.split())
        if first is None:
            first = value
        elif value != first:
            earlier = next(text for text in cells if text.strip())
            raise InputError(
                f"it holds both {shown(earlier)} and, on line {sheet.lines[cells.index(cell)]}, "
                f"{shown(cell)}. A recording has one value for its {key}; put the rows of each "
                "in a file of their own."
            )
    return first


def _split_labels(cell: str) -> list[str]:
    return re.findall(r"""[^\s,;|'"()\[\]]+""", cell)


def _start_time(sheet: Sheet, warnings: list[str]) -> datetime | None:
    """The earlier of the first and last rows' times, from the first column that holds times."""
    columns = {plain(header): cells for header, cells in sheet.other_columns().items()}
    ends = {}
    for name in _TIME_COLUMNS:
        if filled := [cell.strip() for cell in columns.get(name, ()) if cell.strip()]:
            ends[name] = [filled[0], filled[-1]]
    if "date" in ends and "time" in ends:
        joined = [f"{date} {time}" for date, time in zip(ends["date"], ends["time"], strict=True)]
        with suppress(InputError):
            ends["date"] = [read_time(text, "date").isoformat() for text in joined]
    for name, texts in ends.items():
        try:
            earliest, latest = sorted(read_time(text, "the column started_at") for text in texts)
        except InputError:
            if name == "startedat":
                raise
            # A column named `time` often holds a duration.
            if name != "time":
                warnings.append(
                    f"The column {name} was ignored: {shown(texts[0])} is no clear time."
                )
            continue
        if latest - earliest >= _LONGEST_RUN:
            warnings.append(
                f"The rows' times span {(latest - earliest) / timedelta(days=1):.1f} days, but "
                "were read as one run. Put separate runs in separate files."
            )
        return earliest
    return None
