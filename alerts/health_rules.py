"""Alerts about the measuring itself: failed runs, a stale device and an exhausted budget.

Each function records in `alert_changes` what one event does to a device's alerts.
"""

from dataclasses import replace
from datetime import datetime

from ..monitors.core.times import format_duration, short_time
from .alert import AlertChanges

HEALTH_ALERTS = ("RunFailing", "DeviceStale", "BudgetExhausted")


def run_succeeded(alert_changes: AlertChanges, *, cut_short: bool = False) -> None:
    """Resolve the health alerts. If a spending limit cut the run short, that one's alert stays."""
    for alert in alert_changes.named(*HEALTH_ALERTS):
        if not (cut_short and alert.name == "BudgetExhausted"):
            alert_changes.resolve(alert, "A run has succeeded.")


def runs_failing(alert_changes: AlertChanges, failures: int, since: datetime, error: str) -> None:
    """Fire `RunFailing` for this many failed runs in a row, unless it is firing."""
    if not alert_changes.named("RunFailing"):
        runs = "the last run" if failures == 1 else f"the last {failures} runs"
        summary = f"{alert_changes.device}: {runs} failed, since {short_time(since)}."
        alert_changes.fire("RunFailing", summary, f"The last error: {error}", since=since)


def paused_after_failures(
    alert_changes: AlertChanges, failures: int, since: datetime, reason: str
) -> None:
    """Fire `RunFailing` for a device that has paused itself, or reword the one that is firing."""
    summary = f"{alert_changes.device}: paused, because {failures} paid runs in a row failed."
    firing = alert_changes.named("RunFailing")
    for alert in firing:
        alert_changes.update(replace(alert, summary=summary, description=reason))
    if not firing:
        alert_changes.fire("RunFailing", summary, reason, since=since)


def budget_exhausted(alert_changes: AlertChanges, reason: str) -> None:
    """Fire `BudgetExhausted`, unless it is firing. `reason` follows the device's name."""
    if not alert_changes.named("BudgetExhausted"):
        advice = "Raise that limit, lower shots or circuits, or run less often."
        alert_changes.fire("BudgetExhausted", f"{alert_changes.device}: {reason}", advice)


def device_stale(alert_changes: AlertChanges, since: datetime, activity: str) -> None:
    """Fire `DeviceStale`, unless another health alert already says why no run succeeds."""
    if not alert_changes.named(*HEALTH_ALERTS):
        age = format_duration(alert_changes.time - since)
        summary = f"{alert_changes.device}: no successful run for {age}, since {short_time(since)}."
        alert_changes.fire("DeviceStale", summary, activity, since=since)


def device_paused(alert_changes: AlertChanges) -> None:
    """Resolve `DeviceStale`, since no run is expected of a paused device."""
    for alert in alert_changes.named("DeviceStale"):
        alert_changes.resolve(alert, "The device has been paused.")


def device_removed(alert_changes: AlertChanges) -> None:
    """Resolve every alert of a device that has left the configuration."""
    for alert in list(alert_changes.firing.values()):
        alert_changes.resolve(alert, "The device is no longer configured.")
