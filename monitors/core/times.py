"""Times as the project writes and reads them: always aware, always UTC."""

from collections.abc import Callable
from datetime import UTC, datetime

from .errors import InputError

Clock = Callable[[], datetime]


def utc_now() -> datetime:
    return datetime.now(UTC)


def iso_time(time: datetime) -> str:
    return time.astimezone(UTC).isoformat().replace("+00:00", "Z")


def short_time(time: datetime) -> str:
    return time.astimezone(UTC).strftime("%Y-%m-%d %H:%M UTC")


def parse_time(text: str) -> datetime:
    """Read ISO 8601. A time without an offset is in UTC."""
    try:
        time = datetime.fromisoformat(text.strip())
        return time.replace(tzinfo=time.tzinfo or UTC).astimezone(UTC)
    except (ValueError, OverflowError):
        raise InputError(f"{text!r} is not a time; write it like 2026-03-01T14:00:00Z.") from None
