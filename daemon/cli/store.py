"""Commands that work on the store as a whole."""

import json
import sys
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from .options import DEFAULT_CONFIG, AsJson, ConfigFile, Debug
from .output import note, print_json, print_line, warn
from .request import post

Folder = Annotated[
    Path | None, typer.Argument(metavar="[FOLDER]", help="By default, a new one with the date.")
]
Query = Annotated[
    str, typer.Argument(metavar="QUERY", help="One SELECT, or - to read it from standard input.")
]


def sql(
    query: Query,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Query the history with DuckDB's SQL. "SHOW TABLES" lists what there is."""
    body = sys.stdin.buffer.read() if query == "-" else query.encode(errors="surrogateescape")
    answer = post(config, "Querying the history", "sql", body=body)
    names = _distinct([column["name"] for column in answer["columns"]])
    if as_json:
        for row in answer["rows"]:
            print_json(dict(zip(names, row, strict=True)))
    else:
        _print_columns(names, answer["rows"])


def rename(
    old: Annotated[str, typer.Argument(metavar="OLD", help="The device's name in the store.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="Its new name.")],
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Move a device's history, alerts, open jobs and spending to a new name."""
    moved = post(config, f"Renaming {old}", "devices", old, "rename", to=new)
    if as_json:
        print_json(moved)
        return
    counts = ", ".join(f"{key}: {moved[key]}" for key in ("runs", "alerts", "jobs"))
    print_line(f"Renamed {old} to {new} ({counts}).")
    warn(moved["warnings"])


def export(
    folder: Folder = None,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Write the history as Parquet tables, replacing those of an earlier export."""
    _write_copy("export", folder, config, as_json)


def backup(
    folder: Folder = None,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Copy the store to a new folder. To restore, point store.path at the copy."""
    _write_copy("backup", folder, config, as_json)


def _write_copy(kind: str, folder: Path | None, config: Path, as_json: bool) -> None:
    folder = folder or Path(f"ddotd-{kind}-{datetime.now(UTC):%Y%m%d-%H%M%S}")
    written = post(config, f"Writing {folder}", kind, path=folder.absolute())
    if as_json:
        print_json(written)
    else:
        print_line(f"Wrote {folder}.")


def _distinct(names: Sequence[str]) -> list[str]:
    """Number the repeats among the columns' names, which a JSON object would lose."""
    distinct: list[str] = []
    for name in names:
        candidate = name
        repeat = 0
        while candidate in distinct or (repeat and candidate in names):
            repeat += 1
            candidate = f"{name}_{repeat}"
        distinct.append(candidate)
    return distinct


def _print_columns(names: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print aligned columns. `output.table` would take minutes for a long answer."""
    lines = [list(names), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        print_line("  ".join(map(str.ljust, line, widths)).rstrip())
    if not rows:
        note("No rows.")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, str):
        return " ".join(value.splitlines())
    return json.dumps(value, ensure_ascii=False)


COMMANDS = (sql, rename, export, backup)
