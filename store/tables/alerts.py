"""Alerts, and the outbox of messages about them."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any
from uuid import uuid4

from pydantic import TypeAdapter

from ...alerts.alert import Alert, AlertChanges
from ...alerts.delivery import Message
from ...alerts.notifiers import Notifier
from ..database import Database, Row

_ALERT = TypeAdapter(Alert)
_ALERTS = TypeAdapter(list[Alert])


class Alerts:
    def __init__(self, database: Database) -> None:
        self._database = database

    def begin_changes(self, device: str, time: datetime, *, announce: bool = True) -> AlertChanges:
        return AlertChanges(device, time, {a.id: a for a in self.firing(device)}, announce)

    def save(
        self, alert_changes: AlertChanges, notifiers: Iterable[Notifier], now: datetime
    ) -> None:
        """Store the changes, and with them one message for each notifier that wants any."""
        if not alert_changes.changed:
            return
        with self._database.transaction():
            for alert in alert_changes.changed.values():
                self._database.execute("DELETE FROM alerts WHERE id = ?", alert.id)
                row = {
                    "id": alert.id,
                    "device": alert.device,
                    "fired_at": alert.fired_at,
                    "resolved_at": alert.resolved_at,
                    "body": _ALERT.dump_json(alert).decode(),
                }
                self._database.insert("alerts", [row])
            for notifier in notifiers:
                if wanted := [
                    a for a in alert_changes.to_announce if a.announced and notifier.wants(a)
                ]:
                    self._database.execute(
                        """INSERT INTO outbox
                           SELECT $1, coalesce(max(position), 0) + 1, $2, $3, $4, $5, 0, $5,
                                  NULL, NULL
                           FROM outbox""",
                        uuid4().hex,
                        notifier.name,
                        alert_changes.device,
                        _ALERTS.dump_json(wanted).decode(),
                        now,
                    )

    def get(self, alert_id: str) -> Alert | None:
        return next(iter(self._select("id = ?", alert_id)), None)

    def firing(self, device: str | None = None) -> list[Alert]:
        return self._select("resolved_at IS NULL AND device = coalesce(?, device)", device)

    def latest(self, device: str | None, limit: int) -> list[Alert]:
        """Firing or resolved, newest first."""
        return self._select("device = coalesce(?, device)", device, limit=limit)

    def current(self, resolved_after: datetime) -> list[Alert]:
        found = self._select("resolved_at IS NULL OR resolved_at > ?", resolved_after)
        return [alert for alert in found if alert.announced]

    def next_messages(self, notifier: str) -> list[Message]:
        rows = self._database.rows(
            """SELECT key, alerts, attempts, next_attempt_at FROM outbox
               WHERE notifier = ? AND delivered_at IS NULL
               QUALIFY position = min(position) OVER (PARTITION BY device) ORDER BY position""",
            notifier,
        )
        return [Message(alerts=_ALERTS.validate_json(row.pop("alerts")), **row) for row in rows]

    def mark_delivered(self, key: str, time: datetime) -> None:
        self._database.update("outbox", "key", key, {"delivered_at": time, "error": None})

    def mark_failed(self, key: str, next_attempt_at: datetime, error: str) -> None:
        self._database.execute(
            """UPDATE outbox SET attempts = attempts + 1, next_attempt_at = ?, error = ?
               WHERE key = ?""",
            next_attempt_at,
            error,
            key,
        )

    def backlog(self, notifier: str) -> Row:
        [row] = self._database.rows(
            """SELECT count(*) AS pending, arg_min(error, position) AS error FROM outbox
               WHERE notifier = ? AND delivered_at IS NULL""",
            notifier,
        )
        return row

    def _select(self, condition: str, *parameters: Any, limit: int | None = None) -> list[Alert]:
        sql = f"SELECT body FROM alerts WHERE {condition} ORDER BY fired_at DESC, id LIMIT ?"
        return [
            _ALERT.validate_json(r["body"]) for r in self._database.rows(sql, *parameters, limit)
        ]
