"""What the alerts about drift and faults say."""

from collections.abc import Collection, Sequence
from datetime import datetime

from ..monitors.core.layout import ChipLayout
from ..monitors.core.qubits import Label
from ..monitors.core.text import (
    figure_decimals,
    format_figure,
    join_words,
    name_cluster,
    name_qubits,
)
from ..monitors.core.times import short_time
from ..monitors.diagnosis.diagnosis import Diagnosis
from ..monitors.drift.findings import ClusterChange, Ending, Shift

_CHANGES_IN_SUMMARY = 2
_QUBITS_IN_SUMMARY = 8
_LINES_IN_DESCRIPTION = 12

MOVED_AGAIN = "It has moved again; a new alert follows it from here."
BECAME_CRITICAL = "It has become critical; a new alert follows it from here."
NO_LONGER_CRITICAL = "Most of it has gone; a new alert follows the rest."
NO_LONGER_SHOWN = "The history no longer shows this."
FAULT_GONE = "The fault has gone."
INTERMITTENT = "It comes and goes, and this one alert stays until that stops."
# When an alert's subjects end in several ways at once, the first of these speaks for it.
_ENDINGS: dict[Ending, str] = {
    "restarted": "rep_delay changed, so a new baseline has started.",
    "accepted": "Accepted as the new baseline.",
    "settled": "The new level has held and is now the baseline.",
    "unmeasured": "No longer measured; the old baseline is kept.",
    "returned": "Back at the baseline.",
}


def summary(device: str, shifts: Sequence[Shift], changes: Sequence[ClusterChange]) -> str:
    """One sentence on a drift alert, led by the cluster changes and the first of `shifts`."""
    clauses = [_cluster_clause(change) for change in changes[:_CHANGES_IN_SUMMARY]]
    if len(changes) > _CHANGES_IN_SUMMARY:
        clauses.append(f"{len(changes)} cluster changes in all")
    lead = shifts[0]
    qubits = {shift.subject.qubits[0] for shift in shifts if shift.subject.kind == "readout"}
    if len(shifts) <= _CHANGES_IN_SUMMARY:
        clauses += map(_shift_clause, shifts)
    elif lead.subject.kind == "readout" and len(qubits) > 1:
        where = _name_or_count(qubits)
        clauses.append(
            f"readout errors moved on {where}; the largest change: {_shift_clause(lead)}"
        )
    else:
        clauses.append(f"{_shift_clause(lead)}, with {len(shifts) - 1} other changes")
    since = min(shift.since for shift in shifts)
    return f"{device}: {'; '.join(clauses)}, since {short_time(since)}."


def description(
    shifts: Sequence[Shift],
    changes: Sequence[ClusterChange],
    calibrated_at: datetime | None,
    layout: ChipLayout | None = None,
) -> str:
    """A line for each change of a drift alert, and for what is known of its circumstances."""
    lines = [f"{_capitalise(_cluster_clause(change))}." for change in changes]
    lines += [shift_line(shift, layout) for shift in shifts[:_LINES_IN_DESCRIPTION]]
    left_out = shifts[_LINES_IN_DESCRIPTION:]
    if qubits := {qubit for shift in left_out for qubit in shift.subject.qubits}:
        lines.append(f"Also changed: {name_qubits(qubits)}.")
    if any(shift.intermittent for shift in shifts):
        lines.append(INTERMITTENT)
    if any(shift.at_recalibration for shift in shifts):
        lines.append("It began with a recalibration, and is more than this device's routine.")
    if calibrated_at:
        lines.append(f"The provider last calibrated at {short_time(calibrated_at)}.")
    return "\n".join(lines)


def shift_line(shift: Shift, layout: ChipLayout | None = None) -> str:
    """One change in full. For a pair, it says what `layout` knows of the two qubits."""
    subject = shift.subject
    line = _capitalise(_shift_clause(shift))
    if subject.kind == "crosstalk":
        line += f" with qubit {subject.qubits[1]} prepared in {shift.prepared}"
    line += f", since {short_time(shift.since)}."
    if subject.is_pair and layout and (wiring := layout.describe(*subject.qubits)):
        line += f" The two qubits are {wiring}."
    return line


def fault_summary(
    device: str, diagnoses: Sequence[Diagnosis], since: datetime, *, intermittent: bool
) -> str:
    """The causes of a ReadoutFault and their qubits, then the first diagnosis's own sentence."""
    qubits_by_kind: dict[str, set[Label]] = {}
    for diagnosis in diagnoses:
        qubits_by_kind.setdefault(diagnosis.kind, set()).update(diagnosis.qubits)
    causes = [f"{kind} on {_name_or_count(qubits)}" for kind, qubits in qubits_by_kind.items()]
    fault = "intermittent readout fault" if intermittent else "readout fault"
    return (
        f"{device}: {fault} ({'; '.join(causes)}), since {short_time(since)}. "
        f"{diagnoses[0].summary}"
    )


def fault_description(
    diagnoses: Sequence[Diagnosis], *, unusable: bool, critical: bool, intermittent: bool
) -> str:
    """A line for each diagnosis of a ReadoutFault, and what ddotd does in the meantime."""
    lines = [diagnosis.summary for diagnosis in diagnoses[:_LINES_IN_DESCRIPTION]]
    left_out = diagnoses[_LINES_IN_DESCRIPTION:]
    if qubits := {qubit for diagnosis in left_out for qubit in diagnosis.qubits}:
        lines.append(f"Also affected: {name_qubits(qubits)}.")
    if unusable:
        lines.append("The run is unusable.")
    if intermittent:
        lines.append(INTERMITTENT)
    lines.append("The noise model keeps the last good figures where this spoils the new ones.")
    if critical:
        lines.append("This alert stays until the fault goes or is accepted.")
    return "\n".join(lines)


def resolution(
    endings: Collection[Ending],
    changes: Sequence[ClusterChange],
    still_high: Collection[Label] = (),
) -> str:
    """Why an alert resolves. `still_high` are qubits whose own error has not come back."""
    reason = next((text for how, text in _ENDINGS.items() if how in endings), NO_LONGER_SHOWN)
    sentences = [reason, *(f"{_capitalise(_cluster_clause(change))}." for change in changes)]
    if still_high:
        sentences.append(f"The readout error of {name_qubits(still_high)} has not come back.")
    return " ".join(sentences)


def _capitalise(text: str) -> str:
    return text[0].upper() + text[1:]


def _name_or_count(qubits: Collection[Label]) -> str:
    return name_qubits(qubits) if len(qubits) <= _QUBITS_IN_SUMMARY else f"{len(qubits)} qubits"


def _shift_clause(shift: Shift) -> str:
    qubits = shift.subject.qubits
    match shift.subject.kind:
        case "crosstalk":
            return f"cross-talk {qubits[0]}→{qubits[1]} {_movement(shift)}"
        case "quantum_crosstalk":
            return f"cross-talk {qubits[0]}→{qubits[1]} from X or Y states {_movement(shift)}"
        case "joint_flips":
            return f"joint flips of {name_qubits(qubits)} {_movement(shift)}"
        case "readout":
            error = f"P({1 - shift.prepared}|{shift.prepared})"
            stuck = " is stuck and its" if shift.stuck else "'s"
            return f"qubit {qubits[0]}{stuck} {error} {_movement(shift)}"
        case "coherence":
            return (
                f"the readout of {name_qubits(qubits)} is coherent, with a strength of at least "
                f"{shift.after:.3f} ± {shift.stderr:.3f}"
            )


def _movement(shift: Shift) -> str:
    after = format_figure(shift.after, shift.stderr)
    manner = " intermittently" if shift.intermittent else ""
    if shift.before is None:
        return f"appeared{manner} at {after}"
    before = f"{shift.before:z.{figure_decimals(shift.after, shift.stderr)}f}"
    if shift.subject.kind == "quantum_crosstalk" and shift.after == 0:
        return f"was {before}, and is{manner} no longer found"
    verb = "reversed" if shift.after < 0 else "rose" if shift.after > shift.before else "fell"
    return f"{verb}{manner} from {before} to {after}"


def _cluster_clause(change: ClusterChange) -> str:
    before = join_words([name_cluster(qubits) for qubits in change.before])
    after = join_words([name_cluster(qubits) for qubits in change.after])
    match change.kind:
        case "formed" | "dissolved":
            return f"cluster {before or after} {change.kind}"
        case "grew" | "shrank":
            return f"cluster {before} {change.kind} to {after}"
        case _:
            noun = "clusters" if len(change.before) > 1 else "cluster"
            return f"{noun} {before} {change.kind} into {after}"
