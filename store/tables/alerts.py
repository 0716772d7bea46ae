"""The alerts table, which holds firing and resolved alerts."""

from collections.abc import Iterable
from datetime import datetime

from pydantic import TypeAdapter

from ...alerts.alert import Alert, AlertChanges
from ...alerts.notifiers import Notifier
from ..database import Database
from .outbox import Outbox

_ALERT = TypeAdapter(Alert)


class Alerts:
    """Reads and writes alerts. `outbox` holds the messages about them."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self.outbox = Outbox(database)

    def begin_changes(self, device: str, time: datetime, *, announce: bool = True) -> AlertChanges:
        """Return the device's firing alerts, for the rules to change and `save` to store.

        Alerts that fire with `announce` false are stored, but sent to nobody.
        """
        firing = {alert.id: alert for alert in self.firing(device)}
        return AlertChanges(device=device, time=time, firing=firing, announce=announce)

    def save(
        self, alert_changes: AlertChanges, notifiers: Iterable[Notifier], now: datetime
    ) -> None:
        """Store the changes, and in the same transaction a message for each notifier concerned."""
        if not alert_changes.changed:
            return
        announced = [alert for alert in alert_changes.to_announce if alert.announced]
        with self._database.transaction():
            for alert in alert_changes.changed.values():
                self._replace(alert)
            for notifier in notifiers:
                if wanted := [alert for alert in announced if notifier.wants(alert)]:
                    self.outbox.add(notifier.name, alert_changes.device, wanted, now)

    def get(self, alert_id: str) -> Alert | None:
        """Return the alert with this id, or None if there is none."""
        return next(iter(self._select("id = ?", alert_id)), None)

    def firing(self, device: str | None = None) -> list[Alert]:
        """Return the firing alerts of one device or of all, newest first."""
        return self._select("resolved_at IS NULL AND device = coalesce(?, device)", device)

    def latest(self, device: str | None, limit: int) -> list[Alert]:
        """Return up to `limit` firing or resolved alerts of one device or of all, newest first."""
        return self._select("device = coalesce(?, device)", device, limit=limit)

    def _replace(self, alert: Alert) -> None:
        row = {
            "id": alert.id,
            "device": alert.device,
            "fired_at": alert.fired_at,
            "resolved_at": alert.resolved_at,
            "body": _ALERT.dump_json(alert).decode(),
        }
        self._database.execute("DELETE FROM alerts WHERE id = ?", alert.id)
        self._database.insert("alerts", [row])

    def _select(self, condition: str, value: str | None, limit: int | None = None) -> list[Alert]:
        rows = self._database.rows(
            f"SELECT body FROM alerts WHERE {condition} ORDER BY fired_at DESC, id LIMIT ?",
            value,
            limit,
        )
        return [_ALERT.validate_json(row["body"]) for row in rows]
