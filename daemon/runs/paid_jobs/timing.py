"""When to ask the provider about a job, and when to stop asking."""

import time
from collections import defaultdict
from datetime import datetime, timedelta

from ....store.tables.ledger import JobRecord
from ..context import DeviceContext

# A job that is in doubt is looked at again for this long after it ended.
_RECHECK_FOR = timedelta(days=7)
# Stop waiting for a job's bill after this long, and after this many deadlines.
_BILL_WAIT = timedelta(days=7)
_BILL_WAIT_DEADLINES = 4
# An ended job is looked at less and less often. Until it is billed, the pause stops growing here.
_LONGEST_PAUSE_POLLS = 20


class JobTiming:
    """The time limits of a device's jobs, under its present configuration."""

    def __init__(self, context: DeviceContext) -> None:
        self._context = context
        self._last_looked: dict[str, datetime] = {}

    def is_overdue(self, record: JobRecord, deadlines: int = 1) -> bool:
        """Whether the job is older than this many of the device's deadlines."""
        return self._age(record) > deadlines * self._context.config.deadline

    def is_past_billing(self, record: JobRecord) -> bool:
        """Whether to stop asking for the job's bill, and count what was reserved for it."""
        return self._age(record) >= _BILL_WAIT and self.is_overdue(record, _BILL_WAIT_DEADLINES)

    def polls_since_end(self, record: JobRecord) -> float:
        """How long ago the job ended, in units of `poll_every`."""
        now = self._context.clock()
        return (now - (record.ended_at or now)) / self._context.config.poll_every

    def recheck_end(self) -> datetime:
        """Until when to look again at a job that comes into doubt now."""
        return self._context.clock() + _RECHECK_FOR

    def take_turn(self, record: JobRecord) -> bool:
        """Whether to look at the job in this pass. An open job is looked at in every pass."""
        if record.state != "ended":
            return True
        now = self._context.clock()
        pause_polls = self.polls_since_end(record) / 4
        if record.charged is None:
            pause_polls = min(pause_polls, _LONGEST_PAUSE_POLLS)
        last = self._last_looked.get(record.token)
        if last and last <= now < last + pause_polls * self._context.config.poll_every:
            return False
        self._last_looked[record.token] = now
        return True

    def keep_only(self, tokens: set[str]) -> None:
        """Forget all other jobs."""
        self._last_looked = {
            token: looked for token, looked in self._last_looked.items() if token in tokens
        }

    def _age(self, record: JobRecord) -> timedelta:
        return self._context.clock() - record.created_at


class PollCounter:
    """Counts how often in a row something happened to each job, at most once per `poll_every`.

    A device's task is also woken between polls, and answers so close together prove nothing.
    """

    def __init__(self, context: DeviceContext) -> None:
        self._context = context
        self._times: defaultdict[str, list[float]] = defaultdict(list)

    def count(self, token: str) -> int:
        """Note that it happened again, and return the count so far."""
        times = self._times[token]
        now = time.monotonic()
        if not times or now - times[-1] >= self._context.config.poll_every.total_seconds():
            times.append(now)
        return len(times)

    def reset(self, token: str) -> None:
        """Start this job's count again."""
        self._times.pop(token, None)
