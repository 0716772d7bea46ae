"""Commands that work on the store as a whole."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from .options import DEFAULT_CONFIG, AsJson, ConfigFile, Debug
from .output import print_json, print_line
from .request import post

Folder = Annotated[
    Path | None, typer.Argument(metavar="[FOLDER]", help="A new folder; by default, a dated one.")
]


def _copy(kind: str, folder: Path | None, config: Path, as_json: bool) -> None:
    folder = folder or Path(f"ddotd-{kind}-{datetime.now(UTC):%Y%m%d-%H%M%S}")
    found = post(config, f"Writing {folder}", kind, path=folder.absolute())
    if as_json:
        print_json(found)
    else:
        print_line(f"Wrote {folder}.")


def export(
    folder: Folder = None,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Write the history as Parquet tables."""
    _copy("export", folder, config, as_json)


def backup(
    folder: Folder = None,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Copy the store. To restore, point store.path at the copy."""
    _copy("backup", folder, config, as_json)


COMMANDS = (export, backup)
