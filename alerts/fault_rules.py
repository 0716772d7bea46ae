"""Fires and resolves ReadoutFault: one alert for each cause."""

from collections.abc import Sequence
from dataclasses import replace

from ..monitors.core.qubits import sort_labels
from ..monitors.drift.findings import Ending, FaultReport, Findings
from . import messages
from .alert import Alert, AlertChanges

READOUT_FAULT = "ReadoutFault"


def apply_faults(alert_changes: AlertChanges, findings: Findings) -> None:
    """Bring the ReadoutFault alerts in line with `findings`."""
    new_faults = set(findings.new_faults)
    unreported = [report for report in findings.faults if report.fault in new_faults]
    for alert in alert_changes.named(READOUT_FAULT):
        own = [r for r in findings.faults if any(map(r.fault.overlaps, alert.faults))]
        unreported = [report for report in unreported if report not in own]
        if not own:
            alert_changes.resolve(alert, _resolution(alert, findings))
        elif (is_critical := any(r.critical for r in own)) != (alert.severity == "critical"):
            # Notifiers route by severity, so a new alert is needed to reach the right people.
            reason = messages.BECAME_CRITICAL if is_critical else messages.NO_LONGER_CRITICAL
            alert_changes.resolve(alert, reason)
            unreported += own
        else:
            _follow(alert_changes, alert, own)

    groups: dict[str | None, list[FaultReport]] = {}
    for report in unreported:
        # Whatever spoils a whole run is one event, even if it shows as several kinds of fault.
        groups.setdefault(None if findings.unusable else report.fault.kind, []).append(report)
    for reports in groups.values():
        _fire(alert_changes, reports, findings.unusable)


def _follow(alert_changes: AlertChanges, alert: Alert, reports: Sequence[FaultReport]) -> None:
    """Note what a firing alert still waits for, and whether it has become intermittent."""
    faults = tuple(report.fault for report in reports)
    description = alert.description
    if any(report.intermittent for report in reports) and messages.INTERMITTENT not in description:
        description += f"\n{messages.INTERMITTENT}"
    qubits = sort_labels({*alert.qubits}.union(*(fault.qubits for fault in faults)))
    updated = replace(alert, faults=faults, qubits=tuple(qubits), description=description)
    if updated != alert:
        alert_changes.update(updated)


def _resolution(alert: Alert, findings: Findings) -> str:
    endings: set[Ending] = {
        ending
        for cause, ending in findings.endings.items()
        if any(f.kind == cause.kind and set(f.qubits) & set(cause.qubits) for f in alert.faults)
    }
    if endings == {"returned"}:
        return messages.FAULT_GONE
    if "settled" in endings:
        return "The fault has not gone, but has lasted so long that it now counts as normal."
    return messages.resolution(endings, changes=[])


def _fire(alert_changes: AlertChanges, reports: Sequence[FaultReport], unusable: bool) -> None:
    diagnoses = list(dict.fromkeys(report.diagnosis for report in reports))
    since = min(report.since for report in reports)
    critical = any(report.critical for report in reports)
    intermittent = all(report.intermittent for report in reports)
    advice_by_kind: dict[str, str] = {}
    for diagnosis in diagnoses:
        advice_by_kind.setdefault(diagnosis.kind, diagnosis.advice)
    alert_changes.fire(
        READOUT_FAULT,
        summary=messages.fault_summary(
            alert_changes.device, diagnoses, since, intermittent=intermittent
        ),
        description=messages.fault_description(
            diagnoses, unusable=unusable, critical=critical, intermittent=intermittent
        ),
        advice=" ".join(advice_by_kind.values()),
        severity="critical" if critical else "warning",
        since=since,
        qubits=(qubit for report in reports for qubit in report.fault.qubits),
        diagnoses=diagnoses,
        faults=(report.fault for report in reports),
    )
