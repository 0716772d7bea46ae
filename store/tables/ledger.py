"""Every paid job, from the intent to submit it to what it was charged."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from typing import Any, Literal, NamedTuple

from ...monitors.core.secrets import redact
from ..database import Database

# `unclear` is stored before each attempt to submit: from then on the job may exist.
JobState = Literal["planned", "unclear", "submitted", "cancelling", "ended"]
# `cancelled` is by the user and `overdue` by the deadline. The provider cannot find a `lost` job.
JobOutcome = Literal[
    "done", "failed", "refused", "over_limit", "not_submitted", "cancelled", "overdue", "lost"
]

_UNSETTLED = "(state <> 'ended' OR charged IS NULL OR recheck_until IS NOT NULL)"
RUNS_WITH_UNFINISHED_JOBS = f"SELECT run FROM jobs WHERE {_UNSETTLED} OR reply_unread"
"""SQL for the runs whose plan, circuits and replies retention must keep."""

_LONGEST_STATUS = 1000


@dataclass(frozen=True)
class JobRecord:
    """One row of the ledger. Amounts are in `unit`, which is None for a queue that is free."""

    token: str
    run: int
    device: str
    first_circuit: int
    end_circuit: int
    """One past the job's last circuit in the run's design."""
    unit: str | None
    reserved: float
    created_at: datetime
    state: JobState = "planned"
    attempts: int = 0
    """How many submissions may have reached the provider."""
    job_id: str | None = None
    seen: str | None = None
    """The last status in the provider's words, or why ddotd gave up."""
    charged: float | None = None
    ended_at: datetime | None = None
    account: str | None = None
    """JSON: `provider`, and the provider's `account_keys`."""
    outcome: JobOutcome | None = None
    reply_unread: bool = False
    recheck_until: datetime | None = None


class Spending(NamedTuple):
    """What counts against a budget."""

    spent: float
    reserved: float


class Ledger:
    """The table `jobs`. Lists are ordered by run and circuit, unless they say otherwise."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def reserve(self, records: Sequence[JobRecord]) -> None:
        """Add a run's jobs, before any of them is submitted."""
        self._database.insert("jobs", [asdict(record) for record in records])

    def update(self, record: JobRecord, **changes: Any) -> JobRecord:
        """Store new values for some of a job's fields, and return the job with them."""
        if changes.get("seen"):
            changes["seen"] = redact(changes["seen"])[:_LONGEST_STATUS]
        updated = replace(record, **changes)
        if updated != record:
            self._database.update("jobs", "token", record.token, changes)
        return updated

    def get(self, token: str) -> JobRecord:
        """The job with this token, which must exist."""
        [record] = self._select("token = ?", token)
        return record

    def of_run(self, run: int) -> list[JobRecord]:
        """All of a run's jobs."""
        return self._select("run = ?", run)

    def open(self, device: str) -> list[JobRecord]:
        """A device's jobs that have not ended."""
        return self._select("device = ? AND state <> 'ended'", device)

    def devices_with_open_jobs(self) -> list[str]:
        """Their names, sorted, whether or not they are still configured."""
        sql = "SELECT DISTINCT device FROM jobs WHERE state <> 'ended' ORDER BY device"
        return [row["device"] for row in self._database.rows(sql)]

    def unsettled(self, device: str) -> list[JobRecord]:
        """A device's jobs that are open, or whose charge is unknown or may still change."""
        return self._select(f"device = ? AND {_UNSETTLED}", device)

    def with_unread_replies(self, device: str) -> list[JobRecord]:
        """A device's jobs whose saved results are in no recording yet."""
        return self._select("device = ? AND reply_unread", device)

    def mark_read(self, tokens: Sequence[str]) -> None:
        """Note that these jobs' replies have been dealt with."""
        self._database.execute(
            "UPDATE jobs SET reply_unread = false WHERE list_contains(?::VARCHAR[], token)",
            list(tokens),
        )

    def recently_charged(self, device: str, limit: int) -> list[JobRecord]:
        """The newest jobs that ran and were charged for it, newest first.

        Jobs that were sent twice are left out, as their charge may cover a duplicate.
        """
        return self._select(
            """device = ? AND outcome IN ('done', 'failed') AND charged > 0 AND attempts = 1
               AND run IN (SELECT run FROM plans)""",
            device,
            order=f"run DESC, first_circuit DESC LIMIT {int(limit)}",
        )

    def committed(self, device: str, unit: str, since: datetime) -> Spending:
        """What was charged after `since`, and what is still reserved from any time."""
        # Each submission that went unanswered may have made a job of its own.
        [row] = self._database.rows(
            """SELECT coalesce(sum(charged) FILTER (coalesce(ended_at > ?, true)), 0) AS spent,
                      coalesce(sum(reserved * if(job_id IS NULL, greatest(attempts, 1), 1))
                               FILTER (charged IS NULL), 0) AS reserved
               FROM jobs WHERE device = ? AND unit = ?""",
            since,
            device,
            unit,
        )
        return Spending(row["spent"], row["reserved"])

    def _select(
        self, condition: str, value: Any, order: str = "run, first_circuit"
    ) -> list[JobRecord]:
        sql = f"SELECT * FROM jobs WHERE {condition} ORDER BY {order}"
        return [JobRecord(**row) for row in self._database.rows(sql, value)]
