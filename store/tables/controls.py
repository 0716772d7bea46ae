"""What keeps a device from starting runs: a pause, or a busy instrument."""

from dataclasses import asdict, dataclass, replace
from datetime import datetime
from typing import Any

from ..database import Database


@dataclass(frozen=True)
class DeviceControls:
    """One row of `controls`. The table's SQL describes the fields."""

    device: str
    paused_at: datetime | None = None
    paused_until: datetime | None = None
    pause_reason: str | None = None
    paused_settings: str | None = None
    paid_failures: int = 0
    busy_since: datetime | None = None
    retry_at: datetime | None = None

    def is_paused(self, now: datetime) -> bool:
        """Whether a pause has begun, and has not ended by `now`."""
        if self.paused_at is None:
            return False
        return self.paused_until is None or now < self.paused_until


class Controls:
    """The `controls` table."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def get(self, device: str) -> DeviceControls:
        """The device's row, or the defaults if it has none."""
        row = self._database.row("SELECT * FROM controls WHERE device = ?", device)
        return DeviceControls(**row) if row else DeviceControls(device)

    def update(self, device: str, **changes: Any) -> DeviceControls:
        """Set some of the device's fields, and return its row. Writes only if something changes."""
        with self._database.transaction():
            before = self.get(device)
            after = replace(before, **changes)
            if after != before:
                self._database.execute("DELETE FROM controls WHERE device = ?", device)
                self._database.insert("controls", [asdict(after)])
        return after
