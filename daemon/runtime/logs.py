"""Log lines: one for each event, as text or JSON, with secrets hidden."""

import json
import logging
import sys
from datetime import UTC, datetime

from ...monitors.core.errors import DdotdError
from ...monitors.core.secrets import redact
from ...monitors.core.times import iso_time

# These quote URLs and credentials in pieces, which redaction would not recognise.
_SILENCED = ("apprise", "httpx", "httpcore", "urllib3", "botocore", "ibm_cloud_sdk_core")


def describe_error(error: BaseException) -> str:
    """Any error as a sentence that is safe to log, store and show."""
    text = str(error) if isinstance(error, DdotdError) else f"{type(error).__name__}: {error}"
    return redact(text.strip())


def printable(text: str) -> str:
    """Keeps a device's or a file's words from steering the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool, tracebacks: bool) -> None:
        super().__init__()
        self._as_json, self._tracebacks = as_json, tracebacks

    def format(self, record: logging.LogRecord) -> str:
        time = iso_time(datetime.fromtimestamp(round(record.created, 3), UTC))
        message, trace = redact(record.getMessage()), ""
        if self._tracebacks and record.exc_info:
            trace = redact(self.formatException(record.exc_info))
        if self._as_json:
            entry = {"time": time, "level": record.levelname.lower(), "message": message}
            fields = getattr(record, "fields", {}) | ({"traceback": trace} if trace else {})
            return json.dumps(entry | fields)
        line = " ".join(printable(message).split())
        return f"{time[:19]}Z {record.levelname:<7} {line}\n{trace}".rstrip()


def set_up_logs(level: str, *, as_json: bool = False) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(as_json, tracebacks=level == "debug"))
    logging.basicConfig(handlers=[handler], level=logging.ERROR, force=True)
    logging.getLogger("ddotd").setLevel(level.upper())
    logging.captureWarnings(True)
    # A log on a full disk must not add a traceback to every line.
    logging.raiseExceptions = False
    for name in _SILENCED:
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
