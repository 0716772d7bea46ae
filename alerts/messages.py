"""What a drift alert says."""

from collections.abc import Collection, Sequence
from datetime import datetime

from ..monitors.core.text import join_words, name_qubits
from ..monitors.core.times import short_time
from ..monitors.drift.findings import ClusterChange, Ending, Shift

_SHIFTS_IN_SUMMARY = 2
_QUBITS_IN_SUMMARY = 8
_SHIFTS_IN_DESCRIPTION = 12

MOVED_AGAIN = "It has moved again; a new alert follows it from here."
# When an alert's subjects end in several ways at once, the first of these speaks for it.
_ENDINGS: dict[Ending, str] = {
    "restarted": "rep_delay changed, so a new baseline has started.",
    "accepted": "Accepted as the new baseline.",
    "settled": "The new level has held and is now the baseline.",
    "unmeasured": "No longer measured; the old baseline is kept.",
    "returned": "Back at the baseline.",
}


def summary(device: str, shifts: Sequence[Shift], changes: Sequence[ClusterChange]) -> str:
    """One sentence, led by the first of `shifts`."""
    clauses = [_cluster_clause(change) for change in changes[:_SHIFTS_IN_SUMMARY]]
    if len(changes) > _SHIFTS_IN_SUMMARY:
        clauses.append(f"{len(changes)} cluster changes in all")
    lead = shifts[0]
    qubits = {shift.subject.qubits[0] for shift in shifts if shift.subject.kind == "readout"}
    if len(shifts) <= _SHIFTS_IN_SUMMARY:
        clauses += map(_shift_clause, shifts)
    elif lead.subject.kind == "readout" and len(qubits) > 1:
        where = (
            name_qubits(qubits) if len(qubits) <= _QUBITS_IN_SUMMARY else f"{len(qubits)} qubits"
        )
        clauses.append(
            f"readout errors moved on {where}; the largest change: {_shift_clause(lead)}"
        )
    else:
        clauses.append(f"{_shift_clause(lead)}, with {len(shifts) - 1} other changes")
    return f"{device}: {'; '.join(clauses)}, since {short_time(min(s.since for s in shifts))}."


def description(
    shifts: Sequence[Shift], changes: Sequence[ClusterChange], calibrated_at: datetime | None
) -> str:
    lines = [f"{_capital(_cluster_clause(change))}." for change in changes]
    lines += [
        f"{_capital(_shift_clause(shift))}{_condition(shift)}, since {short_time(shift.since)}."
        for shift in shifts[:_SHIFTS_IN_DESCRIPTION]
    ]
    if rest := {qubit for s in shifts[_SHIFTS_IN_DESCRIPTION:] for qubit in s.subject.qubits}:
        lines.append(f"Also changed: {name_qubits(rest)}.")
    if calibrated_at:
        lines.append(f"The provider last calibrated at {short_time(calibrated_at)}.")
    return "\n".join(lines)


def resolution(
    endings: Collection[Ending], changes: Sequence[ClusterChange], still_away: Collection[int] = ()
) -> str:
    reason = next(text for ending, text in _ENDINGS.items() if ending in endings)
    sentences = [reason, *(f"{_capital(_cluster_clause(c))}." for c in changes)]
    if still_away:
        sentences.append(f"The readout error of {name_qubits(still_away)} has not come back.")
    return " ".join(sentences)


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]


def _condition(shift: Shift) -> str:
    if shift.subject.kind != "crosstalk":
        return ""
    return f" with qubit {shift.subject.qubits[1]} prepared in {shift.prepared}"


def _shift_clause(shift: Shift) -> str:
    qubits, before, after = shift.subject.qubits, shift.before, shift.after
    digits = 3 if shift.stderr >= 0.00095 else 4
    verb = "reversed" if after < 0 else "rose" if after > before else "fell"
    move = (
        f"{verb} from {before:z.{digits}f} "
        f"to {after:z.{digits}f} ± {max(shift.stderr, 0.0001):.{digits}f}"
    )
    match shift.subject.kind:
        case "crosstalk":
            return f"cross-talk {qubits[0]}→{qubits[1]} {move}"
        case "joint_flips":
            return f"joint flips of {name_qubits(qubits)} {move}"
        case "readout":
            error = f"P({1 - shift.prepared}|{shift.prepared})"
            stuck = " is stuck and its" if shift.stuck else "'s"
            return f"qubit {qubits[0]}{stuck} {error} {move}"
        case "coherence":
            return (
                f"the readout of {name_qubits(qubits)} is coherent, with a strength of at least "
                f"{after:.3f} ± {shift.stderr:.3f}"
            )


def _cluster_clause(change: ClusterChange) -> str:
    before, after = (
        join_words(["{" + ", ".join(map(str, qubits)) + "}" for qubits in side])
        for side in (change.before, change.after)
    )
    subject = "clusters" if len(change.before) > 1 else "cluster"
    match change.kind:
        case "formed" | "dissolved":
            return f"cluster {before or after} {change.kind}"
        case "grew" | "shrank":
            return f"cluster {before} {change.kind} to {after}"
        case _:
            return f"{subject} {before} {change.kind} into {after}"
