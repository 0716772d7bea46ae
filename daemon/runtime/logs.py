"""Log lines: one for each event, as text or JSON, with secrets hidden and repeats limited."""

import json
import logging
import re
import sys
import time
from collections import Counter
from collections.abc import Callable
from datetime import UTC, datetime
from typing import TextIO

from ...monitors.core.errors import DdotdError
from ...monitors.core.secrets import redact
from ...monitors.core.times import iso_time

# These libraries log parts of URLs and credentials, which redaction would not recognise.
_SILENCED = ("apprise", "httpx", "httpcore", "urllib3", "botocore", "ibm_cloud_sdk_core")

_REPEAT_WINDOW_SECONDS = 60
_MAX_IDENTICAL_LINES = 5
# Lines that differ only in numbers. There may be one for each of many devices, and all matter.
_MAX_SIMILAR_LINES = 100


def describe_error(error: BaseException) -> str:
    """Return any error as a sentence that is safe to log, store and show."""
    text = str(error) if isinstance(error, DdotdError) else f"{type(error).__name__}: {error}"
    return redact(text.strip())


def printable(text: str) -> str:
    """Replace control characters, so that text from a file cannot send terminal escape codes."""
    return "".join(char if char.isprintable() or char == "\n" else " " for char in text)


def set_up_logs(level: str, *, as_json: bool = False) -> None:
    """Send ddotd's log lines from `level` up, and libraries' errors, to standard error.

    At the level `debug`, errors come with their tracebacks.
    """
    handler = RepeatLimitingHandler(sys.stderr)
    handler.setFormatter(_Formatter(as_json=as_json, tracebacks=level == "debug"))
    logging.basicConfig(handlers=[handler], level=logging.ERROR, force=True)
    logging.getLogger("ddotd").setLevel(level.upper())
    logging.captureWarnings(True)
    # Otherwise every line that cannot be written, as on a full disk, adds a traceback.
    logging.raiseExceptions = False
    for name in _SILENCED:
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)


class RepeatLimitingHandler(logging.StreamHandler):
    """Writes each warning or error only a few times a minute, and then counts it instead.

    The counts are written ahead of the first line after that minute.

    Args:
        stream: Where the lines go.
        clock: Returns monotonic seconds.
    """

    def __init__(self, stream: TextIO, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__(stream)
        self._clock = clock
        self._window_start = clock()
        self._identical: Counter[str] = Counter()
        self._similar: Counter[str] = Counter()
        self._left_out: Counter[str] = Counter()
        self._last_left_out: dict[str, str] = {}

    def emit(self, record: logging.LogRecord) -> None:
        if self._clock() - self._window_start >= _REPEAT_WINDOW_SECONDS:
            self._start_window()
        try:
            is_allowed = record.levelno < logging.WARNING or self._count(record.getMessage())
        except (TypeError, ValueError):
            is_allowed = True  # Its arguments do not fit its format, which `emit` deals with.
        if is_allowed:
            super().emit(record)

    def _count(self, message: str) -> bool:
        """Count the message, and return whether it is still within both limits."""
        pattern = re.sub(r"0x[0-9a-f]+|\d+", "0", message)
        if (
            self._identical[message] < _MAX_IDENTICAL_LINES
            and self._similar[pattern] < _MAX_SIMILAR_LINES
        ):
            self._identical[message] += 1
            self._similar[pattern] += 1
            return True
        self._left_out[pattern] += 1
        self._last_left_out[pattern] = message
        return False

    def _start_window(self) -> None:
        for pattern, count in self._left_out.items():
            summary = {
                "levelno": logging.WARNING,
                "levelname": "WARNING",
                "msg": f"Left out {count} more lines like this: {self._last_left_out[pattern]}",
                "fields": {"event": "lines_left_out", "count": count},
            }
            super().emit(logging.makeLogRecord(summary))
        for counts in (self._identical, self._similar, self._left_out, self._last_left_out):
            counts.clear()
        self._window_start = self._clock()


class _Formatter(logging.Formatter):
    def __init__(self, *, as_json: bool, tracebacks: bool) -> None:
        super().__init__()
        self._as_json = as_json
        self._tracebacks = tracebacks

    def format(self, record: logging.LogRecord) -> str:
        timestamp = iso_time(datetime.fromtimestamp(round(record.created, 3), UTC))
        message = redact(record.getMessage())
        traceback = ""
        if self._tracebacks and record.exc_info:
            traceback = redact(self.formatException(record.exc_info))
        if self._as_json:
            entry = {"time": timestamp, "level": record.levelname.lower(), "message": message}
            entry |= getattr(record, "fields", {})
            if traceback:
                entry["traceback"] = traceback
            return json.dumps(entry)
        one_line = " ".join(printable(message).split())
        return f"{timestamp[:19]}Z {record.levelname:<7} {one_line}\n{traceback}".rstrip()
