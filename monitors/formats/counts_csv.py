"""Counts as a table: a row for each outcome with its count, or a row for each shot."""

import re
from collections import Counter
from itertools import pairwise

from ..core.errors import InputError
from ..core.recording import Integers
from .cells import PROBABILITIES, Place, read_count_column, read_each, read_outcome, read_state
from .csv_details import is_detail_column, read_sheet_details
from .csv_text import Header, Sheet, is_vague_count, read_sheet
from .details import Details
from .spreadsheets import check_digits_kept, restore_leading_zeros
from .table import Table
from .text import IncompleteFile, cut_off, plain, shown

# The row numbers of one circuit.
Rows = list[int]

_THOUSANDS = re.compile(r"\s*[1-9][0-9]{0,2}(,[0-9]{3})+(\.0+)?\s*")
_NOT_COUNTS = re.compile(
    r"^(shot(id|no|num|number)?|totalshots|id|rep(etition|eat|delay)?|run(id)?|job(id)?|seed)$"
    r"|index|idx|^circuit(id)?$|timestamp|^time|^date|^startedat|^calibratedat|qubit|^unnamed"
)
# Sorting or shuffling a table seldom leaves this many rows of one state together.
_LONG_RUN = 8
_MOST_BITS_THAT_REPEAT = 32


def read_csv(text: str, header: Header, given: Details) -> Table:
    """Read the table under a header. Without prepared states, it is one circuit's results.

    Raises `InputError`, naming the line or the column, for anything doubtful.
    """
    warnings: list[str] = []
    # Without a clear column of counts, all the others are needed to tell what the rows are.
    has_counts = "count" in header.roles and not is_vague_count(header)
    sheet = read_sheet(text, header, lambda name: not has_counts or is_detail_column(name))
    place = _line_place(sheet.lines)
    state_cells = sheet.column("prepared")
    outcome_cells = sheet.columns[header.roles["outcome"]]
    states = None if state_cells is None else read_each(state_cells, read_state, place)
    outcomes = read_each(outcome_cells, read_outcome, place)
    count_cells = _count_cells(sheet)
    counts = None if count_cells is None else read_count_column(count_cells, place)

    check_digits_kept(state_cells, outcome_cells)
    if counts is None and not sheet.last_line_ended and len(outcomes[-1]) < len(outcomes[0]):
        raise cut_off(f"line {sheet.lines[-1]} stops before its last bit")
    details = read_sheet_details(sheet, given, max(map(len, states or outcomes)), warnings)
    restore_leading_zeros([states, outcomes] if states else [outcomes], details, warnings)

    if states is None:
        circuits = [list(range(len(outcomes)))]
    else:
        circuits = _group_rows(states, outcomes, counts, _circuit_numbers(sheet), warnings)
    shots = [len(rows) if counts is None else int(counts[rows].sum()) for rows in circuits]
    if count_cells and set(shots) == {1} and not any(c.strip().isdecimal() for c in count_cells):
        raise InputError(f"each circuit's counts add up to 1.0, which suggests {PROBABILITIES}")
    _check_last_circuit(shots, sheet.last_line_ended, warnings)
    order = [row for rows in circuits for row in rows]
    return Table(
        details=details,
        states=states and [states[rows[0]] for rows in circuits],
        lengths=[len(rows) for rows in circuits],
        outcomes=[outcomes[row] for row in order],
        counts=None if counts is None else counts[order],
        circuit_place=_line_place([sheet.lines[rows[0]] for rows in circuits]),
        row_place=_line_place([sheet.lines[row] for row in order]),
        warnings=warnings,
    )


def _line_place(lines: list[int]) -> Place:
    return lambda index: f"line {lines[index]}"


def _count_cells(sheet: Sheet) -> list[str] | None:
    """The counts as written, or None for a table with a row for each shot."""
    cells = sheet.column("count")
    if cells is None:
        _check_no_unknown_counts(sheet)
        _check_outcomes_repeat(sheet)
        return None
    if is_vague_count(sheet.header) and _is_total_or_index(sheet, cells):
        return None
    if sheet.header.delimiter == ",":
        # Where commas separate the cells, they are not decimal marks.
        cells = [cell.replace(",", "") if _THOUSANDS.fullmatch(cell) else cell for cell in cells]
        # If every count ends in .000, the dot is a decimal point, not a thousands separator.
        if all(cell.endswith(".000") for cell in cells):
            cells = [cell.removesuffix("00") for cell in cells]
    return cells


def _is_total_or_index(sheet: Sheet, cells: list[str]) -> bool:
    """Whether a column such as `shots` or `n` belongs to a table with a row for each shot."""
    outcomes = sheet.columns[sheet.header.roles["outcome"]]
    pairs = set(zip(sheet.column("prepared") or outcomes, outcomes, strict=True))
    is_total = len(set(cells)) == 1 and len(pairs) < len(cells) >= _as_int(cells[0])
    return is_total or _counts_up(cells)


def _as_int(cell: str) -> int:
    """The value of a cell of plain digits, or else -1."""
    digits = cell.strip().removesuffix(".0")
    return int(digits) if digits.isdecimal() and len(digits) < 20 else -1


def _counts_up(cells: list[str]) -> bool:
    """Whether the cells number the rows, perhaps starting again for each circuit."""
    numbers = [_as_int(cell) for cell in cells]
    steps = sum(later == earlier + 1 for earlier, later in pairwise(numbers))
    return steps > 0.75 * len(numbers)


def _check_no_unknown_counts(sheet: Sheet) -> None:
    """Counts under an unknown header must not be ignored, with each row taken for one shot."""
    for name, cells in sheet.other_columns().items():
        if _NOT_COUNTS.search(plain(name)):
            continue
        is_numeric = all(re.fullmatch(r"[\d\s.,%e+-]+", cell) for cell in set(cells))
        if is_numeric and not _counts_up(cells):
            raise InputError(
                f"found no column named count; line {sheet.header.line} has "
                f"{sheet.header.listing()}. If {shown(name)} holds the counts, rename it to "
                "count. If each row is one shot, remove that column."
            )


def _check_outcomes_repeat(sheet: Sheet) -> None:
    """Shots of a few qubits repeat their outcomes. A table that has lost its counts does not."""
    outcomes = sheet.columns[sheet.header.roles["outcome"]]
    if len(outcomes[0]) > _MOST_BITS_THAT_REPEAT:
        return
    states = sheet.column("prepared") or [""] * len(outcomes)
    runs = [run for runs in _runs_by_state(states, None).values() for run in runs if len(run) > 1]
    if runs and all(len({outcomes[row] for row in run}) == len(run) for run in runs):
        raise InputError(
            f"found no column named count; line {sheet.header.line} has {sheet.header.listing()}. "
            "No outcome is repeated, so the rows do not look like single shots. Add the counts."
        )


def _circuit_numbers(sheet: Sheet) -> list[str] | None:
    columns = {plain(name): cells for name, cells in sheet.other_columns().items()}
    names = ("circuit", "circuitindex", "circuitid")
    return next((columns[name] for name in names if name in columns), None)


def _group_rows(
    states: list[str],
    outcomes: list[str],
    counts: Integers | None,
    circuit_numbers: list[str] | None,
    warnings: list[str],
) -> list[Rows]:
    """The rows of each circuit, in the order in which the circuits start."""
    if counts is None or counts.max() == 1:
        return _group_shots(states, circuit_numbers)
    weights = counts.tolist()
    circuits = []
    for runs in _runs_by_state(states, outcomes).values():
        if len(runs) == 1:
            circuits += runs
            continue
        rows = [row for run in runs for row in run]
        totals: Counter[str] = Counter()
        for row in rows:
            totals[outcomes[row]] += weights[row]
        [(usual, _)] = totals.most_common(1)
        # In a sorted table, short runs without the usual outcome would pass for circuits that
        # are full of errors.
        if all(len(run) >= _LONG_RUN or usual in (outcomes[row] for row in run) for run in runs):
            circuits += runs
        else:
            circuits.append(rows)
            if len(totals) < len(rows):
                warnings.append("Repeats of a state that could not be told apart were added up.")
    return sorted(circuits)


def _group_shots(states: list[str], circuit_numbers: list[str] | None) -> list[Rows]:
    """Single shots go by their circuit's number, or else by long runs of one state."""
    if circuit_numbers and all(circuit_numbers):
        numbered: dict[tuple[str, str], Rows] = {}
        for row, key in enumerate(zip(circuit_numbers, states, strict=True)):
            numbered.setdefault(key, []).append(row)
        return list(numbered.values())
    circuits = []
    for runs in _runs_by_state(states, None).values():
        if all(len(run) >= _LONG_RUN for run in runs):
            circuits += runs
        else:
            circuits.append([row for run in runs for row in run])
    return sorted(circuits)


def _runs_by_state(states: list[str], outcomes: list[str] | None) -> dict[str, list[Rows]]:
    """Runs of rows with one state. Given `outcomes`, a run also ends where one comes again."""
    runs: dict[str, list[Rows]] = {}
    seen: set[str] = set()
    for row, state in enumerate(states):
        if not row or state != states[row - 1] or (outcomes and outcomes[row] in seen):
            runs.setdefault(state, []).append([])
            seen = set()
        runs[state][-1].append(row)
        if outcomes:
            seen.add(outcomes[row])
    return runs


def _check_last_circuit(shots: list[int], last_line_ended: bool, warnings: list[str]) -> None:
    """CSV has no end mark, so a cut shows only as a last circuit with too few shots."""
    if len(shots) > 2 and len(set(shots[:-1])) == 1 and shots[-1] < shots[0]:
        evidence = f"last circuit has {shots[-1]} shots where all others have {shots[0]}"
        if not last_line_ended:
            raise IncompleteFile(
                f"the file looks cut off: its {evidence}. Copy it again or, if it is whole, "
                "end its last line."
            )
        warnings.append(f"The {evidence}; the file may be cut off.")
    elif len(shots) > 1 and shots[-1] < min(shots[:-1]) and not last_line_ended:
        warnings.append("The last circuit has the fewest shots and no line end; it may be cut off.")
