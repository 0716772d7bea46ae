"""Stores how a run stands or how it ended, and passes its results on."""

import logging
from dataclasses import replace
from datetime import timedelta

from ...alerts import health_rules
from ...monitors.core.errors import DdotdError
from ...monitors.core.recording import Recording
from ...store.tables.runs import Plan, Run, State
from ..runtime.events import HoldChanged, LateResultsIn, ResultsIn, RunFailed, RunWaiting
from .context import DeviceContext
from .holds import Holds
from .paid_jobs import LateResults, PaidJobs

logger = logging.getLogger(__name__)

CANCELLED_NOTE = "Cancelled by the user."


class RunOutcomes:
    """For the device's task alone. Every method raises `StoreError` if it cannot write."""

    def __init__(self, context: DeviceContext, jobs: PaidJobs, holds: Holds) -> None:
        self._context = context
        self._store = context.store
        self._jobs = jobs
        self._holds = holds
        # Results stay in memory for as long as the disk has no room for them.
        self._unsaved: ResultsIn | None = None

    def wait(self, run: Run, note: str, wait: timedelta) -> timedelta:
        """Store what the run is waiting for, and return `wait`."""
        noted = self._store.runs.move(run, run.state, note=note)
        if noted != run:
            self._context.events.publish(RunWaiting(noted))
        return wait

    def put_off(self, run: Run, reason: str) -> timedelta:
        """Make a run pending again, because its instrument was busy. Returns the wait."""
        with self._store.transaction():
            self._store.runs.remove_plan(run.id)
            run = self._store.runs.move(run, "pending", note=reason)
            wait = self._holds.mark_busy()
        self._context.events.publish(RunWaiting(run))
        self._context.events.publish(HoldChanged(run.device))
        return wait

    def deliver(self, run: Run, plan: Plan, recording: Recording, seconds: float | None) -> None:
        """Save a run's recording, and have it analysed. `seconds` is how long measuring took."""
        recording = self._complete(recording, plan)
        # A lab's program reports these with its results, not in its description.
        info = replace(
            plan.info,
            calibrated_at=recording.calibrated_at,
            lines=plan.info.lines or recording.lines,
        )
        self._unsaved = ResultsIn(
            run=run, plan=replace(plan, info=info), recording=recording, measure_seconds=seconds
        )
        self._save_and_publish(self._unsaved)

    def deliver_earlier_results(self, run: Run) -> bool:
        """Have results analysed that a full disk or a restart held up. False if there are none."""
        files = self._store.files
        if self._unsaved and self._unsaved.run.id == run.id:
            self._save_and_publish(self._unsaved)
        elif files.recording_path(run.id).exists():
            results = ResultsIn(
                run=run,
                plan=self._store.runs.plan(run.id),
                recording=files.load_recording(run.id),
                measure_seconds=None,
            )
            self._publish(results)
        else:
            return False
        return True

    def deliver_late(self, late: LateResults) -> None:
        """Have results analysed that came after their run had ended."""
        run = late.run
        if run.trigger == "benchmark":
            return
        warning = f"These results came after run {run.id} had ended."
        recording = replace(late.recording, warnings=(*late.recording.warnings, warning))
        if run.state == "finished":
            # The run has its analysis already, so these circuits become a run of their own.
            recording = self._complete(recording, late.plan)
            self._context.events.publish(LateResultsIn(run.device, recording))
        else:
            self.deliver(run, late.plan, recording, seconds=None)

    def end(self, run: Run, state: State, note: str) -> None:
        """End a run that has no results, and raise the alerts that this calls for."""
        context = self._context
        runs = self._store.runs
        active = runs.active(run.device)
        if active is None or active.id != run.id:
            raise DdotdError(f"After run {run.id} was stored: {note}")
        paid_failure = state == "failed" and self._jobs.was_charged(run.id)
        with context.changing_alerts() as alert_changes:
            run = runs.move(active, state, note=note, ended_at=context.clock())
            failures, since = runs.failing_streak(run.device)
            if paid_failure:
                self._holds.count_paid_failure(alert_changes, since, run.note or "")
            if state == "skipped":
                health_rules.budget_exhausted(alert_changes, f"a run was skipped. {run.note}")
            elif state == "failed" and failures >= context.config.failing_after:
                health_rules.runs_failing(alert_changes, failures, since, run.note or "")
        context.events.publish(RunFailed(run))
        self._holds.clear_busy()
        if paid_failure and (hold := self._holds.current()) and hold.kind == "paused":
            logger.warning("%s: %s", run.device, hold.reason)
            context.events.publish(HoldChanged(run.device))

    def _complete(self, recording: Recording, plan: Plan) -> Recording:
        """Fill in what the device's answer left out, from the plan and the configuration."""
        return replace(
            self._context.config.with_lines(recording, plan.info),
            started_at=recording.started_at or self._context.clock(),
            device=self._context.name,
            rep_delay=recording.rep_delay or plan.info.rep_delay,
            calibrated_at=recording.calibrated_at or plan.info.calibrated_at,
        )

    def _save_and_publish(self, results: ResultsIn) -> None:
        run_id = results.run.id
        self._store.files.save_recording(run_id, results.recording)
        self._unsaved = None
        if results.plan.info != self._store.runs.plan(run_id).info:
            self._store.runs.replace_info(run_id, results.plan.info)
        self._publish(results)

    def _publish(self, results: ResultsIn) -> None:
        refusal = self._jobs.limit_refusal(results.run.id)
        self._context.events.publish(replace(results, cut_short=bool(refusal)))
        # Only after the success is stored, or the device could look stale in between.
        self._holds.clear_busy()
        self._holds.reset_paid_failures()
        if refusal:
            with self._context.changing_alerts() as alert_changes:
                health_rules.budget_exhausted(alert_changes, f"a run was cut short. {refusal}")
