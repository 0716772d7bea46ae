"""The store, the devices and the notifiers, wired together by events.

On its own it does only what it is asked to, which is how commands work without a daemon.
"""

from dataclasses import dataclass
from datetime import timedelta
from functools import partial

from ..alerts.delivery import OutboxSender
from ..monitors.core.errors import InputError
from ..monitors.core.times import Clock, utc_now
from ..store.store import Store
from ..store.tables.runs import Run
from .config.error_messages import suggestion
from .config.schema import Config, DeviceConfig
from .runs.context import DeviceContext
from .runs.processor import ResultProcessor
from .runs.runner import Runner
from .runtime.events import AlertChanged, DeliveryTried, Dispatcher, ResultsIn, RunAnalysed, RunDue
from .runtime.tasks import Tasks


class NotFound(InputError):
    pass


@dataclass(frozen=True)
class Worker:
    context: DeviceContext
    runner: Runner
    processor: ResultProcessor


class Service:
    def __init__(self, config: Config, store: Store, clock: Clock = utc_now) -> None:
        self.config, self.store, self.clock = config, store, clock
        self.events, self.tasks = Dispatcher(), Tasks()
        self.address = config.http.listen
        # Those of removed devices stay, so that one added again shares its old locks.
        self._workers: dict[str, Worker] = {}
        self._senders: dict[str, OutboxSender] = {}
        self.events.subscribe(RunDue, self._on_due)
        self.events.subscribe(ResultsIn, self._on_results)
        self.events.subscribe(AlertChanged, lambda _: self.wake_notifiers())
        # Ahead of those who subscribe later, so that no alert waits for the metrics.
        self.events.subscribe(RunAnalysed, lambda e: e.result.transitions and self.wake_notifiers())
        self.configure(config)

    @property
    def base_url(self) -> str:
        return self.config.http.external_url or self.address.url

    def configure(self, config: Config) -> None:
        for name in config.devices:
            self.store.devices.register(name)
        for device in config.devices.values():
            self._add(device)
        for name in config.notifiers:
            self.tasks.open(f"notifier {name}", partial(self._deliver, name))
        self.config = config
        for name in self._workers.keys() - config.devices.keys():
            self._workers[name].context.stopping = True

    def worker(self, device: str) -> Worker:
        if device not in self.config.devices:
            names = self.config.devices
            hint = suggestion(device, names) if names else "add it under devices"
            raise NotFound(f"{self.config.path} has no device called {device!r}; {hint}")
        return self._workers[device]

    def start_run(self, device: str, instances: int | None = None) -> Run:
        """A run now; with `instances`, a benchmark. One that is under way is joined."""
        worker = self.worker(device)
        if not worker.context.config.can_measure:
            raise InputError(
                f"{device} is a files device and measures nothing itself; add recordings with "
                "`ddotd import`."
            )
        try:
            return worker.runner.begin("benchmark" if instances else "manual", instances)
        finally:
            # Also when busy: without a daemon, nothing else takes a leftover run to its end.
            if not worker.runner.following:
                self.tasks.wake(f"device {device}")

    def wake_notifiers(self) -> None:
        for name in self.config.notifiers:
            self.tasks.wake(f"notifier {name}")

    def stop(self, timeout_seconds: float) -> bool:
        """False if some work is still going on; the next start picks it up."""
        for worker in self._workers.values():
            worker.context.stopping = True
        # Short work is left to finish before anything is cut off.
        if not self.tasks.stop(timeout_seconds / 2):
            for worker in self._workers.values():
                worker.context.connection.close()
        return self.tasks.stop(timeout_seconds / 2)

    def _add(self, config: DeviceConfig) -> None:
        if worker := self._workers.get(config.name):
            worker.context.config, worker.context.stopping = config, False
            return
        context = DeviceContext(
            config, self.store, self.events, self.clock, lambda: self.config.notifiers.values()
        )
        worker = self._workers[config.name] = Worker(
            context, Runner(context), ResultProcessor(context)
        )
        self.tasks.open(f"device {config.name}", worker.runner.work)

    def _on_due(self, event: RunDue) -> None:
        self._workers[event.device].runner.request(event.trigger)
        self.tasks.wake(f"device {event.device}")

    def _on_results(self, event: ResultsIn) -> None:
        self._workers[event.run.device].processor.process_results(event)

    def _deliver(self, name: str) -> timedelta | None:
        if name not in self._senders:
            self._senders[name] = OutboxSender(
                self.store.alerts,
                self.clock,
                lambda *tried: self.events.publish(DeliveryTried(*tried)),
            )
        notifier = self.config.notifiers.get(name)
        return notifier and self._senders[name].deliver(notifier, self.base_url)
