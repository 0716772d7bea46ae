"""Puts Pydantic's findings into words that say how to mend the file."""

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
    "list_type": "write a list here, each entry starting with `- `",
    "tuple_type": "write a list here, such as [a, b]",
}


def suggestion(word: str, choices: Iterable[str]) -> str:
    known = list(choices)
    close = get_close_matches(word.lower().replace("-", "_"), known, n=1)
    return f"did you mean {close[0]}?" if close else f"choose from {join_words(known, most=40)}"


def explain(error: ErrorDetails, models: Sequence[type[BaseModel]]) -> str:
    """`models` are those that share the block which the error's location starts from."""
    if error["type"] != "extra_forbidden":
        message = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
        return _REMEDIES.get(error["type"], message)
    *parents, key = (str(part) for part in error["loc"] if not isinstance(part, int))
    blocks = {name: block for model in models for name, block in nested_blocks(model).items()}
    for parent in parents:
        blocks = nested_blocks(blocks[parent])
    if homes := [name for name, block in blocks.items() if key in nested_blocks(block)]:
        return f"unknown key here; did you mean to put it under {homes[0]}?"
    return f"unknown key; {suggestion(key, blocks)}"


def nested_blocks(model: type[BaseModel] | None) -> dict[str, type[BaseModel] | None]:
    """Each key, with the model of the block that it holds, if any."""
    return {name: _block(f.annotation) for name, f in model.model_fields.items()} if model else {}


def _block(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_block, get_args(annotation))), None)
