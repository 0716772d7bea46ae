"""Turns the tracker's findings into alerts: one for each cause."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime

from ..monitors.drift.clusters import connected
from ..monitors.drift.findings import (
    PAIR_KINDS,
    WIDESPREAD,
    ClusterChange,
    Ending,
    Findings,
    Shift,
    Subject,
)
from . import messages
from .alert import Alert, AlertChanges


def apply_findings(
    alert_changes: AlertChanges, findings: Findings, calibrated_at: datetime | None
) -> None:
    changes = findings.cluster_changes
    news = [
        shift for shift in findings.shifts if not _joins_its_cause(alert_changes, shift, changes)
    ]
    _resolve_ended(alert_changes, findings, {shift.subject for shift in news})
    for alert in list(alert_changes.firing.values()):
        if (
            alert_changes.announce
            and not alert.announced
            and findings.holding & {*alert.waiting_for}
        ):
            alert_changes.announce_late(alert)
    for group in _by_cause(news, changes):
        caused = _touching(changes, (shift.subject for shift in group))
        name = _name(group, caused)
        # The change that gives the alert its name comes first, then the rest by size.
        group.sort(key=lambda s: (_is_pair(s) == (name == "ReadoutDrift"), -_size(s)))
        alert_changes.fire(
            name,
            messages.summary(alert_changes.device, group, caused),
            messages.description(group, caused, calibrated_at),
            since=min(shift.since for shift in group),
            qubits=_reach(group, caused),
            shifts=group,
        )


def _by_cause(shifts: Sequence[Shift], changes: Sequence[ClusterChange]) -> list[list[Shift]]:
    pairs = list(filter(_is_pair, shifts))
    groups = connected((shift, _reach([shift], changes)) for shift in pairs)
    if len(groups) >= WIDESPREAD:
        groups = [pairs]
    readout, coherence = [], [shift for shift in shifts if shift.subject.kind == "coherence"]
    for shift in shifts:
        if shift.subject.kind == "readout":
            next((group for group in groups if _disturbs(group, shift)), readout).append(shift)
    # Pairs that faded with a failing qubit belong with whatever else happened to readout.
    for group in [group for group in groups if _name(group, []) == "ReadoutDrift"]:
        groups.remove(group)
        readout += group
    return [group for group in (*groups, readout, coherence) if group]


def _name(group: Sequence[Shift], caused: Sequence[ClusterChange]) -> str:
    if group[0].subject.kind == "coherence":
        return "CoherentReadout"
    worse = [s for s in group if s.subject.kind == "readout" and s.after > s.before]

    def has_faded(pair: Shift) -> bool:
        """Cross-talk shrinks with its target's contrast, and that is no change of its own."""
        return pair.after < pair.before and any(
            _disturbs([pair], error) and _size(error) > _size(pair) for error in worse
        )

    if all(map(has_faded, filter(_is_pair, group))):
        return "ReadoutDrift"
    return "ClusterChanged" if caused else "CrosstalkDrift"


def _is_pair(shift: Shift) -> bool:
    return shift.subject.kind in PAIR_KINDS


def _size(shift: Shift) -> float:
    return abs(shift.after - shift.before)


def _disturbs(shifts: Iterable[Shift], readout: Shift) -> bool:
    """Whether a pair among these acts on the qubit whose error has moved."""
    return any(readout.subject.qubits[0] in s.subject.disturbed for s in filter(_is_pair, shifts))


def _touching(changes: Sequence[ClusterChange], subjects: Iterable[Subject]) -> list[ClusterChange]:
    qubits = {qubit for s in subjects if s.kind in PAIR_KINDS for qubit in s.qubits}
    return [change for change in changes if change.qubits & qubits]


def _reach(shifts: Sequence[Shift], changes: Sequence[ClusterChange]) -> set[int]:
    """The qubits of these shifts, and of the clusters that they changed."""
    own = {qubit for shift in shifts for qubit in shift.subject.qubits}
    return own.union(*(c.qubits for c in _touching(changes, (s.subject for s in shifts))))


def _resolve_ended(alert_changes: AlertChanges, findings: Findings, moved_on: set[Subject]) -> None:
    for alert in list(alert_changes.firing.values()):
        ended = [subject for subject in alert.waiting_for if subject in findings.endings]
        left = tuple(s for s in alert.waiting_for if s not in ended and s not in moved_on)
        if left == alert.waiting_for:
            continue
        returned = any(s.kind in PAIR_KINDS and findings.endings[s] == "returned" for s in ended)
        # A qubit's own error must not keep an alert firing about cross-talk that has gone.
        pairs_gone = returned and all(subject.kind == "readout" for subject in left)
        if left and (alert.name == "ReadoutDrift" or not pairs_gone):
            alert_changes.update(replace(alert, waiting_for=left))
        elif ended:
            changes = _touching(findings.cluster_changes, ended)
            endings: set[Ending] = {findings.endings[subject] for subject in ended}
            still_away = {subject.qubits[0] for subject in left if subject in findings.holding}
            alert_changes.resolve(alert, messages.resolution(endings, changes, still_away))
        else:
            alert_changes.resolve(alert, messages.MOVED_AGAIN)


def _joins_its_cause(
    alert_changes: AlertChanges, shift: Shift, changes: Sequence[ClusterChange]
) -> bool:
    """Add a change that merely took longer to prove to the alert that already tells of it.

    Nobody hears of an addition, so whatever began later or changes a cluster is told anew.
    """
    if _touching(changes, [shift.subject]):
        return False
    for alert in alert_changes.firing.values():
        if _is_late_part_of(alert, shift) or _is_tilt_of(alert, shift):
            alert_changes.update(
                replace(
                    alert,
                    qubits=tuple(sorted({*alert.qubits, *shift.subject.qubits})),
                    shifts=(*alert.shifts, shift),
                    waiting_for=tuple(dict.fromkeys([*alert.waiting_for, shift.subject])),
                    description=f"{alert.description}\n{messages.description([shift], [], None)}",
                )
            )
            return True
    return False


def _is_tilt_of(alert: Alert, shift: Shift) -> bool:
    """A tilted axis with a coherence bound b adds about 2·b² to both of the qubit's errors."""
    if shift.subject.kind != "readout" or shift.since > alert.fired_at:
        return False
    tilt = Subject("coherence", shift.subject.qubits)
    added = shift.after - shift.before
    return any(s.subject == tilt and 0 < added <= 4 * s.after**2 for s in alert.shifts)


def _is_late_part_of(alert: Alert, shift: Shift) -> bool:
    if shift.subject.kind == "coherence" or shift.since >= alert.fired_at:
        return False
    # Being no larger than what was told, it cannot change what the lab should do.
    if _size(shift) > max(map(_size, alert.shifts), default=0):
        return False
    if _is_pair(shift):
        return any(map(_is_pair, alert.shifts)) and set(shift.subject.qubits) <= set(alert.qubits)
    recalibrated = alert.name == "ReadoutDrift" and len(alert.shifts) >= WIDESPREAD
    return recalibrated or shift.subject in alert.waiting_for or _disturbs(alert.shifts, shift)
