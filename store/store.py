"""One store: a private folder with a database and files, owned by one process."""

import math
import threading
from contextlib import AbstractContextManager, ExitStack, suppress
from datetime import datetime, timedelta
from pathlib import Path

from . import retention
from .backup import backup
from .database import Database
from .errors import StoreError
from .files import Files
from .lock import StoreBusy, StoreLock
from .opening import FILE_NAME, has_older_format
from .pair_files import PairFiles
from .query.export import export
from .query.sql import Limits, run_query
from .rename import Renamed, rename_device
from .tables.alerts import Alerts
from .tables.controls import Controls
from .tables.detector import DetectorTables
from .tables.devices import Devices
from .tables.history import History
from .tables.ledger import Ledger
from .tables.pairs import Pairs
from .tables.results import Result, save_result
from .tables.runs import Runs

# How long closing may go on merging files, so that a stop stays quick.
_MERGE_SECONDS_AT_CLOSE = 1.0


def needs_upgrade(folder: Path) -> bool:
    """Whether opening the store would upgrade it. False while another process has it."""
    if not (folder / FILE_NAME).exists():
        return False
    try:
        lock = StoreLock(folder)
    except StoreBusy:
        return False
    try:
        return has_older_format(Files(folder))
    finally:
        lock.release()


class Store:
    """Opens the store in `folder`, after creating or upgrading it if need be.

    Raises `StoreBusy` if another process has it, and `StoreError` if it cannot be used. Each
    group of tables is an attribute. All may be used from any thread.
    """

    def __init__(self, folder: Path) -> None:
        self.lock = StoreLock(folder)
        self.files = Files(folder)
        # Keeps the removal of files apart from a backup or an export that has yet to read them.
        self._file_removal = threading.Lock()
        with ExitStack() as undo:
            undo.callback(self.lock.release)
            self._database = Database(self.files)
            undo.callback(self._database.close)
            self._pairs = Pairs(self._database, PairFiles(self.files))
            self.devices = Devices(self._database)
            self.detector = DetectorTables(self._database)
            self.runs = Runs(self._database)
            self.controls = Controls(self._database)
            self.ledger = Ledger(self._database)
            self.history = History(self._database, self._pairs)
            self.alerts = Alerts(self._database)
            self.files.remove_leftovers()
            self._pairs.remove_unused_files()
            undo.pop_all()

    def transaction(self) -> AbstractContextManager[None]:
        """Everything that this thread does inside is stored together or not at all."""
        return self._database.transaction()

    def snapshot(self) -> AbstractContextManager[None]:
        """This thread's reads all see one moment, while others go on writing."""
        return self._database.snapshot()

    def save_result(self, result: Result) -> None:
        """Add an analysed run to the history."""
        save_result(self._database, self._pairs, result)

    def require_writable(self) -> None:
        """Raise `StoreError` if the disk is nearly full, or the database takes no writes."""
        self.files.require_free_space(0)
        self._database.require_writable()

    def apply_retention(
        self,
        now: datetime,
        *,
        recordings: timedelta | None,
        history: timedelta | None,
        notifiers: list[str],
    ) -> None:
        """Remove what has expired, and then `compact` the store.

        `recordings` and `history` say how long each is kept; None is forever. `notifiers` names
        those that are configured, whose undelivered messages never expire.
        """
        with self._file_removal:
            if recordings:
                retention.remove_old_recordings(self._database, self.files, now - recordings)
            if history:
                retention.remove_old_history(self._database, self.files, now - history)
            retention.remove_old_messages(self._database, now, notifiers)
            self._pairs.remove_unused_files()
        self.compact()

    def compact(self, seconds: float = math.inf) -> None:
        """Merge recent runs' pairs, for about `seconds` at most, and free DuckDB's memory.

        Called every minute or so, this keeps the memory and the number of files from growing with
        the number of runs. It leaves the files alone, and the database open, during a backup or an
        export.
        """
        retention.remove_unneeded_circuits(self._database)
        if self._file_removal.acquire(blocking=False):
            try:
                if self._pairs.merge(seconds=seconds):
                    self._pairs.remove_unused_files()
                self._database.release_memory()
            finally:
                self._file_removal.release()

    def backup(self, target: Path) -> None:
        """Copy the store to a new or empty folder; see `backup.backup`."""
        with self._file_removal:
            backup(self._database, self.files, target)

    def export(self, target: Path) -> list[str]:
        """Write the history as Parquet tables, and return their names; see `export.export`."""
        with self._file_removal:
            return export(self._database, self._pairs, self.files.folder, target)

    def query(self, sql: str, limits: Limits | None = None) -> bytes:
        """Answer a user's SQL as JSON, in a sandbox; see `query.sql.run_query`."""
        return run_query(self._database, self._pairs, sql, limits or Limits())

    def rename(self, old: str, new: str, *, old_is_configured: bool = False) -> Renamed:
        """Move all that the store has of a device to a new name; see `rename.rename_device`."""
        return rename_device(
            self._database, self.files, old, new, old_is_configured=old_is_configured
        )

    def close(self) -> None:
        """Close the store, after the upkeep that one without a daemon would never get."""
        with suppress(StoreError):
            self.compact(_MERGE_SECONDS_AT_CLOSE)
        self._database.close()
        self.lock.release()
