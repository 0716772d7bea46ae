"""What the daemon notices about a device between runs, each on a lane of its own."""

import logging
import time
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

from ...alerts import health_rules
from ...monitors.core.errors import DdotdError, InputError
from ...monitors.core.recording import Recording
from ...monitors.devices.files import FilesProvider, Inbox
from ..config.schedule import following
from ..config.schema import DeviceConfig
from ..runtime.events import RunDue
from ..runtime.tasks import TaskFunction
from .connection import Connection
from .context import DeviceContext
from .processor import ResultProcessor

logger = logging.getLogger(__name__)

_STALE_PERIODS = 3
_SHORTEST_STALE = timedelta(seconds=20)
# After a downtime, the overdue run gets this long to finish before anybody is paged.
_GRACE = timedelta(minutes=5)
_LOOK_AT_LEAST_EVERY = timedelta(minutes=1)
_JUMP_NOTICED_SECONDS = 2
_CALIBRATION_POLLS = 20
_LOOK_AGAIN = timedelta(seconds=1)
# A file this old is history, which pages nobody.
_NEWS_FOR = timedelta(days=1)


def stale_at(config: DeviceConfig, last_success: datetime) -> datetime | None:
    if config.stale_after:
        return last_success + config.stale_after
    if schedule := config.parsed_schedule:
        missed = following(schedule, last_success, _STALE_PERIODS)[-1]
        return max(missed, last_success + _SHORTEST_STALE)
    return None


class DeviceWatcher:
    def __init__(self, context: DeviceContext, processor: ResultProcessor) -> None:
        self._context, self._store, self._processor = context, context.store, processor
        self.watching_since = context.clock()
        self._overdue_from: float | None = None
        self._inbox: tuple[FilesProvider, Inbox] | None = None
        # Its own, so that a slow look at the calibration never holds up a run.
        self._connection = Connection()

    @property
    def tasks(self) -> dict[str, TaskFunction]:
        return {
            "clock": self._watch_clock,
            "calibration": self._watch_calibration,
            "inbox": self._watch_inbox,
        }

    def _watch_clock(self) -> timedelta:
        """Ask for a confirmation run, or raise DeviceStale, when its time has come."""
        now = self._context.clock()
        times = [self._confirmation(now), self._staleness(now)]
        return min([_LOOK_AT_LEAST_EVERY, *(due - now for due in times if due)])

    def _watch_calibration(self) -> timedelta | None:
        context, config = self._context, self._context.config
        if not (config.run_on_calibration and config.can_measure):
            return None
        known = self._store.devices.get(config.name).calibrated_at
        if known and not self._store.runs.active(config.name):
            with suppress(DdotdError):  # The next scheduled run reports a provider out of reach.
                device = self._connection.device(config.provider_settings, config.call_timeout)
                latest = self._connection.call(config.call_timeout, device.describe).calibrated_at
                if latest and latest > (
                    self._store.devices.get(config.name).calibrated_at or known
                ):
                    self._store.devices.set_times(config.name, calibrated_at=latest)
                    context.events.publish(RunDue(config.name, "calibration"))
        return _CALIBRATION_POLLS * config.poll_every

    def _watch_inbox(self) -> timedelta | None:
        source = self._context.config.provider_settings
        if not isinstance(source, FilesProvider) or source.inbox is None:
            return None
        if self._inbox is None or self._inbox[0] != source:
            self._inbox = source, Inbox(source.inbox)
        inbox, now = self._inbox[1], self._context.clock()

        def read(path: Path) -> Recording | None:
            try:
                return inbox.read(path, qubits=source.qubits, bit_order=source.bit_order)
            except InputError as error:
                logger.warning("%s: set aside in rejected/. %s", self._context.name, error)
                return None

        # Read twice, so that many files go in by their own times without all being in memory.
        times = {path: r.started_at or now for path in inbox.ready() if (r := read(path))}
        for path in sorted(times, key=times.__getitem__):
            if not self._context.stopping and (recording := read(path)):
                self._processor.import_recording(
                    recording, "inbox", announce=now - times[path] < _NEWS_FOR
                )
                inbox.done(path)
        return _LOOK_AGAIN

    def _confirmation(self, now: datetime) -> datetime | None:
        config = self._context.config
        due = self._store.devices.get(config.name).confirm_at
        if due is None or not (config.drift.confirm and config.can_measure):
            return None
        # Further off than it was ever set, if the clock has been turned back.
        if not now < due <= now + config.drift.confirm_after:
            if not self._store.runs.active(config.name):
                self._context.events.publish(RunDue(config.name, "confirmation"))
            return now + _LOOK_AGAIN
        return due

    def _staleness(self, now: datetime) -> datetime | None:
        context, watched = self._context, self.watching_since
        with context.history_lock:
            last_success = self._store.runs.last_success_at(
                context.name, from_files=not context.config.can_measure
            )
            since = last_success if last_success and last_success <= now else watched
            if (limit := stale_at(context.config, since)) is None:
                return None
            limit = max(limit, watched + min(limit - since, _GRACE))
            if now < limit:
                self._overdue_from = None
                return limit
            # Not at first sight: the daemon takes a moment to notice that the clock has jumped.
            self._overdue_from = self._overdue_from or time.monotonic()
            if time.monotonic() - self._overdue_from < _JUMP_NOTICED_SECONDS:
                return now + _LOOK_AGAIN
            run = self._store.runs.active(context.name)
            doing = (
                f"Run {run.id} is {run.state}. {run.note or ''}" if run else "No run is under way."
            )
            with context.changing_alerts() as alert_changes:
                health_rules.device_stale(alert_changes, since, doing.strip())
        return None
