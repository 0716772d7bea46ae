"""Reads YAML into lists, dicts and strings, remembering the line of each.

Every scalar stays a string, and the schema converts it. YAML's own rules would turn `no` into
False, `12:30` into 750 and the qubit name `0_1` into 1.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from ...monitors.core.errors import InputError
from ...monitors.formats.text import decode_text

# The keys and list positions that lead to a value, such as ("devices", 0, "shots").
KeyPath = tuple[str | int, ...]
# A mapping's keys, each with its line and its value.
_Entries = dict[str, tuple[int, yaml.Node]]

DEFAULT_STORE = "data"

_MAX_BYTES = 4 << 20
_MAX_VALUES = 500_000
_MAX_NESTING = 32
_STANDARD_TAG = "tag:yaml.org,2002:"
_TAGS = {"map", "seq", "str", "int", "float", "bool", "null", "timestamp", "merge", "value"}
# The line `store:` and the indented, empty or comment lines after it.
_STORE_SECTION = re.compile(r"^store\s*:.*(?:\n(?:[ \t#].*|\r?$))*", re.MULTILINE)


@dataclass
class Document:
    """A configuration file's values, and the errors found in them so far."""

    path: Path
    values: Any = None
    lines: dict[KeyPath, int] = field(default_factory=dict)
    errors: list[tuple[int, str]] = field(default_factory=list)
    """Each error's line and message."""

    @property
    def folder(self) -> Path:
        """The folder that relative paths start from."""
        return self.path.absolute().parent

    @property
    def store_folder(self) -> Path:
        """The store's folder, even if other keys are invalid."""
        match self.values:
            case {"store": {"path": str(path)}}:
                return self.folder / Path(path).expanduser()
            case _:
                return self.folder / DEFAULT_STORE

    def add_error(self, key_path: KeyPath, problem: str, line: int | None = None) -> None:
        """Record a problem with a value. `line` defaults to that of the value or its parent."""
        lines = (self.lines.get(key_path[:length]) for length in range(len(key_path), -1, -1))
        line = line or next(filter(None, lines), 1)
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key_path)
        prefix = f"{key[1:200]}: " if key else ""
        full_stop = "" if problem.endswith((".", "?")) else "."
        self.errors.append((line, f"{self.path}, line {line}: {prefix}{problem}{full_stop}"))

    def raise_errors(self) -> None:
        """Raise one `InputError` that lists every recorded error, if there is any."""
        if self.errors:
            raise InputError("\n".join(text for _, text in sorted(set(self.errors))))


def read_document(path: Path) -> Document:
    """Parse a YAML file. Raises `InputError` if it is unreadable, too large or not YAML."""
    return _parse(path, _read_text(path))


def find_store_folder(path: Path) -> Path:
    """Return the store that a configuration file names, even if the file is not valid YAML.

    A command needs only this to find its daemon. Raises `InputError` if the file is unreadable.
    """
    text = _read_text(path)
    section = _STORE_SECTION.search(text)
    for candidate in (text, section[0] if section else ""):
        with suppress(InputError):
            return _parse(path, candidate).store_folder
    return Document(path).store_folder


def _read_text(path: Path) -> str:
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
    # Text pasted from a web page has no-break spaces, which YAML takes for letters.
    return decode_text(data, str(path)).replace("\xa0", " ")


def _parse(path: Path, text: str) -> Document:
    try:
        root = yaml.compose(text, yaml.SafeLoader)
    except yaml.YAMLError as error:
        raise InputError(_describe_syntax_error(path, text, error)) from None
    except RecursionError:
        raise InputError(f"{path}: nested more than {_MAX_NESTING} deep; flatten it.") from None
    document = Document(path)
    document.values = _convert(root, (), document) if root else None
    return document


def _convert(node: yaml.Node, key_path: KeyPath, document: Document) -> Any:
    """Turn a node into lists, dicts, strings and None, and record its line."""
    line = node.start_mark.line + 1
    document.lines.setdefault(key_path, line)
    if len(key_path) > _MAX_NESTING or len(document.lines) > _MAX_VALUES:
        raise InputError(
            f"{document.path}, line {line}: more than {_MAX_NESTING} levels "
            f"or {_MAX_VALUES:,} values; look for an alias that repeats itself."
        )
    if node.tag.removeprefix(_STANDARD_TAG) not in _TAGS:
        problem = "tags are not read; for a secret write {env: NAME} or {file: PATH}"
        document.add_error(key_path, problem)
    if isinstance(node, yaml.SequenceNode):
        return [_convert(item, (*key_path, i), document) for i, item in enumerate(node.value)]
    if isinstance(node, yaml.MappingNode):
        values = {}
        for key, (key_line, value) in _mapping_entries(node, key_path, document, {}).items():
            document.lines[*key_path, key] = key_line
            # A key with nothing after it counts as absent.
            if (converted := _convert(value, (*key_path, key), document)) is not None:
                values[key] = converted
        return values
    return None if node.tag == f"{_STANDARD_TAG}null" else node.value


def _mapping_entries(
    node: yaml.Node, key_path: KeyPath, document: Document, visited: dict[int, _Entries]
) -> _Entries:
    """A mapping's own entries and those it inherits through `<<`.

    `visited` holds the mappings seen so far, so that one which merges itself does not loop.
    """
    if id(node) in visited:
        return visited[id(node)]
    own: _Entries = {}
    entries: _Entries = {}
    visited[id(node)] = entries
    for key, value in node.value:
        line = key.start_mark.line + 1
        if key.tag == f"{_STANDARD_TAG}merge":
            for source in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                if isinstance(source, yaml.MappingNode):
                    # Of several merged mappings, the first wins.
                    entries.update(_mapping_entries(source, key_path, document, visited) | entries)
                else:
                    document.add_error(key_path, "<< takes the alias of a block of keys", line)
        elif not isinstance(key, yaml.ScalarNode):
            document.add_error(key_path, "a key must be a plain word", line)
        elif key.value in own:
            problem = f"duplicate key, also on line {own[key.value][0]}; remove one"
            document.add_error((*key_path, key.value), problem, line)
        else:
            own[key.value] = (line, value)
    entries.update(own)
    return entries


def _describe_syntax_error(path: Path, text: str, error: yaml.YAMLError) -> str:
    """Leaves out PyYAML's excerpt of the line, because that may hold a secret."""
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        return f"{path}, line {line}: a control character cannot stand in YAML; remove it."
    mark = error.problem_mark
    line = text.split("\n")[min(mark.line, text.count("\n"))]
    if "\t" in line:
        remedy = "replace the tabs with spaces"
    elif "*" in line or "@" in line:
        remedy = 'put the value in quotes, as in schedule: "*/5 * * * *"'
    else:
        remedy = "check the indentation, brackets and quotes here and just above"
    problem = ", ".join(filter(None, [error.context, error.problem]))
    return f"{path}, line {mark.line + 1}: not valid YAML ({problem}); {remedy}."
