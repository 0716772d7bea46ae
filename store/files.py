"""The files beside the database: raw recordings, providers' replies, baselines and pairs.

Their names come from run ids and random tokens, never from anything a user chose.
"""

import errno
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO
from uuid import uuid4

from ..monitors.core.recording import Recording
from ..monitors.drift.state import Baseline
from ..monitors.formats import read_stored_recording, write_recording
from .errors import StoreError, StoreUnwritable
from .lock import TOKEN_FILE

RAW_FOLDERS = ("recordings", "replies")
FOLDERS = (*RAW_FOLDERS, "baselines", "pairs")
# Kept free for the database's log and checkpoints.
_HEADROOM = 32 << 20


def make_private(*paths: Path) -> None:
    for path in paths:
        # It may not exist yet, and a mounted volume may belong to somebody else.
        with suppress(OSError):
            if (mode := path.stat().st_mode) & 0o077:
                path.chmod(mode & 0o700)


def sync(path: Path) -> None:
    """Wait until a file's bytes, or a folder's list of names, are on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class Files:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def token(self) -> str:
        """The key to the API, made on first use."""
        path = self.folder / TOKEN_FILE
        if not (path.exists() and path.read_text().strip()):
            self._write(path, lambda file: file.write(secrets.token_urlsafe(32).encode()))
        make_private(path)
        return path.read_text().strip()

    def recording_path(self, run: int) -> Path:
        return self.folder / "recordings" / f"{run}.npz"

    def save_recording(self, run: int, recording: Recording) -> None:
        self._write(self.recording_path(run), lambda file: write_recording(recording, file))

    def load_recording(self, run: int) -> Recording:
        return read_stored_recording(self.recording_path(run))

    def remove_recording(self, run: int) -> None:
        with suppress(OSError):
            self.recording_path(run).unlink()

    def save_reply(self, run: int, token: str, raw: bytes) -> None:
        self._write(self._reply_path(run, token), lambda file: file.write(raw))

    def load_reply(self, run: int, token: str) -> bytes | None:
        path = self._reply_path(run, token)
        return path.read_bytes() if path.exists() else None

    def pairs_path(self, first_run: int) -> Path:
        return self.folder / "pairs" / f"{first_run}.bin"

    def append_pairs(self, first_run: int, packed: bytes) -> int:
        """Returns where in the file they start. One thread at a time may call this."""
        path = self.pairs_path(first_run)
        if not path.exists():
            self._write(path, lambda file: file.write(packed))
            return 0
        with self._explaining(), path.open("ab") as file:
            start = file.tell()
            file.write(packed)
            file.flush()
            os.fsync(file.fileno())
        return start

    def by_run(self, *folders: str) -> Iterator[tuple[int, str]]:
        """The run that each file is named after, and its path within the store."""
        for folder in folders:
            for name in self._names(folder):
                if (run := name.partition(".")[0]).isdecimal() and not name.endswith(".part"):
                    yield int(run), f"{folder}/{name}"

    def newest(self) -> tuple[int, str]:
        """The highest run that has a file, with that file. Run 0 if none has."""
        return max(self.by_run(*RAW_FOLDERS, "pairs"), default=(0, ""))

    def hold_history(self) -> bool:
        return bool(self.newest()[0] or self._names("baselines"))

    def remove(self, name: str) -> None:
        with self._explaining():
            (self.folder / name).unlink(missing_ok=True)

    def save_baseline(self, baseline: Baseline) -> str:
        """Write a new file; it counts once the database names it."""
        name = f"{uuid4().hex}.npz"
        self._write(self.folder / "baselines" / name, baseline.save)
        return name

    def load_baseline(self, name: str) -> Baseline | None:
        """None if it is missing or damaged. Trouble that may pass is an error instead."""
        path = self.folder / "baselines" / name
        try:
            with path.open("rb") as file:
                return Baseline.load(file)
        except OSError as error:
            # A damaged zip file can point to before its own start.
            if error.errno in (errno.ENOENT, errno.EINVAL, None):
                return None
            raise StoreError(f"Cannot read {path}: {error.strerror}.") from None
        except MemoryError:
            raise
        except Exception:  # And it can raise nearly anything else.
            return None

    def remove_baseline(self, name: str) -> None:
        with suppress(OSError):  # Its successor is stored; the next start clears it away.
            (self.folder / "baselines" / name).unlink()

    def remove_leftovers(self, baselines_in_use: set[str]) -> None:
        """Clear away what a crash left. Only safe while nothing else is writing."""
        for folder in FOLDERS:
            for name in self._names(folder):
                if name.endswith(".part") or (
                    folder == "baselines" and name not in baselines_in_use
                ):
                    self.remove(f"{folder}/{name}")

    def require_free_space(self, size: int) -> None:
        """Raise unless `size` more bytes can be stored."""
        free = shutil.disk_usage(self.folder).free
        if free < size + _HEADROOM:
            raise StoreError(
                f"The disk of the store {self.folder} is full: {free >> 20} MB are free and "
                f"{(size + _HEADROOM) >> 20} MB are needed; free some space."
            )
        probe = self.folder / "recordings" / "probe"
        self._write(probe, lambda file: file.write(b"\0"), keep=False)

    def size(self) -> int:
        total = 0
        for folder in (".", *FOLDERS):
            for name in self._names(folder):
                with suppress(FileNotFoundError):
                    total += os.lstat(f"{self.folder}/{folder}/{name}").st_size
        return total

    def _names(self, folder: str) -> list[str]:
        # Plain strings: there can be too many files to make a Path of each.
        try:
            return os.listdir(self.folder / folder)  # noqa: PTH208
        except FileNotFoundError:
            return []

    def _reply_path(self, run: int, token: str) -> Path:
        return self.folder / "replies" / f"{run}.{token}.raw"

    def _write(self, path: Path, fill: Callable[[BinaryIO], object], keep: bool = True) -> None:
        """The file appears whole and on the disk, or not at all."""
        draft = path.with_name(f"{uuid4().hex}.part")
        with self._explaining():
            try:
                if not path.parent.exists():
                    path.parent.mkdir(mode=0o700, exist_ok=True)
                    sync(self.folder)
                with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT, 0o600), "wb") as file:
                    fill(file)
                    file.flush()
                    if not keep:
                        return
                    os.fsync(file.fileno())
                draft.replace(path)
                sync(path.parent)
            finally:
                draft.unlink(missing_ok=True)

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StoreUnwritable(self.folder, error.strerror) from None
