"""Moves everything that the store has of a device to a new name."""

import json
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from ..monitors.core.errors import InputError
from .database import Database
from .files import Files
from .tables.controls import Controls
from .tables.devices import Devices

_END_OF_TIME = datetime.max.replace(tzinfo=UTC)


@dataclass(frozen=True)
class Renamed:
    """How many runs, alerts and jobs were moved."""

    runs: int
    alerts: int
    jobs: int
    joined_runs: int
    """How many runs the new name had already, which now continue the history."""


def rename_device(
    database: Database, files: Files, old: str, new: str, *, old_is_configured: bool
) -> Renamed:
    """Rename a device in every table with a `device` column, in one transaction.

    Nothing may be working on either device. `new` may have runs of its own only if it has taken
    over from `old`, as when the configuration was edited first. Otherwise, and if the store does
    not know `old`, this raises `InputError`.
    """
    with database.transaction():
        _require_known(database, old, new)
        _require_successor(database, old, new, old_is_configured)
        renamed = Renamed(
            runs=_count(database, "runs", old),
            alerts=_count(database, "alerts", old),
            jobs=_count(database, "jobs", old),
            joined_runs=_count(database, "runs", new),
        )
        _merge_device_rows(database, old, new)
        _rename_in_alerts(database, old, new)
        for table in database.tables_with("device"):
            database.update(table, "device", old, {"device": new})
        if renamed.joined_runs:
            # Neither name's cached detector has seen the whole history.
            database.execute("DELETE FROM checkpoints WHERE device = ?", new)
        # This also brings back the alerts that a daemon resolved when the old name was removed.
        Devices(database).request_rebuild(new)
    files.move_checkpoints(old, new)
    return renamed


def _count(database: Database, table: str, device: str) -> int:
    return database.value(f"SELECT count(*) FROM {table} WHERE device = ?", device)


def _require_known(database: Database, old: str, new: str) -> None:
    if old == new:
        raise InputError(f"The device is called {new} already; give another name.")
    names = [row["name"] for row in database.rows("SELECT name FROM devices ORDER BY name")]
    if old not in names:
        known = ", ".join(names) or "none yet"
        raise InputError(f"The store has no device called {old!r}; it has {known}.")


def _require_successor(database: Database, old: str, new: str, old_is_configured: bool) -> None:
    """Two devices' histories cannot be parted again, so they are never mixed by mistake."""
    sql = """SELECT min(id) AS first, max(id) AS last, bool_or(ended_at IS NULL) AS under_way
             FROM runs WHERE device = ?"""
    [before], [after] = (database.rows(sql, name) for name in (old, new))
    if after["first"] is None:
        return
    if before["first"] is None:
        raise InputError(f"{old} has no runs and {new} has, so there is nothing to rename.")
    if (
        old_is_configured
        or before["last"] > after["first"]
        or not _share_qubits(database, old, new)
    ):
        raise InputError(f"{new} is another device, with runs of its own; choose a new name.")
    if before["under_way"] and after["under_way"]:
        raise InputError(
            f"Both {old} and {new} have a run under way; wait for that of {new} to end, or stop "
            f"it with `ddotd cancel {new}`."
        )


def _share_qubits(database: Database, old: str, new: str) -> bool:
    """Whether the two have measured some qubit in common, or one has measured none yet."""
    sql = "SELECT DISTINCT labels FROM results WHERE device = ?"
    before, after = (
        {label for row in database.rows(sql, name) for label in row["labels"].split()}
        for name in (old, new)
    )
    return not before or not after or not before.isdisjoint(after)


def _merge_device_rows(database: Database, old: str, new: str) -> None:
    """Leave one row in each table that has one per device. The old name's row is the one kept."""
    if successor := database.row("SELECT * FROM devices WHERE name = ?", new):
        database.execute(
            """UPDATE devices SET runs_begun = runs_begun + ?,
                                  last_due_at = greatest(last_due_at, ?::TIMESTAMPTZ)
               WHERE name = ?""",
            successor["runs_begun"],
            successor["last_due_at"],
            old,
        )
        database.execute("DELETE FROM devices WHERE name = ?", new)
    database.update("devices", "name", old, {"name": new})
    _keep_longer_pause(Controls(database), old, new)
    database.execute("DELETE FROM controls WHERE device = ?", new)


def _keep_longer_pause(controls: Controls, old: str, new: str) -> None:
    """A device that was paused under either name must not start spending."""
    before = controls.get(old)
    after = controls.get(new)
    if after.paused_at and not before.is_paused(after.paused_until or _END_OF_TIME):
        controls.update(
            old,
            paused_at=after.paused_at,
            paused_until=after.paused_until,
            pause_reason=after.pause_reason,
            paused_settings=after.paused_settings,
        )


def _rename_in_alerts(database: Database, old: str, new: str) -> None:
    """The name is also inside the JSON of alerts, wherever those are stored."""
    for row in database.rows("SELECT id, body FROM alerts WHERE device = ?", old):
        body = _renamed_alert(json.loads(row["body"]), old, new)
        database.update("alerts", "id", row["id"], {"body": json.dumps(body)})
    for table, key in (("outbox", "key"), ("checkpoints", "file")):
        for row in database.rows(f"SELECT {key}, alerts FROM {table} WHERE device = ?", old):
            alerts = [_renamed_alert(alert, old, new) for alert in json.loads(row["alerts"])]
            database.update(table, key, row[key], {"alerts": json.dumps(alerts)})


def _renamed_alert(alert: dict[str, Any], old: str, new: str) -> dict[str, Any]:
    """The name may be an ordinary word, so it is replaced only as a heading or in a command."""
    name = re.escape(old)
    mention = re.compile(rf"^{name}(?=: )|(\bddotd [a-z-]+ ){name}(?![\w-]|\.\w)")
    texts = {
        key: mention.sub(lambda found: (found[1] or "") + new, text)
        for key in ("summary", "description", "advice")
        if isinstance(text := alert.get(key), str)
    }
    return alert | texts | {"device": new}
