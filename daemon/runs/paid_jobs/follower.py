"""Goes through a device's unsettled jobs at each poll, and copes with a provider in trouble."""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from ....monitors.core.errors import DdotdError
from ....store.errors import StoreError
from ....store.tables.ledger import JobRecord
from ..context import DeviceContext
from .steps import JobSteps
from .timing import JobTiming

# A pass stops after this many failed calls, as the rest would most likely fail too.
_FAILURES_PER_PASS = 3
# A provider is out of reach after this many. One failure after a downtime must lose no result.
_FAILURES_UNTIL_UNREACHABLE = 10
# A run stops waiting for a provider that is out of reach after this many deadlines.
_UNREACHABLE_DEADLINES = 2


class JobFollower:
    """`follow` runs on the device's task. Other threads change jobs only inside `paused`."""

    def __init__(self, context: DeviceContext) -> None:
        self._context = context
        self._ledger = context.store.ledger
        self._timing = JobTiming(context)
        self._steps = JobSteps(context, self._timing)
        self._failures: Counter[str] = Counter()
        self._lock = threading.Lock()
        self._pause_wanted = threading.Event()

    def follow(self) -> str | None:
        """Take every unsettled job one step on. Returns the last error of the provider, if any.

        Raises `StoreError` if the store cannot be written.
        """
        with self._lock:
            errors = self._step_all()
            if errors and self._failures.total() >= _FAILURES_UNTIL_UNREACHABLE:
                for record in self._ledger.unsettled(self._context.name):
                    self._give_up_if_too_old(record, errors[-1])
        return errors[-1] if errors else None

    def is_awaited(self, record: JobRecord) -> bool:
        """Whether the job's run should still wait for it."""
        return self._steps.is_awaited(record)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Cut the present pass short after the job in hand, and hold off the next."""
        self._pause_wanted.set()
        with self._lock:
            self._pause_wanted.clear()
            yield

    def _step_all(self) -> list[str]:
        records = self._ledger.unsettled(self._context.name)
        tokens = {record.token for record in records}
        self._timing.keep_only(tokens)
        self._failures = Counter({token: self._failures[token] for token in tokens})
        plan_of = cache(self._context.store.runs.plan)
        errors: list[str] = []
        # Those that keep failing go last, so that they cannot starve the rest.
        for listed in sorted(records, key=lambda record: self._failures[record.token]):
            if self._context.stopping or self._pause_wanted.is_set():
                break
            if not self._timing.take_turn(listed):
                continue
            # Read again, since one job's refusal ends others.
            record = self._ledger.get(listed.token)
            if _is_settled(record) or (record.state == "planned" and errors):
                continue
            try:
                self._steps.step(record, plan_of(record.run))
                del self._failures[record.token]
            except StoreError:
                raise
            except DdotdError as error:
                errors.append(str(error))
                self._failures[record.token] += 1
                if len(errors) == _FAILURES_PER_PASS:
                    break
        return errors

    def _give_up_if_too_old(self, record: JobRecord, error: str) -> None:
        if record.state == "planned":
            if self._timing.is_overdue(record):
                self._steps.end(record, "not_submitted", f"never submitted: {error}", charged=0)
        elif self._timing.is_past_billing(record):
            charged = record.reserved if record.charged is None else record.charged
            record = self._ledger.update(record, recheck_until=None)
            self._steps.end(record, record.outcome or "lost", record.seen or error, charged)
        elif record.state != "ended" and self._timing.is_overdue(record, _UNREACHABLE_DEADLINES):
            self._ledger.update(
                record,
                state="cancelling",
                outcome=record.outcome or "overdue",
                seen=f"out of reach past the deadline: {error}",
            )
            self._steps.stop_awaiting(record)


def _is_settled(record: JobRecord) -> bool:
    """Whether there is nothing more to ask the provider about the job."""
    billed = record.state == "ended" and record.charged is not None
    return billed and record.recheck_until is None
