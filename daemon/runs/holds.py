"""Why a device starts no run for now: a pause, its allowed hours, or a busy instrument."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

from ...alerts import health_rules
from ...alerts.alert import AlertChanges
from ...monitors.core.errors import DdotdError
from ...monitors.core.times import short_time
from ..config.schedule import Interval
from ..runtime.events import HoldChanged
from .context import DeviceContext

_PAID_FAILURES_BEFORE_PAUSE = 2
_FIRST_BUSY_RETRY = timedelta(seconds=5)
_LONGEST_BUSY_RETRY = timedelta(minutes=15)


class DevicePaused(DdotdError):
    """A run was asked for while the device is paused."""


@dataclass(frozen=True)
class Hold:
    """What keeps a device from starting a run."""

    kind: Literal["paused", "outside_hours", "busy"]
    reason: str
    """One or more sentences for the user."""
    since: datetime | None
    until: datetime | None
    """The end of the pause, the next opening or the next try. None means until `resume`."""


class Holds:
    """Reads and changes one device's holds. They are stored, so any thread may call this."""

    def __init__(self, context: DeviceContext) -> None:
        self._context = context
        self._controls = context.store.controls

    def current(self) -> Hold | None:
        """The hold in force. Of several, a pause comes first and a busy instrument last."""
        config = self._context.config
        now = self._context.clock()
        controls = self._controls.get(config.name)
        if controls.is_paused(now) and not self._settings_changed(controls.paused_settings):
            until = controls.paused_until
            end = short_time(until) if until else f"`ddotd resume {config.name}`"
            reason = controls.pause_reason or f"Paused until {end}."
            return Hold("paused", reason, since=controls.paused_at, until=until)
        if (hours := config.hours) and not hours.allows(now):
            opening = hours.next_allowed(now)
            reason = f"Outside its allowed hours until {short_time(opening)}."
            return Hold("outside_hours", reason, since=None, until=opening)
        if controls.busy_since and controls.retry_at:
            reason = f"The instrument has been busy since {short_time(controls.busy_since)}."
            # Further away than any back-off, if the clock has been set back.
            retry_at = now if controls.retry_at > now + _LONGEST_BUSY_RETRY else controls.retry_at
            return Hold("busy", reason, since=controls.busy_since, until=retry_at)
        return None

    def pause(self, until: datetime | None = None, reason: str | None = None) -> None:
        """Start no run until `until`, or else until `resume`. A run under way goes on."""
        context = self._context
        with context.changing_alerts() as alert_changes:
            self._store_pause(reason, until=until)
            health_rules.device_paused(alert_changes)
        context.events.publish(HoldChanged(context.name))

    def resume(self) -> None:
        """End the pause, if there is one."""
        context = self._context
        now = context.clock()
        if self._controls.get(context.name).is_paused(now):
            self._controls.update(context.name, paused_until=now, paused_settings=None)
            context.events.publish(HoldChanged(context.name))

    def resume_if_settings_changed(self) -> None:
        """End a pause after paid failures for good, once the device's settings are different."""
        if self._settings_changed(self._controls.get(self._context.name).paused_settings):
            self.resume()

    def count_paid_failure(self, alert_changes: AlertChanges, since: datetime, error: str) -> None:
        """Count a run that cost money and failed, and pause the device after two in a row.

        Call this inside the transaction that ends the run. `since` is when the failures began.
        """
        name = self._context.name
        failures = self._controls.get(name).paid_failures + 1
        self._controls.update(name, paid_failures=failures)
        if failures < _PAID_FAILURES_BEFORE_PAUSE:
            return
        reason = (
            f"Paused after {failures} paid runs in a row failed, until `ddotd resume` or a "
            f"change to its configuration. The last error: {error}"
        )
        self._store_pause(reason, settings=self._context.config.fingerprint)
        health_rules.paused_after_failures(alert_changes, failures, since, reason)

    def reset_paid_failures(self) -> None:
        """Note that a run has succeeded."""
        self._controls.update(self._context.name, paid_failures=0)

    def mark_busy(self) -> timedelta:
        """Note that the instrument was busy, and return the wait before the next try.

        The wait is as long as it has been busy so far, which is an exponential back-off.
        """
        config = self._context.config
        now = self._context.clock()
        since = min(self._controls.get(config.name).busy_since or now, now)
        shortest = min(_FIRST_BUSY_RETRY, config.poll_every)
        if isinstance(schedule := config.parsed_schedule, Interval):
            shortest = min(shortest, schedule.period)
        wait = min(max(now - since, shortest), _LONGEST_BUSY_RETRY)
        self._controls.update(config.name, busy_since=since, retry_at=now + wait)
        return wait

    def clear_busy(self) -> None:
        """Note that no run is waiting for the instrument any more."""
        name = self._context.name
        if self._controls.get(name).busy_since:
            self._controls.update(name, busy_since=None, retry_at=None)
            self._context.events.publish(HoldChanged(name))

    def _store_pause(
        self, reason: str | None, *, until: datetime | None = None, settings: str | None = None
    ) -> None:
        self._controls.update(
            self._context.name,
            paused_at=self._context.clock(),
            paused_until=until,
            pause_reason=reason,
            paused_settings=settings,
            paid_failures=0,
        )

    def _settings_changed(self, fingerprint_at_pause: str | None) -> bool:
        # The present one is empty when the configuration could not be read.
        present = self._context.config.fingerprint
        return bool(fingerprint_at_pause and present and fingerprint_at_pause != present)
