"""The outbox: messages for notifiers, from when they are stored until they are delivered."""

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime
from uuid import uuid4

from pydantic import TypeAdapter

from ...alerts.alert import Alert
from ...alerts.delivery import Message
from ...alerts.notifiers import Refusal
from ..database import Database

_ALERT = TypeAdapter(Alert)
_ALERTS = TypeAdapter(list[Alert])


@dataclass(frozen=True)
class RefusedRecipient:
    """An address that missed the notifier's latest message."""

    address: str
    reason: str
    refused_at: datetime


@dataclass(frozen=True)
class Backlog:
    """What one notifier has failed to deliver."""

    pending: int
    """The number of messages that are not yet delivered in full."""
    error: str | None
    """Why the oldest of them that failed did so."""
    refused: tuple[RefusedRecipient, ...]


class Outbox:
    """The tables `outbox` and `refused_recipients`. Notifiers are given by name."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, notifier: str, device: str, alerts: list[Alert], now: datetime) -> None:
        """Queue one message about these alerts of the device, behind all earlier messages."""
        with self._database.transaction():
            last_position = self._database.value("SELECT coalesce(max(position), 0) FROM outbox")
            row = {
                "key": uuid4().hex,
                "position": last_position + 1,
                "notifier": notifier,
                "device": device,
                "alerts": _ALERTS.dump_json(alerts).decode(),
                "created_at": now,
                "attempts": 0,
                "next_attempt_at": now,
            }
            self._database.insert("outbox", [row])

    def next_messages(self, notifier: str) -> list[Message]:
        """Return, oldest first, the partly sent messages and each device's first unsent one."""
        rows = self._database.rows(
            """SELECT * FROM outbox WHERE notifier = ? AND delivered_at IS NULL
               QUALIFY partly_sent_at IS NOT NULL
                    OR position = min(position) OVER (PARTITION BY device, partly_sent_at IS NULL)
               ORDER BY position""",
            notifier,
        )
        return [
            Message(
                key=row["key"],
                device=row["device"],
                alerts=_ALERTS.validate_json(row["alerts"]),
                attempts=row["attempts"],
                rejections=row["rejections"],
                next_attempt_at=row["next_attempt_at"],
                partly_sent_at=row["partly_sent_at"],
                reached=frozenset(json.loads(row["reached"])),
            )
            for row in rows
        ]

    def last_sent_at(self, alert_id: str, before: str) -> datetime | None:
        """Return when the alert was last sent ahead of the message with the key `before`.

        Only messages for the same notifier count. None means that there is no record of one.
        """
        return self._database.value(
            """SELECT max(coalesce(earlier.partly_sent_at, earlier.delivered_at))
               FROM outbox AS earlier JOIN outbox AS later USING (notifier)
               WHERE later.key = ? AND earlier.position < later.position
                 AND list_contains(earlier.alerts ->> '$[*].id', ?)""",
            before,
            alert_id,
        )

    def sent_alerts(self, notifier: str, resolved_after: datetime) -> list[Alert]:
        """Return the announced alerts that are firing, or were resolved after this time.

        Alerts that still have a message waiting for the notifier are left out.
        """
        rows = self._database.rows(
            """SELECT body FROM alerts
               WHERE (resolved_at IS NULL OR resolved_at > ?)
                 AND id NOT IN (SELECT unnest(outbox.alerts ->> '$[*].id') FROM outbox
                                WHERE notifier = ? AND delivered_at IS NULL)
               ORDER BY fired_at DESC, id""",
            resolved_after,
            notifier,
        )
        alerts = [_ALERT.validate_json(row["body"]) for row in rows]
        return [alert for alert in alerts if alert.announced]

    def mark_done(self, key: str, time: datetime) -> None:
        """Record that the message needs no further attempt."""
        self._database.update("outbox", "key", key, {"delivered_at": time, "error": None})

    def mark_partly_sent(
        self, key: str, time: datetime, reached: Collection[str], next_attempt_at: datetime
    ) -> None:
        """Record which parts of the message are done, and when to try the rest."""
        self._database.execute(
            """UPDATE outbox SET partly_sent_at = coalesce(partly_sent_at, ?), reached = ?,
                                 next_attempt_at = ?, error = NULL
               WHERE key = ?""",
            time,
            json.dumps(sorted(reached)),
            next_attempt_at,
            key,
        )

    def mark_failed(
        self, key: str, next_attempt_at: datetime, error: str, *, rejected: bool = False
    ) -> None:
        """Count a failed attempt, and as a rejection too if `rejected`."""
        self._database.execute(
            """UPDATE outbox SET attempts = attempts + 1, rejections = rejections + ?,
                                 next_attempt_at = ?, error = ?
               WHERE key = ?""",
            int(rejected),
            next_attempt_at,
            error,
            key,
        )

    def set_refusals(self, notifier: str, refusals: Sequence[Refusal], time: datetime) -> None:
        """Replace the notifier's refused recipients with those of its latest attempt."""
        if not refusals and not self._refused_recipients(notifier):
            return
        rows = [
            {
                "notifier": notifier,
                "address": refusal.address,
                "reason": refusal.reason,
                "refused_at": time,
            }
            for refusal in refusals
        ]
        with self._database.transaction():
            self._database.execute("DELETE FROM refused_recipients WHERE notifier = ?", notifier)
            self._database.insert("refused_recipients", rows)

    def backlog(self, notifier: str) -> Backlog:
        """Return what the notifier has failed to deliver, and to whom."""
        [row] = self._database.rows(
            """SELECT count(*) AS pending, arg_min(error, position) AS error FROM outbox
               WHERE notifier = ? AND delivered_at IS NULL""",
            notifier,
        )
        refused = self._refused_recipients(notifier)
        return Backlog(pending=row["pending"], error=row["error"], refused=refused)

    def _refused_recipients(self, notifier: str) -> tuple[RefusedRecipient, ...]:
        rows = self._database.rows(
            """SELECT address, reason, refused_at FROM refused_recipients
               WHERE notifier = ? ORDER BY address""",
            notifier,
        )
        return tuple(RefusedRecipient(**row) for row in rows)
