"""Times as the project writes and reads them: always aware, always UTC."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from .errors import InputError

UNIT_SECONDS = {"w": 604800, "d": 86400, "h": 3600, "m": 60, "s": 1, "ms": 0.001}

Clock = Callable[[], datetime]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Seconds since 1970, or milli-, micro- or nanoseconds. Shorter numbers are dates or run numbers.
_SINCE_1970 = re.compile(r"(\d{9,10})(?:\.(\d*))?|(\d{10})((?:\d{3}){1,3})")
# 2025030109 could be a date with its hour, or a second in the year 2034.
_DATE_AND_HOUR = re.compile(r"20[0-3]\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d")
_DATE = re.compile(r"(\d{4})([-/._])(\d\d?)\2(\d\d?)(?!\d)|(\d{4})()(\d\d)(\d\d)")
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_MONTH = r"(?P<month>[A-Z]{3})[A-Z]*\.?"
_DAY_AND_MONTH = re.compile(rf"(?P<day>\d\d?)[ -]{_MONTH}[ -](?P<year>\d{{4}})")
_MONTH_AND_DAY = re.compile(rf"{_MONTH} (?P<day>\d\d?),? (?P<year>\d{{4}})")
# Minutes and seconds must use one separator, so that -05 after 09:15 can only be an offset.
_TIME_OF_DAY = re.compile(
    r"""(?:[T_-]|,?\s+)?
    (?P<hour>\d\d|\d(?=\D))
    (?:(?P<separator>[-:._H]?)(?P<minute>\d\d)
       (?:(?P=separator)(?P<second>\d\d)(?P<fraction>[.,]\d+)?)?)?
    \s*(?P<half>AM|PM)?
    \s*(?:Z|UTC|GMT)?(?P<offset>[+-]\d\d(?::?\d\d){0,2})?""",
    re.VERBOSE,
)
_LARGEST_OFFSET = timedelta(hours=14)


def utc_now() -> datetime:
    """The present time. This is the default `Clock`."""
    return datetime.now(UTC)


def iso_time(time: datetime) -> str:
    """A time for programs, such as `2026-03-01T14:00:00Z`."""
    return time.astimezone(UTC).isoformat().replace("+00:00", "Z")


def short_time(time: datetime) -> str:
    """A time for people, such as `2026-03-01 14:00 UTC`."""
    return time.astimezone(UTC).strftime("%Y-%m-%d %H:%M UTC")


def parse_time(text: str) -> datetime:
    """Read a time that starts with its year or names its month, or seconds since 1970.

    Without an offset it is in UTC. Raises `InputError` for anything else, such as 01/02/2025,
    which can be read two ways.

    >>> iso_time(parse_time("2025-03-01_09-15")), iso_time(parse_time("1740820500"))
    ('2025-03-01T09:15:00Z', '2025-03-01T09:15:00Z')
    """
    tidy = text.strip().upper()
    try:
        time = _from_number(tidy) or datetime.fromisoformat(_as_iso(tidy))
        if abs(time.utcoffset() or timedelta()) > _LARGEST_OFFSET:
            raise ValueError("no time zone has this offset")
        return time.replace(tzinfo=time.tzinfo or UTC).astimezone(UTC)
    except (ValueError, OverflowError):
        raise InputError(f"{text!r} is not a time; write it like 2026-03-01T14:00:00Z.") from None


def _from_number(text: str) -> datetime | None:
    if (match := _SINCE_1970.fullmatch(text)) is None:
        return None
    if _DATE_AND_HOUR.fullmatch(text):
        raise ValueError("it can be read two ways")
    seconds = int(match[1] or match[3])
    decimals = match[2] or match[4] or ""
    return _EPOCH + timedelta(seconds=seconds, microseconds=int(decimals[:6].ljust(6, "0")))


def _as_iso(text: str) -> str:
    """Respell a time in strict ISO 8601.

    `fromisoformat` alone takes any letter between date and time, and so reads the `09-15` of a
    file name as 09:00 with an offset of 15 hours.
    """
    if re.match(r"\d{4}-?W", text):
        return text
    if (named := _DAY_AND_MONTH.match(text) or _MONTH_AND_DAY.match(text)) is not None:
        month_number = _MONTHS.index(named["month"]) + 1
        text = f"{named['year']}-{month_number}-{named['day']}{text[named.end() :]}"
    if (date := _DATE.match(text)) is None:
        raise ValueError("no date")
    year, _, month, day = (part for part in date.groups() if part is not None)
    day_text = f"{year}-{month:0>2}-{day:0>2}"
    rest = text[date.end() :]
    if rest.strip() in ("", "Z", "UTC", "GMT"):
        return day_text
    if (clock := _TIME_OF_DAY.fullmatch(rest)) is None:
        raise ValueError("no time of day")
    hour = int(clock["hour"])
    if clock["half"]:
        if not 1 <= hour <= 12:
            raise ValueError("not an hour of a half day")
        hour = hour % 12 + (12 if clock["half"] == "PM" else 0)
    time_text = f"{hour:02}:{clock['minute'] or '00'}:{clock['second'] or '00'}"
    return f"{day_text}T{time_text}{clock['fraction'] or ''}{clock['offset'] or ''}"


def format_duration(duration: timedelta) -> str:
    """Write a duration in its two largest units, such as `1h30m`."""
    rest = duration.total_seconds()
    if rest < 60:
        return f"{rest:.3g}s"
    parts = []
    for unit in "dhms":
        whole, rest = divmod(rest, UNIT_SECONDS[unit])
        if whole:
            parts.append(f"{whole:.0f}{unit}")
    return "".join(parts[:2])
