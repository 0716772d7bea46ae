"""Takes a device's runs, one at a time, from due to analysed.

A run's state is in the store, and each call of `Runner.work` takes it one step on. So a run goes
on after a restart, and one that waits in a queue for days holds no thread.
"""

import logging
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta

from ...monitors.core.errors import DdotdError
from ...monitors.devices.protocol import DeviceError, TryLater
from ...store.errors import StoreError
from ...store.tables.runs import Run
from ..runtime.events import DeviceChanged
from ..runtime.logs import describe_error
from ..runtime.open_files import OutOfFiles, ran_out_of_files
from .budget import OverBudget
from .context import DeviceContext
from .holds import DevicePaused, Hold, Holds
from .outcomes import CANCELLED_NOTE, RunOutcomes
from .paid_jobs import Cancellation, PaidJobs
from .planning import NothingToConfirm
from .requests import DeviceBusy, RunRequests
from .starter import RunStarter

logger = logging.getLogger(__name__)

# Waits are timed by a monotonic clock and holds by the wall clock, so look at a hold this often.
_RECHECK_HOLD = timedelta(minutes=1)
_STEP_WAIT_SECONDS = 10


class Runner:
    """`work` runs on the device's task. Any thread may call the other methods."""

    def __init__(self, context: DeviceContext) -> None:
        self._context = context
        self._store = context.store
        self.requests = RunRequests(context)
        self.holds = Holds(context)
        self._jobs = PaidJobs(context)
        self._outcomes = RunOutcomes(context, self._jobs, self.holds)
        self._starter = RunStarter(context, self._jobs, self._outcomes)
        self._step_lock = threading.Lock()
        # The id of the run that a user has asked to start now, whatever the allowed hours say.
        self._urgent_run: int | None = None
        self.will_return = False
        """Whether a run is waiting, so that the task comes back to it without being woken."""
        self.store_failing = False
        """Whether the last step could not be stored."""

    def begin_manual_run(self, instances: int | None = None) -> Run:
        """Store a run that a user asked for, or return the one under way.

        With `instances` it is a benchmark. Raises `DevicePaused` or `DeviceBusy`.
        """
        name = self._context.name
        if self._context.stopping:
            raise DdotdError(f"{name} starts no run, because ddotd is stopping.")
        hold = self.holds.current()
        if hold and hold.kind == "paused":
            raise DevicePaused(f"{name} starts no run. {hold.reason}")
        active = self._store.runs.active(name)
        if hold and active and (active.trigger, active.state) == ("confirmation", "pending"):
            # It could be in the way for hours, and the user's run confirms as well.
            self._starter.cancel(active)
        run = self.requests.begin("benchmark" if instances else "manual", instances)
        self._urgent_run = run.id
        return run

    def cancel(self) -> Cancellation:
        """Cancel the open jobs, and end a program that is measuring. `work` then ends the run."""
        self.requests.clear()
        if run := self._store.runs.active(self._context.name):
            self._starter.cancel(run)
            self._context.connection.interrupt()
        return self._jobs.cancel()

    @contextmanager
    def between_steps(self) -> Iterator[None]:
        """Keep `work` from running. Raises `DeviceBusy` if its present step takes long."""
        if not self._step_lock.acquire(timeout=_STEP_WAIT_SECONDS):
            raise DeviceBusy(f"{self._context.name} is in the middle of a run; try again after it.")
        try:
            yield
        finally:
            self._step_lock.release()

    def work(self) -> timedelta | None:
        """Do what can be done now. Returns when to come back, or None to wait until woken.

        Raises `StoreError` while the disk is full or no file can be opened. Nothing is lost by
        that: the run stays as it is for the next call.
        """
        with self._step_lock:
            if self._context.stopping:
                return None
            try:
                wait = self._step()
            except StoreError as error:
                self.store_failing = True
                with suppress(StoreError):
                    if run := self._store.runs.active(self._context.name):
                        self._outcomes.wait(run, str(error), timedelta(0))
                raise
            self.store_failing = False
            return wait

    def _step(self) -> timedelta | None:
        self.holds.resume_if_settings_changed()
        hold = self.holds.current()
        run = self.requests.next_run(may_begin=hold is None or hold.kind == "busy")
        has_jobs = self._jobs.needs_following()
        provider_error = self._follow_jobs() if has_jobs else None
        self.will_return = False
        waits = [self._context.config.poll_every] if has_jobs else []
        run_wait = self._advance_or_end(run, provider_error) if run else None
        if run_wait is not None:
            self.will_return = True
            return min([run_wait, *waits])
        self.requests.run_ended()
        if self.requests.waiting:
            waits.append(self._time_until_over(hold) if hold and not run else timedelta(0))
        return min(waits, default=None)

    def _follow_jobs(self) -> str | None:
        """Poll the open jobs, and analyse late results. Returns the provider's last error."""
        provider_error = self._jobs.follow()
        for late in self._jobs.late_results():
            try:
                self._outcomes.deliver_late(late)
            except Exception as error:
                _raise_if_temporary(error)
                text = "%s: the late results of run %d cannot be analysed. %s"
                logger.error(text, self._context.name, late.run.id, describe_error(error))
            self._jobs.mark_analysed(late)
        self._context.events.publish(DeviceChanged(self._context.name))
        return provider_error

    def _advance_or_end(self, run: Run, provider_error: str | None) -> timedelta | None:
        """Return how long to wait, or None once the run has ended."""
        try:
            return self._advance(run, provider_error)
        except OverBudget as refusal:
            self._outcomes.end(run, "skipped", str(refusal))
        except NothingToConfirm as reason:
            self._outcomes.end(run, "cancelled", str(reason))
        except Exception as error:
            _raise_if_temporary(error)
            self._end_after_error(run, error)
        return None

    def _end_after_error(self, run: Run, error: Exception) -> None:
        from_device = isinstance(error, DeviceError)
        if from_device and (self._starter.is_cancelled(run) or self._jobs.was_cancelled(run.id)):
            self._outcomes.end(run, "cancelled", CANCELLED_NOTE)
        elif not (from_device and self._context.stopping):
            self._outcomes.end(run, "failed", describe_error(error))
        # ddotd's own stop cut the run off. Leave it if the next start will resume or repeat it.
        elif run.trigger != "schedule":
            active = self._store.runs.active(run.device)
            if active and active.state == "measuring":
                self._end_interrupted(active)

    def _advance(self, run: Run, provider_error: str | None) -> timedelta | None:
        if run.state == "pending":
            return self._start_unless_held(run)
        if self._outcomes.deliver_earlier_results(run):
            return None
        if run.state == "measuring":
            self._end_interrupted(run)
            return None
        if self._jobs.awaited_by(run):
            note = provider_error or self._describe_jobs(run)
            return self._outcomes.wait(run, note, self._context.config.poll_every)
        return self._collect_jobs(run)

    def _start_unless_held(self, run: Run) -> timedelta | None:
        if self._starter.is_cancelled(run):
            self._outcomes.end(run, "cancelled", CANCELLED_NOTE)
            return None
        hold = self.holds.current()
        urgent = self._urgent_run == run.id
        if hold and (hold.kind == "paused" or not urgent):
            wait = self._time_until_over(hold)
            if hold.kind != "busy":
                return self._outcomes.wait(run, hold.reason, wait)
            if wait:
                return wait
        wait = self._starter.start(run)
        # If the instrument was busy, the later tries keep to the back-off and the allowed hours.
        if self._store.controls.get(run.device).busy_since:
            self._urgent_run = None
        return wait

    def _end_interrupted(self, run: Run) -> None:
        self._outcomes.end(run, "interrupted", "ddotd stopped while the device was measuring.")
        # Repeat a scheduled run, but only once, in case the run itself caused the crash.
        states = [recent.state for recent in self._store.runs.recent(run.device, 2)]
        first_interruption = states.count("interrupted") == 1
        if run.trigger == "schedule" and first_interruption and not self._starter.is_cancelled(run):
            self.requests.repeat(run)

    def _collect_jobs(self, run: Run) -> timedelta | None:
        plan = self._store.runs.plan(run.id)
        seconds = max((self._context.clock() - run.created_at).total_seconds(), 0)
        try:
            recording = self._jobs.assemble(run, plan)
        except TryLater as error:
            return self._outcomes.wait(run, str(error), self._context.config.poll_every)
        plan = self._jobs.plan_at_execution(run, plan, recording)
        self._outcomes.deliver(run, plan, recording, seconds)
        return None

    def _describe_jobs(self, run: Run) -> str:
        statuses = Counter(job.seen or job.state for job in self._store.ledger.of_run(run.id))
        counts = ", ".join(f"{count} {status}" for status, count in statuses.most_common(5))
        return f"Jobs: {counts}."

    def _time_until_over(self, hold: Hold) -> timedelta:
        if hold.until is None:
            return _RECHECK_HOLD
        return min(max(hold.until - self._context.clock(), timedelta(0)), _RECHECK_HOLD)


def _raise_if_temporary(error: Exception) -> None:
    """Trouble with this machine is no fault of the run, so the step is tried again later."""
    if ran_out_of_files(error):
        raise OutOfFiles from error
    if isinstance(error, StoreError):
        raise error
