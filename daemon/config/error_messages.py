"""Messages that say how to fix the file, mostly reworded from Pydantic's validation errors."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any, get_args

from pydantic import BaseModel
from pydantic_core import ErrorDetails

from ...monitors.core.text import join_words

_REMEDIES = {
    "missing": "this key is required; add it",
    "int_parsing": "write a whole number, such as 128",
    "int_type": "write a whole number, such as 128",
    "float_parsing": "write a number, such as 0.01 or 1e-3",
    "float_type": "write a number, such as 0.01 or 1e-3",
    "bool_parsing": "write true or false",
    "bool_type": "write true or false",
    "string_type": "write a single value here, not a list or a block",
    "model_type": "write a block of `key: value` lines here",
    "dict_type": "write names with their values here, such as {A: [A1, A2], B: [B1, B2]}",
    "list_type": "write a list here, each entry starting with `- `",
    "tuple_type": "write a list here, such as [a, b]",
}


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of an error message: the closest of `choices`, or else a list of them."""
    known = list(choices)
    by_spelling = {_normalise(choice): choice for choice in known}
    if close := get_close_matches(_normalise(word), by_spelling, n=1):
        return f"did you mean {by_spelling[close[0]]}?"
    return f"choose from {join_words(known, most=40)}"


def describe_unconfigured_jobs(device: str, summary: str) -> str:
    """The warning for a device that the file lacks. `summary` says what is queued."""
    return (
        f"The configuration has no device {device}, but the store has open jobs of it, which "
        f"nothing collects. {summary} Add the device again, or use `ddotd rename {device} NEW` "
        f"or `ddotd cancel {device}`."
    )


def _normalise(word: str) -> str:
    return word.lower().replace("-", "_")


def explain(error: ErrorDetails, models: Sequence[type[BaseModel]]) -> str:
    """Return the problem and its remedy for one validation error.

    `models` define the keys of the block that was validated. An unknown key is compared with them.
    """
    if error["type"] != "extra_forbidden":
        message = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
        return _REMEDIES.get(error["type"], message)
    *parents, key = (str(part) for part in error["loc"] if not isinstance(part, int))
    blocks = {name: block for model in models for name, block in nested_blocks(model).items()}
    for parent in parents:
        blocks = nested_blocks(blocks[parent])
    if parents_of_key := [name for name, block in blocks.items() if key in nested_blocks(block)]:
        return f"unknown key here; did you mean to put it under {parents_of_key[0]}?"
    return f"unknown key; {suggestion(key, blocks)}"


def nested_blocks(model: type[BaseModel] | None) -> dict[str, type[BaseModel] | None]:
    """Map each key of `model` to the model of the block that it holds, or to None."""
    fields = model.model_fields if model else {}
    return {name: _find_model(field.annotation) for name, field in fields.items()}


def _find_model(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_find_model, get_args(annotation))), None)
