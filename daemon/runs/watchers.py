"""What the daemon watches between a device's runs: the clock, its calibration and its inbox."""

import logging
import time
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

from ...alerts import health_rules
from ...monitors.core.errors import DdotdError, InputError
from ...monitors.core.recording import Recording
from ...monitors.devices.files import FilesProvider, Inbox
from ..runtime.events import HoldChanged, RunDue
from .connection import Connection
from .context import DeviceContext
from .holds import Hold, Holds
from .results.processor import ResultProcessor
from .staleness import stale_at

logger = logging.getLogger(__name__)

# After a downtime, the overdue run gets this long to finish before anybody is paged.
_GRACE_AFTER_START = timedelta(minutes=5)
_LONGEST_SLEEP = timedelta(minutes=1)
_SHORT_SLEEP = timedelta(seconds=1)
# The main loop needs up to this long to notice that the wall clock has jumped.
_JUMP_DETECTION_SECONDS = 2
# The provider is asked about its calibration once in this many times `poll_every`.
_CALIBRATION_POLLS = 20
# The alerts of an inbox file older than this are recorded, but not sent.
_MAX_AGE_TO_NOTIFY = timedelta(days=1)


class ClockWatcher:
    """Acts when a time has come: a confirmation is due, a hold ends, or the device is stale."""

    def __init__(self, context: DeviceContext) -> None:
        self._context = context
        self._store = context.store
        self._holds = Holds(context)
        self._last_hold_kind: str | None = None
        self._first_seen_overdue: float | None = None
        self.watching_since = context.clock()
        """When the daemon started, the schedule changed or the clock jumped."""

    def work(self) -> timedelta:
        """Do what is due, and return when to look again."""
        now = self._context.clock()
        hold = self._holds.current()
        times = [self._watch_hold(hold)]
        if hold is None:
            times.append(self._request_confirmation(now))
        if hold is None or hold.kind != "paused":
            times.append(self._raise_stale_alert())
        return min([_LONGEST_SLEEP, *(due - now for due in times if due and due > now)])

    def _watch_hold(self, hold: Hold | None) -> datetime | None:
        kind = hold.kind if hold else None
        if kind != self._last_hold_kind:
            self._last_hold_kind = kind
            self._context.events.publish(HoldChanged(self._context.name))
        return hold.until if hold else None

    def _request_confirmation(self, now: datetime) -> datetime | None:
        config = self._context.config
        due = self._store.devices.get(config.name).confirm_at
        if due is None or not (config.drift.confirm and config.can_measure):
            return None
        # A time beyond `confirm_after` means that the clock was set back, and counts as due.
        if now < due <= now + config.drift.confirm_after:
            return due
        if not self._store.runs.active(config.name):
            self._context.events.publish(RunDue(config.name, "confirmation"))
        return now + _SHORT_SLEEP

    def _raise_stale_alert(self) -> datetime | None:
        context = self._context
        with context.history_lock:
            # Read under the lock. A run that ended while waiting for it would seem to lie in the
            # future, and be ignored.
            now = context.clock()
            since = self._unwatched_since(now)
            limit = stale_at(context.config, since, self._store.controls.get(context.name))
            if limit is None:
                return None
            limit = max(limit, self.watching_since + min(limit - since, _GRACE_AFTER_START))
            if now < limit:
                self._first_seen_overdue = None
                return limit
            # Wait a moment, in case the device only looks overdue because the clock jumped.
            self._first_seen_overdue = self._first_seen_overdue or time.monotonic()
            if time.monotonic() - self._first_seen_overdue < _JUMP_DETECTION_SECONDS:
                return now + _SHORT_SLEEP
            activity = self._describe_activity()
            with context.changing_alerts() as alert_changes:
                health_rules.device_stale(alert_changes, since, activity)
        return None

    def _unwatched_since(self, now: datetime) -> datetime:
        from_files = not self._context.config.can_measure
        last_success = self._store.runs.last_success_at(self._context.name, from_files=from_files)
        return last_success if last_success and last_success <= now else self.watching_since

    def _describe_activity(self) -> str:
        if run := self._store.runs.active(self._context.name):
            return f"Run {run.id} is {run.state}. {run.note or ''}".strip()
        return "No run is under way."


class CalibrationWatcher:
    """With `run_on_calibration`, asks for a run when the readout has been recalibrated."""

    def __init__(self, context: DeviceContext) -> None:
        self._context = context
        self._runs = context.store.runs
        self._holds = Holds(context)
        # A connection of its own, so that a slow answer never holds up a run.
        self._connection = Connection()

    def work(self) -> timedelta | None:
        """Ask the provider once, and return when to ask again."""
        config = self._context.config
        if not (config.run_on_calibration and config.can_measure):
            return None
        # Checked twice, because a run may have begun while the provider was answering.
        if self._may_run() and self._was_recalibrated() and self._may_run():
            self._context.events.publish(RunDue(config.name, "calibration"))
        return _CALIBRATION_POLLS * config.poll_every

    def _may_run(self) -> bool:
        config = self._context.config
        if self._holds.current() or self._runs.active(config.name):
            return False
        last = self._runs.last_begun_at(config.name, "calibration")
        return last is None or abs(self._context.clock() - last) >= config.min_calibration_interval

    def _was_recalibrated(self) -> bool:
        config = self._context.config
        # A provider that is out of reach is reported by the next scheduled run.
        with suppress(DdotdError):
            device = self._connection.device(config.provider_settings, config.call_timeout)
            info = self._connection.call(config.call_timeout, device.describe)
            earlier = self._runs.last_info(config.name)
            return earlier is not None and info.recalibrated_since(earlier)
        return False


class InboxWatcher:
    """Imports the files that arrive in a `files` device's inbox."""

    def __init__(self, context: DeviceContext, processor: ResultProcessor) -> None:
        self._context = context
        self._processor = processor
        self._provider: FilesProvider | None = None
        self._inbox: Inbox | None = None

    def work(self) -> timedelta | None:
        """Import the complete files, oldest measurement first. Returns when to look again."""
        provider = self._context.config.provider_settings
        if not isinstance(provider, FilesProvider) or provider.inbox is None:
            return None
        if self._inbox is None or provider != self._provider:
            self._provider = provider
            self._inbox = Inbox(provider.inbox)
        inbox = self._inbox
        now = self._context.clock()
        # Each file is read twice, so that many can be sorted without all being in memory.
        times = {
            path: recording.started_at or now
            for path in inbox.ready()
            if (recording := self._read(inbox, provider, path))
        }
        for path in sorted(times, key=times.__getitem__):
            if not self._context.stopping and (recording := self._read(inbox, provider, path)):
                is_recent = now - times[path] < _MAX_AGE_TO_NOTIFY
                self._processor.import_recording(recording, "inbox", announce=is_recent)
                inbox.done(path)
        return _SHORT_SLEEP

    def _read(self, inbox: Inbox, provider: FilesProvider, path: Path) -> Recording | None:
        try:
            return inbox.read(
                path,
                qubits=provider.qubits,
                bit_order=provider.bit_order,
                shots=provider.matrix_shots,
            )
        except InputError as error:
            logger.warning("%s: set aside in rejected/. %s", self._context.name, error)
            return None
