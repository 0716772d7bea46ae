"""Fires, extends and resolves the alerts about pairs, errors and coherence."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from ..monitors.core.layout import ChipLayout
from ..monitors.core.qubits import sort_labels
from ..monitors.drift.findings import ClusterChange, Findings, Shift, Subject
from . import messages
from .advice import drift_advice
from .alert import Alert, AlertChanges
from .grouping import (
    alert_name,
    changes_caused_by,
    group_by_cause,
    involved_qubits,
    is_late_part_of,
)

DRIFT_ALERTS = ("ClusterChanged", "CrosstalkDrift", "ReadoutDrift", "CoherentReadout")


def apply_shifts(
    alert_changes: AlertChanges,
    findings: Findings,
    layout: ChipLayout,
    calibrated_at: datetime | None,
) -> None:
    """Bring the drift alerts in line with `findings`."""
    unreported = []
    for shift in findings.shifts:
        if alert := _alert_to_join(alert_changes, shift, findings.cluster_changes):
            alert_changes.update(_with_shift(alert, shift, layout))
        else:
            unreported.append(shift)
    for alert in alert_changes.named(*DRIFT_ALERTS):
        _resolve_if_over(alert_changes, alert, findings, {shift.subject for shift in unreported})
    for group in group_by_cause(unreported, findings.cluster_changes):
        _fire(alert_changes, group, findings.cluster_changes, layout, calibrated_at)


def _alert_to_join(
    alert_changes: AlertChanges, shift: Shift, changes: Sequence[ClusterChange]
) -> Alert | None:
    for alert in alert_changes.named(*DRIFT_ALERTS):
        # A lab that was not notified of a change of clusters must hear of one.
        hides_cluster_change = changes_caused_by([shift.subject], changes) and not (
            alert.name == "ClusterChanged" and shift.at_recalibration
        )
        if is_late_part_of(alert, shift) and not hides_cluster_change:
            return alert
    return None


def _with_shift(alert: Alert, shift: Shift, layout: ChipLayout) -> Alert:
    lines = [alert.description, messages.shift_line(shift, layout)]
    if shift.intermittent and messages.INTERMITTENT not in alert.description:
        lines.append(messages.INTERMITTENT)
    signal = (shift.subject, shift.prepared)
    # The first shift leads the alert's page, so one that is reported again keeps its place.
    shifts = [shift if (old.subject, old.prepared) == signal else old for old in alert.shifts]
    return replace(
        alert,
        qubits=tuple(sort_labels({*alert.qubits, *shift.subject.qubits})),
        shifts=tuple(dict.fromkeys([*shifts, shift])),
        waiting_for=tuple(dict.fromkeys([*alert.waiting_for, shift.subject])),
        description="\n".join(lines),
    )


def _resolve_if_over(
    alert_changes: AlertChanges, alert: Alert, findings: Findings, reported_anew: set[Subject]
) -> None:
    ended = [subject for subject in alert.waiting_for if _has_ended(subject, findings)]
    left = tuple(s for s in alert.waiting_for if s not in ended and s not in reported_anew)
    if left and left == alert.waiting_for:
        return
    if left and not _only_errors_of_returned_pairs(alert, left, findings):
        alert_changes.update(replace(alert, waiting_for=left))
    elif ended or not alert.waiting_for:
        resolution = messages.resolution(
            endings={findings.endings[s] for s in ended if s in findings.endings},
            changes=changes_caused_by(ended, findings.cluster_changes),
            still_high={
                subject.qubits[0] for subject in left if subject in findings.seen_in_this_run
            },
        )
        alert_changes.resolve(alert, resolution)
    else:
        alert_changes.resolve(alert, messages.MOVED_AGAIN)


def _has_ended(subject: Subject, findings: Findings) -> bool:
    if subject in findings.deviating:
        return False
    # A run that a fault has spoiled cannot show that anything is over.
    return subject in findings.endings or findings.affected_qubits.isdisjoint(subject.qubits)


def _only_errors_of_returned_pairs(
    alert: Alert, left: Sequence[Subject], findings: Findings
) -> bool:
    """A target's own error must not keep an alert firing about cross-talk that has gone."""
    pairs = [subject for subject in alert.waiting_for if subject.is_pair]
    returned = [pair for pair in pairs if findings.endings.get(pair) == "returned"]
    errors = {Subject("readout", (qubit,)) for pair in returned for qubit in pair.disturbed}
    return alert.name != "ReadoutDrift" and errors.issuperset(left)


def _fire(
    alert_changes: AlertChanges,
    group: list[Shift],
    changes: Sequence[ClusterChange],
    layout: ChipLayout,
    calibrated_at: datetime | None,
) -> None:
    caused = changes_caused_by((shift.subject for shift in group), changes)
    name = alert_name(group, caused)
    # The kind of change that gives the alert its name comes first, and the largest of those leads.
    leads_with_pairs = name != "ReadoutDrift"
    shifts = sorted(group, key=lambda s: (s.subject.is_pair != leads_with_pairs, -s.size))
    alert_changes.fire(
        name,
        summary=messages.summary(alert_changes.device, shifts, caused),
        description=messages.description(shifts, caused, calibrated_at, layout),
        advice=drift_advice(alert_changes.device, shifts, layout),
        since=min(shift.since for shift in shifts),
        qubits=involved_qubits(shifts, caused),
        shifts=shifts,
    )
