"""Repairs or refuses bit strings that a spreadsheet has read as numbers.

A number has no leading zeros, and a spreadsheet keeps only its first 15 digits. Lost zeros can be
put back if the width is known. Lost digits cannot.
"""

from typing import NoReturn

from ..core.errors import InputError
from .details import Details
from .limits import MAX_QUBITS, MAX_TEXT_BYTES, check_limit
from .table import NUMBER_PREFIXES
from .text import shown

_KEPT_DIGITS = 15
# Digits count as lost if intact data would have so many zeros there less often than this.
_CHANCE_OF_ZEROS = 1e-3


def check_digits_kept(states: list[str] | None, outcomes: list[str]) -> None:
    """Raise `InputError` if long strings have been cut to 15 digits and filled with zeros.

    Takes the cells as written, since one that is marked as text, such as '0101, is safe.
    """
    _check_not_rounded(outcomes)
    cut_outcome = _find_cut_string(outcomes)
    cut_state = _find_cut_string(states or [])
    if cut_outcome and (states is None or cut_state):
        _refuse_cut(cut_outcome)
    if states is None:
        return
    # A column may truly end in zeros. It was cut only if the other column has ones there.
    if cut_outcome and _ones_lost(outcomes, states) and not _last_qubits_look_stuck(outcomes):
        _refuse_cut(cut_outcome)
    if cut_state and _ones_lost(states, outcomes):
        _refuse_cut(cut_state)


def _check_not_rounded(outcomes: list[str]) -> None:
    """A float of 17 digits is always even, so a last 1 becomes 0 or 2, which looks like leakage."""
    long = _long_numbers(outcomes, _KEPT_DIGITS + 1)
    last_digits = [digits[-1] for digits in long]
    if "1" not in last_digits and last_digits.count("2") > 0.05 * len(long):
        raise InputError(
            f"a spreadsheet or a data frame has rounded the outcomes, such as {shown(long[0])}, as "
            "numbers. Export them again from the original, with the column kept as text."
        )


def _significant_digits(cell: str) -> str:
    digits = cell.strip().removesuffix(".0")
    return digits.lstrip("0") if digits.isdecimal() else ""


def _long_numbers(cells: list[str], most_digits: int) -> list[str]:
    """The significant digits of the cells that have more than this many."""
    numbers = (_significant_digits(cell) for cell in cells if len(cell) > most_digits)
    return [digits for digits in numbers if len(digits) > most_digits]


def _find_cut_string(cells: list[str]) -> str | None:
    """An example, if no string has a 1 past its 15th significant digit, against the odds."""
    long = _long_numbers(cells, _KEPT_DIGITS)
    if not long or any(digits[_KEPT_DIGITS:].strip("0") for digits in long):
        return None
    # The first significant digit is 1 by definition, so it says nothing about how common 1 is.
    share_of_ones = sum(digits.count("1") - 1 for digits in long) / (len(long) * (_KEPT_DIGITS - 1))
    zeros = sum(len(digits) - _KEPT_DIGITS for digits in long)
    is_improbable = (1 - min(share_of_ones, 0.9)) ** zeros < _CHANCE_OF_ZEROS
    return long[0] if is_improbable else None


def _ones_lost(cut: list[str], whole: list[str]) -> bool:
    """Whether the other column often has ones where this one's long strings end in zeros."""
    endings = [
        other.strip().rstrip('"')[_KEPT_DIGITS - len(digits) :]
        for cell, other in zip(cut, whole, strict=True)
        if len(digits := _significant_digits(cell)) > _KEPT_DIGITS
    ]
    return sum(ending.count("1") for ending in endings) > 0.3 * sum(map(len, endings))


def _last_qubits_look_stuck(outcomes: list[str]) -> bool:
    """A dead last qubit also reads 0 in the short strings, which a spreadsheet leaves whole."""
    numbers = [digits for cell in outcomes if (digits := _significant_digits(cell))]
    few_cut = max(map(len, numbers)) - _KEPT_DIGITS <= 2
    return few_cut and not any(digits.endswith("1") for digits in numbers)


def _refuse_cut(example: str) -> NoReturn:
    raise InputError(
        f"a spreadsheet has kept only {_KEPT_DIGITS} digits of each bit string and set the rest "
        f"to 0, as in {shown(example)}. Export it again from the original, with the columns kept "
        "as text. If those zeros are real, put a ' before each string."
    )


def restore_leading_zeros(columns: list[list[str]], details: Details, warnings: list[str]) -> None:
    """Pad, in place, the tidied columns of states and outcomes that lost their leading zeros.

    Raises `InputError` if their true width is in doubt. Other wrong widths are left as they are.
    """
    widths = {
        len(text) for column in columns for text in column if not text.startswith(NUMBER_PREFIXES)
    }
    width = max(widths, default=0)
    if len(widths) < 2 or width > MAX_QUBITS:
        return
    check_limit(width * len(columns[0]), MAX_TEXT_BYTES, "bits", "Use .npz")
    kept_as_text = [any(map(_has_leading_zero, column)) for column in columns]
    damaged = [
        column
        for column, is_text in zip(columns, kept_as_text, strict=True)
        if not is_text and any(len(text) < width and text.isdecimal() for text in column)
    ]
    if not damaged:
        return
    for column in damaged:
        _pad(column, width)
    if details.qubits is not None:
        is_certain = len(details.qubits) == width
    else:
        is_certain = any(kept_as_text) or (len(columns) > 1 and _every_position_varies(columns[0]))
    if not is_certain:
        raise InputError(
            f"the strings differ in width, up to {width}, as when a spreadsheet drops leading "
            "zeros. Pass --qubits with one label for each position of the longest, or export "
            "again with the columns kept as text."
        )
    is_proven = details.qubits is not None or any(kept_as_text)
    warnings.append(
        f"Leading zeros lost to a spreadsheet were restored, for {width} qubits."
        + ("" if is_proven else " A first qubit that is 0 in every row would have left no trace.")
    )


def _has_leading_zero(text: str) -> bool:
    return len(text) > 1 and text[0] == "0" and text.isdecimal()


def _pad(column: list[str], width: int) -> None:
    if any(text.strip("012") for text in column if not text.startswith(NUMBER_PREFIXES)):
        raise InputError(
            "the states differ in width, as when a spreadsheet drops leading zeros. Among X "
            "and Y states it may have dropped a + too. Export again with them kept as text."
        )
    # These were numbers for certain, so zeros past the 15th digit need no further evidence.
    long = [text for text in column if len(text) > _KEPT_DIGITS and text.isdecimal()]
    if long and not any(text.endswith("1") for text in long):
        _refuse_cut(long[0])
    column[:] = [text.zfill(width) if text.isdecimal() else text for text in column]


def _every_position_varies(states: list[str]) -> bool:
    """A recording prepares each of its qubits both ways, so its longest state is then whole."""
    return all(len(set(letters)) > 1 for letters in zip(*set(states), strict=False))
