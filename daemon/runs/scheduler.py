"""Says when runs are due, through APScheduler."""

from collections.abc import Mapping
from datetime import UTC, datetime

from apscheduler.executors.debug import DebugExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from ..config.schedule import Interval, Schedule
from ..runtime.events import Dispatcher, RunDue


class ScheduleTrigger(BaseTrigger):
    """APScheduler's own cron trigger counts weekdays from Monday and repeats autumn's hour."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule = schedule

    def get_next_fire_time(  # pyright: ignore[reportIncompatibleMethodOverride]
        self, previous_fire_time: datetime | None, now: datetime
    ) -> datetime:
        # An interval keeps its rhythm, unless a run was so late that the next would crowd it.
        if isinstance(self.schedule, Interval) and previous_fire_time:
            late = now - previous_fire_time > self.schedule.period / 2
            return self.schedule.after(now if late else previous_fire_time)
        return self.schedule.after(now)


class Scheduler:
    def __init__(self, events: Dispatcher) -> None:
        self._events = events
        # A job only wakes a lane, so it runs on the scheduler's thread and is never too late.
        self._jobs = BackgroundScheduler(
            timezone=UTC,
            executors={"default": DebugExecutor()},
            job_defaults={"misfire_grace_time": None, "coalesce": True},
        )
        self._schedules: dict[str, Schedule] = {}

    @property
    def schedules(self) -> Mapping[str, Schedule]:
        return dict(self._schedules)

    def add(self, device: str, schedule: Schedule, first: datetime) -> None:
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
        if self._schedules.pop(device, None):
            self._jobs.remove_job(device)

    def next_run_at(self, device: str) -> datetime | None:
        job = self._jobs.get_job(device)
        return job and job.next_run_time

    def stop(self) -> None:
        if self._jobs.running:
            self._jobs.shutdown(wait=False)
