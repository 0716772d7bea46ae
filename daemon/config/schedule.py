"""When a device's runs are due: at an interval or by standard cron, within its allowed hours."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo

from cronsim import CronSim, CronSimError

from ...monitors.core.settings import parse_duration
from .hours import Hours

_NICKNAMES = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
}
_FORMS = 'write "every 1h", five cron fields such as "30 12 * * 1-5", or never'
# A cron run that starts this soon after its time still counts as on time, as after a restart.
_CRON_TOLERANCE = timedelta(minutes=5)
# How many cron times to try against the allowed hours before concluding that none fits.
_MAX_CRON_TRIES = 1000
# `runs_within` counts this many runs, and at least a week of them, and then extrapolates.
_MAX_COUNTED_RUNS = 2000


@dataclass(frozen=True)
class Interval:
    """Runs a fixed time apart. One that falls outside the allowed hours waits for them."""

    period: timedelta
    hours: Hours | None = None

    def after(self, time: datetime) -> datetime:
        """The time of the run that follows one at `time`."""
        return _next_allowed(self.hours, time + self.period)


@dataclass(frozen=True)
class Cron:
    """Runs at the times of a cron line, except those outside the allowed hours.

    As in Debian's cron, a time that daylight saving skips or repeats runs once.
    """

    fields: str
    zone: tzinfo
    hours: Hours | None = None

    def after(self, time: datetime) -> datetime:
        """The first cron time after `time`. Raises `ValueError` if there will never be one."""
        for _ in range(_MAX_CRON_TRIES):
            due = self._next_match(time)
            allowed = _next_allowed(self.hours, due)
            if allowed == due:
                return due
            time = allowed - timedelta(seconds=1)
        raise ValueError("no time of the schedule falls within these hours; change one of them")

    def _next_match(self, time: datetime) -> datetime:
        # In the repeated hour of autumn, CronSim's first answer can lie in the past.
        for local in CronSim(self.fields, time.astimezone(self.zone)):
            if (due := local.astimezone(UTC)) > time:
                return due
        raise ValueError("this cron line names a day that never comes; change it")


Schedule = Interval | Cron


def parse_schedule(text: str, zone: tzinfo = UTC, hours: Hours | None = None) -> Schedule | None:
    """Read `every 1h`, a cron line or `never` (None). Raises `ValueError` with the remedy."""
    words = _NICKNAMES.get(text.strip(), text).lower().split()
    if words == ["never"]:
        return None
    if words[:1] == ["every"]:
        return Interval(parse_duration(" ".join(words[1:])), hours)
    if len(words) != 5:
        raise ValueError(_FORMS)
    cron = Cron(" ".join(words), zone, hours)
    try:
        cron.after(datetime(2000, 1, 1, tzinfo=UTC))
    except CronSimError as error:
        raise ValueError(f"this cron line cannot run ({str(error).lower()}); {_FORMS}") from None
    return cron


def following(schedule: Schedule, time: datetime, count: int) -> list[datetime]:
    """The times of the next `count` runs after `time`."""
    times = [time]
    for _ in range(count):
        times.append(schedule.after(times[-1]))
    return times[1:]


def runs_within(schedule: Schedule | None, now: datetime, span: timedelta) -> float:
    """How many runs the schedule asks for in the `span` after `now`."""
    if schedule is None:
        return 0
    if isinstance(schedule, Interval) and schedule.hours is None:
        return span / schedule.period
    if isinstance(schedule, Interval) and schedule.period < timedelta(minutes=5):
        # Too many to count one by one, so scale the count of a longer period.
        sparse = Interval(timedelta(minutes=5), schedule.hours)
        return runs_within(sparse, now, span) * (sparse.period / schedule.period)
    count = 0
    time = schedule.after(now)
    while time <= now + span:
        count += 1
        time = schedule.after(time)
        if count >= _MAX_COUNTED_RUNS and time - now >= timedelta(weeks=1):
            return count * span / (time - now)
    return count


def may_catch_up(schedule: Schedule | None, due: datetime, now: datetime) -> bool:
    """Whether a run that was missed at `due` should still be made.

    Without allowed hours, a cron line is the only word on when the instrument is free, so its
    runs are not moved to another time.
    """
    if isinstance(schedule, Cron) and schedule.hours is None:
        return now - due <= _CRON_TOLERANCE
    return True


def next_due(schedule: Schedule, last_due: datetime | None, now: datetime) -> datetime:
    """When a daemon that starts at `now` should first run the device.

    `last_due` is when its last scheduled run fell due, or None if it has never run.
    """
    soonest = _next_allowed(schedule.hours, now)
    if isinstance(schedule, Interval):
        return max(soonest, schedule.after(min(last_due, now))) if last_due else soonest
    if last_due is None:
        return schedule.after(now)
    # After the clock is set back a little, a cron time that has just run is not run again.
    if last_due >= following(schedule, now, 2)[1]:
        last_due = now
    if schedule.hours is None:
        last_due = max(last_due, now - _CRON_TOLERANCE)
    return max(soonest, schedule.after(last_due))


def _next_allowed(hours: Hours | None, time: datetime) -> datetime:
    return hours.next_allowed(time) if hours else time
