"""Each run's state and plan."""

import json
import zlib
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from typing import Any, Literal

import numpy as np
from pydantic import TypeAdapter

from ...monitors.core.secrets import redact
from ...monitors.devices.protocol import DeviceInfo
from ...monitors.tomography.design import Design
from ..database import Database

Trigger = Literal[
    "schedule", "confirmation", "calibration", "manual", "benchmark", "import", "inbox"
]
State = Literal["pending", "measuring", "queued", "finished", "failed", "skipped", "interrupted"]

FROM_FILES = ("import", "inbox")
_INFO = TypeAdapter(DeviceInfo)
_LONGEST_NOTE = 4000


@dataclass(frozen=True)
class Run:
    id: int
    device: str
    trigger: Trigger
    number: int
    state: State
    created_at: datetime
    ended_at: datetime | None = None
    note: str | None = None
    """Why it failed or was skipped, or what it is waiting for."""
    instances: int | None = None
    """How many ground states a benchmark adds to the design."""


@dataclass(frozen=True)
class Plan:
    design: Design
    info: DeviceInfo
    settings: dict[str, Any]


class Runs:
    def __init__(self, database: Database) -> None:
        self._database = database

    def draft(self, device: str, trigger: Trigger, now: datetime) -> Run:
        """A new run, not stored yet. Its id is, so that no crash lets it be given again."""
        with self._database.transaction():
            run_id = self._database.value(
                "UPDATE store_state SET last_run = last_run + 1 RETURNING last_run"
            )
            begun = self._database.value("SELECT runs_begun FROM devices WHERE name = ?", device)
        return Run(run_id, device, trigger, begun + 1, "pending", now)

    def add(self, run: Run) -> None:
        with self._database.transaction():
            self._database.insert("runs", [asdict(run)])
            self._database.update("devices", "name", run.device, {"runs_begun": run.number})

    def move(
        self, run: Run, state: State, *, note: str | None = None, ended_at: datetime | None = None
    ) -> Run:
        note = note and redact(note)[:_LONGEST_NOTE]
        moved = replace(run, state=state, note=note, ended_at=ended_at)
        if moved != run:
            changes = {"state": state, "note": note, "ended_at": ended_at}
            self._database.update("runs", "id", run.id, changes)
        return moved

    def get(self, run_id: int) -> Run | None:
        row = self._database.row("SELECT * FROM runs WHERE id = ?", run_id)
        return Run(**row) if row else None

    def active(self, device: str) -> Run | None:
        row = self._database.row("SELECT * FROM runs WHERE device = ? AND ended_at IS NULL", device)
        return Run(**row) if row else None

    def recent(self, device: str, limit: int) -> list[Run]:
        """Newest first, whatever became of them."""
        sql = "SELECT * FROM runs WHERE device = ? ORDER BY id DESC LIMIT ?"
        return [Run(**row) for row in self._database.rows(sql, device, limit)]

    def last_success_at(self, device: str, *, from_files: bool) -> datetime | None:
        """Files count for a device that has nothing else, and not for one that measures."""
        return self._database.value(
            f"""SELECT arg_max(ended_at, id) FROM runs
                WHERE device = ? AND state = 'finished' AND trigger <> 'benchmark'
                  AND (trigger IN {FROM_FILES}) = ?""",
            device,
            from_files,
        )

    def failing_streak(self, device: str) -> tuple[int, datetime]:
        """How many runs have failed since the last one that finished, and when they began to."""
        [row] = self._database.rows(
            f"""SELECT count(*) AS failures, min(created_at) AS since FROM runs
               WHERE device = $1 AND state = 'failed' AND id > (
                   SELECT coalesce(max(id), 0) FROM runs
                   WHERE device = $1 AND state = 'finished' AND trigger NOT IN {FROM_FILES})""",
            device,
        )
        return row["failures"], row["since"]

    def save_plan(self, run: Run, plan: Plan) -> None:
        design = plan.design
        info = replace(plan.info, warnings=tuple(map(redact, plan.info.warnings)))
        row = {
            "run": run.id,
            "qubits": list(design.qubits),
            "shots": design.shots,
            "seed": design.seed,
            "settings": json.dumps(plan.settings),
            "info": zlib.compress(_INFO.dump_json(info)),
        }
        prepared = zlib.compress(design.prepared.tobytes(), level=1)
        with self._database.transaction():
            self._database.insert("plans", [row])
            self._database.insert("circuits", [{"run": run.id, "prepared": prepared}])

    def plan(self, run_id: int) -> Plan:
        """Every run has one once it is past `pending`. That of a settled run loses its circuits."""
        [row] = self._database.rows(
            """SELECT *, (SELECT number FROM runs WHERE id = $1) AS number,
                      (SELECT prepared FROM circuits WHERE run = $1) AS prepared
               FROM plans WHERE run = $1""",
            run_id,
        )
        qubits, codes = tuple(row["qubits"]), row["prepared"] and zlib.decompress(row["prepared"])
        states = np.frombuffer(codes or b"", np.uint8).reshape(-1, len(qubits))
        return Plan(
            Design(qubits, states, row["shots"], row["seed"], row["number"]),
            _INFO.validate_json(zlib.decompress(row["info"])),
            json.loads(row["settings"]),
        )
