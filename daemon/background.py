"""What a service does unasked: the schedule, the lookouts, upkeep and reloads."""

import logging
import threading
from collections.abc import Callable
from datetime import timedelta

from ..alerts import health_rules
from ..monitors.core.errors import DdotdError, InputError
from ..store.errors import StoreError
from .config.loader import load_config
from .config.schedule import Interval, next_due
from .config.schema import Config
from .metrics.collector import Metrics
from .runs.scheduler import Scheduler
from .runs.watchers import DeviceWatcher
from .runtime.event_log import log_events
from .runtime.events import AlertChanged, DeviceChanged, RunAnalysed
from .runtime.logs import describe_error
from .service import Service
from .views.views import Views

logger = logging.getLogger(__name__)

_DISK_EVERY = timedelta(seconds=5)
_UPKEEP_EVERY = timedelta(minutes=1)
_RETENTION_EVERY = timedelta(hours=1)


class Daemon:
    def __init__(
        self, service: Service, on_reload: Callable[[Config], None] = lambda _: None
    ) -> None:
        self.service, self._store, self._on_reload = service, service.store, on_reload
        self._scheduler = Scheduler(service.events)
        self.views = Views(service, self._scheduler.next_run_at)
        self._watchers: dict[str, DeviceWatcher] = {}
        self._reloading = threading.RLock()
        log_events(service.events)
        self.metrics = Metrics(service, self.views, self._scheduler.next_run_at)
        service.events.subscribe(RunAnalysed, lambda e: self._look_at(e.result.run.device))
        service.events.subscribe(AlertChanged, lambda e: self._look_at(e.alert.device))

    def start(self) -> None:
        with self._reloading:
            self._follow_configuration()
        self.metrics.reloaded(True)

    def reload(self) -> Config:
        """Raises, and keeps the old configuration, if the file has a mistake."""
        with self._reloading:
            old = self.service.config
            try:
                new = load_config(old.path)
                if (new.store.path, new.http.listen) != (old.store.path, old.http.listen):
                    raise InputError(
                        f"{old.path}: store.path and http.listen change only with a restart."
                    )
                self.service.configure(new)
                self._follow_configuration()
            except DdotdError as error:
                self.metrics.reloaded(False)
                logger.error(
                    "Reload failed; the old configuration stays. %s", describe_error(error)
                )
                raise
            self.metrics.reloaded(True)
            self._on_reload(new)
            logger.info("Reloaded %s.", new.path)
            return new

    def clock_jumped(self, jump: timedelta) -> None:
        """Forwards, what is overdue runs once. Backwards, intervals keep their true spacing."""
        logger.warning("The clock jumped by %+.0f s.", jump.total_seconds())
        with self._reloading:
            now = self.service.clock()
            for watcher in self._watchers.values():
                watcher.watching_since = now
            for name, schedule in self._scheduler.schedules.items():
                if jump > timedelta(0):
                    self._scheduler.add(name, schedule, self._scheduler.next_run_at(name) or now)
                    continue
                last_due = self._store.devices.get(name).last_due_at
                if isinstance(schedule, Interval) and last_due:
                    last_due += jump
                self._scheduler.add(name, schedule, next_due(schedule, last_due, now))

    def stop(self, timeout_seconds: float) -> bool:
        self._scheduler.stop()
        return self.service.stop(timeout_seconds)

    def _follow_configuration(self) -> None:
        service, devices = self.service, self.service.config.devices
        for name, schedule in self._scheduler.schedules.items():
            if name not in devices or devices[name].parsed_schedule != schedule:
                self._scheduler.remove(name)
        for name in self._watchers.keys() - devices.keys():
            for task in self._watchers.pop(name).tasks:
                service.tasks.close(f"{task} of {name}")
        for name, device in devices.items():
            worker = service.worker(name)
            watcher = self._watchers.setdefault(
                name, DeviceWatcher(worker.context, worker.processor)
            )
            service.events.publish(DeviceChanged(name))
            if (schedule := device.parsed_schedule) and name not in self._scheduler.schedules:
                watcher.watching_since = service.clock()
                last_due = self._store.devices.get(name).last_due_at
                self._scheduler.add(name, schedule, next_due(schedule, last_due, service.clock()))
            service.tasks.wake(f"device {name}")
            for task, work in watcher.tasks.items():
                service.tasks.open(f"{task} of {name}", work)
                service.tasks.wake(f"{task} of {name}")
        chores = {"disk": self._watch_disk, "upkeep": self._upkeep, "retention": self._retain}
        for name, work in chores.items():
            service.tasks.open(name, work)
            service.tasks.wake(name)
        service.wake_notifiers()

    def _look_at(self, device: str) -> None:
        self.service.tasks.wake(f"clock of {device}")

    def _watch_disk(self) -> timedelta:
        try:
            self._store.require_writable()
        except StoreError:
            self.metrics.store_writable.set(0)
            raise
        runners = [self.service.worker(name).runner for name in self.service.config.devices]
        self.metrics.store_writable.set(not any(runner.out_of_space for runner in runners))
        return _DISK_EVERY

    def _upkeep(self) -> timedelta:
        service, store = self.service, self._store
        self.metrics.store_size.set(store.files.size())
        with self._reloading:
            for name in {a.device for a in store.alerts.firing()} - service.config.devices.keys():
                alert_changes = store.alerts.begin_changes(name, service.clock())
                health_rules.device_removed(alert_changes)
                store.alerts.save(alert_changes, service.config.notifiers.values(), service.clock())
                for alert in alert_changes.transitions:
                    service.events.publish(AlertChanged(alert))
        # A budget's period rolls on while nothing happens.
        for name, device in service.config.devices.items():
            if device.provider_settings.cost_unit:
                service.events.publish(DeviceChanged(name))
        return _UPKEEP_EVERY

    def _retain(self) -> timedelta:
        config = self.service.config
        recordings, history = config.store.keep_recordings, config.store.keep_history
        self._store.apply_retention(
            self.service.clock(),
            recordings=recordings,
            history=history,
            notifiers=list(config.notifiers),
        )
        return min([_RETENTION_EVERY, *(keep / 4 for keep in (recordings, history) if keep)])
