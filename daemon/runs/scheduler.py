"""Publishes `RunDue` when a device's schedule says so, through APScheduler."""

from collections.abc import Mapping
from datetime import UTC, datetime

from apscheduler.executors.debug import DebugExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from ..config.schedule import Interval, Schedule
from ..runtime.events import Dispatcher, RunDue


class ScheduleTrigger(BaseTrigger):
    """A `Schedule` as an APScheduler trigger.

    APScheduler's own cron trigger counts weekdays from Monday, and fires twice in the hour that
    daylight saving repeats.
    """

    def __init__(self, schedule: Schedule) -> None:
        self.schedule = schedule

    def get_next_fire_time(  # pyright: ignore[reportIncompatibleMethodOverride]
        self, previous_fire_time: datetime | None, now: datetime
    ) -> datetime:
        """An interval counts from the previous due time, or from now if that is long past."""
        if isinstance(self.schedule, Interval) and previous_fire_time:
            late = now - previous_fire_time > self.schedule.period / 2
            return self.schedule.after(now if late else previous_fire_time)
        return self.schedule.after(now)


class Scheduler:
    """One APScheduler job for each scheduled device."""

    def __init__(self, events: Dispatcher) -> None:
        self._events = events
        # A job only wakes a task, so it runs on the scheduler's thread and is never too late.
        self._jobs = BackgroundScheduler(
            timezone=UTC,
            executors={"default": DebugExecutor()},
            job_defaults={"misfire_grace_time": None, "coalesce": True},
        )
        self._schedules: dict[str, Schedule] = {}

    @property
    def schedules(self) -> Mapping[str, Schedule]:
        """A copy of the schedules, by device."""
        return dict(self._schedules)

    def add(self, device: str, schedule: Schedule, first: datetime) -> None:
        """Set or replace a device's schedule. Its first run is due at `first`."""
        if not self._jobs.running:
            self._jobs.start()
        self._schedules[device] = schedule
        self._jobs.add_job(
            self._events.publish,
            ScheduleTrigger(schedule),
            args=[RunDue(device, "schedule")],
            id=device,
            next_run_time=first,
            replace_existing=True,
        )

    def remove(self, device: str) -> None:
        """Remove a device's schedule, if it has one."""
        if self._schedules.pop(device, None):
            self._jobs.remove_job(device)

    def next_run_at(self, device: str) -> datetime | None:
        """When the device's next run is due. None if it has no schedule."""
        job = self._jobs.get_job(device)
        return job and job.next_run_time

    def stop(self) -> None:
        """Publish nothing more."""
        if self._jobs.running:
            self._jobs.shutdown(wait=False)
