"""Counts and bit strings, as people and spreadsheets write them."""

import re
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from ..core.errors import InputError
from ..core.recording import STATES, Floats, Integers
from .limits import MAX_QUBITS, MAX_SHOTS, check_limit
from .text import shown

# Names the place of the value at an index, such as "line 7", for error messages.
Place = Callable[[int], str]
T = TypeVar("T")

PROBABILITIES = "probabilities in place of counts. Give the number of shots of each outcome."
SPREADSHEET_ERROR = re.compile(r"#(?:N/A|[¿¡]?[\w/]+[?!])")

_GROUPED = re.compile(r"[1-9][0-9]{0,2}([\s'’_.,])[0-9]{3}(?:\1[0-9]{3})*")
_DECIMAL = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
# A bit string that has been through a float: 1.01e+11, or 15 good digits and then any.
_ROUNDED = re.compile(r"[0-9](?:[.,][0-9]+)?e\+?[0-9]+|0*1[019]{14}[0-9]+")
_NUMBER = re.compile(r"0x[0-9a-f]+|0b[01]+")
# A ket such as |01>, or a Python tuple or list that was turned into text.
_BRACKETED = re.compile(r"[|(\[]([^|(\[]*)[>⟩)\]]")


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
    """Read numbers of shots. Raises `InputError` for the first that is not a whole number."""
    counts = np.array(read_each(values, _count, place), np.int64)
    check_limit(int(counts.sum(dtype=float)), MAX_SHOTS, "shots")
    return counts


def round_to_counts(probabilities: Floats, shots: int) -> Integers:
    """Whole counts that add up to `shots`, by the largest remainder method."""
    exact = probabilities / probabilities.sum() * shots
    counts = np.floor(exact).astype(np.int64)
    largest_remainders = np.argsort(counts - exact, kind="stable")
    counts[largest_remainders[: shots - counts.sum()]] += 1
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
    """A number in any common spelling, or None if the text is not one."""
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
    return _tidy(value, STATES, "prepared state")


def read_outcome(value: Any) -> str:
    """An outcome in its plain spelling, or as a number that starts with 0x or 0b.

    Besides 0 and 1, a qubit may read 2: it has leaked to a higher level.
    """
    return _tidy(value, "012", "outcome")


def _tidy(value: Any, letters: str, what: str) -> str:
    """Spell a string of `letters` without spaces or decoration. Errors call it `what`."""
    if isinstance(value, list) and value:
        check_limit(len(value), MAX_QUBITS, "qubits")
        if all(len(str(letter)) == 1 for letter in value):
            value = "".join(map(str, value))
    if not isinstance(value, str):
        raise InputError(f'the {what} is {shown(value)}. Write it as a string, such as "01".')
    if len(value) > MAX_QUBITS:
        check_limit(len(value) // 4, MAX_QUBITS, "qubits")
    if value and not value.strip(letters):
        return value
    # Spreadsheets keep text from becoming a number as '01 or ="01".
    text = "".join(value.split()).lower().replace("_", "").replace("−", "-").strip("='\"")
    if bracketed := _BRACKETED.fullmatch(text):
        text = bracketed[1].replace(",", "")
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
