"""Template filters for numbers and times."""

import re
from datetime import UTC, datetime, timedelta

from markupsafe import Markup, escape

from ....monitors.core.text import format_figure
from ....monitors.core.times import format_duration, parse_time

_SECONDS_PER_UNIT = {"days": 86400, "h": 3600, "min": 60}


def level(value: float | None, stderr: float | None) -> str:
    """A level to compare a measurement with, to the decimals of that measurement's `stderr`."""
    return format_figure(value, stderr).partition(" ")[0]


def duration(seconds: float) -> str:
    return format_duration(timedelta(seconds=seconds))


def moment(time: datetime | str) -> str:
    """A time, or its ISO 8601 text, as `2026-03-01 14:00:00 UTC`."""
    return _as_datetime(time).astimezone(UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


def relative(time: datetime | str, now: datetime) -> str:
    """A time as `5 min ago` or `in 3 h`, in the largest unit that it holds twice."""
    seconds_ago = (now - _as_datetime(time)).total_seconds()
    if abs(seconds_ago) < 1:
        return "now"
    span = _rough_span(abs(seconds_ago))
    return f"{span} ago" if seconds_ago > 0 else f"in {span}"


def with_code(text: str) -> Markup:
    """Escape text, and set what stands between backticks as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as `1 qubit` or `1,200 circuits`."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _rough_span(seconds: float) -> str:
    for unit, length in _SECONDS_PER_UNIT.items():
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} s"


def _as_datetime(time: datetime | str) -> datetime:
    return parse_time(time) if isinstance(time, str) else time
