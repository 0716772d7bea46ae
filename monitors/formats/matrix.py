"""Assignment matrices: the chance of each outcome for each basis state, in counting order."""

import csv
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.recording import Floats, Integers, Recording
from .cells import round_to_counts
from .csv_text import DELIMITERS, is_blank_or_comment
from .details import Details, Reading
from .limits import MAX_MATRIX_QUBITS, MAX_SHOTS, MAX_TEXT_ENTRIES, check_limit
from .order import check_not_reversed, put_in_order
from .text import IncompleteFile, plain, shown

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?%?|nan", re.IGNORECASE)
_MATRIX_KEYS = ("assignmentmatrix", "calmatrix", "confusionmatrix", "matrix")
_TITLE_LINES = 20
# How far from 1 a sum of rounded probabilities may be.
_SUM_TOLERANCE = 0.025
# Rounding to whole shots should not move more than this share of a state's probability.
_MOST_ROUNDING = 0.005
_SHAPE = "Give 2ⁿ rows of 2ⁿ numbers for n qubits"


def matrix_in_json(document: Any) -> Floats | None:
    """The matrix in parsed JSON that is a list of rows, bare or under a usual key, or else None."""
    if isinstance(document, dict):
        document = next((v for key, v in document.items() if plain(key) in _MATRIX_KEYS), None)
    if not isinstance(document, list) or not document:
        return None
    is_square = all(isinstance(row, list) and len(row) == len(document) for row in document)
    if not is_square or any(type(n) not in (int, float) for row in document for n in row):
        return None
    try:
        return np.array(document, float)
    except OverflowError:
        return None


def matrix_in_text(text: str) -> Floats | None:
    """The matrix in a table of numbers, or None if the text is something else.

    A title may stand above it, and states may label its rows and columns. Raises `InputError`
    for a table of numbers whose rows differ in length.
    """
    if text.count("\n") > 4 << MAX_MATRIX_QUBITS:
        return None
    # Counted before splitting, since each cell takes far more memory than its text.
    check_limit(max(map(text.count, DELIMITERS)), 2 * MAX_TEXT_ENTRIES, "cells", "Use .npy")
    lines = text.replace("[", " ").replace("]", " ").split("\n")
    # A comma is tried last, since with any other delimiter it is a decimal mark.
    for delimiter in (*DELIMITERS.replace(",", ""), ","):
        rows = _numeric_rows(lines, delimiter)
        if not rows:
            continue
        size = 1 << (max(map(len, rows.values())).bit_length() - 1)
        # Numbers of another shape under a line of words are more likely counts with odd headers.
        if len(rows) not in (size, size + 1) and any(lines[: min(rows) - 1]):
            return None
        return _parse_rows(rows, size)
    return None


def _numeric_rows(lines: list[str], delimiter: str) -> dict[int, list[str]]:
    """The rows that are mostly numbers, by line number. Empty if other text follows the first."""
    rows: dict[int, list[str]] = {}
    for number, line in enumerate(lines, 1):
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return {}
        if is_blank_or_comment(cells):
            continue
        cells = [cell.strip().strip("'|>⟩") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        # One cell may be the corner above the labels, or a fault that is reported later.
        numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
        if numbers > 1 and numbers >= len(cells) - 1:
            rows[number] = cells
        elif rows or number > _TITLE_LINES:
            return {}
    return rows


def _parse_rows(rows: dict[int, list[str]], size: int) -> Floats:
    """The values, in counting order, without a row or a column of labels."""
    column_order = None
    row_order = None
    first_line = min(rows)
    if len(rows) == size + 1:
        column_order = _counting_order(rows[first_line][-size:])
    if column_order is not None:
        rows = {line: cells for line, cells in rows.items() if line != first_line}
    width = _common_width(rows)
    if width == size + 1:
        row_order = _counting_order([cells[0] for cells in rows.values()])
    if row_order is not None:
        rows = {line: cells[1:] for line, cells in rows.items()}
        width = size
    if len(rows) != width:
        raise InputError(
            f"it holds {len(rows)} rows of {width} numbers, and no header. For counts, add the "
            f"header prepared,outcome,count. For an assignment matrix, {_SHAPE.lower()}."
        )
    matrix = np.array([[_value(cell, line) for cell in cells] for line, cells in rows.items()])
    matrix = matrix if row_order is None else matrix[row_order]
    return matrix if column_order is None else matrix[:, column_order]


def _common_width(rows: dict[int, list[str]]) -> int:
    width = max(map(len, rows.values()))
    for line, cells in rows.items():
        if len(cells) < width:
            error = IncompleteFile if line == max(rows) else InputError
            raise error(
                f"line {line} has {len(cells)} numbers where others have {width}. {_SHAPE}."
            )
    return width


def _value(cell: str, line: int) -> float:
    if not _NUMBER.fullmatch(cell):
        raise InputError(f"line {line} of the matrix holds {shown(cell)}. Write a number there.")
    return float(cell.replace(",", ".").removesuffix("%")) / (100 if cell.endswith("%") else 1)


def _counting_order(labels: list[str]) -> Integers | None:
    """The order that sorts labels which name every state once, in binary or in decimal."""
    for base in (2, 10):
        # A spreadsheet may have turned the label 10 into 10.0 or 1.0E+01.
        with suppress(ValueError):
            numbers = [int(f"{float(label):.15g}", base) for label in labels]
            if sorted(numbers) == list(range(len(labels))):
                return np.argsort(numbers)
    return None


def read_matrix(matrix: np.ndarray, given: Details, shots: int | None) -> Reading:
    """Turn a 2ⁿ × 2ⁿ matrix of probabilities, percentages or counts into a recording.

    Whichever of its columns or rows have equal sums are the prepared states. `shots` is the
    number behind each, which only a matrix of counts can do without. Raises `InputError` if the
    matrix is no assignment matrix, or if `shots` is missing.
    """
    width = _check_matrix(matrix, given)
    warnings: list[str] = []
    by_state = _rows_by_state(matrix.astype(float), warnings)
    counts = _to_counts(by_state, shots, warnings)
    bits = ((np.arange(len(matrix))[:, None] >> np.arange(width)[::-1]) & 1).astype(np.uint8)
    states, outcomes = np.nonzero(counts)
    recording = Recording(
        qubits=given.qubits or tuple(range(width)),
        prepared=bits,
        rows=np.packbits(bits, axis=1)[outcomes],
        offsets=np.searchsorted(states, np.arange(len(matrix) + 1)),
        counts=counts[states, outcomes],
    )
    recording = put_in_order(recording, given.bit_order)
    check_not_reversed(recording, given.bit_order)
    return Reading(
        recording=replace(recording, warnings=tuple(warnings)),
        labels_from=given.origin("qubits"),
        order_from=given.origin("bit_order"),
        bit_order=given.bit_order or "left",
    )


def _check_matrix(matrix: np.ndarray, given: Details) -> int:
    """The number of qubits."""
    size = len(matrix) if matrix.ndim else 0
    width = size.bit_length() - 1
    if matrix.shape != (size, size) or width < 1 or size != 1 << width:
        raise InputError(
            f"it holds one array, shaped {matrix.shape}, which is no assignment matrix. {_SHAPE}, "
            "or save a whole recording with numpy.savez."
        )
    check_limit(width, MAX_MATRIX_QUBITS, "qubits in a matrix", "Give counts")
    if matrix.dtype.kind not in "iuf":
        raise InputError(f"the matrix holds {matrix.dtype}. Save it as real numbers.")
    if given.qubits is not None and len(given.qubits) != width:
        raise InputError(
            f"the matrix is {size} × {size}, for {width} qubits, but {len(given.qubits)} labels "
            "were given. Give one for each qubit."
        )
    # Subtracting from 1 can leave a probability just below 0.
    usable = (matrix >= -1e-12) & (matrix.astype(float) <= MAX_SHOTS)
    if not usable.all():
        row, column = np.argwhere(~usable)[0]
        value = matrix[row, column].item()
        raise InputError(
            f"row {row + 1}, column {column + 1} of the matrix is {shown(value)}. "
            "Give the measured assignment matrix, not its inverse."
        )
    return width


def _rows_by_state(matrix: Floats, warnings: list[str]) -> Floats:
    """The matrix with a row for each prepared state."""
    matrix = matrix.clip(0)
    total = matrix.sum() / len(matrix)
    if not total:
        raise InputError("there are no shots: the matrix is all zeros. Give measured values.")
    column_error, row_error = (np.abs(matrix.sum(axis) / total - 1).max() for axis in (0, 1))
    if min(column_error, row_error) > _SUM_TOLERANCE:
        raise InputError(
            "neither the columns nor the rows of the matrix sum to 1, so the prepared states "
            "cannot be distinguished from the outcomes. Give each prepared state probabilities "
            "that sum to 1, or the same number of shots."
        )
    # Rounding disturbs the sums far less than errors that differ between 0 and 1 do.
    is_clear = max(column_error, row_error) > 3 * min(column_error, row_error) + 1e-9
    if not is_clear and not np.allclose(matrix, matrix.T):
        warnings.append(
            "Both the columns and the rows of the matrix sum to 1, within rounding. The columns "
            "were taken for the prepared states."
        )
    return matrix if is_clear and row_error < column_error else matrix.T


def _to_counts(by_state: Floats, shots: int | None, warnings: list[str]) -> Integers:
    total = by_state.sum() / len(by_state)
    is_whole = not (by_state % 1).any()
    sums_to_one = abs(total - 1) <= _SUM_TOLERANCE
    may_be_percent = abs(total / 100 - 1) <= _SUM_TOLERANCE
    if is_whole and not sums_to_one and not (may_be_percent and shots):
        if shots is not None and abs(shots / total - 1) > _SUM_TOLERANCE:
            raise InputError(
                f"the matrix holds counts, {total:.0f} for each state, not the {shots} given. "
                "Leave out --shots."
            )
        if may_be_percent:
            warnings.append("The matrix was read as counts. If it holds percentages, pass --shots.")
        check_limit(int(by_state.sum()), MAX_SHOTS, "shots")
        return by_state.astype(np.int64)
    if not sums_to_one and not may_be_percent:
        raise InputError(
            f"each state's entries in the matrix sum to {total:.4g}. Give probabilities that sum "
            "to 1, or whole counts."
        )
    if shots is None or shots < 1:
        raise InputError(
            "this is an assignment matrix, which does not say how many shots it stands on. Pass "
            "--shots with the number for each prepared state, or set the device's matrix_shots."
        )
    check_limit(shots * len(by_state), MAX_SHOTS, "shots")
    probabilities = by_state / by_state.sum(axis=1, keepdims=True)
    counts = np.array([round_to_counts(row, shots) for row in probabilities])
    moved = np.abs(counts / shots - probabilities).sum(axis=1).max() / 2
    if moved > _MOST_ROUNDING:
        warnings.append(
            f"Rounding the matrix to {shots} whole shots moved up to {moved:.1%} of a state's "
            "probability. Check --shots."
        )
    return counts
