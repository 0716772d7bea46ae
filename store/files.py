"""The files beside the database: raw recordings, providers' replies, pairs and cached baselines.

Their names come from run ids, hashes and random tokens, never from anything a user chose.
"""

import hashlib
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO
from uuid import uuid4

import duckdb

from ..monitors.core.recording import Recording
from ..monitors.formats import read_stored_recording, write_recording
from .engine import why_unwritable
from .errors import StoreError, StoreUnwritable
from .lock import TOKEN_FILE

RAW_FOLDERS = ("recordings", "replies")
# The folders whose files are named after a run.
RUN_FOLDERS = (*RAW_FOLDERS, "pairs")
CACHE_FOLDER = "baselines"
FOLDERS = (*RUN_FOLDERS, CACHE_FOLDER)

_DRAFT_SUFFIX = ".part"
_CHECKPOINT_SUFFIX = ".checkpoint"
# Kept free for the database's log and checkpoints.
_HEADROOM_BYTES = 32 << 20


def make_private(*paths: Path) -> None:
    """Take away all permissions but the owner's, where that is possible."""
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


@contextmanager
def explaining_writes(folder: Path) -> Iterator[None]:
    """Turn a failure to write a file of the store in `folder` into `StoreUnwritable`."""
    try:
        yield
    except OSError as error:
        raise StoreUnwritable(folder, error.strerror) from None
    except duckdb.Error as error:
        if reason := why_unwritable(error):
            raise StoreUnwritable(folder, reason) from None
        raise


@contextmanager
def explaining_copy(target: Path) -> Iterator[None]:
    """Blame a failed write on the `target` of a backup or export, which write nowhere else."""
    try:
        yield
    except (OSError, StoreError, duckdb.Error) as error:
        reason = why_unwritable(error) or getattr(error, "strerror", None)
        if reason is None:
            raise
        raise StoreError(f"Cannot write {target}: {reason}; choose another place.") from None


class Files:
    """A store's folder. A file appears whole or not at all; a failed write raises `StoreError`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def token(self) -> str:
        """Return the key to the API, which is made on first use."""
        path = self.folder / TOKEN_FILE
        if not (path.exists() and path.read_text().strip()):
            self.write(path, lambda file: file.write(secrets.token_urlsafe(32).encode()))
        make_private(path)
        return path.read_text().strip()

    def recording_path(self, run: int) -> Path:
        """Return where a run's shots are kept, whether or not the file exists."""
        return self.folder / "recordings" / f"{run}.npz"

    def save_recording(self, run: int, recording: Recording) -> None:
        """Keep a run's shots, in a form that `ddotd analyze` reads."""
        self.write(self.recording_path(run), lambda file: write_recording(recording, file))

    def load_recording(self, run: int) -> Recording:
        """Return a run's shots. Raises `InputError` if the file is gone or damaged."""
        return read_stored_recording(self.recording_path(run))

    def remove_recording(self, run: int) -> None:
        """Remove a run's shots if that is possible; otherwise retention does it later."""
        with suppress(OSError):
            self.recording_path(run).unlink()

    def save_reply(self, run: int, token: str, raw: bytes) -> None:
        """Keep what a provider sent for the job with this token."""
        self.write(self._reply_path(run, token), lambda file: file.write(raw))

    def load_reply(self, run: int, token: str) -> bytes | None:
        """Return what `save_reply` kept, or None."""
        path = self._reply_path(run, token)
        return path.read_bytes() if path.exists() else None

    def save_checkpoint(self, device: str, name: str, fill: Callable[[BinaryIO], object]) -> None:
        """Cache what `fill` writes, replacing the device's checkpoint of this name.

        `name` becomes part of a file's name, so it must not come from a user.
        """
        self.write(self._checkpoint_path(device, name), fill)

    def open_checkpoint(self, device: str, name: str) -> BinaryIO | None:
        """Open a checkpoint for reading; None if it is gone. Its content is not checked."""
        path = self._checkpoint_path(device, name)
        try:
            return path.open("rb")
        except FileNotFoundError:
            return None
        except OSError as error:
            raise StoreError(f"Cannot read {path}: {error.strerror}.") from None

    def checkpoints(self, device: str) -> list[str]:
        """Return the names of a device's checkpoints, sorted as text."""
        prefix = _checkpoint_prefix(device)
        return sorted(
            file.removeprefix(prefix).removesuffix(_CHECKPOINT_SUFFIX)
            for file in self._names(CACHE_FOLDER)
            if file.startswith(prefix) and file.endswith(_CHECKPOINT_SUFFIX)
        )

    def remove_checkpoint(self, device: str, name: str) -> None:
        """Remove a checkpoint, if it exists."""
        with explaining_writes(self.folder):
            self._checkpoint_path(device, name).unlink(missing_ok=True)

    def move_checkpoints(self, old_device: str, new_device: str) -> None:
        """Give one device's checkpoints to another name."""
        with explaining_writes(self.folder):
            for name in self.checkpoints(old_device):
                path = self._checkpoint_path(old_device, name)
                path.replace(self._checkpoint_path(new_device, name))

    def by_run(self, *folders: str) -> Iterator[tuple[int, str]]:
        """Yield the run that each file is named after, and the file's path within the store."""
        for folder in folders:
            for name in self._names(folder):
                run = name.partition(".")[0]
                if run.isdecimal() and not name.endswith(_DRAFT_SUFFIX):
                    yield int(run), f"{folder}/{name}"

    def newest(self) -> tuple[int, str]:
        """Return the highest run that has a file, with that file. Run 0 if none has."""
        return max(self.by_run(*RUN_FOLDERS), default=(0, ""))

    def remove(self, name: str) -> None:
        """Remove a file, given by its path within the store, if it exists."""
        with explaining_writes(self.folder):
            (self.folder / name).unlink(missing_ok=True)

    def remove_leftovers(self) -> None:
        """Remove unfinished files, and format 1's baselines. Only safe while nothing is writing."""
        for name in self._names(CACHE_FOLDER):
            if name.endswith(".npz"):
                self.remove(f"{CACHE_FOLDER}/{name}")
        for folder in (".", *FOLDERS):
            for name in self._names(folder):
                if name.endswith(_DRAFT_SUFFIX) and (self.folder / folder / name).is_file():
                    self.remove(f"{folder}/{name}")

    def require_free_space(self, size: int) -> None:
        """Raise `StoreError` unless `size` more bytes can be stored."""
        free = shutil.disk_usage(self.folder).free
        if free < size + _HEADROOM_BYTES:
            raise StoreError(
                f"The disk of the store {self.folder} is full: {free >> 20} MB are free and "
                f"{(size + _HEADROOM_BYTES) >> 20} MB are needed; free some space."
            )
        # Free space does not show a read-only disk, or a quota.
        with self.draft("recordings") as probe:
            probe.write_bytes(b"\0")

    def size(self) -> int:
        """Return the size of the whole store, in bytes."""
        total = 0
        for folder in (".", *FOLDERS):
            for name in self._names(folder):
                with suppress(FileNotFoundError):
                    total += os.lstat(f"{self.folder}/{folder}/{name}").st_size
        return total

    def write(self, path: Path, fill: Callable[[BinaryIO], object]) -> None:
        """Store what `fill` writes as the file `path`, which lies in one of the store's folders."""
        with self.draft(str(path.parent.relative_to(self.folder))) as draft:
            with draft.open("wb") as file:
                fill(file)
            self.publish(draft, path)

    @contextmanager
    def draft(self, folder: str) -> Iterator[Path]:
        """Give an empty private file in this folder, which is removed unless it is published."""
        path = self.folder / folder / f"{uuid4().hex}{_DRAFT_SUFFIX}"
        with explaining_writes(self.folder):
            if not path.parent.exists():
                path.parent.mkdir(mode=0o700, exist_ok=True)
                sync(self.folder)
            path.touch(mode=0o600)
            try:
                yield path
            finally:
                path.unlink(missing_ok=True)

    def publish(self, draft: Path, path: Path) -> None:
        """Give a draft its final name, and wait until both are on the disk."""
        make_private(draft)
        sync(draft)
        draft.replace(path)
        sync(path.parent)

    def _names(self, folder: str) -> Iterator[str]:
        # Names are yielded one at a time, because a list would grow with the number of runs.
        with suppress(FileNotFoundError), os.scandir(self.folder / folder) as entries:
            for entry in entries:
                yield entry.name

    def _reply_path(self, run: int, token: str) -> Path:
        return self.folder / "replies" / f"{run}.{token}.raw"

    def _checkpoint_path(self, device: str, name: str) -> Path:
        file = f"{_checkpoint_prefix(device)}{name}{_CHECKPOINT_SUFFIX}"
        return self.folder / CACHE_FOLDER / file


def _checkpoint_prefix(device: str) -> str:
    return f"{hashlib.sha256(device.encode()).hexdigest()[:16]}-"
