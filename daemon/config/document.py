"""Reads YAML as plain text values with their lines, so that YAML's guessing never applies."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from ...monitors.core.errors import InputError
from ...monitors.formats.text import decode_text

Place = tuple[str | int, ...]

DEFAULT_STORE = "data"

_MAX_BYTES = 4 << 20
_MAX_VALUES = 500_000
_MAX_NESTING = 32
_STANDARD_TAG = "tag:yaml.org,2002:"
_TAGS = {"map", "seq", "str", "int", "float", "bool", "null", "timestamp", "merge", "value"}


@dataclass
class Document:
    path: Path
    values: Any = None
    lines: dict[Place, int] = field(default_factory=dict)
    mistakes: list[tuple[int, str]] = field(default_factory=list)

    @property
    def folder(self) -> Path:
        return self.path.absolute().parent

    def note(self, place: Place, problem: str, line: int | None = None) -> None:
        known = (self.lines.get(place[:length]) for length in range(len(place), -1, -1))
        line = line or next(filter(None, known), 1)
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place)
        where = f"{self.path}, line {line}: {key[1:200]}{': ' if key else ''}"
        self.mistakes.append(
            (line, where + problem + ("" if problem.endswith((".", "?")) else "."))
        )

    def raise_mistakes(self) -> None:
        if self.mistakes:
            raise InputError("\n".join(text for _, text in sorted(set(self.mistakes))))


def read_document(path: Path) -> Document:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Write one with `ddotd init`, or name "
            "yours with -c."
        ) from None
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path}: over {_MAX_BYTES >> 20} MB; is this the configuration?")
    # Pasting from a web page brings no-break spaces, which YAML takes for letters.
    text = decode_text(data, str(path)).replace("\xa0", " ")
    document = Document(path)
    try:
        root = yaml.compose(text, yaml.SafeLoader)
    except yaml.YAMLError as error:
        raise InputError(_syntax_error(path, text, error)) from None
    except RecursionError:
        raise InputError(f"{path}: nested more than {_MAX_NESTING} deep; flatten it.") from None
    document.values = _plain(root, (), document) if root else None
    return document


def store_folder(document: Document) -> Path:
    """Where the store is, whatever else is wrong: a command needs no more to find its daemon."""
    match document.values:
        case {"store": {"path": str(path)}}:
            return document.folder / Path(path).expanduser()
        case _:
            return document.folder / DEFAULT_STORE


def _plain(node: yaml.Node, place: Place, document: Document) -> Any:
    document.lines.setdefault(place, node.start_mark.line + 1)
    if len(place) > _MAX_NESTING or len(document.lines) > _MAX_VALUES:
        raise InputError(
            f"{document.path}, line {node.start_mark.line + 1}: more than {_MAX_NESTING} levels "
            f"or {_MAX_VALUES:,} values; look for an alias that repeats itself."
        )
    if node.tag.removeprefix(_STANDARD_TAG) not in _TAGS:
        document.note(place, "tags are not read; for a secret write {env: NAME} or {file: PATH}")
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item, (*place, index), document) for index, item in enumerate(node.value)]
    if isinstance(node, yaml.MappingNode):
        values = {}
        for key, (line, value) in _entries(node, place, document, {}).items():
            document.lines[*place, key] = line
            # A key with nothing after it is as good as absent.
            if (plain := _plain(value, (*place, key), document)) is not None:
                values[key] = plain
        return values
    return None if node.tag == f"{_STANDARD_TAG}null" else node.value


_Entries = dict[str, tuple[int, yaml.Node]]


def _entries(
    node: yaml.Node, place: Place, document: Document, merged: dict[int, _Entries]
) -> _Entries:
    """A mapping's keys with their lines and values, those from `<<` included."""
    if id(node) in merged:
        return merged[id(node)]
    own: _Entries = {}
    inherited = merged[id(node)] = {}
    for key, value in node.value:
        line = key.start_mark.line + 1
        if key.tag == f"{_STANDARD_TAG}merge":
            for source in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                if isinstance(source, yaml.MappingNode):
                    inherited.update(_entries(source, place, document, merged) | inherited)
                else:
                    document.note(place, "<< takes the alias of a block of keys", line)
        elif not isinstance(key, yaml.ScalarNode):
            document.note(place, "a key must be a plain word", line)
        elif key.value in own:
            problem = f"duplicate key, also on line {own[key.value][0]}; remove one"
            document.note((*place, key.value), problem, line)
        else:
            own[key.value] = line, value
    inherited.update(own)
    return inherited


def _syntax_error(path: Path, text: str, error: yaml.YAMLError) -> str:
    """Without PyYAML's excerpt of the line, which may hold a secret."""
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        return f"{path}, line {line}: a control character cannot stand in YAML; remove it."
    mark = error.problem_mark
    line = [*text.split("\n"), ""][min(mark.line, text.count("\n"))]
    if "\t" in line:
        remedy = "replace the tabs with spaces"
    elif "*" in line or "@" in line:
        remedy = 'put the value in quotes, as in schedule: "*/5 * * * *"'
    else:
        remedy = "check the indentation, brackets and quotes here and just above"
    problem = ", ".join(filter(None, [error.context, error.problem]))
    return f"{path}, line {mark.line + 1}: not valid YAML ({problem}); {remedy}."
