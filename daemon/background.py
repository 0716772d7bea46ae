"""Background work: scheduling, device watchers, retention and reloads."""

import logging
import threading
from collections.abc import Callable
from datetime import timedelta

from ..alerts import health_rules
from ..monitors.core.errors import DdotdError, InputError
from ..store.errors import StoreError
from .config.loader import load_config
from .config.schedule import Interval, Schedule, next_due
from .config.schema import Config
from .metrics.collector import Metrics
from .runs.scheduler import Scheduler
from .runs.watchers import CalibrationWatcher, ClockWatcher, InboxWatcher
from .runtime.event_log import log_events
from .runtime.events import AlertChanged, DeviceChanged, DeviceRenamed, HoldChanged, RunAnalysed
from .runtime.logs import describe_error
from .runtime.tasks import TaskFunction
from .runtime.tuning import return_free_memory
from .service import ConfigProblem, Service, Worker
from .views.views import Views

logger = logging.getLogger(__name__)

_DISK_CHECK_EVERY = timedelta(seconds=5)
_UPKEEP_EVERY = timedelta(minutes=1)
_RETENTION_EVERY = timedelta(hours=1)


class _Watchers:
    """One device's watchers, and their tasks by name."""

    def __init__(self, worker: Worker) -> None:
        context = worker.context
        self.clock = ClockWatcher(context)
        self.tasks: dict[str, TaskFunction] = {
            f"clock of {context.name}": self.clock.work,
            f"calibration of {context.name}": CalibrationWatcher(context).work,
            f"inbox of {context.name}": InboxWatcher(context, worker.processor).work,
        }


class Daemon:
    """Makes a service act by itself. `on_reload` is called with each accepted configuration."""

    def __init__(
        self, service: Service, on_reload: Callable[[Config], None] = lambda _: None
    ) -> None:
        self.service = service
        self._store = service.store
        self._on_reload = on_reload
        self._scheduler = Scheduler(service.events)
        self._watchers: dict[str, _Watchers] = {}
        # Held while the schedules and the watchers change.
        self._lock = threading.RLock()
        self.views = Views(service, self._scheduler.next_run_at)
        log_events(service.events)
        self.metrics = Metrics(service, self.views, self._scheduler.next_run_at)
        service.events.subscribe(RunAnalysed, lambda e: self._wake_clock(e.result.run.device))
        service.events.subscribe(AlertChanged, lambda e: self._wake_clock(e.alert.device))
        service.events.subscribe(HoldChanged, self._on_hold_changed)
        service.events.subscribe(DeviceRenamed, self._on_renamed)

    def start(self) -> None:
        """Start the schedules and the background tasks."""
        with self._lock:
            self._apply_configuration()
        self.metrics.reloaded(True)

    def reload(self) -> Config:
        """Read the configuration file again, and return it.

        Raises `InputError`, and keeps the old configuration, if the file has an error.
        """
        with self._lock:
            try:
                config = self._load_changeable_config()
                self.service.configure(config)
                self._apply_configuration()
            except DdotdError as error:
                text = describe_error(error)
                self.service.config_problem = ConfigProblem(text, self.service.clock())
                self.metrics.reloaded(False)
                logger.error("Reload failed; the old configuration stays. %s", text)
                raise
            self.service.config_problem = None
            self.metrics.reloaded(True)
            self._on_reload(config)
            logger.info("Reloaded %s.", config.path)
            return config

    def clock_jumped(self, jump: timedelta) -> None:
        """Adjust the schedules to a step of the wall clock, which is negative if it went back.

        After a step forwards, a device is treated as after a downtime. After a step back,
        intervals keep their true spacing.
        """
        logger.warning("The clock jumped by %+.0f s.", jump.total_seconds())
        with self._lock:
            now = self.service.clock()
            for watchers in self._watchers.values():
                watchers.clock.watching_since = now
            schedules = self._scheduler.schedules
            # All are removed first, because adding one makes APScheduler fire the overdue others.
            for name in schedules:
                self._scheduler.remove(name)
            for name, schedule in schedules.items():
                last_due = self._store.devices.get(name).last_due_at
                if isinstance(schedule, Interval) and last_due and jump < timedelta(0):
                    last_due += jump
                self._scheduler.add(name, schedule, next_due(schedule, last_due, now))

    def stop(self, timeout_seconds: float) -> bool:
        """Stop all work. False if some still goes on after the timeout."""
        self._scheduler.stop()
        return self.service.stop(timeout_seconds)

    def _load_changeable_config(self) -> Config:
        old = self.service.config
        new = load_config(old.path)
        if (new.store.path, new.http.listen) != (old.store.path, old.http.listen):
            raise InputError(f"{old.path}: store.path and http.listen change only with a restart.")
        return new

    def _apply_configuration(self) -> None:
        devices = self.service.config.devices
        for name, schedule in self._scheduler.schedules.items():
            if name not in devices or devices[name].parsed_schedule != schedule:
                self._scheduler.remove(name)
        for name in self._watchers.keys() - devices.keys():
            for task in self._watchers.pop(name).tasks:
                self.service.tasks.unregister(task)
        for name in devices:
            self._start_device(name)
        self._start_tasks(
            {
                "disk": self._check_disk,
                "upkeep": self._upkeep,
                "compaction": self._compact,
                "retention": self._apply_retention,
            }
        )
        self.service.wake_notifiers()
        for orphaned in self.service.unconfigured_jobs():
            logger.warning("%s", orphaned.message)

    def _start_device(self, name: str) -> None:
        worker = self.service.worker(name)
        if name not in self._watchers:
            self._watchers[name] = _Watchers(worker)
        self.service.events.publish(DeviceChanged(name))
        schedule = worker.context.config.parsed_schedule
        if schedule and name not in self._scheduler.schedules:
            self._start_schedule(name, schedule)
        self.service.wake_device(name)
        self._start_tasks(self._watchers[name].tasks)

    def _start_schedule(self, name: str, schedule: Schedule) -> None:
        now = self.service.clock()
        self._watchers[name].clock.watching_since = now
        last_due = self._store.devices.get(name).last_due_at
        self._scheduler.add(name, schedule, next_due(schedule, last_due, now))

    def _start_tasks(self, tasks: dict[str, TaskFunction]) -> None:
        for name, work in tasks.items():
            self.service.tasks.register(name, work)
            self.service.tasks.wake(name)

    def _wake_clock(self, device: str) -> None:
        self.service.tasks.wake(f"clock of {device}")

    def _on_hold_changed(self, event: HoldChanged) -> None:
        self.service.wake_device(event.device)
        self._wake_clock(event.device)

    def _on_renamed(self, event: DeviceRenamed) -> None:
        with self._lock:
            if event.new in self.service.config.devices:
                # Its schedule now counts from the last run under the old name.
                self._scheduler.remove(event.new)
                self._start_device(event.new)

    def _check_disk(self) -> timedelta:
        try:
            self._store.require_writable()
        except StoreError:
            self.metrics.store_writable.set(0)
            raise
        runners = [self.service.worker(name).runner for name in self.service.config.devices]
        self.metrics.store_writable.set(not any(runner.store_failing for runner in runners))
        return _DISK_CHECK_EVERY

    def _upkeep(self) -> timedelta:
        self.metrics.store_size.set(self._store.files.size())
        with self._lock:
            alerting = {alert.device for alert in self._store.alerts.firing()}
            for name in alerting - self.service.config.devices.keys():
                self._resolve_alerts_of_removed(name)
        # Old spending leaves a budget's period even while nothing else happens.
        for name, device in self.service.config.devices.items():
            if device.provider_settings.cost_unit:
                self.service.events.publish(DeviceChanged(name))
        return _UPKEEP_EVERY

    def _resolve_alerts_of_removed(self, device: str) -> None:
        now = self.service.clock()
        alert_changes = self._store.alerts.begin_changes(device, now)
        health_rules.device_removed(alert_changes)
        with self._store.transaction():
            self._store.alerts.save(alert_changes, self.service.config.notifiers.values(), now)
            # If the device is put back, the alerts that its history calls for must fire again.
            self._store.devices.request_rebuild(device)
        for alert in alert_changes.transitions:
            self.service.events.publish(AlertChanged(alert))

    def _compact(self) -> timedelta:
        self._store.compact()
        return_free_memory()
        return _UPKEEP_EVERY

    def _apply_retention(self) -> timedelta:
        config = self.service.config
        self._store.apply_retention(
            self.service.clock(),
            recordings=config.store.keep_recordings,
            history=config.store.keep_history,
            notifiers=list(config.notifiers),
        )
        # With a short retention, run often enough that nothing overstays it by much.
        periods = (config.store.keep_recordings, config.store.keep_history)
        return min([_RETENTION_EVERY, *(period / 4 for period in periods if period)])
