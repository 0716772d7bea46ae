"""Takes a device's runs, one at a time, from due to results in. Their state is in the store."""

import threading
import time
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from uuid import uuid4

from ...alerts import health_rules
from ...monitors.core.errors import DdotdError
from ...monitors.core.recording import Recording
from ...monitors.devices.protocol import Device, DeviceError, QueuedDevice, TryLater
from ...store.errors import StoreError
from ...store.tables.ledger import JobRecord
from ...store.tables.runs import Plan, Run, State, Trigger
from ..runtime.events import DeviceChanged, ResultsIn, RunFailed, RunWaiting
from ..runtime.logs import describe_error
from .budget import OverBudget, require_budget, total_cost
from .context import DeviceContext
from .paid_jobs import PaidJobs
from .planning import design_run, kept_settings, packed_size, with_ground_states

_DESCRIBE_ATTEMPTS = 3
_OFFLINE_POLLS = 4


class DeviceBusy(DdotdError):
    pass


class Runner:
    """`work` runs on the device's lane; `request` and `begin` may be called from anywhere."""

    def __init__(self, context: DeviceContext) -> None:
        self._context, self._store = context, context.store
        self._jobs = PaidJobs(context)
        self._beginning, self._requests = threading.Lock(), threading.Lock()
        self._wanted: Trigger | None = None
        self._due_at: datetime | None = None
        self._measuring = False
        self._failed_describes = 0
        self.following = False
        """Whether a run is waiting, and the lane will come back to it unasked."""
        self.out_of_space = False
        # Results stay here for as long as the disk has no room for them.
        self._unsaved: ResultsIn | None = None

    def request(self, trigger: Trigger) -> None:
        """Note that a run is due. One that is under way already stands for it."""
        with self._requests:
            if trigger == "schedule":
                self._due_at = self._context.clock()
            if not self._measuring:
                self._wanted = self._wanted or trigger

    def begin(self, trigger: Trigger, instances: int | None = None) -> Run:
        """Store a new run, or return the one under way."""
        store, name, now = self._store, self._context.name, self._context.clock()
        with self._beginning:
            if active := store.runs.active(name):
                if active.instances != instances:
                    raise DeviceBusy(f"{name} is busy with run {active.id} ({active.trigger}).")
                return active
            run = replace(store.runs.draft(name, trigger, now), instances=instances)
            with store.transaction():
                store.runs.add(run)
                if trigger != "benchmark":
                    due_at = self._due_at or store.devices.get(name).last_due_at or now
                    store.devices.set_times(name, last_due_at=due_at, confirm_at=None)
            return run

    def work(self) -> timedelta | None:
        store, context = self._store, self._context
        if context.stopping:
            return None
        run = self._next_run()
        open_jobs = store.ledger.unsettled(context.name)
        try:
            trouble = self._jobs.follow() if open_jobs else None
            if open_jobs:
                context.events.publish(DeviceChanged(context.name))
            self.following = False
            wait = self._try_to_advance(run, trouble) if run else None
        except StoreError as error:
            self.out_of_space = True
            if run := store.runs.active(context.name):
                with suppress(StoreError):
                    self._wait(run, str(error), timedelta(0))
            raise
        self.following, self.out_of_space = wait is not None, False
        if wait is not None:
            return wait
        self._measuring, self._failed_describes = False, 0
        if self._wanted:
            return timedelta(0)
        return context.config.poll_every if open_jobs else None

    def _next_run(self) -> Run | None:
        run = self._store.runs.active(self._context.name)
        wanted, due_at = self._wanted, self._due_at
        if run is None and wanted:
            run = self.begin(wanted)
        elif run and run.trigger == "benchmark":
            return run
        elif due_at:
            self._store.devices.set_times(self._context.name, last_due_at=due_at)
        # Only now that they are stored: on a full disk the requests wait.
        with self._requests:
            self._measuring = run is not None
            self._wanted = None if run else self._wanted
            self._due_at = None if self._due_at == due_at else self._due_at
        return run

    def _try_to_advance(self, run: Run, trouble: str | None) -> timedelta | None:
        """How long to wait, or None once the run has ended."""
        try:
            return self._advance(run, trouble)
        except StoreError:
            raise
        except OverBudget as refusal:
            self._end(run, "skipped", str(refusal))
        except Exception as error:
            cut_short = self._context.stopping and isinstance(error, DeviceError)
            if not cut_short:
                self._end(run, "failed", describe_error(error))
        return None

    def _advance(self, run: Run, trouble: str | None) -> timedelta | None:
        if run.state == "pending":
            return self._start(run)
        plan, files = self._store.runs.plan(run.id), self._store.files
        if self._unsaved and self._unsaved.run.id == run.id:
            self._hand_over(self._unsaved)
        elif files.recording_path(run.id).exists():
            self._context.events.publish(ResultsIn(run, plan, files.load_recording(run.id), None))
        elif run.state == "measuring":
            self._end(run, "interrupted", "ddotd stopped while the device was measuring.")
            # It left nothing, so it is made up for; but once, in case the run caused the crash.
            states = [earlier.state for earlier in self._store.runs.recent(run.device, 2)]
            if run.trigger == "schedule" and states.count("interrupted") == 1:
                self._wanted = "schedule"
        elif self._jobs.awaited_by(run):
            return self._wait(run, trouble or self._progress(run), self._context.config.poll_every)
        else:
            waited = (self._context.clock() - run.created_at).total_seconds()
            try:
                recording = self._jobs.assemble(run, plan)
            except TryLater as error:
                return self._wait(run, str(error), self._context.config.poll_every)
            self._collect(run, plan, recording, max(waited, 0))
        return None

    def _start(self, run: Run) -> timedelta | None:
        context, config = self._context, self._context.config
        device = context.device()
        try:
            info = context.call(device.describe)
        except DeviceError as error:
            self._failed_describes += 1
            if (
                run.trigger in ("manual", "benchmark")
                or self._failed_describes >= _DESCRIBE_ATTEMPTS
            ):
                raise
            return self._wait(run, str(error), config.poll_every)
        self._failed_describes = 0
        if info.availability == "offline":
            reason = " ".join(["The device is offline.", *info.warnings])
            if context.clock() - run.created_at > config.deadline:
                raise DeviceError(f"{reason} It did not return before the deadline.")
            return self._wait(run, reason, _OFFLINE_POLLS * config.poll_every)
        design = design_run(
            config, info, run.number, self._store.devices.get(run.device).missing_states
        )
        if run.instances:
            design = with_ground_states(design, run.instances, seed=run.id)
        plan = Plan(design, info, kept_settings(config))
        # A crashed import can leave a file under an id that was never stored.
        self._store.files.remove_recording(run.id)
        if isinstance(device, QueuedDevice):
            self._reserve(run, plan, device)
            return timedelta(0)
        self._measure(run, plan, device)
        return None

    def _measure(self, run: Run, plan: Plan, device: Device) -> None:
        context = self._context
        if context.config.provider_settings.cost_unit:
            raise DeviceError("A provider with a cost_unit must connect to a QueuedDevice.")
        self._store.files.require_free_space(packed_size(plan.design))
        run = self._commit_to(run, plan, "measuring", [])
        started_at, start = context.clock(), time.monotonic()
        recording = context.connection.call(context.config.deadline, device.measure, plan.design)
        self._collect(
            run, plan, replace(recording, started_at=started_at), time.monotonic() - start
        )

    def _reserve(self, run: Run, plan: Plan, device: QueuedDevice) -> None:
        config, now = self._context.config, self._context.clock()
        parts, unit = (
            self._context.call(device.split, plan.design, plan.info),
            config.provider_settings.cost_unit,
        )
        if unit:
            assert config.budget is not None
            committed = self._store.ledger.committed(run.device, unit, now - config.budget.period)
            require_budget(config.budget, unit, total_cost(parts), sum(committed))
        self._jobs.require_free_space(plan)
        entries = [
            JobRecord(
                token=f"ddotd-{uuid4().hex}",
                run=run.id,
                device=run.device,
                first_circuit=part.circuits.start,
                end_circuit=part.circuits.stop,
                unit=unit,
                reserved=part.cost or 0.0,
                created_at=now,
            )
            for part in parts
        ]
        self._commit_to(run, plan, "queued", entries)

    def _commit_to(self, run: Run, plan: Plan, state: State, entries: list[JobRecord]) -> Run:
        with self._store.transaction():
            self._store.runs.save_plan(run, plan)
            self._store.ledger.reserve(entries)
            if plan.info.calibrated_at:
                self._store.devices.set_times(run.device, calibrated_at=plan.info.calibrated_at)
            return self._store.runs.move(run, state)

    def _collect(self, run: Run, plan: Plan, recording: Recording, seconds: float) -> None:
        recording = replace(
            recording,
            started_at=recording.started_at or self._context.clock(),
            device=run.device,
            rep_delay=recording.rep_delay or plan.info.rep_delay,
        )
        self._unsaved = ResultsIn(run, plan, recording, seconds)
        self._hand_over(self._unsaved)

    def _hand_over(self, results: ResultsIn) -> None:
        self._store.files.save_recording(results.run.id, results.recording)
        self._unsaved = None
        self._context.events.publish(results)

    def _progress(self, run: Run) -> str:
        seen = Counter(entry.seen or entry.state for entry in self._store.ledger.of_run(run.id))
        return f"Jobs: {', '.join(f'{count} {status}' for status, count in seen.most_common(5))}."

    def _wait(self, run: Run, note: str, wait: timedelta) -> timedelta:
        if (noted := self._store.runs.move(run, run.state, note=note)) != run:
            self._context.events.publish(RunWaiting(noted))
        return wait

    def _end(self, run: Run, state: State, note: str) -> None:
        runs, context = self._store.runs, self._context
        if runs.active(run.device) is None:
            raise DdotdError(f"After run {run.id} was stored: {note}")
        with context.changing_alerts() as alert_changes:
            run = runs.move(run, state, note=note, ended_at=context.clock())
            failures, since = runs.failing_streak(run.device)
            if state == "skipped":
                health_rules.budget_exhausted(alert_changes, note)
            elif state == "failed" and failures >= context.config.failing_after:
                health_rules.runs_failing(alert_changes, failures, since, run.note or "")
        context.events.publish(RunFailed(run))
