"""Keeps the metrics up to date from the service's events, and renders /metrics."""

from collections.abc import Iterator

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    ProcessCollector,
    disable_created_metrics,
)
from prometheus_client.core import GaugeMetricFamily, Metric

from ...store.tables.outbox import Backlog
from ...store.tables.runs import Run
from ..runtime.events import AlertChanged, DeliveryTried, DeviceChanged, RunAnalysed, RunFailed
from ..service import Service
from ..views.status import VERSION, NextRunAt
from ..views.views import Views
from .device_text import DeviceText, exposition

_RUN_OUTCOMES = ("finished", "failed", "skipped", "interrupted", "cancelled")
_DELIVERY_OUTCOMES = ("delivered", "failed")


class Metrics:
    """The daemon's metrics. A scrape never reads the store, so it never waits for a run.

    The daemon's upkeep sets the gauges `store_writable` and `store_size`.
    """

    def __init__(self, service: Service, views: Views, next_run_at: NextRunAt) -> None:
        self._service = service
        self._next_run_at = next_run_at
        self._device_text = DeviceText(views)
        self._registry = CollectorRegistry()
        disable_created_metrics()
        ProcessCollector(namespace="ddot", registry=self._registry)

        self._gauge("build_info", "The version of ddotd.", "version").labels(VERSION).set(1)
        self.store_writable = self._gauge("store_writable", "Whether the store can be written to.")
        self.store_writable.set(1)
        self.store_size = self._gauge(
            "store_size_bytes", "The store's size, as of the last minute."
        )
        self._reload_successful = self._gauge(
            "config_last_reload_successful", "Whether the last reload worked."
        )
        self._reloaded_at = self._gauge(
            "config_last_reload_success_timestamp_seconds", "When the configuration was loaded."
        )
        self._runs = self._counter(
            "runs", "Runs that have ended since start-up.", "device", "outcome"
        )
        self._deliveries = self._counter(
            "deliveries", "Attempts to deliver since start-up.", "notifier", "outcome"
        )
        self._notifier_up = self._gauge("notifier_up", "0 if the last delivery failed.", "notifier")
        self._pending_messages = self._gauge(
            "notifier_pending_messages", "Messages not delivered.", "notifier"
        )
        self._refused_recipients = self._gauge(
            "notifier_refused_recipients", "Addresses that missed the latest message.", "notifier"
        )
        self._subscribe()

    def render(self) -> bytes:
        """Return the body of /metrics, in Prometheus's text format."""
        daemon_text = exposition([*self._configured_only(), self._next_runs()])
        return daemon_text + self._device_text.render(self._service.config.devices)

    def reloaded(self, worked: bool) -> None:
        """Record that the configuration was loaded, at start-up or later, or was refused."""
        self._reload_successful.set(worked)
        if not worked:
            return
        config = self._service.config
        self._reloaded_at.set(self._service.clock().timestamp())
        # Counters are created at zero, or Prometheus's `increase` would miss their first step.
        for name in config.devices:
            for outcome in _RUN_OUTCOMES:
                self._runs.labels(name, outcome)
        for name in config.notifiers:
            for outcome in _DELIVERY_OUTCOMES:
                self._deliveries.labels(name, outcome)
            backlog = self._read_backlog(name)
            self._notifier_up.labels(name).set(backlog.error is None)

    def _gauge(self, name: str, help_text: str, *labels: str) -> Gauge:
        return Gauge(f"ddot_{name}", help_text, labels, registry=self._registry)

    def _counter(self, name: str, help_text: str, *labels: str) -> Counter:
        return Counter(f"ddot_{name}", help_text, labels, registry=self._registry)

    def _subscribe(self) -> None:
        events = self._service.events
        events.subscribe(RunAnalysed, lambda event: self._on_run_end(event.result.run, "finished"))
        events.subscribe(RunFailed, lambda event: self._on_run_end(event.run, event.run.state))
        events.subscribe(AlertChanged, self._on_alert)
        events.subscribe(DeviceChanged, lambda event: self._device_text.refresh(event.device))
        events.subscribe(DeliveryTried, self._on_delivery)

    def _on_run_end(self, run: Run, outcome: str) -> None:
        self._device_text.refresh(run.device)
        self._runs.labels(run.device, outcome).inc()

    def _on_alert(self, event: AlertChanged) -> None:
        alert = event.alert
        # Most alerts come from a run, whose own event has refreshed the device already.
        if self._device_text.shows_alert(alert.device, alert.id) != (alert.state == "firing"):
            self._device_text.refresh(alert.device)

    def _on_delivery(self, event: DeliveryTried) -> None:
        name = event.notifier
        self._deliveries.labels(name, "failed" if event.error else "delivered").inc()
        self._notifier_up.labels(name).set(event.error is None)
        self._read_backlog(name)

    def _read_backlog(self, notifier: str) -> Backlog:
        """Set the notifier's gauges from its backlog, and return that."""
        backlog = self._service.store.alerts.outbox.backlog(notifier)
        self._pending_messages.labels(notifier).set(backlog.pending)
        self._refused_recipients.labels(notifier).set(len(backlog.refused))
        return backlog

    def _configured_only(self) -> Iterator[Metric]:
        """The registry's families, without devices and notifiers that a reload has removed."""
        config = self._service.config

        def is_configured(labels: dict[str, str]) -> bool:
            if "device" in labels:
                return labels["device"] in config.devices
            return "notifier" not in labels or labels["notifier"] in config.notifiers

        for family in self._registry.collect():
            family.samples = [sample for sample in family.samples if is_configured(sample.labels)]
            yield family

    def _next_runs(self) -> Metric:
        family = GaugeMetricFamily(
            "ddot_next_run_timestamp_seconds",
            "When the next scheduled run is due.",
            labels=["device"],
        )
        for name in self._service.config.devices:
            if time := self._next_run_at(name):
                family.add_metric([name], time.timestamp())
        return family
