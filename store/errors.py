"""What goes wrong with a store. Each message is one sentence that ends with the remedy."""

import errno
import os
from pathlib import Path

from ..monitors.core.errors import DdotdError


class StoreError(DdotdError):
    """The store cannot be opened, read or written. Nothing in it has been overwritten."""


class StoreUnwritable(StoreError):
    """The disk is full or read-only, or no more files can be opened."""

    def __init__(self, folder: Path, reason: str | None) -> None:
        remedy = "free some space or make it writable"
        if reason in (os.strerror(errno.EMFILE), os.strerror(errno.ENFILE)):
            remedy = "raise the limit on open files (ulimit -n, or LimitNOFILE under systemd)"
        super().__init__(f"Cannot write to the store {folder}: {reason}; {remedy}.")


class StoreDamaged(StoreError):
    """A file does not hold what was written to it."""

    def __init__(
        self,
        path: Path,
        cause: str,
        remedy: str = "restore a backup, or move the store's folder aside to start afresh",
    ) -> None:
        super().__init__(f"The store's file {path} is damaged ({cause}); {remedy}.")
