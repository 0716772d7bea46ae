"""When a device's runs are due: at an interval, or by standard cron."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo

from cronsim import CronSim, CronSimError

from ...monitors.core.settings import parse_duration

_NICKNAMES = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
}
_FORMS = 'write "every 1h", five cron fields such as "30 12 * * 1-5", or never'


@dataclass(frozen=True)
class Interval:
    period: timedelta

    def after(self, time: datetime) -> datetime:
        return time + self.period


@dataclass(frozen=True)
class Cron:
    """As Debian's cron: a time that the clocks skip or repeat runs once."""

    fields: str
    zone: tzinfo

    def after(self, time: datetime) -> datetime:
        # In the repeated hour of autumn, the first candidate can lie in the past.
        candidates = CronSim(self.fields, time.astimezone(self.zone))
        return next(due for local in candidates if (due := local.astimezone(UTC)) > time)


Schedule = Interval | Cron


def parse_schedule(text: str, zone: tzinfo = UTC) -> Schedule | None:
    words = _NICKNAMES.get(text.strip(), text).lower().split()
    if words == ["never"]:
        return None
    if words[:1] == ["every"]:
        return Interval(parse_duration(" ".join(words[1:])))
    if len(words) != 5:
        raise ValueError(_FORMS)
    cron = Cron(" ".join(words), zone)
    try:
        cron.after(datetime(2000, 1, 1, tzinfo=UTC))
    except CronSimError as error:
        raise ValueError(f"this cron line cannot run ({str(error).lower()}); {_FORMS}") from None
    except StopIteration:
        raise ValueError("this cron line names a day that never comes; change it") from None
    return cron


def following(schedule: Schedule, time: datetime, count: int) -> list[datetime]:
    times = [time]
    for _ in range(count):
        times.append(schedule.after(times[-1]))
    return times[1:]


def next_due(schedule: Schedule, last_due: datetime | None, now: datetime) -> datetime:
    """Now, for a device that has never run or is overdue."""
    if last_due is None:
        return now
    # After the clock is set back, a cron time that has just run is not run again.
    just_ran = isinstance(schedule, Cron) and following(schedule, now, 2)[1] > last_due
    return max(now, schedule.after(last_due if just_ran else min(last_due, now)))
