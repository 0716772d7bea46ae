"""Numbers and times as the templates write them."""

from datetime import UTC, datetime, timedelta

from ....monitors.core.settings import format_duration
from ....monitors.core.times import parse_time


def number(value: float | None, stderr: float | None = None) -> str:
    """As in alerts: three decimals, or four where the error is small enough to need them."""
    if value is None:
        return "–"
    digits = 3 if (abs(value) >= 0.01 if stderr is None else stderr >= 0.00095) else 4
    text = f"{value:z.{digits}f}".replace("-", "−")
    return text if stderr is None else f"{text} ± {max(stderr, 0.0001):.{digits}f}"


def level(value: float | None, stderr: float | None) -> str:
    """A level to compare a measurement with, to the same decimals."""
    return number(value, stderr).partition(" ")[0]


def amount(value: float, unit: str) -> str:
    return f"${value:,.2f}" if unit == "usd" else f"{round(value, 1):,.10g} QPU s"


def duration(seconds: float) -> str:
    return format_duration(timedelta(seconds=seconds))


def moment(time: datetime | str) -> str:
    return _read(time).astimezone(UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


def relative(time: datetime | str, now: datetime) -> str:
    seconds = (now - _read(time)).total_seconds()
    size = abs(seconds)
    if size < 1:
        return "now"
    units = (("days", 86400), ("h", 3600), ("min", 60))
    unit, length = next((each for each in units if size >= 2 * each[1]), ("s", 1))
    span = f"{size / length:.0f} {unit}"
    return f"{span} ago" if seconds > 0 else f"in {span}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _read(time: datetime | str) -> datetime:
    return parse_time(time) if isinstance(time, str) else time
