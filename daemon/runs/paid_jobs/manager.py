"""What the runner needs of a device's paid jobs, in one place."""

from dataclasses import replace

from ....monitors.core.recording import Recording
from ....monitors.devices.protocol import DeviceError, TryLater
from ....store.tables.ledger import JobRecord
from ....store.tables.runs import Plan, Run
from ..budget import OverBudget
from ..connection import Connection
from ..context import DeviceContext
from .cancellation import cancel_jobs, cancel_removed_device, has_other_provider
from .follower import JobFollower
from .pricing import price_run
from .results import LateResults, late_results, plan_at_execution, read_replies
from .summaries import Cancellation


class PaidJobs:
    """One device's jobs. `cancel` may be called from any thread, the rest from the device's task.

    A run goes through `price`, then `follow` while `awaited_by`, then `assemble`.
    """

    def __init__(self, context: DeviceContext) -> None:
        self._context = context
        self._ledger = context.store.ledger
        self._follower = JobFollower(context)

    def price(self, run: Run, plan: Plan) -> tuple[Plan, list[JobRecord]]:
        """The plan and the jobs to store for a new run; see `price_run`."""
        return price_run(self._context, run, plan)

    def needs_following(self) -> bool:
        """Whether some job is open, lacks its bill, or has results that wait to be analysed."""
        name = self._context.name
        return bool(self._ledger.unsettled(name) or self._ledger.with_unread_replies(name))

    def follow(self) -> str | None:
        """Take every unsettled job one step on. Returns the last error of the provider, if any."""
        return self._follower.follow()

    def awaited_by(self, run: Run) -> bool:
        """Whether the run should still wait for one of its jobs."""
        return any(map(self._follower.is_awaited, self._ledger.of_run(run.id)))

    def assemble(self, run: Run, plan: Plan) -> Recording:
        """The good circuits of the run's jobs, with a warning for each kind of loss.

        If there are none, raises `OverBudget` if a limit at the provider was the cause, and else
        `DeviceError` with the provider's reasons. `TryLater` means to call again at the next poll.
        """
        records = self._ledger.of_run(run.id)
        tokens = [record.token for record in records if record.state == "ended"]
        try:
            recording = read_replies(self._context, records, plan)
        except TryLater:
            raise
        except DeviceError:
            self._ledger.mark_read(tokens)
            if refusal := self.limit_refusal(run.id):
                raise OverBudget(refusal) from None
            raise
        self._ledger.mark_read(tokens)
        return recording

    def plan_at_execution(self, run: Run, plan: Plan, recording: Recording) -> Plan:
        """The plan with the provider's figures from when the jobs ran, if it can give them."""
        return plan_at_execution(self._context, run, plan, recording)

    def late_results(self) -> list[LateResults]:
        """Results that came after their run had ended. Each is offered until `mark_analysed`."""
        return late_results(self._context)

    def mark_analysed(self, late: LateResults) -> None:
        """Note that these late results have been dealt with."""
        self._ledger.mark_read(late.tokens)

    def limit_refusal(self, run_id: int) -> str | None:
        """The provider's words, if it refused a job of this run for a spending limit."""
        for record in self._ledger.of_run(run_id):
            if record.outcome == "over_limit":
                return (record.seen or "").removeprefix("refused: ")
        return None

    def was_charged(self, run_id: int) -> bool:
        """Whether the run cost money, or most likely will. False if the user cancelled it."""
        return not self.was_cancelled(run_id) and any(
            record.charged or _ran_without_a_bill_yet(record)
            for record in self._ledger.of_run(run_id)
            if record.unit
        )

    def was_cancelled(self, run_id: int) -> bool:
        """Whether the user cancelled any of the run's jobs."""
        return any(record.outcome == "cancelled" for record in self._ledger.of_run(run_id))

    def cancel(self) -> Cancellation:
        """Cancel all open jobs now. Their run ends at the next poll, with whatever came back."""
        # A connection of its own, since the device's task may be in a call on the usual one.
        context = replace(self._context, connection=Connection())
        with self._follower.paused():
            records = self._ledger.open(context.name)
            if any(has_other_provider(record, context.config) for record in records):
                return cancel_removed_device(context.store, context.name, context.clock)
            return cancel_jobs(context, records)


def _ran_without_a_bill_yet(record: JobRecord) -> bool:
    may_have_run = record.job_id is not None and record.outcome in ("done", "failed", "lost")
    return may_have_run and record.charged is None
