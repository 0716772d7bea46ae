"""The command that adds recordings to a device's history."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...monitors.core.errors import DdotdError, InputError
from ...monitors.core.qubits import Label
from . import tables
from .options import (
    DEFAULT_CONFIG,
    AsJson,
    ConfigFile,
    Debug,
    Device,
    Labels,
    Order,
    Shots,
    given_labels,
)
from .output import note, print_json, progress

if TYPE_CHECKING:
    from ...monitors.core.recording import Recording
    from ...monitors.formats import BitOrder

# Sorts after every real time.
_UNDATED = datetime.max.replace(tzinfo=UTC)
_MODIFIED = "modified"


@dataclass(frozen=True, kw_only=True)
class _FileReader:
    """Reads files for one device, with the options and the device's settings for what they omit."""

    qubits: list[Label] | None
    device_qubits: list[Label] | None
    measured_qubits: set[Label]
    """Those in the device's history."""
    bit_order: "BitOrder | None"
    shots: int | None
    time_of: Callable[[Path], datetime | None]

    def read(self, path: Path) -> "Recording":
        from ...monitors.formats import read_recording_file

        reading = read_recording_file(
            path,
            qubits=self.qubits,
            device_qubits=self.device_qubits,
            bit_order=self.bit_order,
            shots=self.shots,
        )
        recording = reading.recording
        # Labels that count from 0 would put the figures on the wrong qubits of this history.
        is_mislabelled = self.measured_qubits and self.measured_qubits != set(recording.qubits)
        if reading.labels_from == "assumed" and is_mislabelled:
            raise InputError(
                f"{path}: it has no labels, and the device's last run was not on qubits 0 to "
                f"{len(recording.qubits) - 1}. Give one label for each position with --qubits."
            )
        return replace(recording, started_at=recording.started_at or self.time_of(path))


def import_(
    device: Device,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings.")],
    qubits: Labels = None,
    bit_order: Order = None,
    shots: Shots = None,
    started_at: Annotated[
        str | None,
        typer.Option(
            "--started-at",
            "--at",
            metavar="TIME",
            help=f"The time of files that give none, or `{_MODIFIED}` for each file's own date.",
        ),
    ] = None,
    notify: Annotated[bool, typer.Option("--notify", help="Send the alerts they raise.")] = False,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Add recordings to a device's history, at their own times."""
    from tempfile import TemporaryDirectory

    from .client import connect

    time_of = _parse_started_at(started_at)
    errors: list[DdotdError] = []
    with connect(config) as client, TemporaryDirectory() as spool, progress("Reading") as show:
        state = client.get("devices", device)
        defaults = state["file_defaults"]
        reader = _FileReader(
            qubits=given_labels(qubits),
            device_qubits=defaults["qubits"],
            measured_qubits={row["qubit"] for row in state["readout"]},
            bit_order=bit_order or defaults["bit_order"],
            shots=shots or defaults["matrix_shots"],
            time_of=time_of,
        )
        converted = _convert(_in_number_order(files), reader, Path(spool), errors, show)
        for number, (original, copy) in enumerate(converted, 1):
            show(f"Importing file {number} of {len(converted)}")
            try:
                body = copy.read_bytes()
                line = client.post("devices", device, "imports", body=body, notify=notify)
            except DdotdError as error:
                errors.append(type(error)(f"{original}: {error}"))
                note(str(errors[-1]))
            else:
                (print_json if as_json else tables.show_run)(line)
    if errors:
        if len(files) > 1:
            note(f"{len(errors)} of {len(files)} files were not imported.")
        raise typer.Exit(2 if all(isinstance(error, InputError) for error in errors) else 1)


def _parse_started_at(text: str | None) -> Callable[[Path], datetime | None]:
    """The function that dates a file without a time of its own."""
    from ...monitors.formats.details import read_time

    if text == _MODIFIED:
        return lambda path: datetime.fromtimestamp(path.stat().st_mtime, UTC)
    time = None if text is None else read_time(text, "--started-at")
    return lambda _: time


def _convert(
    files: list[Path],
    reader: _FileReader,
    spool: Path,
    errors: list[DdotdError],
    show: Callable[[str], None],
) -> list[tuple[Path, Path]]:
    """Copy each readable file to `spool` as .npz, and return originals and copies, oldest first.

    The copies wait on disk, so that they can be sorted without all being in memory. The other
    files' errors are printed and added to `errors`.
    """
    from ...monitors.formats import write_recording

    times: dict[int, datetime] = {}
    for index, path in enumerate(files):
        show(f"Reading file {index + 1} of {len(files)}")
        try:
            recording = reader.read(path)
        except InputError as error:
            errors.append(error)
            note(str(error))
            continue
        write_recording(recording, spool / str(index))
        times[index] = recording.started_at or _UNDATED
    if undated := sum(time == _UNDATED for time in times.values()):
        note(
            f"Files without a started_at ({undated}) are dated now, and go in last. "
            "--started-at gives them a time."
        )
    return [(files[index], spool / str(index)) for index in sorted(times, key=times.__getitem__)]


def _in_number_order(files: list[Path]) -> list[Path]:
    """Sort names that differ only in their numbers, since a shell lists run10 before run2."""
    if len({re.sub(r"[0-9]+", "0", str(path)) for path in files}) > 1:
        return files
    return sorted(files, key=lambda path: list(map(int, re.findall(r"[0-9]+", str(path)))))


COMMANDS = (import_,)
