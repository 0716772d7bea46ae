"""Sees each paid job from its ledger entry to its results and its bill, across restarts."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

from ...monitors.core.errors import DdotdError
from ...monitors.core.recording import Recording
from ...monitors.devices.protocol import (
    DeviceError,
    Job,
    JobRefused,
    JobStatus,
    QueuedDevice,
    TryLater,
)
from ...store.errors import StoreError
from ...store.tables.ledger import JobRecord
from ...store.tables.runs import Plan, Run
from .context import DeviceContext
from .planning import packed_size

# A provider's list can lag behind a job it has taken. Only this many searches prove it absent.
_EMPTY_SEARCHES = 10
# Should searching itself be broken, this bounds what is paid for.
_MOST_ATTEMPTS = 2
_FAILURES_BEFORE_GIVING_UP = 10
_FAILURES_PER_PASS = 3
_POLLS_AFTER_CANCELLING = 10
# In deadlines. A provider out of reach holds up the run this long, and the books that long.
_UNREACHABLE_LIMIT, _ACCOUNTING_LIMIT = 2, 4
_ACCOUNTING_DAYS = 7
# A reply in JSON is up to this many times the size of its packed shots.
_REPLY_GROWTH = 40

_NEVER_SUBMITTED = "never submitted"


class PaidJobs:
    def __init__(self, context: DeviceContext) -> None:
        self._context, self._store = context, context.store
        self._empty_searches: dict[str, list[float]] = {}
        self._failures: Counter[str] = Counter()
        self._cancellations: Counter[str] = Counter()

    def awaited_by(self, run: Run) -> bool:
        """A cancelled job is given some polls, as it may yet finish or leave a good part."""
        return any(
            entry.state != "ended" and self._cancellations[entry.token] < _POLLS_AFTER_CANCELLING
            for entry in self._store.ledger.of_run(run.id)
        )

    def require_free_space(self, plan: Plan) -> None:
        self._store.files.require_free_space(_REPLY_GROWTH * packed_size(plan.design))

    def follow(self) -> str | None:
        """Take every open job one step on. Returns the last trouble with the provider, if any."""
        entries = self._store.ledger.unsettled(self._context.name)
        plans, troubles = cache(self._store.runs.plan), []
        # Those that keep failing go last, so that they cannot starve the rest.
        for entry in sorted(entries, key=lambda entry: self._failures[entry.token]):
            if self._context.stopping or len(troubles) == _FAILURES_PER_PASS:
                break
            entry, plan = self._store.ledger.get(entry.token), plans(entry.run)
            if entry.state == "planned" and troubles:
                continue
            try:
                self._step(entry, plan)
                del self._failures[entry.token]
            except StoreError:
                raise
            except DdotdError as error:
                troubles.append(str(error))
                self._failures[entry.token] += 1
        if troubles:
            self._give_up_on_unreachable(troubles[-1])
        return troubles[-1] if troubles else None

    def assemble(self, run: Run, plan: Plan) -> Recording:
        """The good part of the run's jobs, with a warning for each kind of loss."""
        parts, losses = [], Counter[str]()
        entries = self._store.ledger.of_run(run.id)
        for entry in entries:
            if (raw := self._store.files.load_reply(run.id, entry.token)) is None:
                losses[f"no results ({entry.seen})"] += 1
                continue
            try:
                parts.append(self._call("parse", _job(entry, plan), raw))
            except TryLater:
                raise
            except DdotdError as error:
                losses[f"a reply that cannot be read, kept in the store's replies/ ({error})"] += 1
        warnings = [f"{n} of {len(entries)} jobs left {loss}." for loss, n in losses.most_common(5)]
        if not parts:
            raise DeviceError(" ".join(warnings))
        recording = Recording.concatenate(parts)
        if recording.circuits < plan.design.circuits:
            warnings.append(f"{recording.circuits} of {plan.design.circuits} circuits came back.")
        first_end = min(filter(None, (entry.ended_at for entry in entries)), default=None)
        return replace(
            recording,
            started_at=recording.started_at or first_end,
            warnings=(*recording.warnings, *warnings),
        )

    def _step(self, entry: JobRecord, plan: Plan) -> None:
        if entry.job_id is None and entry.state in ("unclear", "cancelling"):
            entry = self._search(entry, plan)
        if entry.state == "planned":
            if self._overdue(entry):
                self._end(entry, f"{_NEVER_SUBMITTED} before the deadline", 0)
            else:
                self._submit(entry, plan)
        elif entry.job_id is not None:
            self._poll(entry, plan)

    def _submit(self, entry: JobRecord, plan: Plan) -> None:
        ledger, submit = self._store.ledger, self._method("submit")
        self.require_free_space(plan)
        tried = ledger.update(entry, state="unclear", attempts=entry.attempts + 1)
        try:
            job_id = self._context.call(submit, _job(entry, plan))
        except JobRefused as refusal:
            with self._store.transaction():
                self._end(tried, f"refused: {refusal}", 0)
                for other in ledger.of_run(entry.run):
                    if other.state == "planned":
                        self._end(other, f"{_NEVER_SUBMITTED}, as another job was refused", 0)
        except TryLater:
            ledger.update(tried, state="planned", attempts=entry.attempts)
            raise
        else:
            ledger.update(tried, state="submitted", job_id=job_id)

    def _search(self, entry: JobRecord, plan: Plan) -> JobRecord:
        ledger = self._store.ledger
        if job_id := self._call("find", _job(entry, plan)):
            self._empty_searches.pop(entry.token, None)
            state = "submitted" if entry.state == "unclear" else entry.state
            return ledger.update(entry, state=state, job_id=job_id)
        searches, now = self._empty_searches.setdefault(entry.token, []), time.monotonic()
        # A lane is also woken between polls, and such searches are too close to count.
        if not searches or now - searches[-1] >= self._context.config.poll_every.total_seconds():
            searches.append(now)
        if len(searches) < _EMPTY_SEARCHES:
            return entry
        del self._empty_searches[entry.token]
        if entry.attempts >= _MOST_ATTEMPTS:
            worst = entry.reserved * entry.attempts
            return self._end(entry, "sent twice, yet the provider lists no job", worst)
        return ledger.update(entry, state="planned")

    def _poll(self, entry: JobRecord, plan: Plan) -> None:
        job, ledger = _job(entry, plan), self._store.ledger
        # Polled first even when overdue: the job may have finished while the daemon was down.
        status: JobStatus = self._call("poll", job)
        cost = entry.reserved if status.cost is None and self._past_billing(entry) else status.cost
        if entry.state == "ended":
            ledger.update(entry, charged=cost)
        elif status.state != "waiting":
            files = self._store.files
            archived = files.load_reply(entry.run, entry.token) is not None
            if not archived and (raw := self._call("download", job)) is not None:
                files.save_reply(entry.run, entry.token, raw)
            cut_short = entry.state == "cancelling" and status.state == "failed"
            self._end(entry, f"{entry.seen}" if cut_short else status.seen, cost)
        elif self._past_billing(entry):
            self._end(entry, status.seen, cost)
        elif self._overdue(entry):
            seen = f"still {status.seen} at the deadline, so cancelled"
            ledger.update(entry, state="cancelling", seen=seen)
            self._cancellations[entry.token] += 1
            self._call("cancel", job)
        else:
            ledger.update(entry, seen=status.seen)

    def _give_up_on_unreachable(self, trouble: str) -> None:
        """Only after many failures: a single one after a long downtime must not lose a result."""
        if self._failures.total() < _FAILURES_BEFORE_GIVING_UP:
            return
        for entry in self._store.ledger.unsettled(self._context.name):
            if entry.state == "planned" and self._overdue(entry):
                self._end(entry, f"{_NEVER_SUBMITTED}: {trouble}", 0)
            elif self._past_billing(entry):
                self._end(entry, entry.seen or trouble, entry.reserved)
            elif entry.state != "ended" and self._overdue(entry, _UNREACHABLE_LIMIT):
                seen = f"out of reach past the deadline: {trouble}"
                self._store.ledger.update(entry, state="cancelling", seen=seen)
                self._cancellations[entry.token] = _POLLS_AFTER_CANCELLING

    def _end(self, entry: JobRecord, seen: str, charged: float | None) -> JobRecord:
        del self._failures[entry.token], self._cancellations[entry.token]
        ended_at = entry.ended_at or self._context.clock()
        return self._store.ledger.update(
            entry, state="ended", seen=seen, charged=charged, ended_at=ended_at
        )

    def _overdue(self, entry: JobRecord, deadlines: int = 1) -> bool:
        return self._context.clock() - entry.created_at > deadlines * self._context.config.deadline

    def _past_billing(self, entry: JobRecord) -> bool:
        """Whether to stop asking for a job's bill, and count what was reserved for it."""
        days = (self._context.clock() - entry.created_at).days
        return days >= _ACCOUNTING_DAYS and self._overdue(entry, _ACCOUNTING_LIMIT)

    def _call(self, method: str, *arguments: Any) -> Any:
        return self._context.call(self._method(method), *arguments)

    def _method(self, name: str) -> Callable[..., Any]:
        device = self._context.device()
        if not isinstance(device, QueuedDevice):
            raise DeviceError("Paid jobs are open at the provider that this device had before.")
        return getattr(device, name)


def _job(entry: JobRecord, plan: Plan) -> Job:
    circuits = plan.design.prepared[entry.first_circuit : entry.end_circuit]
    design = replace(plan.design, prepared=circuits)
    return Job(entry.token, design, plan.info, entry.created_at, entry.reserved, entry.job_id)
