"""The hours of the week in which a device may start a run."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_TIMES = re.compile(r"(\d{1,2}):([0-5]\d)-(\d{1,2}):([0-5]\d)$")
_ONE_DAY = timedelta(days=1)
_FORMS = 'write times, days or both, such as "22:00-06:00", "Sat-Sun" or "Mon-Fri 18:00-08:00"'


@dataclass(frozen=True)
class Window:
    """A span of wall-clock time that recurs on some days of the week."""

    weekdays: frozenset[int]
    """The days on which it opens; Monday is 0."""
    start: timedelta
    end: timedelta
    """Like `start`, counted from that day's midnight. Over 24 hours if it closes the next day."""


@dataclass(frozen=True)
class Hours:
    """A device's allowed hours: any of these windows, in one time zone."""

    windows: Sequence[Window]
    zone: tzinfo = UTC

    def allows(self, time: datetime) -> bool:
        """Whether a run may start at `time`."""
        return self.next_allowed(time) == time

    def next_allowed(self, time: datetime) -> datetime:
        """The first moment from `time` on at which a run may start."""
        return max(time, self.opening(time))

    def opening(self, time: datetime) -> datetime:
        """The start of the window that holds `time`, or else of the next one."""
        return min(start for start, end in self._spans_around(time) if end > time)

    def _spans_around(self, time: datetime) -> Iterator[tuple[datetime, datetime]]:
        """Each window's start and end in UTC, from the day before `time` to two weeks on."""
        today = time.astimezone(self.zone).replace(hour=0, minute=0, second=0, microsecond=0)
        for days in range(-1, 15):
            # Arithmetic on a zoned time is in wall-clock time, as wanted here.
            midnight = today + days * _ONE_DAY
            for window in self.windows:
                if midnight.weekday() in window.weekdays:
                    start = (midnight + window.start).astimezone(UTC)
                    end = (midnight + window.end).astimezone(UTC)
                    # Daylight saving can skip a whole window.
                    if start < end:
                        yield start, end


def parse_window(text: str) -> Window:
    """Read `22:00-06:00`, `Sat-Sun` or `Mon,Wed 18:00-08:00`. Raises `ValueError` otherwise."""
    compact = "".join(text.lower().replace("–", "-").split())
    times = _TIMES.search(compact)
    days = compact[: times.start()] if times else compact
    weekdays = frozenset(range(7)) if times and not days else _parse_weekdays(days)
    if times is None:
        return Window(weekdays, timedelta(0), _ONE_DAY)
    start = timedelta(hours=int(times[1]), minutes=int(times[2]))
    end = timedelta(hours=int(times[3]), minutes=int(times[4]))
    if start >= _ONE_DAY or end > _ONE_DAY or start == end:
        raise ValueError("write two different times from 00:00 to 24:00, such as 22:00-06:00")
    return Window(weekdays, start, end if end > start else end + _ONE_DAY)


def _parse_weekdays(text: str) -> frozenset[int]:
    weekdays = set()
    for span in text.split(","):
        first_name, dash, last_name = span.partition("-")
        first = _parse_weekday(first_name)
        last = _parse_weekday(last_name) if dash else first
        weekdays.update((first + step) % 7 for step in range((last - first) % 7 + 1))
    return frozenset(weekdays)


def _parse_weekday(name: str) -> int:
    for number, day in enumerate(_DAYS):
        if name in (day, day[:3]):
            return number
    raise ValueError(_FORMS)
