"""Splits a table into its header and cells, and finds what each column holds."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from ..core.errors import InputError
from .cells import PROBABILITIES, SPREADSHEET_ERROR
from .limits import MAX_LINE_LENGTH, MAX_TABLE_CELLS, check_limit
from .text import IncompleteFile, cut_off, plain, shown

DELIMITERS = ",;\t| "

# The headers of each role, from the clearest to the vaguest. A vague header such as `state` can
# stand under several roles, and takes the one that no clearer header has taken.
_HEADERS = {
    "prepared": (
        "prepared preparedstate",
        "prep prepstate preparation preparedbitstring preparedbits input inputstate "
        "initial initialstate ideal idealstate truestate expected statelabel",
        "state basisstate",
        "bitstring",
    ),
    "outcome": (
        "outcome outcomes",
        "measured meas measuredstate measuredbitstring measuredbits measuredoutcome measurement "
        "observed observedstate readout output outputstate memory",
        "bitstring bitstrings bits",
        "state basisstate",
    ),
    "count": (
        "count counts",
        "occurrences ncounts numcounts",
        "shots nshots numshots n",
    ),
}
_TITLE_LINES = 200
# Any letter but the e of an exponent, so that rows of numbers are passed over quickly.
_WORD = re.compile(r"[^\W\d_eE]")
# A spreadsheet's error, such as #NAME?, stands where data was.
_COMMENT = re.compile(rf"(?!{SPREADSHEET_ERROR.pattern}$)#")
_LATE_JSON = re.compile(r'\{\s*"\w+"\s*:')


@dataclass(frozen=True)
class Header:
    """The line of a table that names its columns."""

    line: int
    delimiter: str
    cells: list[str]
    roles: dict[str, int]
    """The position of each of `prepared`, `outcome` and `count` that is there."""

    def listing(self) -> str:
        """The columns, for a message."""
        cells = [shown(cell.strip()) for cell in self.cells if cell.strip()]
        return ", ".join(cells[:12]) + (", …" if len(cells) > 12 else "")


@dataclass(frozen=True)
class Sheet:
    """A table's cells, by column."""

    header: Header
    heading: str
    """The text above the first row, with the header."""
    lines: list[int]
    """The line number of each row."""
    columns: dict[int, list[str]]
    """The cells of each column that was read, by position."""
    last_line_ended: bool

    def column(self, role: str) -> list[str] | None:
        """The cells of the column with this role, or None if there is none."""
        return self.columns[self.header.roles[role]] if role in self.header.roles else None

    def other_columns(self) -> dict[str, list[str]]:
        """The cells of the columns without a role, by their header."""
        return {
            self.header.cells[position].strip(): cells
            for position, cells in self.columns.items()
            if position not in self.header.roles.values()
        }


def text_lines(text: str) -> Iterator[str]:
    """The lines of a text, with their ends. Raises `InputError` for one that is too long."""
    for line in re.finditer(r".*\n|.+", text):
        check_limit(line.end() - line.start(), MAX_LINE_LENGTH, "characters in one line")
        yield line[0]


def is_blank_or_comment(row: Sequence[str]) -> bool:
    """Whether a row holds no data."""
    return not "".join(row).strip() or bool(_COMMENT.match(row[0]))


def find_header(text: str, required: Sequence[str]) -> Header:
    """Find the line that names the `required` roles, under any title.

    Raises `InputError` if there is none, naming the columns of the line that came closest.
    """
    candidates = [Header(1, ",", [], {})]
    for number, line in enumerate(islice(text_lines(text), _TITLE_LINES), 1):
        for delimiter in DELIMITERS if _WORD.search(line) else ():
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            header = Header(number, delimiter, cells, _assign_roles(cells, required))
            # Split at its spaces, any sentence about states and counts would pass for a header.
            if delimiter != " " or len(header.roles) == sum(map(bool, cells)):
                candidates.append(header)

    # A title such as "State readout" names roles too, but fewer than the header below it.
    def merit(header: Header) -> tuple[bool, int, int]:
        is_complete = set(required) <= set(header.roles)
        return is_complete, len(header.roles), 0 if is_complete else _named_cells(header)

    best = max(candidates, key=merit)
    if not set(required) <= set(best.roles):
        raise _missing_columns(text, best, required)
    return best


def _named_cells(header: Header) -> int:
    return sum(any(map(str.isalpha, cell)) for cell in header.cells)


def _assign_roles(cells: Sequence[str], required: Sequence[str]) -> dict[str, int]:
    """Give each role its clearest header. One with two equally good headers stays empty."""
    names = [plain(cell) for cell in cells]
    roles: dict[str, int] = {}
    undecided = set()
    # Where prepared states are optional, a lone `state` column holds the outcomes.
    rounds = [(rank, role) for rank in range(4) for role in _HEADERS]
    rounds.sort(key=lambda each: each[0] >= 2 and each[1] not in required)
    for rank, role in rounds:
        if role in roles or role in undecided or rank >= len(_HEADERS[role]):
            continue
        free = [
            position
            for position, name in enumerate(names)
            if name in _HEADERS[role][rank].split() and position not in roles.values()
        ]
        if len({names[position] for position in free}) > 1 and rank:
            undecided.add(role)
        elif free:
            roles[role] = free[0]
    return {role: roles[role] for role in _HEADERS if role in roles}


def _missing_columns(text: str, closest: Header, required: Sequence[str]) -> InputError:
    if _LATE_JSON.search(text, 0, MAX_LINE_LENGTH):
        return InputError(
            f"it starts with {shown(text[: text.index('{')].strip())}, which is not "
            "counts JSON. Remove what comes before the JSON."
        )
    missing = " or ".join(role for role in required if role not in closest.roles)
    found = f"; line {closest.line} has {closest.listing()}" if _named_cells(closest) else ""
    # A lone line without an end may be a title or a header that is still being written.
    error = InputError if "\n" in text else IncompleteFile
    return error(
        f"found no column named {missing}{found}. Give counts JSON, .npz, or CSV with the header "
        f"{','.join(required)},count."
    )


def read_sheet(text: str, header: Header, is_wanted: Callable[[str], bool]) -> Sheet:
    """Read the columns that have a role, and the others whose header `is_wanted`.

    Raises `InputError` for a bad row, naming its line.
    """
    _check_header(header)
    source = text_lines(text)
    heading = "".join(islice(source, header.line))
    reader = csv.reader(source, delimiter=header.delimiter, skipinitialspace=True)
    names = [plain(cell) for cell in header.cells]
    columns: dict[int, list[str]] = {
        position: []
        for position, cell in enumerate(header.cells)
        if position in header.roles.values() or (names[position] and is_wanted(cell))
    }
    needed = max(header.roles.values()) + 1
    named = max(position for position, name in enumerate(names) if name) + 1
    last_value = header.roles.get("count", header.roles["outcome"])
    ended_lines = text.count("\n")
    check_limit(ended_lines * len(columns), MAX_TABLE_CELLS, "cells", "Remove the other columns")
    lines: list[int] = []
    try:
        for row in reader:
            if is_blank_or_comment(row):
                continue
            line = header.line + reader.line_num
            is_short = len(row) < needed
            if is_short or not row[last_value].isdecimal():
                # Tables that were joined end to end repeat their header.
                if list(map(plain, row)) == names:
                    continue
                if (is_short or not row[last_value].strip()) and line > ended_lines:
                    raise cut_off(f"line {line} stops before its last value")
            if is_short or (len(row) > named and "".join(row[named:]).strip()):
                raise InputError(
                    f"line {line} has {len(row)} values where the header has {named}. "
                    f"Give each row its {', '.join(header.roles)}, and remove notes and totals."
                )
            lines.append(line)
            for position, cells in columns.items():
                cells.append(row[position] if position < len(row) else "")
    except csv.Error as error:
        raise InputError(
            f"line {header.line + reader.line_num}: {error}. Check its quotes."
        ) from None
    if not lines:
        raise IncompleteFile("there are no circuits: no rows follow the header. Add the counts.")
    if text.count('"', text.rfind("\n") + 1) % 2:
        raise cut_off(f"line {lines[-1]} stops inside quotes")
    return Sheet(header, heading, lines, columns, last_line_ended=text.endswith("\n"))


def _check_header(header: Header) -> None:
    names = [plain(cell) for cell in header.cells]
    for role, position in header.roles.items():
        synonyms = {names[position], *_HEADERS[role][0].split()}
        if sum(name in synonyms for name in names) > 1:
            raise InputError(f"line {header.line}: the column {role} is repeated. Remove one.")
    has_clear_count = "count" in header.roles and not is_vague_count(header)
    if not has_clear_count and any(name.startswith(("prob", "freq")) for name in names):
        raise InputError(f"the header names {PROBABILITIES}")


def is_vague_count(header: Header) -> bool:
    """Whether the counts have a header, such as `shots`, that could also mean a circuit's total."""
    return plain(header.cells[header.roles["count"]]) in _HEADERS["count"][-1].split()
