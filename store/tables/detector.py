"""The drift detector's tables: its decisions, what users accepted, and its cached states."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import cast

import polars as pl
from pydantic import TypeAdapter
from typing_extensions import TypedDict

from ...alerts.alert import Alert
from ...monitors.core.qubits import Label
from ...monitors.diagnosis.diagnosis import KINDS as FAULT_KINDS
from ...monitors.drift.findings import Fault, Findings, Kind, Subject
from ..database import Database
from ..labels import from_text
from .observations import Position

_ALERTS = TypeAdapter(list[Alert])


class DecisionRow(TypedDict):
    """What the detector made of one signal or fault in one run; see `Decision`.

    A run that followed a recalibration has a row of kind "device" with the verdict "recalibrated".
    """

    run: int
    started_at: datetime
    kind: str
    qubits: list[Label]
    prepared: int | None
    verdict: str
    value: float | None
    stderr: float | None
    baseline: float | None
    tolerance: float | None
    statistic: float | None
    threshold: float | None


@dataclass(frozen=True)
class Acceptance:
    """A user took the present state as the baseline, when the history ended at `after`."""

    after: Position
    accepted_at: datetime
    alert: str | None
    causes: tuple[Subject | Fault, ...] | None
    """What was accepted. None means everything."""


@dataclass(frozen=True)
class Checkpoint:
    """A file with the detector's state after all runs and acceptances up to `after`."""

    after: Position
    observed: int
    """How many runs the detector had seen."""
    file: str


class DetectorTables:
    """Reads and writes the tables `decisions`, `acceptances` and `checkpoints`."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add_decisions(self, run: int, findings: Findings) -> None:
        """Record what the detector made of a run."""
        rows: list[dict[str, object]] = [
            {
                "kind": decision.subject.kind,
                "qubits": list(map(str, decision.subject.qubits)),
                "prepared": decision.prepared,
                "verdict": decision.verdict,
                "value": decision.value,
                "stderr": decision.stderr,
                "baseline": decision.baseline,
                "tolerance": decision.tolerance,
                "statistic": decision.statistic,
                "threshold": decision.limit,
            }
            for decision in findings.decisions
        ]
        if findings.recalibrated:
            rows.append({"kind": "device", "qubits": [], "verdict": "recalibrated"})
        if rows:
            figures = ("value", "stderr", "baseline", "tolerance", "statistic", "threshold")
            schema = {
                "kind": pl.String,
                "qubits": pl.List(pl.String),
                "prepared": pl.Int8,
                "verdict": pl.String,
                **dict.fromkeys(figures, pl.Float64),
            }
            self._database.append("decisions", pl.DataFrame(rows, schema).with_columns(run=run))

    def decisions(
        self, device: str, *, since: datetime, until: datetime | None = None, limit: int = 1000
    ) -> list[DecisionRow]:
        """Return up to `limit` of the latest decisions on runs in this time, oldest first."""
        rows = self._database.rows(
            """SELECT started_at, decisions.* FROM decisions JOIN results USING (run)
               WHERE device = ? AND started_at BETWEEN ? AND coalesce(?, started_at)
               ORDER BY started_at DESC, run DESC, decisions.rowid DESC LIMIT ?""",
            device,
            since,
            until,
            limit,
        )
        for row in rows:
            row["qubits"] = list(map(from_text, row["qubits"]))
        return cast(list[DecisionRow], rows[::-1])

    def add_acceptance(self, device: str, acceptance: Acceptance) -> None:
        """Record an `accept`, so that every later replay repeats it."""
        causes = None
        if acceptance.causes is not None:
            causes = json.dumps([{"kind": c.kind, "qubits": c.qubits} for c in acceptance.causes])
        after_time, after_run = acceptance.after
        row = {
            "device": device,
            "after_time": after_time,
            "after_run": after_run,
            "accepted_at": acceptance.accepted_at,
            "alert": acceptance.alert,
            "causes": causes,
        }
        self._database.insert("acceptances", [row])

    def acceptances(self, device: str, after: Position | None) -> list[Acceptance]:
        """Return those that are placed later than `after`, in order."""
        rows = self._database.rows(
            f"""SELECT * FROM acceptances
                WHERE device = ? {"AND (after_time, after_run) > (?, ?)" if after else ""}
                ORDER BY after_time, after_run, accepted_at""",
            device,
            *(after or ()),
        )
        return [
            Acceptance(
                after=(row["after_time"], row["after_run"]),
                accepted_at=row["accepted_at"],
                alert=row["alert"],
                causes=None if row["causes"] is None else _read_causes(row["causes"]),
            )
            for row in rows
        ]

    def move_acceptances(self, run: int, started_at: datetime) -> None:
        """Keep the acceptances that follow a run behind it, when its time is corrected."""
        self._database.update("acceptances", "after_run", run, {"after_time": started_at})

    def checkpoints(self, device: str) -> list[Checkpoint]:
        """Return the device's checkpoints, latest first. Their files may have been deleted."""
        rows = self._database.rows(
            """SELECT after_time, after_run, observed, file FROM checkpoints WHERE device = ?
               ORDER BY after_time DESC, after_run DESC""",
            device,
        )
        return [
            Checkpoint((row["after_time"], row["after_run"]), row["observed"], row["file"])
            for row in rows
        ]

    def alerts_at(self, checkpoint: Checkpoint) -> list[Alert]:
        """Return the detector's alerts that were firing at a checkpoint."""
        sql = "SELECT alerts FROM checkpoints WHERE file = ?"
        return _ALERTS.validate_json(self._database.value(sql, checkpoint.file))

    def add_checkpoint(self, device: str, checkpoint: Checkpoint, firing: Sequence[Alert]) -> None:
        """Record a checkpoint whose file has been written."""
        after_time, after_run = checkpoint.after
        row = {
            "device": device,
            "after_time": after_time,
            "after_run": after_run,
            "observed": checkpoint.observed,
            "file": checkpoint.file,
            "alerts": _ALERTS.dump_json(list(firing)).decode(),
        }
        self._database.insert("checkpoints", [row])

    def remove_checkpoints(self, checkpoints: Sequence[Checkpoint]) -> None:
        """Stop using these checkpoints. Their files are left to the caller."""
        if checkpoints:
            files = [checkpoint.file for checkpoint in checkpoints]
            self._database.execute("DELETE FROM checkpoints WHERE list_contains(?, file)", files)


def _read_causes(text: str) -> tuple[Subject | Fault, ...]:
    return tuple(
        Fault(cause["kind"], tuple(cause["qubits"]))
        if cause["kind"] in FAULT_KINDS
        else Subject(cast(Kind, cause["kind"]), tuple(cause["qubits"]))
        for cause in json.loads(text)
    )
