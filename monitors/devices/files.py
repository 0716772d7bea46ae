"""A device that is measured elsewhere, and whose recordings arrive as files."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from stat import S_ISREG
from typing import Annotated, NamedTuple, NoReturn

from pydantic import Field

from ..core.errors import InputError
from ..core.qubits import Label
from ..core.recording import Recording
from ..core.secrets import redact
from ..core.settings import Qubits, RelativePath
from ..formats import BitOrder, IncompleteFile, read_recording_file
from .protocol import Provider

_REASON_SUFFIX = ".reason.txt"
# Hidden files, and those that editors, browsers and copying tools are still writing.
_IGNORED_STARTS = (".", "~", "#")
_IGNORED_ENDS = (
    *(".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", ".download"),
    *(".swp", ".lock", "~", "thumbs.db", "desktop.ini", _REASON_SUFFIX),
)
# How long a file that ends too soon may stay unchanged before it is rejected.
_INCOMPLETE_WAIT_SECONDS = 600
# These formats show whether they are whole. A table cut between two rows does not.
_SELF_CHECKING = (".json", ".gz", ".npz", ".npy", ".zip")
_TABLE_WAIT_SECONDS = 5
# File systems allow 255 bytes in a name, and a rejected file's reason adds its suffix.
_LONGEST_NAME_BYTES = 238
_LONGEST_STEM = 50


class FilesProvider(Provider):
    """The configuration of a `files` device."""

    inbox: RelativePath | None = None
    """A folder whose files are imported as they arrive."""
    qubits: Qubits | None = None
    """The device's labels. A file without labels takes them all; others may list any of them."""
    bit_order: BitOrder | None = None
    """The bit order of files that do not state one."""
    matrix_shots: Annotated[int, Field(ge=1)] | None = None
    """The shots behind each prepared state of an assignment matrix."""

    def connect(self) -> NoReturn:
        """Always raises `InputError`, since there is no instrument to reach."""
        raise InputError(
            "A files device measures nothing itself. Add recordings with `ddotd import`, or "
            "drop them in its inbox."
        )


class _FileVersion(NamedTuple):
    """What changes when a file is written or replaced."""

    modified_ns: int
    size: int
    inode: int


@dataclass
class _WatchedFile:
    version: _FileVersion
    unchanged_since: float
    wait_seconds: float
    """How long the file must stay unchanged before it is ready."""


class Inbox:
    """A folder of arriving recordings, for use by one thread.

    Its methods raise `OSError` if the folder cannot be read or written. `clock` gives seconds.
    """

    def __init__(self, folder: Path, clock: Callable[[], float] = time.monotonic) -> None:
        self._folder = folder
        self._clock = clock
        self._files: dict[Path, _WatchedFile] = {}

    def ready(self) -> list[Path]:
        """The files that have not changed since the last call, oldest first."""
        self._folder.mkdir(parents=True, exist_ok=True)
        now = self._clock()
        present = {}
        ready = []
        for path in self._folder.iterdir():
            name = path.name.lower()
            if name.startswith(_IGNORED_STARTS) or name.endswith(_IGNORED_ENDS):
                continue
            if (version := _version(path)) is None:
                continue
            watched = self._files.get(path)
            if watched is None or watched.version != version:
                wait = 0 if name.endswith(_SELF_CHECKING) else _TABLE_WAIT_SECONDS
                watched = _WatchedFile(version, unchanged_since=now, wait_seconds=wait)
            elif now - watched.unchanged_since >= watched.wait_seconds:
                ready.append(path)
            present[path] = watched
        self._files = present
        return sorted(ready, key=lambda path: (present[path].version.modified_ns, path))

    def read(
        self,
        path: Path,
        *,
        qubits: Sequence[Label] | None = None,
        bit_order: BitOrder | None = None,
        shots: int | None = None,
    ) -> Recording | None:
        """Read a file that `ready` gave, with the device's settings for what it leaves out.

        Returns None if the file may still be being written. A bad file is moved to `rejected/`,
        beside its reason, and its `InputError` is raised.
        """
        watched = self._files[path]
        try:
            reading = read_recording_file(
                path, device_qubits=qubits, bit_order=bit_order, shots=shots
            )
        except InputError as error:
            if _version(path) != watched.version:
                return None
            waited = self._clock() - watched.unchanged_since
            if isinstance(error, IncompleteFile) and waited < _INCOMPLETE_WAIT_SECONDS:
                watched.wait_seconds = _INCOMPLETE_WAIT_SECONDS
                return None
            self._reject(path, error)
            raise
        return reading.recording if _version(path) == watched.version else None

    def done(self, path: Path) -> None:
        """Move a file to `done/`, unless another has taken its name since it was read."""
        watched = self._files.get(path)
        if watched is None or _version(path) == watched.version:
            self._move(path, "done")

    def _reject(self, path: Path, error: InputError) -> None:
        moved = self._move(path, "rejected")
        reason = moved.with_name(moved.name + _REASON_SUFFIX)
        reason.write_text(f"{redact(str(error))}\n", encoding="utf-8", errors="replace")

    def _move(self, path: Path, subfolder: str) -> Path:
        # If the move fails, the file must not become ready, and be imported, a second time.
        if watched := self._files.get(path):
            watched.wait_seconds = float("inf")
        folder = self._folder / subfolder
        folder.mkdir(exist_ok=True)
        target = _free_path(folder, path.name)
        path.rename(target)
        self._files.pop(path, None)
        return target


def _free_path(folder: Path, name: str) -> Path:
    """The name itself or, if that is taken or too long, a shorter one with a number."""
    stem, dot, suffixes = name.partition(".")
    for number in count(2):
        if len(os.fsencode(name)) <= _LONGEST_NAME_BYTES and not (folder / name).exists():
            break
        name = f"{stem[:_LONGEST_STEM]}-{number}{dot}{suffixes[-8:]}"
    return folder / name


def _version(path: Path) -> _FileVersion | None:
    """None if there is no such regular file."""
    try:
        status = path.stat()
    except OSError:
        return None
    if not S_ISREG(status.st_mode):
        return None
    return _FileVersion(status.st_mtime_ns, status.st_size, status.st_ino)
