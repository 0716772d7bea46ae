"""When a device has gone unwatched for so long that it counts as stale."""

from datetime import datetime, timedelta

from ...store.tables.controls import DeviceControls
from ..config.device import DeviceConfig
from ..config.schedule import following

# Without `stale_after`, a device is stale once it has missed this many scheduled runs.
_MISSED_RUNS = 3
_SHORTEST_DEFAULT = timedelta(seconds=20)
# On a shared instrument, others' short measurements are normal and should page nobody.
_SHORTEST_WHILE_BUSY = timedelta(hours=1)
# When the allowed hours begin, the first run gets up to this long to finish.
_GRACE_AFTER_OPENING = timedelta(hours=1)


def stale_at(
    config: DeviceConfig, last_success: datetime, controls: DeviceControls | None = None
) -> datetime | None:
    """When the device turns stale if no run succeeds after `last_success`.

    None means never: it has neither a schedule nor `stale_after`, or is paused until `resume`.
    After a pause the count starts again.
    """
    controls = controls or DeviceControls(config.name)
    start = last_success
    if controls.paused_at:
        if controls.paused_until is None:
            return None
        start = max(start, controls.paused_until)
    if config.stale_after:
        limit = start + config.stale_after
    elif schedule := config.parsed_schedule:
        limit = max(following(schedule, start, _MISSED_RUNS)[-1], start + _SHORTEST_DEFAULT)
    else:
        return None
    if controls.busy_since:
        limit = max(limit, start + _SHORTEST_WHILE_BUSY)
    if (hours := config.hours) and (opening := hours.opening(limit)) > start:
        limit = max(limit, opening + min(limit - start, _GRACE_AFTER_OPENING))
    return limit
