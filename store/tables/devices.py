"""The devices table: what carries over from one run of a device to the next."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from pydantic import TypeAdapter

from ...monitors.core.qubits import Label
from ...monitors.drift.findings import Subject
from ..database import Database
from .rows import ClusterRow

RebuildReason = Literal["upgrade", "changed history"]

_SUBJECTS = TypeAdapter(list[Subject])


@dataclass(frozen=True)
class Baseline:
    """The level that alerts compare a qubit or a tracked pair with."""

    subject: Subject
    levels: list[float | None]
    """One for each prepared value, or just one; see `Detector.baseline_of`."""

    @property
    def strength(self) -> float:
        """For a pair, the size of its larger effect."""
        return max(abs(level or 0) for level in self.levels)


_BASELINES = TypeAdapter(list[Baseline])


@dataclass(frozen=True)
class DeviceRecord:
    """A device's row, without its baselines."""

    name: str
    runs_begun: int
    last_due_at: datetime | None
    confirm_at: datetime | None
    """When a confirmation run is due."""
    missing_states: list[dict[Label, int]]
    """The partial states that the last model lacked, for the next design to cover."""
    clusters: list[ClusterRow]
    """The tracked clusters now. `accept` and `exclude` can change them between runs."""
    suspects: list[Subject]
    """What a confirmation run would measure."""
    rebuild: RebuildReason | None
    """Why the clusters, baselines and alerts may not follow from the history yet."""


class Devices:
    """Reads and writes the devices table. All methods but `register` need a known device."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def register(self, name: str) -> None:
        """Add a device, unless it is there already."""
        with self._database.transaction():
            if not self._database.row("SELECT 1 FROM devices WHERE name = ?", name):
                self._database.insert("devices", [{"name": name}])

    def get(self, name: str) -> DeviceRecord:
        """Return a device's record."""
        [row] = self._database.rows(
            "SELECT * EXCLUDE (baselines) FROM devices WHERE name = ?", name
        )
        row["missing_states"] = [dict(state) for state in json.loads(row["missing_states"])]
        row["clusters"] = json.loads(row["clusters"])
        row["suspects"] = _SUBJECTS.validate_json(row["suspects"])
        return DeviceRecord(**row)

    def baselines(self, name: str) -> list[Baseline]:
        """Return the present baseline of every qubit and tracked pair.

        After an upgrade from format 1, this is empty until the detector has been rebuilt.
        """
        text = self._database.value("SELECT baselines FROM devices WHERE name = ?", name)
        return _BASELINES.validate_json(text)

    def set_times(self, name: str, **times: datetime | None) -> None:
        """Change `last_due_at` or `confirm_at`."""
        self._database.update("devices", "name", name, times)

    def set_next_run(
        self, name: str, confirm_at: datetime | None, missing_states: Sequence[Mapping[Label, int]]
    ) -> None:
        """Store when to confirm the latest run, and which states the next design must cover."""
        text = json.dumps([list(state.items()) for state in missing_states])
        changes = {"confirm_at": confirm_at, "missing_states": text}
        self._database.update("devices", "name", name, changes)

    def request_rebuild(self, name: str) -> None:
        """Note that the history has changed under the device's present state."""
        self._database.execute(
            "UPDATE devices SET rebuild = coalesce(rebuild, 'changed history') WHERE name = ?", name
        )

    def set_present_state(
        self,
        name: str,
        *,
        clusters: list[ClusterRow],
        baselines: list[Baseline],
        suspects: list[Subject],
    ) -> None:
        """Store what follows from the whole history. Without suspects, nothing is confirmed."""
        changes: dict[str, object] = {
            "clusters": json.dumps(clusters),
            "baselines": _BASELINES.dump_json(baselines).decode(),
            "suspects": _SUBJECTS.dump_json(suspects).decode(),
            "rebuild": None,
        }
        if not suspects:
            changes["confirm_at"] = None
        self._database.update("devices", "name", name, changes)
