"""Parses JSON within the size limits, with errors that name the place."""

import json
import re
from collections import Counter
from typing import Any

from ..core.errors import InputError
from .limits import MAX_CIRCUITS, MAX_NESTING, MAX_TEXT_ENTRIES, check_limit
from .text import cut_off, shown

_TOO_DEEP = f"its nesting is deeper than the limit of {MAX_NESTING} levels. Flatten the extra keys."
# What is left at the end of a text that stops inside a number, a word or an escape.
_UNFINISHED_VALUE = re.compile(r"[\w.+\\-]*\s*")


def check_json_size(text: str) -> None:
    """Count entries before parsing, since each takes far more memory than its text."""
    check_limit(text.count(","), MAX_TEXT_ENTRIES, "entries", "Use .npz")
    check_limit(text.count('"prepared"'), MAX_CIRCUITS, "circuits")
    check_limit(text.count("[") + text.count("{"), 4 * MAX_CIRCUITS, "lists and objects")


def load_json(text: str) -> Any:
    """Parse JSON into plain lists and dictionaries.

    Raises `IncompleteFile` if it ends too soon, and `InputError` if it is invalid, too large or
    repeats a key.
    """
    check_json_size(text)
    try:
        document = json.loads(text, object_pairs_hook=_object_without_repeats)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except json.JSONDecodeError as error:
        raise _syntax_error(text, error) from None
    except InputError:
        raise
    except ValueError:
        raise InputError("a number of thousands of digits is past the limit. Correct it.") from None
    _check_nesting(document)
    return document


def _syntax_error(text: str, error: json.JSONDecodeError) -> InputError:
    at_the_end = _UNFINISHED_VALUE.fullmatch(text, error.pos) and error.msg != "Extra data"
    if at_the_end or error.msg.startswith("Unterminated"):
        return cut_off(f"the JSON stops unfinished on line {error.lineno}")
    return InputError(
        f"line {error.lineno}, column {error.colno} is not valid JSON "
        f"({error.msg.removesuffix(' at')}). Write one object, with double quotes and "
        "without comments or trailing commas."
    )


def _check_nesting(document: Any) -> None:
    level = [document] if type(document) in (dict, list) else []
    for _ in range(MAX_NESTING):
        groups = (each.values() if type(each) is dict else each for each in level)
        # Most groups hold plain counts. This test passes over those without a Python loop.
        nested = (group for group in groups if not {dict, list}.isdisjoint(map(type, group)))
        level = [inner for group in nested for inner in group if type(inner) in (dict, list)]
    if level:
        raise InputError(_TOO_DEEP)


def _object_without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        state = found.get("prepared")
        where = f"the circuit that prepares {shown(state)}" if state else "one object"
        raise InputError(f"the key {shown(key)} is repeated in {where}. Keep one, or add them up.")
    return found
