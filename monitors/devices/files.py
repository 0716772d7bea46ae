"""A device that is measured elsewhere, and whose recordings arrive as files."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from stat import S_ISREG
from typing import NoReturn

from ..core.errors import InputError
from ..core.qubits import Label
from ..core.recording import Recording
from ..core.secrets import redact
from ..core.settings import Qubits, RelativePath
from ..formats import BitOrder, IncompleteFile, read_recording
from .protocol import Provider

_REASON = ".reason.txt"
_IGNORED_STARTS = (".", "~", "#")
_IGNORED_ENDS = (
    *(".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", ".download"),
    *(".swp", ".lock", "~", "thumbs.db", "desktop.ini", _REASON),
)
_PATIENCE_SECONDS = 600
# These formats show whether they are whole. A table cut between two rows does not.
_SELF_CHECKING = (".json", ".gz", ".npz")
_TABLE_QUIET_SECONDS = 5
_LONGEST_STEM = 50

_Version = tuple[int, int, int]


class FilesProvider(Provider):
    inbox: RelativePath | None = None
    qubits: Qubits | None = None
    """Labels for files that have none, such as CSV."""
    bit_order: BitOrder | None = None

    def connect(self) -> NoReturn:
        raise InputError(
            "A files device measures nothing itself. Add recordings with `ddotd import`, or "
            "drop them in its inbox."
        )


@dataclass
class _Sighting:
    version: _Version
    since: float
    quiet_seconds: float
    """How long the file must stay as it is before it is offered."""


class Inbox:
    """A folder of arriving recordings. For one thread; a folder's faults raise OSError."""

    def __init__(self, folder: Path, clock: Callable[[], float] = time.monotonic) -> None:
        self._folder = folder
        self._clock = clock
        self._seen: dict[Path, _Sighting] = {}

    def ready(self) -> list[Path]:
        """The files that have not changed since the last look, oldest first."""
        self._folder.mkdir(parents=True, exist_ok=True)
        now, before, seen, ready = self._clock(), self._seen, {}, []
        for path in self._folder.iterdir():
            name = path.name.lower()
            if name.startswith(_IGNORED_STARTS) or name.endswith(_IGNORED_ENDS):
                continue
            if (version := _version(path)) is None:
                continue
            sighting = before.get(path)
            if sighting is None or sighting.version != version:
                quiet = 0 if name.endswith(_SELF_CHECKING) else _TABLE_QUIET_SECONDS
                sighting = _Sighting(version, now, quiet)
            elif now - sighting.since >= sighting.quiet_seconds:
                ready.append(path)
            seen[path] = sighting
        self._seen = seen
        return sorted(ready, key=lambda path: (seen[path].version[0], path))

    def read(
        self,
        path: Path,
        *,
        qubits: Sequence[Label] | None = None,
        bit_order: BitOrder | None = None,
    ) -> Recording | None:
        """Read a file that `ready` gave. None means that it may still be being written.

        A bad file is moved to `rejected/`, beside its reason, and its InputError is raised.
        """
        sighting = self._seen[path]
        try:
            recording = read_recording(path, qubits=qubits, bit_order=bit_order)
        except InputError as error:
            if _version(path) != sighting.version:
                return None
            waited = self._clock() - sighting.since
            if isinstance(error, IncompleteFile) and waited < _PATIENCE_SECONDS:
                sighting.quiet_seconds = _PATIENCE_SECONDS
                return None
            moved = self._move(path, "rejected")
            reason = moved.with_name(moved.name + _REASON)
            reason.write_text(f"{redact(str(error))}\n", encoding="utf-8", errors="replace")
            raise
        return recording if _version(path) == sighting.version else None

    def done(self, path: Path) -> None:
        """Move a file to `done/`, unless another has taken its name since it was read."""
        sighting = self._seen.get(path)
        if sighting is None or _version(path) == sighting.version:
            self._move(path, "done")

    def _move(self, path: Path, subfolder: str) -> Path:
        sighting = self._seen.get(path)
        # A file that cannot be moved must not be offered, and so imported, a second time.
        if sighting:
            sighting.quiet_seconds = float("inf")
        folder = self._folder / subfolder
        folder.mkdir(exist_ok=True)
        stem, dot, suffixes = path.name.partition(".")
        target = folder / path.name
        for number in count(2):
            if len(bytes(target)) - len(bytes(folder)) < 240 and not target.exists():
                break
            target = folder / f"{stem[:_LONGEST_STEM]}-{number}{dot}{suffixes[-8:]}"
        path.rename(target)
        self._seen.pop(path, None)
        return target


def _version(path: Path) -> _Version | None:
    """What changes when a file is written or replaced. None if there is no such regular file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return (status.st_mtime_ns, status.st_size, status.st_ino) if S_ISREG(status.st_mode) else None
