"""Writes each event to the log."""

import logging
from typing import Any

from ...monitors.core.text import name_clusters
from .events import (
    AlertChanged,
    DeliveryTried,
    Dispatcher,
    RunAnalysed,
    RunDue,
    RunFailed,
    RunWaiting,
)

logger = logging.getLogger(__name__)


def log_events(events: Dispatcher) -> None:
    """Subscribe to the events that deserve a line in the log."""
    events.subscribe(RunDue, _log_due)
    events.subscribe(RunWaiting, _log_waiting)
    events.subscribe(RunAnalysed, _log_analysed)
    events.subscribe(RunFailed, _log_failed)
    events.subscribe(AlertChanged, _log_alert)
    events.subscribe(DeliveryTried, _log_delivery)


def _log(level: int, event: str, message: str, **fields: Any) -> None:
    logger.log(level, "%s", message, extra={"fields": {"event": event, **fields}})


def _log_due(event: RunDue) -> None:
    text = f"{event.device}: a run is due ({event.trigger})."
    _log(logging.DEBUG, "run_due", text, device=event.device)


def _log_waiting(event: RunWaiting) -> None:
    run = event.run
    text = f"{run.device}: run {run.id} is waiting. {run.note}"
    _log(logging.INFO, "run_waiting", text, device=run.device, run=run.id)


def _log_analysed(event: RunAnalysed) -> None:
    result = event.result
    run = result.run
    recording = result.analysis.recording
    text = (
        f"{run.device}: run {run.id} ({run.trigger}) finished: {len(recording.qubits)} qubits, "
        f"{recording.circuits} circuits; clusters: {name_clusters(result.clusters)}."
    )
    text = " ".join([text, *result.warnings])
    _log(logging.INFO, "run_analysed", text, device=run.device, run=run.id)


def _log_failed(event: RunFailed) -> None:
    run = event.run
    level = logging.ERROR if run.state == "failed" else logging.WARNING
    text = f"{run.device}: run {run.id} {run.state}. {run.note}"
    _log(level, f"run_{run.state}", text, device=run.device, run=run.id)


def _log_alert(event: AlertChanged) -> None:
    alert = event.alert
    level = logging.WARNING if alert.state == "firing" and alert.announced else logging.INFO
    text = f"{alert.name} {alert.state}: {alert.headline}"
    _log(level, f"alert_{alert.state}", text, device=alert.device, alert=alert.name, id=alert.id)


def _log_delivery(event: DeliveryTried) -> None:
    if event.error:
        text = f"Notifier {event.notifier}: {event.error}."
        _log(logging.WARNING, "delivery_failed", text, notifier=event.notifier)
