"""Serves /metrics. A device's part is rendered when it changes, so a scrape never waits."""

import logging
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)
from prometheus_client.core import GaugeMetricFamily, Metric

from ...monitors.core.errors import DdotdError
from ...store.tables.runs import Run
from ..runtime.events import AlertChanged, DeliveryTried, DeviceChanged, RunAnalysed, RunFailed
from ..service import Service
from ..views.views import VERSION, Views
from .gauges import HELP, device_samples

logger = logging.getLogger(__name__)

_RUN_OUTCOMES = ("finished", "failed", "skipped", "interrupted")


@dataclass(frozen=True)
class _Collected:
    families: Iterable[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.families


class Metrics:
    def __init__(
        self, service: Service, views: Views, next_run_at: Callable[[str], datetime | None]
    ) -> None:
        self._service, self._views, self._next_run_at = service, views, next_run_at
        self._rendered: dict[str, dict[str, bytes]] = {}
        self._rendering: defaultdict[str, threading.Lock] = defaultdict(threading.Lock)
        self._registry = registry = CollectorRegistry()
        disable_created_metrics()
        ProcessCollector(namespace="ddot", registry=registry)

        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(f"ddot_{name}", text, labels, registry=registry)

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(f"ddot_{name}", text, labels, registry=registry)

        gauge("build_info", "The version of ddotd.", "version").labels(VERSION).set(1)
        self.store_writable = gauge("store_writable", "Whether the store can be written to.")
        self.store_writable.set(1)
        self.store_size = gauge("store_size_bytes", "The store's size, as of the last minute.")
        self._reload_ok = gauge("config_last_reload_successful", "Whether the last reload worked.")
        self._reloaded_at = gauge(
            "config_last_reload_success_timestamp_seconds", "When the configuration was loaded."
        )
        self._runs = counter("runs", "Runs that have ended since start-up.", "device", "outcome")
        self._deliveries = counter(
            "deliveries", "Attempts to deliver since start-up.", "notifier", "outcome"
        )
        self._notifier_up = gauge("notifier_up", "0 if the last delivery failed.", "notifier")
        self._pending = gauge("notifier_pending_messages", "Messages not delivered.", "notifier")

        events = service.events
        events.subscribe(RunAnalysed, lambda event: self._count(event.result.run, "finished"))
        events.subscribe(RunFailed, lambda event: self._count(event.run, event.run.state))
        events.subscribe(AlertChanged, self._follow_alert)
        events.subscribe(DeviceChanged, lambda event: self._refresh(event.device))
        events.subscribe(DeliveryTried, self._count_delivery)

    def render(self) -> bytes:
        devices = [self._rendered.get(name, {}) for name in self._service.config.devices]
        parts = [generate_latest(_Collected(self._live_families()))]
        for name, text in HELP.items():
            if samples := b"".join(device.get(name, b"") for device in devices):
                parts += [generate_latest(_Collected([_family(name, text)])), samples]
        return b"".join(parts)

    def reloaded(self, worked: bool) -> None:
        self._reload_ok.set(worked)
        if not worked:
            return
        config = self._service.config
        self._reloaded_at.set(self._service.clock().timestamp())
        # Counters start at zero, or `increase` would miss their first step.
        for name in config.devices:
            for outcome in _RUN_OUTCOMES:
                self._runs.labels(name, outcome)
        for name in config.notifiers:
            backlog = self._service.store.alerts.backlog(name)
            self._pending.labels(name).set(backlog["pending"])
            self._notifier_up.labels(name).set(backlog["error"] is None)
            for outcome in ("delivered", "failed"):
                self._deliveries.labels(name, outcome)

    def _live_families(self) -> Iterator[Metric]:
        config = self._service.config
        configured = {"device": config.devices, "notifier": config.notifiers}
        for family in self._registry.collect():
            family.samples = [
                sample
                for sample in family.samples
                if all(
                    sample.labels[k] in names
                    for k, names in configured.items()
                    if k in sample.labels
                )
            ]
            yield family
        upcoming = _family("next_run_timestamp_seconds", "When the next scheduled run is due.")
        for name in config.devices:
            if time := self._next_run_at(name):
                upcoming.add_sample(upcoming.name, {"device": name}, time.timestamp())
        yield upcoming

    def _count(self, run: Run, outcome: str) -> None:
        self._refresh(run.device)
        self._runs.labels(run.device, outcome).inc()

    def _follow_alert(self, event: AlertChanged) -> None:
        """The run that caused it has usually shown it already."""
        alert = event.alert
        shown = alert.id.encode() in self._rendered.get(alert.device, {}).get("alert_firing", b"")
        if shown != (alert.state == "firing"):
            self._refresh(alert.device)

    def _count_delivery(self, event: DeliveryTried) -> None:
        name = event.notifier
        self._deliveries.labels(name, "failed" if event.error else "delivered").inc()
        self._notifier_up.labels(name).set(event.error is None)
        self._pending.labels(name).set(self._service.store.alerts.backlog(name)["pending"])

    def _refresh(self, device: str) -> None:
        with self._rendering[device]:
            try:
                view = self._views.device(device)
            except DdotdError as error:
                logger.debug("The metrics of %s stay as they were. %s", device, error)
                return
            families = {name: _family(name, "") for name in HELP}
            for name, value, labels in device_samples(view):
                if value is not None:
                    number = value.timestamp() if isinstance(value, datetime) else value
                    texts = {"device": device} | {key: str(text) for key, text in labels.items()}
                    families[name].add_sample(families[name].name, texts, number)
            # Without its two lines of heading, which all devices share.
            self._rendered[device] = {
                name: generate_latest(_Collected([family])).split(b"\n", 2)[2]
                for name, family in families.items()
            }


def _family(name: str, text: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"ddot_{name}", text)
