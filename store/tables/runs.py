"""Each run's state and plan."""

import json
import zlib
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from typing import Any, Literal

import numpy as np
from pydantic import TypeAdapter

from ...monitors.core.qubits import parse_label
from ...monitors.core.secrets import redact
from ...monitors.devices.protocol import DeviceInfo
from ...monitors.tomography.design import Design
from ..database import Database

Trigger = Literal[
    "schedule", "confirmation", "calibration", "manual", "benchmark", "import", "inbox"
]
# A run starts as pending. It is measuring on a free device, or queued at a paid one, and ends in
# one of the other states. Skipped means over budget, and interrupted that ddotd stopped.
State = Literal[
    "pending", "measuring", "queued", "finished", "failed", "skipped", "interrupted", "cancelled"
]

FROM_FILES = ("import", "inbox")
# Runs that do not renew the device's model, so they cannot stand in for an ordinary run.
SIDE_RUNS = ("benchmark", "confirmation")
_INFO = TypeAdapter(DeviceInfo)
_MAX_NOTE_CHARACTERS = 4000


@dataclass(frozen=True)
class Run:
    """One attempt to measure a device, or one imported recording."""

    id: int
    """Unique in the store."""
    device: str
    trigger: Trigger
    number: int
    """Counts this device's runs from 1. It seeds the design."""
    state: State
    created_at: datetime
    ended_at: datetime | None = None
    note: str | None = None
    """Why it failed or was skipped, or what it is waiting for."""
    instances: int | None = None
    """How many ground states a benchmark adds to the design."""


@dataclass(frozen=True)
class Plan:
    """A run's circuits, and the device's description and settings (as JSON) at the time."""

    design: Design
    info: DeviceInfo
    settings: dict[str, Any]


class Runs:
    """The tables `runs`, `plans` and `circuits`."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def draft(self, device: str, trigger: Trigger, now: datetime) -> Run:
        """Return a new run without storing it. Its id is used up, even if ddotd then crashes."""
        with self._database.transaction():
            run_id = self._database.value(
                "UPDATE store_state SET last_run = last_run + 1 RETURNING last_run"
            )
            begun = self._database.value("SELECT runs_begun FROM devices WHERE name = ?", device)
        return Run(
            id=run_id,
            device=device,
            trigger=trigger,
            number=begun + 1,
            state="pending",
            created_at=now,
        )

    def add(self, run: Run) -> None:
        """Store a run that `draft` made."""
        with self._database.transaction():
            self._database.insert("runs", [asdict(run)])
            self._database.update("devices", "name", run.device, {"runs_begun": run.number})

    def move(
        self, run: Run, state: State, *, note: str | None = None, ended_at: datetime | None = None
    ) -> Run:
        """Store the run's new state, note and end, and return it. The note is redacted."""
        note = note and redact(note)[:_MAX_NOTE_CHARACTERS]
        moved = replace(run, state=state, note=note, ended_at=ended_at)
        if moved != run:
            changes = {"state": state, "note": note, "ended_at": ended_at}
            self._database.update("runs", "id", run.id, changes)
        return moved

    def get(self, run_id: int) -> Run | None:
        """The run with this id, if there is one."""
        row = self._database.row("SELECT * FROM runs WHERE id = ?", run_id)
        return Run(**row) if row else None

    def active(self, device: str) -> Run | None:
        """The device's run that has not ended. There is at most one."""
        row = self._database.row("SELECT * FROM runs WHERE device = ? AND ended_at IS NULL", device)
        return Run(**row) if row else None

    def recent(self, device: str, limit: int) -> list[Run]:
        """The device's last `limit` runs in any state, newest first."""
        sql = "SELECT * FROM runs WHERE device = ? ORDER BY id DESC LIMIT ?"
        return [Run(**row) for row in self._database.rows(sql, device, limit)]

    def last_success_at(self, device: str, *, from_files: bool) -> datetime | None:
        """When the last full run finished: of the imported ones, or else of the measured ones."""
        return self._database.value(
            f"""SELECT arg_max(ended_at, id) FROM runs
                WHERE device = ? AND state = 'finished' AND trigger NOT IN {SIDE_RUNS}
                  AND (trigger IN {FROM_FILES}) = ?""",
            device,
            from_files,
        )

    def failing_streak(self, device: str) -> tuple[int, datetime]:
        """How many runs have failed since the last that finished, and when the first began."""
        [row] = self._database.rows(
            f"""SELECT count(*) AS failures, min(created_at) AS since FROM runs
               WHERE device = $1 AND state = 'failed' AND id > (
                   SELECT coalesce(max(id), 0) FROM runs
                   WHERE device = $1 AND state = 'finished' AND trigger NOT IN {FROM_FILES})""",
            device,
        )
        return row["failures"], row["since"]

    def last_begun_at(self, device: str, trigger: Trigger) -> datetime | None:
        """When the device's last run with this trigger was created."""
        sql = "SELECT arg_max(created_at, id) FROM runs WHERE device = ? AND trigger = ?"
        return self._database.value(sql, device, trigger)

    def last_info(self, device: str) -> DeviceInfo | None:
        """The provider's description of the device in the last run that got as far as a plan."""
        info = self._database.value(
            f"""SELECT info FROM plans WHERE run = (
                    SELECT max(id) FROM runs WHERE device = ? AND trigger NOT IN {FROM_FILES}
                      AND id IN (SELECT run FROM plans))""",
            device,
        )
        return _unpack_info(info) if info else None

    def providers(self) -> dict[str, str]:
        """Each device that has had a run, with the provider of its last one."""
        rows = self._database.rows(
            """SELECT device, arg_max(settings, id) AS settings
               FROM runs JOIN plans ON run = id GROUP BY device ORDER BY device"""
        )
        return {row["device"]: json.loads(row["settings"]).get("provider", "") for row in rows}

    def save_plan(self, run: Run, plan: Plan) -> None:
        """Store the plan of a run that has none."""
        design = plan.design
        row = {
            "run": run.id,
            "qubits": [str(qubit) for qubit in design.qubits],
            "shots": design.shots,
            "seed": design.seed,
            "settings": json.dumps(plan.settings),
            "info": _pack_info(plan.info),
        }
        prepared = zlib.compress(design.prepared.tobytes(), level=1)
        with self._database.transaction():
            self._database.insert("plans", [row])
            self._database.insert("circuits", [{"run": run.id, "prepared": prepared}])

    def replace_info(self, run_id: int, info: DeviceInfo) -> None:
        """Replace the description in a run's plan by one from the time when it really ran."""
        self._database.update("plans", "run", run_id, {"info": _pack_info(info)})

    def remove_plan(self, run_id: int) -> None:
        """Forget the plan of a run that goes back to pending."""
        with self._database.transaction():
            self._database.execute("DELETE FROM plans WHERE run = ?", run_id)
            self._database.execute("DELETE FROM circuits WHERE run = ?", run_id)

    def plan(self, run_id: int) -> Plan:
        """The plan of a run that has been measuring or queued, or was imported.

        Its design has no circuits once the run has ended and its jobs are settled.
        """
        [row] = self._database.rows(
            """SELECT *, (SELECT number FROM runs WHERE id = $1) AS number,
                      (SELECT prepared FROM circuits WHERE run = $1) AS prepared
               FROM plans WHERE run = $1""",
            run_id,
        )
        qubits = tuple(map(parse_label, row["qubits"]))
        codes = zlib.decompress(row["prepared"]) if row["prepared"] else b""
        design = Design(
            qubits=qubits,
            prepared=np.frombuffer(codes, np.uint8).reshape(-1, len(qubits)),
            shots=row["shots"],
            seed=row["seed"],
            number=row["number"],
        )
        return Plan(design, _unpack_info(row["info"]), json.loads(row["settings"]))


def _pack_info(info: DeviceInfo) -> bytes:
    without_secrets = replace(info, warnings=tuple(map(redact, info.warnings)))
    return zlib.compress(_INFO.dump_json(without_secrets))


def _unpack_info(packed: bytes) -> DeviceInfo:
    return _INFO.validate_json(zlib.decompress(packed))
