"""Who owns a store, and how to reach the owner if it is a daemon."""

import fcntl
import json
import os
from pathlib import Path

from .errors import StoreError, StoreUnwritable

TOKEN_FILE = "token"


class StoreBusy(StoreError):
    """Another process has the store. `daemon_url` is its address, if it is a daemon."""

    def __init__(self, folder: Path, owner: dict[str, str]) -> None:
        self.daemon_url = owner.get("url")
        who = f"the daemon at {self.daemon_url}" if self.daemon_url else "another ddotd process"
        super().__init__(
            f"The store {folder} is in use by {who} (pid {owner.get('pid', 'unknown')}); "
            "stop it, or give this one another store.path."
        )


class StoreLock:
    """Takes the store in `folder` for this process, or raises `StoreBusy`.

    The lock is on a file of its own, since DuckDB's lapses whenever its file has to be reopened.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._file = os.open(folder / "lock", os.O_RDWR | os.O_CREAT, 0o600)
        except OSError as error:
            raise StoreError(
                f"Cannot open the store {folder}: {error.strerror}; check store.path and its owner."
            ) from None
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            text = os.pread(self._file, 4096, 0).strip()
            os.close(self._file)
            raise StoreBusy(folder, json.loads(text) if text.endswith(b"}") else {}) from None
        try:
            self.advertise(None)
        except StoreError:
            self.release()
            raise

    def advertise(self, url: str | None) -> None:
        """Tell other processes which one has the store, and the `url` of its API, if any."""
        # Padded and written in place, so that it needs no new block on a full disk.
        text = json.dumps({"pid": os.getpid(), "url": url}).ljust(512)
        try:
            os.pwrite(self._file, text.encode(), 0)
        except OSError as error:
            raise StoreUnwritable(self._folder, error.strerror) from None

    def release(self) -> None:
        """Let another process take the store."""
        os.close(self._file)
