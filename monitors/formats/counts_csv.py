"""Counts as a table with the columns prepared, outcome and count."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from ..core.errors import InputError
from .cells import (
    PROBABILITIES,
    SPREADSHEET_ERROR,
    Place,
    read_count_column,
    read_each,
    read_outcome,
    read_state,
)
from .details import ORDER_HINT, Details, plain
from .limits import MAX_LINE_LENGTH, MAX_QUBITS, MAX_TEXT_BYTES, MAX_TEXT_ENTRIES, check_limit
from .table import Table
from .text import IncompleteFile, cut_off, shown

_DELIMITERS = ",;\t| "
_SYNONYMS = {"preparedstate": "prepared", "outcomes": "outcome", "counts": "count"}
_TITLE_LINES = 200
_THOUSANDS = re.compile(r"\s*[1-9][0-9]{0,2}(,[0-9]{3})+(\.0+)?\s*")
# A spreadsheet's error, such as #NAME?, stands where data was.
_COMMENT = re.compile(rf"(?!{SPREADSHEET_ERROR.pattern}$)#")
_LATE_JSON = re.compile(r'\{\s*"\w+"\s*:')
_SPREADSHEET_DIGITS = 15
# Sorting or shuffling a table seldom leaves this many rows of one state together.
_LONG_RUN = 8


def recording_table(text: str, given: Details) -> Table:
    warnings: list[str] = []
    lines, (states, outcomes, values) = _columns(
        text, ("prepared", "outcome", "count"), given, warnings
    )
    place = _place(lines)
    states = read_each(states, read_state, place)
    outcomes = read_each(outcomes, read_outcome, place)
    counts = read_count_column(values, place)
    _restore_zeros([states, outcomes], given, warnings)
    circuits = _circuits(states, outcomes, counts.tolist(), warnings)
    _check_totals([int(counts[rows].sum()) for rows in circuits], values, text, warnings)
    order = [row for rows in circuits for row in rows]
    return Table(
        given,
        [states[rows[0]] for rows in circuits],
        [len(rows) for rows in circuits],
        [outcomes[row] for row in order],
        counts[np.array(order, np.int64)],
        _place([lines[rows[0]] for rows in circuits]),
        _place([lines[row] for row in order]),
        warnings,
    )


def counts_table(text: str, given: Details) -> Table:
    """One circuit's counts."""
    warnings: list[str] = []
    lines, (outcomes, values) = _columns(text, ("outcome", "count"), given, warnings)
    place = _place(lines)
    outcomes = read_each(outcomes, read_outcome, place)
    counts = read_count_column(values, place)
    _restore_zeros([outcomes], given, warnings)
    _check_totals([int(counts.sum())], values, text, warnings)
    return Table(given, None, [len(outcomes)], outcomes, counts, place, place, warnings)


def _place(lines: list[int]) -> Place:
    return lambda index: f"line {lines[index]}"


def _lines(text: str) -> Iterator[str]:
    for line in re.finditer(r".*\n|.+", text):
        check_limit(line.end() - line.start(), MAX_LINE_LENGTH, "characters in one line")
        yield line[0]


def _names(cells: Sequence[str]) -> list[str]:
    return [_SYNONYMS.get(name, name) for name in map(plain, cells)]


def _header(text: str, wanted: Sequence[str]) -> tuple[int, str, list[str]]:
    """The header's line number, its delimiter and its names."""
    best: list[str] = []
    for number, line in enumerate(islice(_lines(text), _TITLE_LINES), 1):
        for delimiter in _DELIMITERS:
            names = _names(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
            if set(wanted) <= set(names) and (delimiter != " " or len(names) == len(wanted)):
                return number, delimiter, names
            best = max(best, names, key=lambda found: len(set(found) & set(wanted)))
    if "count" not in best and any(name.startswith(("prob", "freq")) for name in best):
        raise InputError(f"the header names {PROBABILITIES}")
    missing = ", ".join(name for name in wanted if name not in best) or ", ".join(wanted)
    # A lone line without an end may be a title or a header that is still being written.
    raise (InputError if "\n" in text else IncompleteFile)(
        f"found no column named {missing}. Give counts JSON, .npz, or CSV with the header "
        f"{','.join(wanted)}."
    )


def _columns(
    text: str, wanted: Sequence[str], given: Details, warnings: list[str]
) -> tuple[list[int], list[list[str]]]:
    """The line number of each row, and the wanted columns. The counts come last."""
    ended_lines = text.count("\n")
    check_limit(ended_lines, MAX_TEXT_ENTRIES, "lines", "Use .npz")
    try:
        start, delimiter, names = _header(text, wanted)
    except InputError:
        if _LATE_JSON.search(text, 0, MAX_LINE_LENGTH):
            raise InputError(
                f"it starts with {shown(text[: text.index('{')].strip())}, which is not "
                "counts JSON. Remove what comes before the JSON; a program can print that to "
                "standard error."
            ) from None
        raise
    if repeated := [name for name in wanted if names.count(name) > 1]:
        raise InputError(f"line {start}: the column {repeated[0]} is repeated. Remove one.")
    if "prepared" in names and "prepared" not in wanted:
        raise InputError("this is a recording. Give one circuit's counts, as outcome,count.")
    source = _lines(text)
    heading = "".join(islice(source, start))
    if given.bit_order is None and ORDER_HINT.search(heading):
        warnings.append("The heading's word on bit order was ignored; --bit-order sets it.")
    positions = [names.index(name) for name in wanted]
    needed = max(positions) + 1
    named = max(position for position, name in enumerate(names) if name) + 1
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    lines: list[int] = []
    columns: list[list[str]] = [[] for _ in wanted]
    try:
        for row in reader:
            if not "".join(row).strip() or _COMMENT.match(row[0]):
                continue
            line = start + reader.line_num
            short = len(row) < needed
            if short or not row[positions[-1]].isdecimal():
                if _names(row) == names:
                    continue
                if (short or not row[positions[-1]].strip()) and line > ended_lines:
                    raise cut_off(f"line {line} stops before its last value")
            if short or (len(row) > named and "".join(row[named:]).strip()):
                raise InputError(
                    f"line {line} has {len(row)} values where the header has {named}. "
                    f"Give each row its {', '.join(wanted)}, and remove notes and totals."
                )
            lines.append(line)
            for column, position in zip(columns, positions, strict=True):
                column.append(row[position])
    except csv.Error as error:
        raise InputError(f"line {start + reader.line_num}: {error}. Check its quotes.") from None
    if not lines:
        raise IncompleteFile("there are no circuits: no rows follow the header. Add the counts.")
    if text.count('"', text.rfind("\n") + 1) % 2:
        raise cut_off(f"line {lines[-1]} stops inside quotes")
    if delimiter == ",":
        # Where commas part the cells, they are not decimal marks.
        columns[-1] = [v.replace(",", "") if _THOUSANDS.fullmatch(v) else v for v in columns[-1]]
        if all(value.endswith(".000") for value in columns[-1]):
            columns[-1] = [value.removesuffix("00") for value in columns[-1]]
    return lines, columns


def _restore_zeros(columns: list[list[str]], given: Details, warnings: list[str]) -> None:
    """Pad columns that a spreadsheet has read as numbers. Other wrong widths stay wrong."""
    widths = {len(text) for column in columns for text in column if text[:2] not in ("0x", "0b")}
    width = max(widths, default=0)
    if len(widths) < 2 or width > MAX_QUBITS:
        return
    check_limit(width * len(columns[0]), MAX_TEXT_BYTES, "bits", "Use .npz")
    kept = [any(t[0] == "0" and len(t) > 1 and t.isdecimal() for t in each) for each in columns]
    damaged = [
        column
        for column, has_zeros in zip(columns, kept, strict=True)
        if not has_zeros and any(len(text) < width and text.isdecimal() for text in column)
    ]
    if not damaged:
        return
    for column in damaged:
        if any(text.strip("01") for text in column if text[:2] not in ("0x", "0b")):
            raise InputError(
                "the states differ in width, as when a spreadsheet drops leading zeros. Among X "
                "and Y states it may have dropped a + too. Export again with them kept as text."
            )
        long = [text for text in column if len(text) > _SPREADSHEET_DIGITS and text.isdecimal()]
        if long and not any("1" in text[_SPREADSHEET_DIGITS:] for text in long):
            raise InputError(
                f"a spreadsheet has dropped leading zeros and kept only {_SPREADSHEET_DIGITS} "
                f"digits, as in {shown(long[0])}. Export again with the columns kept as text."
            )
        column[:] = [text.zfill(width) if text.isdecimal() else text for text in column]
    if given.qubits is not None:
        certain = len(given.qubits) == width
    else:
        # A recording prepares each of its qubits both ways, so its longest state is whole.
        positions = zip(*set(columns[0]), strict=False)
        certain = any(kept) or (len(columns) > 1 and all(len(set(p)) > 1 for p in positions))
    if not certain:
        raise InputError(
            f"the strings differ in width, up to {width}, as when a spreadsheet drops leading "
            "zeros. Pass --qubits with one label for each position of the longest, or export "
            "again with the columns kept as text."
        )
    proven = given.qubits is not None or any(kept)
    warnings.append(
        f"Leading zeros lost to a spreadsheet were restored, for {width} qubits."
        + ("" if proven else " A first qubit that is 0 in every row would have left no trace.")
    )


def _circuits(
    states: list[str], outcomes: list[str], counts: list[int], warnings: list[str]
) -> list[list[int]]:
    """The rows of each circuit. One ends where the state changes or an outcome comes again."""
    row_per_shot = max(counts) == 1
    pieces: dict[str, list[list[int]]] = {}
    seen: set[str] = set()
    for row, (state, outcome) in enumerate(zip(states, outcomes, strict=True)):
        if not row or state != states[row - 1] or (outcome in seen and not row_per_shot):
            pieces.setdefault(state, []).append([])
            seen = set()
        pieces[state][-1].append(row)
        seen.add(outcome)
    circuits = []
    for runs in pieces.values():
        if len(runs) == 1:
            circuits += runs
            continue
        rows = [row for run in runs for row in run]
        totals: Counter[str] = Counter()
        for row in rows:
            totals[outcomes[row]] += counts[row]
        [(usual, _)] = totals.most_common(1)
        # A sorted table falls into scraps, which would pass for circuits full of errors.
        if all(len(run) >= _LONG_RUN or usual in (outcomes[row] for row in run) for run in runs):
            circuits += runs
        else:
            circuits.append(rows)
            if len(totals) < len(rows) and not row_per_shot:
                warnings.append("Repeats of a state that could not be told apart were added up.")
    return sorted(circuits)


def _check_totals(shots: list[int], values: list[str], text: str, warnings: list[str]) -> None:
    if set(shots) == {1} and not any(value.strip().isdecimal() for value in values):
        raise InputError(f"each circuit's counts add up to 1.0, which suggests {PROBABILITIES}")
    if len(shots) > 2 and len(set(shots[:-1])) == 1 and shots[-1] < shots[0]:
        evidence = f"last circuit has {shots[-1]} shots where all others have {shots[0]}"
        if not text.endswith("\n"):
            raise IncompleteFile(
                f"the file looks cut off: its {evidence}. Copy it again or, if it is whole, "
                "end its last line."
            )
        warnings.append(f"The {evidence}; the file may be cut off.")
    elif len(shots) > 1 and shots[-1] < min(shots[:-1]) and not text.endswith("\n"):
        warnings.append("The last circuit has the fewest shots and no line end; it may be cut off.")
