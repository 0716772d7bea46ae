"""The life of one job. Every change of state is stored before the call that depends on it.

    planned → unclear → submitted → ended
                 └─────────┴→ cancelling ↗

An ended job is still polled while its bill is pending. One that ended in doubt (sent twice, or
not found) is checked again for a week, and goes back to `submitted` if it turns up.
"""

import logging
from dataclasses import replace
from datetime import datetime, timedelta

from ....monitors.core.secrets import redact
from ....monitors.devices.protocol import (
    Job,
    JobNotFound,
    JobRefused,
    JobStatus,
    SpendingLimitReached,
    TryLater,
)
from ....store.tables.ledger import JobOutcome, JobRecord
from ....store.tables.runs import Plan
from ..context import DeviceContext
from .client import JobClient, make_job
from .pricing import require_room_for_replies
from .timing import JobTiming, PollCounter

logger = logging.getLogger(__name__)

# A new job can take a while to appear in a provider's list. Only after this many searches without
# it do we conclude that it does not exist.
_EMPTY_SEARCHES = 10
# Submit a job at most this often. If the search is broken, every attempt may be a paid job.
_MOST_ATTEMPTS = 2
# Give a job up after this many polls at which the provider did not know it.
_NOT_FOUND_POLLS = 5
# A run waits this many polls for a cancelled job, which may yet finish or leave a good part.
_POLLS_AFTER_CANCELLING = 10
# It waits this long for a job that is running at the deadline. IBM's longest takes three hours.
_WAIT_FOR_RUNNING = timedelta(hours=6)


class JobSteps:
    """Moves a device's jobs on, one step at a time. For one thread at a time."""

    def __init__(self, context: DeviceContext, timing: JobTiming) -> None:
        self._context = context
        self._store = context.store
        self._ledger = context.store.ledger
        self._timing = timing
        self._client = JobClient(context)
        self._empty_searches = PollCounter(context)
        self._not_found = PollCounter(context)
        self._cancelling_polls = PollCounter(context)
        self._running_overdue_since: dict[str, datetime] = {}
        self._not_awaited: set[str] = set()

    def is_awaited(self, record: JobRecord) -> bool:
        """Whether its run should wait for the job. Results that come later are analysed later."""
        return record.state != "ended" and record.token not in self._not_awaited

    def stop_awaiting(self, record: JobRecord) -> None:
        """Let the job's run end without it. The job is still followed."""
        self._not_awaited.add(record.token)

    def step(self, record: JobRecord, plan: Plan) -> None:
        """Search for, submit or poll the job, as its state requires. Raises `DdotdError`."""
        if record.recheck_until and record.recheck_until < self._context.clock():
            record = self._ledger.update(record, recheck_until=None)
        if (
            record.state == "cancelling"
            and self._cancelling_polls.count(record.token) >= _POLLS_AFTER_CANCELLING
        ):
            self.stop_awaiting(record)
        if record.job_id is None and record.state != "planned":
            record = self._search(record, plan)
        if record.state == "planned":
            self._submit(record, plan)
        elif record.job_id is not None:
            try:
                self._poll(record, make_job(record, plan))
            except JobNotFound as error:
                self._note_not_found(self._ledger.get(record.token), str(error))
            else:
                self._not_found.reset(record.token)

    def end(
        self, record: JobRecord, outcome: JobOutcome, status_text: str, charged: float | None
    ) -> JobRecord:
        """Store that the job has ended. `charged` is None while the bill is unknown."""
        for counter in (self._empty_searches, self._not_found, self._cancelling_polls):
            counter.reset(record.token)
        self._running_overdue_since.pop(record.token, None)
        self._not_awaited.discard(record.token)
        return self._ledger.update(
            record,
            state="ended",
            outcome=outcome,
            seen=status_text,
            charged=charged,
            ended_at=record.ended_at or self._context.clock(),
        )

    def _submit(self, record: JobRecord, plan: Plan) -> None:
        if self._timing.is_overdue(record):
            self.end(record, "not_submitted", "never submitted before the deadline", charged=0)
            return
        # What can fail before anything is sent comes before the attempt is counted.
        self._client.connect()
        require_room_for_replies(self._store, plan)
        tried = self._ledger.update(record, state="unclear", attempts=record.attempts + 1)
        try:
            job_id = self._client.submit(make_job(record, plan))
        except JobRefused as refusal:
            self._end_refused(tried, refusal)
        except TryLater:
            self._ledger.update(tried, state="planned", attempts=record.attempts)
            raise
        else:
            self._ledger.update(tried, state="submitted", job_id=job_id)

    def _end_refused(self, record: JobRecord, refusal: JobRefused) -> None:
        """End the job, and those of its run that would be refused in the same way."""
        outcome = "over_limit" if isinstance(refusal, SpendingLimitReached) else "refused"
        with self._store.transaction():
            self.end(record, outcome, f"refused: {refusal}", charged=0)
            for other in self._ledger.of_run(record.run):
                if other.state == "planned":
                    status_text = "never submitted, as another job was refused"
                    self.end(other, "not_submitted", status_text, charged=0)

    def _search(self, record: JobRecord, plan: Plan) -> JobRecord:
        """Look for a job whose submission went unanswered. It comes back `planned` to be resent."""
        if job_id := self._client.find(make_job(record, plan)):
            self._empty_searches.reset(record.token)
            return self._reopen(record, job_id)
        if record.state == "ended":
            return self._settle_unlisted(record)
        if self._empty_searches.count(record.token) < _EMPTY_SEARCHES:
            return record
        self._empty_searches.reset(record.token)
        record = self._ledger.update(record, recheck_until=self._timing.recheck_end())
        if record.state == "cancelling":
            return self.end(record, record.outcome or "overdue", record.seen or "", charged=None)
        if record.attempts >= _MOST_ATTEMPTS:
            status_text = "sent twice with no clear answer, and the provider lists no job"
            return self.end(record, "lost", status_text, charged=None)
        return self._ledger.update(record, state="planned")

    def _settle_unlisted(self, record: JobRecord) -> JobRecord:
        """A job that stays out of a working list was never made, and costs nothing."""
        if record.charged is not None or self._timing.polls_since_end(record) < _EMPTY_SEARCHES:
            return record
        if not self._list_omits_known_job(record):
            return self._ledger.update(record, charged=0)
        if self._timing.is_past_billing(record):
            return self._ledger.update(record, charged=record.reserved * record.attempts)
        return record

    def _list_omits_known_job(self, record: JobRecord) -> bool:
        """Test the provider's list by searching for a job that certainly exists."""
        for known in self._ledger.recently_charged(record.device, limit=1):
            if known.account == record.account:
                job = make_job(known, self._store.runs.plan(known.run))
                return self._client.find(replace(job, id=None)) is None
        return False

    def _reopen(self, record: JobRecord, job_id: str | None) -> JobRecord:
        """Follow a job that has turned up. If it was to be cancelled, it still is."""
        to_cancel = record.outcome in ("cancelled", "overdue")
        return self._ledger.update(
            record,
            state="cancelling" if to_cancel else "submitted",
            outcome=record.outcome if to_cancel else None,
            job_id=job_id,
            charged=None,
            ended_at=None,
        )

    def _poll(self, record: JobRecord, job: Job) -> None:
        # Polled first even when overdue: the job may have finished while the daemon was down.
        status = self._client.poll(job)
        if status.state == "waiting":
            self._keep_waiting(record, job, status)
            return
        cost = record.charged if status.cost is None else status.cost
        if cost is None and self._timing.is_past_billing(record):
            cost = record.reserved
        recheck_until = self._recheck_until(record, status)
        record = self._ledger.update(record, charged=cost, recheck_until=recheck_until)
        # A job that was taken for failed can be done after all, if a duplicate of it ran.
        done_after_all = status.state == "done" and record.outcome not in ("done", None)
        if record.state != "ended" or record.outcome == "lost" or done_after_all:
            self._finish(record, job, status)

    def _recheck_until(self, record: JobRecord, status: JobStatus) -> datetime | None:
        """A job stays in doubt if it was sent twice, or while its cost may change."""
        if status.cost_may_change and record.charged is None:
            return record.recheck_until or self._timing.recheck_end()
        in_doubt = status.cost_may_change or record.attempts > 1 or record.outcome == "lost"
        return record.recheck_until if in_doubt else None

    def _finish(self, record: JobRecord, job: Job, status: JobStatus) -> None:
        """Save what an ended job left, and only then store that it has ended."""
        if (raw := self._client.download(job)) is not None:
            self._store.files.save_reply(record.run, record.token, raw)
        outcome: JobOutcome = "done" if status.state == "done" else "failed"
        status_text = status.seen
        if outcome == "failed" and record.state == "cancelling" and not record.charged:
            outcome = record.outcome or "overdue"
            status_text = record.seen or status_text
        elif outcome == "failed" and record.outcome == "cancelled":
            outcome = "cancelled"
        elif outcome == "failed":
            logger.warning(
                "%s: job %s ended as %s", record.device, record.job_id, redact(status_text)
            )
        with self._store.transaction():
            record = self._ledger.update(record, reply_unread=raw is not None)
            self.end(record, outcome, status_text, record.charged)

    def _keep_waiting(self, record: JobRecord, job: Job, status: JobStatus) -> None:
        if self._timing.is_past_billing(record):
            record = self._ledger.update(record, recheck_until=None)
            self.end(record, "overdue", status.seen, record.reserved)
            return
        if record.state == "ended":
            record = self._reopen(record, record.job_id)
        if record.outcome == "cancelled":
            self._client.cancel(job)
        elif not self._timing.is_overdue(record):
            self._ledger.update(record, seen=status.seen)
        elif status.running:
            self._let_finish(record, status)
        else:
            status_text = f"still {status.seen} at the deadline, so cancelled"
            self._ledger.update(record, state="cancelling", outcome="overdue", seen=status_text)
            self._client.cancel(job)

    def _let_finish(self, record: JobRecord, status: JobStatus) -> None:
        """A job that is running is being paid for, so the deadline does not cancel it."""
        status_text = f"{status.seen} past the deadline, and left to finish"
        self._ledger.update(record, state="submitted", outcome=None, seen=status_text)
        now = self._context.clock()
        if now - self._running_overdue_since.setdefault(record.token, now) > _WAIT_FOR_RUNNING:
            self.stop_awaiting(record)

    def _note_not_found(self, record: JobRecord, reason: str) -> None:
        """Give up a job that the provider keeps denying. It may have run, so it stays reserved."""
        if record.state == "ended":
            if record.charged is None and self._timing.is_past_billing(record):
                self._ledger.update(record, charged=record.reserved)
        elif self._not_found.count(record.token) < _NOT_FOUND_POLLS:
            self._ledger.update(record, seen=reason)
        else:
            logger.warning("%s: gave up job %s. %s", record.device, record.job_id, redact(reason))
            record = self._ledger.update(record, recheck_until=self._timing.recheck_end())
            status_text = f"given up after {_NOT_FOUND_POLLS} polls: {reason}"
            self.end(record, "lost", status_text, record.charged)
