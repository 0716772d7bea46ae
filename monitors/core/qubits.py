"""Qubit labels: whole numbers such as 17, or names such as `QB1`.

One device or recording uses numbers throughout, or names throughout. Text that spells a whole
number is always that number, so `parse_label(str(label))` gives any label back.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

from .errors import InputError

Label = int | str

LARGEST_NUMBER = 2**31 - 1
LABEL_RULE = (
    f"whole numbers from 0 to {LARGEST_NUMBER}, or names of up to 32 letters, digits, '_', '.' "
    "or '-', such as QB1"
)

# Spreadsheets write the number 3 as 3.0.
_WHOLE_NUMBER = re.compile(r"([0-9]{1,10})(\.0*)?")
_NAME = re.compile(r"\w[\w.-]{0,31}")
# As names, 1.5 and 0-11 could be mistaken for a number and a range.
_NUMBER_OR_RANGE = re.compile(r"[\d.]+|\d+-\d+")


def parse_label(value: object) -> Label:
    """Return the label that a number or a piece of text stands for.

    Raises `InputError` if it is neither a whole number from 0 up nor a usable name.

    >>> parse_label("17"), parse_label("QB1"), parse_label("0_1")
    (17, 'QB1', '0_1')
    """
    text = unicodedata.normalize("NFC", str(value)).strip()
    number = _WHOLE_NUMBER.fullmatch(text)
    if number and int(number[1]) <= LARGEST_NUMBER:
        return int(number[1])
    if isinstance(value, str) and _NAME.fullmatch(text) and not _NUMBER_OR_RANGE.fullmatch(text):
        return text
    raise InputError(f"{value!r:.44} is not a qubit label; write {LABEL_RULE}")


def parse_labels(values: Iterable[object]) -> tuple[Label, ...]:
    """Return the labels of one device or recording, in the given order.

    Raises `InputError` for a bad label, a repeated one, or a mix of numbers and names.
    """
    labels = tuple(map(parse_label, values))
    if repeated := [label for label, times in Counter(labels).items() if times > 1]:
        raise InputError(f"qubit {repeated[0]} is listed twice; remove one")
    numbers = [label for label in labels if isinstance(label, int)]
    if numbers and has_names(labels):
        raise InputError(
            f"qubit {numbers[0]} is a number among names; give it a name too, such as Q{numbers[0]}"
        )
    return labels


def has_names(labels: Iterable[Label]) -> bool:
    """Whether any of these labels is a name."""
    return any(isinstance(label, str) for label in labels)


def label_order(label: Label) -> tuple[tuple[str, int], ...]:
    """A sort key that puts 2 before 10, QB2 before QB10, and numbers before names."""
    if not isinstance(label, str):
        return (("", int(label)),)
    parts = re.findall(r"(\D*)(\d*)", label)
    # The name itself comes last, to order names that differ only in leading zeros.
    return (*((f"~{text}", int(digits or -1)) for text, digits in parts), (label, 0))


def sort_labels(labels: Iterable[Label]) -> list[Label]:
    """Return the labels in the order that people expect.

    >>> sort_labels(["QB10", "QB2", "A1"])
    ['A1', 'QB2', 'QB10']
    """
    return sorted(labels, key=label_order)
