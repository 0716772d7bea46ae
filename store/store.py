"""One store: a private folder with a database and files, owned by one process."""

import threading
from contextlib import AbstractContextManager, ExitStack, suppress
from datetime import datetime, timedelta
from pathlib import Path

from . import copies, retention
from .database import Database
from .errors import StoreError
from .files import Files
from .lock import StoreLock
from .tables.alerts import Alerts
from .tables.controls import Controls
from .tables.devices import Devices
from .tables.history import History
from .tables.ledger import Ledger
from .tables.pairs import Pairs
from .tables.results import Result, save_result
from .tables.runs import Runs


class Store:
    def __init__(self, folder: Path) -> None:
        self.lock, self.files = StoreLock(folder), Files(folder)
        with ExitStack() as undo:
            undo.callback(self.lock.release)
            self._database = Database(self.files)
            undo.callback(self._database.close)
            self.devices = Devices(self._database, self.files)
            self.files.remove_leftovers(self.devices.baseline_files())
            undo.pop_all()
        self._pairs = Pairs(self._database, self.files)
        self.runs = Runs(self._database)
        self.controls = Controls(self._database)
        self.ledger = Ledger(self._database)
        self.history = History(self._database, self._pairs)
        self.alerts = Alerts(self._database)
        # Keeps retention from removing files that a backup or an export still has to read.
        self._keeping_files = threading.Lock()

    def transaction(self) -> AbstractContextManager[None]:
        return self._database.transaction()

    def snapshot(self) -> AbstractContextManager[None]:
        return self._database.snapshot()

    def save_result(self, result: Result) -> None:
        save_result(self._database, self._pairs, result)

    def require_writable(self) -> None:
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
        with self._keeping_files:
            if recordings:
                retention.remove_old_recordings(self._database, self.files, now - recordings)
            if history:
                retention.remove_old_history(self._database, self.files, now - history)
        retention.remove_spent_circuits(self._database)
        retention.remove_old_messages(self._database, now, notifiers)
        self._database.release_memory()

    def backup(self, target: Path) -> None:
        with self._keeping_files:
            copies.backup(self._database, self.files, target)
        self._database.release_memory()

    def export(self, target: Path) -> None:
        with self._keeping_files:
            copies.export(self._database, self._pairs, target)
        self._database.release_memory()

    def close(self) -> None:
        with suppress(StoreError):  # A store that only commands use is never swept.
            retention.remove_spent_circuits(self._database)
        self._database.close()
        self.lock.release()
