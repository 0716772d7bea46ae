"""Applies the detector's findings to a device's alerts."""

from datetime import datetime

from ..monitors.core.layout import ChipLayout
from ..monitors.drift.findings import Findings
from .alert import AlertChanges
from .fault_rules import apply_faults
from .shift_rules import apply_shifts


def apply_findings(
    alert_changes: AlertChanges,
    findings: Findings,
    layout: ChipLayout,
    calibrated_at: datetime | None = None,
) -> None:
    """Fire an alert for each new cause, and resolve those whose causes no longer deviate.

    `layout` and `calibrated_at`, the provider's last calibration, serve the messages only.
    Alerts about the measuring itself, such as RunFailing, are left alone.
    """
    apply_faults(alert_changes, findings)
    apply_shifts(alert_changes, findings, layout, calibrated_at)
    if alert_changes.announce:
        for alert in list(alert_changes.firing.values()):
            if not alert.announced and findings.seen_in_this_run.intersection(alert.causes):
                alert_changes.announce_late(alert)
