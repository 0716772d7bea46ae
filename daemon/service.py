"""Wires the store, the devices and the notifiers together through events.

A service does only what it is asked to, which is how commands work without a daemon.
`background.Daemon` adds the schedule and the watchers.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial

from ..alerts.delivery import OutboxSender
from ..monitors.core.errors import InputError
from ..monitors.core.times import Clock, utc_now
from ..store.store import Store
from ..store.tables.runs import Run
from .config.device import DeviceConfig
from .config.error_messages import suggestion
from .config.schema import Config
from .runs.context import DeviceContext
from .runs.holds import Hold
from .runs.open_jobs import DeviceJobs, list_open_jobs
from .runs.outcomes import CANCELLED_NOTE
from .runs.paid_jobs import Cancellation, cancel_removed_device
from .runs.results.processor import ResultProcessor
from .runs.runner import Runner
from .runs.staleness import stale_at
from .runtime.events import (
    AlertChanged,
    DeliveryTried,
    DeviceChanged,
    DeviceRenamed,
    Dispatcher,
    HoldChanged,
    LateResultsIn,
    ResultsIn,
    RunAnalysed,
    RunDue,
)
from .runtime.tasks import Tasks

# When the service stops, a measurement gets this long to finish before it is cut off.
_FINISH_SECONDS = 1
# `cancel` waits this long for the cancelled run to end.
_CANCEL_SECONDS = 5


class NotFound(InputError):
    """There is no device, run or alert of that name."""


@dataclass(frozen=True)
class Worker:
    """The parts that work on one device."""

    context: DeviceContext
    runner: Runner
    processor: ResultProcessor


@dataclass(frozen=True)
class ConfigProblem:
    """Why the configuration file, as last read, is not the one in use."""

    error: str
    time: datetime


class Service:
    """The configured devices and notifiers, on one store. Any thread may call its methods.

    Those that take a device's name raise `NotFound` if it is not configured.
    """

    def __init__(self, config: Config, store: Store, clock: Clock = utc_now) -> None:
        self.config = config
        self.store = store
        self.clock = clock
        self.events = Dispatcher()
        self.tasks = Tasks()
        self.address = config.http.listen
        """Where the daemon listens. It differs from the configuration if that asks for port 0."""
        self.config_problem: ConfigProblem | None = None
        # A removed device keeps its worker, so that it has the same locks if it is added again.
        self._workers: dict[str, Worker] = {}
        self._senders: dict[str, OutboxSender] = {}
        self._subscribe()
        self.configure(config)

    @property
    def base_url(self) -> str:
        """The start of the links in alerts."""
        return self.config.http.external_url or self.address.url

    def configure(self, config: Config) -> None:
        """Use this configuration from now on. A removed device's measurement is stopped."""
        for name in config.devices:
            self.store.devices.register(name)
        for device in config.devices.values():
            self._configure_device(device)
        for name in config.notifiers:
            self.tasks.register(f"notifier {name}", partial(self._deliver, name))
        self.config = config
        for name in self._workers.keys() - config.devices.keys():
            self._workers[name].context.stopping = True
            _interrupt_in_background(self._workers[name])

    def worker(self, device: str) -> Worker:
        """The worker of a configured device."""
        if device not in self.config.devices:
            names = self.config.devices
            hint = suggestion(device, names) if names else "add it under devices"
            raise NotFound(f"{self.config.path} has no device called {device!r}; {hint}")
        return self._workers[device]

    def hold(self, device: str) -> Hold | None:
        """Why the device starts no run now, if anything keeps it from it."""
        return self.worker(device).runner.holds.current()

    def stale_at(self, device: str) -> datetime | None:
        """When the device turns stale. None before its first success, or if it never will."""
        config = self.worker(device).context.config
        last_success = self.store.runs.last_success_at(device, from_files=not config.can_measure)
        return last_success and stale_at(config, last_success, self.store.controls.get(device))

    def unconfigured_jobs(self) -> list[DeviceJobs]:
        """The open jobs of devices that the configuration lacks."""
        return list_open_jobs(self.store, leave_out=self.config.devices)

    def start_run(self, device: str, instances: int | None = None) -> Run:
        """Start a run now, or join the one under way. With `instances`, it is a benchmark.

        Raises `InputError` for a `files` device, `DevicePaused`, or `DeviceBusy`.
        """
        worker = self.worker(device)
        if not worker.context.config.can_measure:
            raise InputError(
                f"{device} is a files device and measures nothing itself; add recordings with "
                "`ddotd import`."
            )
        try:
            return worker.runner.begin_manual_run(instances)
        finally:
            # Also after an error: without a daemon, nothing else finishes a leftover run.
            if not worker.runner.will_return or self.hold(device):
                self.wake_device(device)

    def cancel(self, device: str) -> Cancellation:
        """Cancel the device's open jobs and its run. It may have left the configuration."""
        if device not in self.config.devices and self.store.ledger.open(device):
            return self._cancel_removed(device)
        worker = self.worker(device)
        run = self.store.runs.active(device)
        cancellation = worker.runner.cancel()
        if run:
            self.wake_device(device)
        if run and not cancellation.remaining:
            self._wait_for_end(run)
        self.events.publish(DeviceChanged(device))
        return cancellation

    @contextmanager
    def renaming(self, old: str, new: str) -> Iterator[None]:
        """Keep both devices still while the block renames `old` to `new` in the store.

        Either may be unconfigured. Raises `DeviceBusy` if one is in the middle of a long step.
        """
        with ExitStack() as stack:
            for name in sorted({old, new} & self._workers.keys()):
                stack.enter_context(self._workers[name].runner.between_steps())
                stack.enter_context(self._workers[name].context.history_lock)
            yield
            if old in self.config.devices:
                # With its spending moved away, the old name would have a fresh budget to spend.
                self.store.devices.register(old)
                reason = f"Paused, because its history is now that of {new}. Rename it in the file."
                self._workers[old].runner.holds.pause(reason=reason)
        self.events.publish(DeviceRenamed(old, new))

    def wake_device(self, device: str) -> None:
        """Have the device's runner take its next step now."""
        self.tasks.wake(f"device {device}")

    def wake_notifiers(self) -> None:
        """Have every notifier send what is waiting for it."""
        for name in self.config.notifiers:
            self.tasks.wake(f"notifier {name}")

    def stop(self, timeout_seconds: float) -> bool:
        """Stop all work. False if some outlasts the timeout; the next start resumes it."""
        for worker in self._workers.values():
            worker.context.stopping = True
        finish_seconds = min(_FINISH_SECONDS, timeout_seconds / 2)
        if self.tasks.stop(finish_seconds):
            return True
        for worker in self._workers.values():
            _interrupt_in_background(worker)
        return self.tasks.stop(timeout_seconds - finish_seconds)

    def _subscribe(self) -> None:
        self.events.subscribe(RunDue, self._on_run_due)
        self.events.subscribe(ResultsIn, self._on_results)
        self.events.subscribe(LateResultsIn, self._on_late_results)
        self.events.subscribe(AlertChanged, lambda _: self.wake_notifiers())
        # This comes before the metrics' subscription, so that no alert waits for the metrics.
        self.events.subscribe(RunAnalysed, self._on_run_analysed)
        self.events.subscribe(HoldChanged, lambda e: self.events.publish(DeviceChanged(e.device)))

    def _configure_device(self, config: DeviceConfig) -> None:
        if worker := self._workers.get(config.name):
            worker.context.config = config
            worker.context.stopping = False
            return
        context = DeviceContext(
            config=config,
            store=self.store,
            events=self.events,
            clock=self.clock,
            notifiers=lambda: self.config.notifiers.values(),
        )
        worker = Worker(context, Runner(context), ResultProcessor(context))
        self._workers[config.name] = worker
        self.tasks.register(f"device {config.name}", worker.runner.work)

    def _cancel_removed(self, device: str) -> Cancellation:
        if worker := self._workers.get(device):
            # It was configured earlier in this process, so its credentials are still known.
            cancellation = worker.runner.cancel()
        else:
            cancellation = cancel_removed_device(self.store, device, self.clock)
        if not cancellation.remaining and (run := self.store.runs.active(device)):
            self.store.runs.move(run, "cancelled", note=CANCELLED_NOTE, ended_at=self.clock())
        return cancellation

    def _wait_for_end(self, run: Run) -> None:
        deadline = time.monotonic() + _CANCEL_SECONDS
        while time.monotonic() < deadline:
            active = self.store.runs.active(run.device)
            if active is None or active.id != run.id:
                return
            time.sleep(0.05)

    def _on_run_due(self, event: RunDue) -> None:
        self._workers[event.device].runner.requests.add(event.trigger)
        self.wake_device(event.device)

    def _on_results(self, event: ResultsIn) -> None:
        self._workers[event.run.device].processor.process_results(event)

    def _on_late_results(self, event: LateResultsIn) -> None:
        processor = self._workers[event.device].processor
        # A few circuits would replace the whole run's model, and would seem to clear its faults.
        note = "They are only part of a run, so they are excluded. `ddotd include` takes them in."
        recording = replace(event.recording, warnings=(*event.recording.warnings, note))
        processor.import_recording(recording, "import", announce=False, excluded=True)

    def _on_run_analysed(self, event: RunAnalysed) -> None:
        if event.result.transitions:
            self.wake_notifiers()

    def _deliver(self, name: str) -> timedelta | None:
        if name not in self._senders:
            self._senders[name] = OutboxSender(
                outbox=self.store.alerts.outbox,
                clock=self.clock,
                report=lambda notifier, error: self.events.publish(DeliveryTried(notifier, error)),
            )
        notifier = self.config.notifiers.get(name)
        return notifier and self._senders[name].deliver(notifier, self.base_url)


def _interrupt_in_background(worker: Worker) -> None:
    """A lab's program may take its whole `cleanup_time` to end, which the caller cannot spare."""
    threading.Thread(target=worker.context.connection.interrupt, daemon=True).start()
