"""Alerts about the measuring itself: failures, silence and money."""

from datetime import datetime

from ..monitors.core.settings import format_duration
from ..monitors.core.times import short_time
from .alert import AlertChanges

HEALTH_ALERTS = ("RunFailing", "DeviceStale", "BudgetExhausted")


def run_succeeded(alert_changes: AlertChanges) -> None:
    for alert in alert_changes.named(*HEALTH_ALERTS):
        alert_changes.resolve(alert, "A run has succeeded.")


def runs_failing(alert_changes: AlertChanges, failures: int, since: datetime, error: str) -> None:
    if not alert_changes.named("RunFailing"):
        runs = "the last run" if failures == 1 else f"the last {failures} runs"
        summary = f"{alert_changes.device}: {runs} failed, since {short_time(since)}."
        alert_changes.fire("RunFailing", summary, f"The last error: {error}", since=since)


def budget_exhausted(alert_changes: AlertChanges, reason: str) -> None:
    if not alert_changes.named("BudgetExhausted"):
        advice = "Raise the budget, lower shots or circuits, or run less often."
        alert_changes.fire(
            "BudgetExhausted", f"{alert_changes.device}: a run was skipped. {reason}", advice
        )


def device_stale(alert_changes: AlertChanges, since: datetime, doing: str) -> None:
    # A firing RunFailing or BudgetExhausted has already said why nothing is coming in.
    if not alert_changes.named(*HEALTH_ALERTS):
        age = format_duration(alert_changes.time - since)
        summary = f"{alert_changes.device}: no successful run for {age}, since {short_time(since)}."
        alert_changes.fire("DeviceStale", summary, doing, since=since)


def device_removed(alert_changes: AlertChanges) -> None:
    for alert in list(alert_changes.firing.values()):
        alert_changes.resolve(alert, "The device is no longer configured.")


def baseline_lost(alert_changes: AlertChanges) -> None:
    """Without their baseline, drift alerts could never resolve."""
    for alert in list(alert_changes.firing.values()):
        if alert.name not in HEALTH_ALERTS:
            alert_changes.resolve(alert, "The stored baseline was lost, so a new one has started.")
