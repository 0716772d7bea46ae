"""Decides which changes have one cause, and so belong in one alert."""

from collections.abc import Iterable, Sequence

from ..monitors.core.qubits import Label
from ..monitors.drift.clusters import connected
from ..monitors.drift.findings import CLUSTERED_KINDS, ClusterChange, Shift, Subject
from ..monitors.drift.parameters import DISTINCT_FACTOR, WIDESPREAD
from .alert import Alert


def group_by_cause(shifts: Sequence[Shift], changes: Sequence[ClusterChange]) -> list[list[Shift]]:
    """Split one run's shifts into the groups that get an alert each.

    Pairs that share a qubit or a cluster go together, with the errors of the qubits that they
    misread. All other errors make one group, and so does all that began with a recalibration.
    """
    pairs = [shift for shift in shifts if shift.subject.is_pair]
    groups = connected((shift, involved_qubits([shift], changes)) for shift in pairs)
    if len(groups) >= WIDESPREAD:
        groups = [pairs]
    errors = []
    for shift in shifts:
        if not shift.subject.is_pair and shift.subject.kind != "coherence":
            own_group = next((group for group in groups if _disturbs(group, shift)), errors)
            own_group.append(shift)
    # Pairs that faded with a failing qubit belong with whatever else happened to the errors.
    for group in [group for group in groups if alert_name(group, []) == "ReadoutDrift"]:
        groups.remove(group)
        errors += group
    groups.append(errors)

    recalibration = [s for group in groups if _at_recalibration(group) for s in group]
    others = [group for group in groups if not _at_recalibration(group)]
    coherence = [shift for shift in shifts if shift.subject.kind == "coherence"]
    return [group for group in (recalibration, *others, coherence) if group]


def alert_name(group: Sequence[Shift], cluster_changes: Sequence[ClusterChange]) -> str:
    """The name of the alert for a group of shifts, given the cluster changes that it caused."""
    if group[0].subject.kind == "coherence":
        return "CoherentReadout"
    errors = [shift for shift in group if shift.subject.kind == "readout"]
    if all(_has_faded(shift, errors) for shift in group if shift.subject.is_pair):
        return "ReadoutDrift"
    return "ClusterChanged" if cluster_changes else "CrosstalkDrift"


def is_late_part_of(alert: Alert, shift: Shift) -> bool:
    """Whether a shift belongs to the event of a firing alert, and merely took longer to prove.

    Nobody is notified of such an addition, so it must not change what the lab should do.
    """
    if not alert.shifts or shift.subject.kind == "coherence":
        return False
    own_starts = [reported.since for reported in alert.shifts if reported.subject == shift.subject]
    if shift.since > max(own_starts, default=alert.since):
        return False
    if shift.size > DISTINCT_FACTOR * max(reported.size for reported in alert.shifts):
        return False
    if shift.subject in alert.waiting_for:
        return True
    if shift.subject.is_pair and alert.name not in ("ClusterChanged", "CrosstalkDrift"):
        return False
    is_widespread = len(alert.shifts) >= WIDESPREAD or _at_recalibration(alert.shifts)
    if is_widespread and (shift.since == alert.since or not shift.subject.is_pair):
        return True
    if shift.subject.is_pair:
        return set(shift.subject.qubits) <= set(alert.qubits)
    return _disturbs(alert.shifts, shift)


def changes_caused_by(
    subjects: Iterable[Subject], changes: Sequence[ClusterChange]
) -> list[ClusterChange]:
    """Those cluster changes that involve a qubit of one of the pairs among `subjects`."""
    qubits = {qubit for s in subjects if s.kind in CLUSTERED_KINDS for qubit in s.qubits}
    return [change for change in changes if change.qubits & qubits]


def involved_qubits(shifts: Sequence[Shift], changes: Sequence[ClusterChange]) -> set[Label]:
    """The qubits of these shifts, and of the clusters that they changed."""
    subjects = [shift.subject for shift in shifts]
    own = {qubit for subject in subjects for qubit in subject.qubits}
    return own.union(*(change.qubits for change in changes_caused_by(subjects, changes)))


def _at_recalibration(shifts: Iterable[Shift]) -> bool:
    return any(shift.at_recalibration for shift in shifts)


def _disturbs(shifts: Iterable[Shift], error: Shift) -> bool:
    """Whether a pair among `shifts` acts on the qubit whose error has moved."""
    qubit = error.subject.qubits[0]
    return any(shift.subject.is_pair and qubit in shift.subject.disturbed for shift in shifts)


def _has_faded(pair: Shift, errors: Iterable[Shift]) -> bool:
    """Cross-talk shrinks with its target's contrast, and that is no change of its own."""
    return pair.after < (pair.before or 0) and any(
        _disturbs([pair], error) and error.after - (error.before or 0) > pair.size
        for error in errors
    )
