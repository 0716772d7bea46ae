"""The command that adds recordings to a device's history."""

import re
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from ...monitors.core.errors import DdotdError, InputError
from . import tables
from .options import DEFAULT_CONFIG, AsJson, ConfigFile, Debug, Device, Labels, Order, given_labels
from .output import note, print_json, progress

_UNDATED = datetime.max.replace(tzinfo=UTC)
_TABLES = (".csv", ".tsv", ".txt")


def import_(
    device: Device,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings.")],
    qubits: Labels = None,
    bit_order: Order = None,
    notify: Annotated[bool, typer.Option("--notify", help="Send the alerts they raise.")] = False,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Add recordings to a device's history, at their own times."""
    from tempfile import TemporaryDirectory

    from ...monitors.formats import read_recording, write_recording
    from .client import connect

    files = _numbered_in_order(files)
    ready: list[tuple[datetime, int]] = []
    refused: list[DdotdError] = []

    def refuse(error: DdotdError) -> None:
        refused.append(error)
        note(str(error))

    with connect(config) as client, TemporaryDirectory() as spool, progress("Reading") as show:
        state = client.get("devices", device)
        defaults, known = state["file_defaults"], {row["qubit"] for row in state["readout"]}
        labels, order = (
            given_labels(qubits) or defaults["qubits"],
            bit_order or defaults["bit_order"],
        )
        # Parked on disk, so that they can go in oldest first without all being in memory.
        for index, path in enumerate(files):
            show(f"Reading file {index + 1} of {len(files)}")
            try:
                recording = read_recording(path, qubits=labels, bit_order=order)
                if labels is None:
                    _require_known_labels(path, recording.qubits, known)
            except InputError as error:
                refuse(error)
                continue
            write_recording(recording, Path(spool, str(index)))
            ready.append((recording.started_at or _UNDATED, index))
        if undated := sum(time == _UNDATED for time, _ in ready):
            note(f"Files without a started_at ({undated}) are dated now, and go in last.")
        for done, (_, index) in enumerate(sorted(ready)):
            show(f"Importing file {done + 1} of {len(ready)}")
            body = Path(spool, str(index)).read_bytes()
            try:
                line = client.post("devices", device, "imports", body=body, notify=notify)
            except DdotdError as error:
                refuse(type(error)(f"{files[index]}: {error}"))
            else:
                (print_json if as_json else tables.show_run)(line)
    if refused:
        if len(files) > 1:
            note(f"{len(refused)} of {len(files)} files were not imported.")
        raise typer.Exit(2 if all(isinstance(error, InputError) for error in refused) else 1)


def _numbered_in_order(files: list[Path]) -> list[Path]:
    """A shell lists run10 before run2, and files without a time go in as they are listed."""
    if len({re.sub(r"[0-9]+", "0", str(path)) for path in files}) > 1:
        return files
    return sorted(files, key=lambda path: list(map(int, re.findall(r"[0-9]+", str(path)))))


def _require_known_labels(path: Path, assumed: tuple[int, ...], known: set[int]) -> None:
    """A run cannot be taken back, so a table is not counted from 0 against the history."""
    is_table = any(suffix.lower() in _TABLES for suffix in path.suffixes)
    if is_table and known and known != set(assumed) == set(range(len(assumed))):
        raise InputError(
            f"{path}: a table has no labels, and the device's last run was not on qubits 0 to "
            f"{len(assumed) - 1}. Give one label for each position with --qubits."
        )


COMMANDS = (import_,)
