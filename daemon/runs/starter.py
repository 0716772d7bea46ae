"""Starts a pending run: plans it, then measures it or reserves its paid jobs."""

import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

from ...monitors.devices.protocol import (
    Device,
    DeviceError,
    DeviceInfo,
    JobRefused,
    QueuedDevice,
    TryLater,
)
from ...store.tables.ledger import JobRecord
from ...store.tables.runs import Plan, Run, State
from ..runtime.open_files import ran_out_of_files
from .context import DeviceContext
from .outcomes import RunOutcomes
from .paid_jobs import PaidJobs
from .planning import packed_size, plan_run

_SETUP_ATTEMPTS = 3
# Somebody is waiting for a manual run, so its set-up is retried sooner than `poll_every`.
_MANUAL_RETRY = timedelta(seconds=2)
# An offline device is asked again after this many times `poll_every`.
_OFFLINE_POLLS = 4


class RunStarter:
    """`start` is for the device's task alone. Any thread may call `cancel`."""

    def __init__(self, context: DeviceContext, jobs: PaidJobs, outcomes: RunOutcomes) -> None:
        self._context = context
        self._store = context.store
        self._jobs = jobs
        self._outcomes = outcomes
        # The id of the last run whose set-up failed, and how often in a row.
        # How often in a row connecting has failed, and for which run.
        self._setup_failures = 0
        self._failing_run: int | None = None
        self._commit_lock = threading.Lock()
        self._cancelled_run: int | None = None

    def start(self, run: Run) -> timedelta | None:
        """Return when to come back to the run, or None once its results are analysed.

        Raises `OverBudget`, or the error that the run fails with.
        """
        try:
            device = self._context.device()
            info = self._context.call(device.describe)
        except DeviceError as error:
            return self._retry_setup(run, error)
        if info.availability == "offline":
            return self._wait_until_online(run, info)
        config = self._context.config
        plan = plan_run(self._store, config, run, config.with_layout(info))
        # An import that crashed can leave a recording under this id.
        self._store.files.remove_recording(run.id)
        if isinstance(device, QueuedDevice):
            return self._reserve_jobs(run, plan)
        return self._measure(run, plan, device)

    def cancel(self, run: Run) -> None:
        """After this, the run neither reserves jobs nor begins to measure."""
        with self._commit_lock:
            self._cancelled_run = run.id

    def is_cancelled(self, run: Run) -> bool:
        """Whether `cancel` was called for this run."""
        return self._cancelled_run == run.id

    def _retry_setup(self, run: Run, error: DeviceError) -> timedelta:
        """Return the wait before the next attempt, or raise `error` if there is to be none."""
        if isinstance(error, JobRefused) or ran_out_of_files(error):
            raise error
        failures = self._setup_failures + 1 if self._failing_run == run.id else 1
        self._setup_failures = failures
        self._failing_run = run.id
        if failures >= _SETUP_ATTEMPTS:
            raise error
        wait = self._context.config.poll_every
        if run.trigger in ("manual", "benchmark"):
            wait = min(wait, _MANUAL_RETRY)
        return self._outcomes.wait(run, str(error), wait)

    def _wait_until_online(self, run: Run, info: DeviceInfo) -> timedelta:
        config = self._context.config
        self._setup_failures = 0
        reason = " ".join(["The device is offline.", *info.warnings])
        if self._context.clock() - run.created_at > config.deadline:
            raise DeviceError(f"{reason} It did not return before the deadline.")
        return self._outcomes.wait(run, reason, _OFFLINE_POLLS * config.poll_every)

    def _reserve_jobs(self, run: Run, plan: Plan) -> timedelta:
        try:
            plan, records = self._jobs.price(run, plan)
        except DeviceError as error:
            return self._retry_setup(run, error)
        self._commit(run, plan, "queued", records)
        return timedelta(0)

    def _measure(self, run: Run, plan: Plan, device: Device) -> timedelta | None:
        context = self._context
        if context.config.provider_settings.cost_unit:
            raise DeviceError("A provider with a cost_unit must connect to a QueuedDevice.")
        self._store.files.require_free_space(packed_size(plan.design))
        run = self._commit(run, plan, "measuring")
        started_at = context.clock()
        start = time.monotonic()
        try:
            recording = context.connection.measure(device, plan.design, context.config.deadline)
        except TryLater as busy:
            return self._outcomes.put_off(run, str(busy))
        recording = replace(recording, started_at=started_at)
        self._outcomes.deliver(run, plan, recording, seconds=time.monotonic() - start)
        return None

    def _commit(self, run: Run, plan: Plan, state: State, records: Sequence[JobRecord] = ()) -> Run:
        """Store the plan, the jobs and the new state together, before the device is used."""
        with self._commit_lock, self._store.transaction():
            if self.is_cancelled(run) or self._context.stopping:
                raise DeviceError("The run was stopped before it began.")
            self._store.runs.save_plan(run, plan)
            self._store.ledger.reserve(records)
            return self._store.runs.move(run, state)
