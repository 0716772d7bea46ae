"""Every paid job, from the intent to submit it to what it was charged."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from typing import Any, Literal

from ...monitors.core.secrets import redact
from ..database import Database

# `unclear` is stored before each attempt to submit: from then on the job may exist.
JobState = Literal["planned", "unclear", "submitted", "cancelling", "ended"]


@dataclass(frozen=True)
class JobRecord:
    token: str
    run: int
    device: str
    first_circuit: int
    end_circuit: int
    unit: str | None
    reserved: float
    created_at: datetime
    state: JobState = "planned"
    attempts: int = 0
    job_id: str | None = None
    seen: str | None = None
    charged: float | None = None
    ended_at: datetime | None = None


class Ledger:
    def __init__(self, database: Database) -> None:
        self._database = database

    def reserve(self, entries: Sequence[JobRecord]) -> None:
        self._database.insert("jobs", [asdict(entry) for entry in entries])

    def update(self, entry: JobRecord, **changes: Any) -> JobRecord:
        if changes.get("seen"):
            changes["seen"] = redact(changes["seen"])[:1000]
        updated = replace(entry, **changes)
        if updated != entry:
            self._database.update("jobs", "token", entry.token, changes)
        return updated

    def get(self, token: str) -> JobRecord:
        [entry] = self._entries("token = ?", token)
        return entry

    def of_run(self, run: int) -> list[JobRecord]:
        return self._entries("run = ?", run)

    def unsettled(self, device: str) -> list[JobRecord]:
        return self._entries("device = ? AND (charged IS NULL OR state <> 'ended')", device)

    def committed(self, device: str, unit: str, since: datetime) -> tuple[float, float]:
        """What was charged since then, and what is still reserved from any time."""
        [row] = self._database.rows(
            """SELECT coalesce(sum(charged) FILTER (ended_at > ?), 0) AS spent,
                      coalesce(sum(reserved) FILTER (charged IS NULL), 0) AS reserved
               FROM jobs WHERE device = ? AND unit = ?""",
            since,
            device,
            unit,
        )
        return row["spent"], row["reserved"]

    def _entries(self, condition: str, value: Any) -> list[JobRecord]:
        sql = f"SELECT * FROM jobs WHERE {condition} ORDER BY run, first_circuit"
        return [JobRecord(**row) for row in self._database.rows(sql, value)]
