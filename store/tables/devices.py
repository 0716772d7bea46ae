"""What carries over from one run of a device to the next."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from ...monitors.core.errors import DdotdError
from ...monitors.drift.state import Baseline
from ..database import Database
from ..files import Files


@dataclass(frozen=True)
class DeviceRecord:
    name: str
    runs_begun: int
    last_due_at: datetime | None
    confirm_at: datetime | None
    calibrated_at: datetime | None
    baseline_file: str | None
    missing_states: list[dict[int, int]]
    clusters: list[dict[str, Any]]


class DamagedBaseline(DdotdError):
    pass


class Devices:
    def __init__(self, database: Database, files: Files) -> None:
        self._database, self._files = database, files

    def register(self, name: str) -> None:
        with self._database.transaction():
            if not self._database.row("SELECT 1 FROM devices WHERE name = ?", name):
                self._database.insert("devices", [{"name": name}])

    def get(self, name: str) -> DeviceRecord:
        [row] = self._database.rows("SELECT * FROM devices WHERE name = ?", name)
        row["missing_states"] = [dict(state) for state in json.loads(row["missing_states"])]
        row["clusters"] = json.loads(row["clusters"])
        return DeviceRecord(**row)

    def set_times(self, name: str, **times: datetime | None) -> None:
        self._database.update("devices", "name", name, times)

    def set_next_run(
        self, name: str, confirm_at: datetime | None, missing_states: Sequence[Mapping[int, int]]
    ) -> None:
        text = json.dumps([list(state.items()) for state in missing_states])
        changes = {"confirm_at": confirm_at, "missing_states": text}
        self._database.update("devices", "name", name, changes)

    def baseline(self, name: str) -> Baseline:
        file = self._baseline_file(name)
        if (baseline := self._files.load_baseline(file) if file else Baseline()) is None:
            raise DamagedBaseline(f"The file baselines/{file} is missing or damaged")
        return baseline

    @contextmanager
    def replacing_baseline(
        self, name: str, baseline: Baseline, clusters: list[dict[str, Any]]
    ) -> Iterator[None]:
        """A transaction that, with whatever else it stores, makes this the device's baseline."""
        old, new = self._baseline_file(name), self._files.save_baseline(baseline)
        # After a failed commit it is unknown which file counts, so both stay until the next start.
        with self._database.transaction():
            changes = {"baseline_file": new, "clusters": json.dumps(clusters)}
            self._database.update("devices", "name", name, changes)
            yield
        if old:
            self._files.remove_baseline(old)

    def baseline_files(self) -> set[str]:
        rows = self._database.rows("SELECT baseline_file FROM devices")
        return {row["baseline_file"] for row in rows} - {None}

    def _baseline_file(self, name: str) -> str | None:
        return self._database.value("SELECT baseline_file FROM devices WHERE name = ?", name)
