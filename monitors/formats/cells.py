"""Counts and bit strings, as people and spreadsheets write them."""

import re
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from ..core.errors import InputError
from ..core.recording import Integers
from .limits import MAX_QUBITS, MAX_SHOTS, check_limit
from .text import shown

Place = Callable[[int], str]
T = TypeVar("T")

PROBABILITIES = "probabilities in place of counts. Give the number of shots of each outcome."
SPREADSHEET_ERROR = re.compile(r"#(?:N/A|[¿¡]?[\w/]+[?!])")

_GROUPED = re.compile(r"[1-9][0-9]{0,2}([\s'’_.,])[0-9]{3}(?:\1[0-9]{3})*")
_DECIMAL = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_ROUNDED = re.compile(r"[0-9](?:[.,][0-9]+)?e\+?[0-9]+")
_NUMBER = re.compile(r"0x[0-9a-f]+|0b[01]+")


def read_each(values: Sequence[Any], read: Callable[[Any], T], place: Place) -> list[T]:
    """Read every value, and name the place of the first that is refused."""
    done: list[T] = []
    try:
        for value in values:
            done.append(read(value))
    except InputError as error:
        raise InputError(f"{place(len(done))}: {error}") from None
    return done


def read_count_column(values: Sequence[Any], place: Place) -> Integers:
    counts = np.array(read_each(values, _count, place), np.int64)
    check_limit(int(counts.sum(dtype=float)), MAX_SHOTS, "shots")
    return counts


def _count(value: Any) -> int:
    if type(value) is int and 0 <= value <= MAX_SHOTS:
        return value
    number = _number(value) if isinstance(value, str) else value
    if number is None or type(number) not in (int, float) or number != number:
        raise InputError(f"the count is {shown(value)}. Write a whole number of shots.")
    if number < 0:
        raise InputError(f"the count {shown(value)} is negative. Give raw, unmitigated counts.")
    if number > MAX_SHOTS:
        raise InputError(f"the count {shown(value)} is past the limit of {MAX_SHOTS:,} shots.")
    # A probability multiplied by the shots can land just beside its whole number.
    if abs(number - round(number)) > 1e-13 * number:
        raise InputError(f"{shown(value)} is not whole, which suggests {PROBABILITIES}")
    return round(number)


def _number(text: str) -> float | None:
    if text.isdecimal():
        return float(text)
    text = text.strip().removeprefix("'").replace("−", "-")
    if text.endswith("%"):
        raise InputError(f"{shown(text)} suggests {PROBABILITIES}")
    if grouped := _GROUPED.fullmatch(text):
        if grouped[1] in ".," and text.count(grouped[1]) == 1:
            raise InputError(
                f"the count {shown(text)} may hold a decimal mark or a thousands separator. "
                "Write counts as plain digits."
            )
        return float(text.replace(grouped[1], ""))
    text = text.replace(",", ".")
    return float(text) if _DECIMAL.fullmatch(text) else None


def read_state(value: Any) -> str:
    """A prepared state in its plain spelling, or as a number that starts with 0x or 0b."""
    return _tidy(value, "01+-rl", "prepared state")


def read_outcome(value: Any) -> str:
    """An outcome in its plain spelling, or as a number that starts with 0x or 0b."""
    return _tidy(value, "01", "outcome")


def _tidy(value: Any, letters: str, what: str) -> str:
    if not isinstance(value, str):
        raise InputError(f'the {what} is {shown(value)}. Write it as a string, such as "01".')
    if len(value) > MAX_QUBITS:
        check_limit(len(value) // 4, MAX_QUBITS, "qubits")
    if value and not value.strip(letters):
        return value
    # Spreadsheets keep text from becoming a number as '01 or ="01".
    text = "".join(value.split()).lower().replace("_", "").replace("−", "-").strip("='\"")
    text = re.sub(r"(?<=[01])[.,]0$", "", text)
    if (text and not text.strip(letters)) or _NUMBER.fullmatch(text):
        return text
    if SPREADSHEET_ERROR.fullmatch(value):
        raise InputError(
            f"a spreadsheet has taken the {what} for a formula, leaving {shown(value)}. "
            "Export it again from the original, with the column kept as text."
        )
    if _ROUNDED.fullmatch(text):
        raise InputError(
            f"a spreadsheet has turned the {what} into the number {shown(value)}, losing digits "
            "and leading zeros. Export it again from the original, with the column kept as text."
        )
    raise InputError(
        f"the {what} is {shown(value) if text else 'empty'}. "
        f"Write one of {' '.join(letters)} for each qubit."
    )
