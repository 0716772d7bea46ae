"""Follows the coherence bounds that clear their error."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import datetime

import polars as pl

from ..core.qubits import Label
from .findings import Decision, Ending, Findings, Shift, Subject
from .parameters import AGREEING_RUNS, DISTINCT_FACTOR


@dataclass
class CoherentQubits:
    """A qubit or a pair whose readout was found to be coherent."""

    shift: Shift
    firing: bool = True
    runs_held: int = 0
    runs_gone: int = 0
    runs_unmeasured: int = 0

    @property
    def qubits(self) -> tuple[Label, ...]:
        return self.shift.subject.qubits


@dataclass
class CoherenceTracker:
    """The coherent readouts of one device. The bound is cautious, so one run is proof."""

    tracked: list[CoherentQubits] = field(default_factory=list)

    def observe(
        self,
        bounds: pl.DataFrame,
        time: datetime,
        ignored: Collection[Label],
        settle_runs: int,
        findings: Findings,
    ) -> None:
        """Take a run's bounds, but for those of `ignored` qubits, and add to `findings`."""
        rows = [
            (tuple(qubits), bound, error, significant)
            for qubits, bound, error, significant in bounds.drop_nulls("bound")
            .select("qubits", "bound", "error", "significant")
            .iter_rows()
            if not any(qubit in ignored for qubit in qubits)
        ]
        proven = [(qubits, bound, error) for qubits, bound, error, proof in rows if proof]
        # One tilted qubit shows in every pair that holds it, so single qubits go first.
        for qubits, bound, error in sorted(proven, key=lambda row: (len(row[0]), -row[1])):
            self._report_if_new(Subject("coherence", qubits), bound, error, time, findings)
        coherent = {qubit for qubits, _, _ in proven for qubit in qubits}
        bound_of = {qubits: bound for qubits, bound, _, _ in rows}
        for entry in list(self.tracked):
            _count_run(entry, coherent, bound_of, findings)
            self._conclude(entry, settle_runs, findings)

    def end(self, chosen: Collection[Subject] | None, ending: Ending, findings: Findings) -> None:
        """Make these bounds, or with None all, part of the baseline."""
        for entry in self.tracked:
            if chosen is None or entry.shift.subject in chosen:
                _end(entry, ending, findings)

    def shifts(self) -> list[Shift]:
        """The bounds that call for an alert now, as they were reported."""
        return [entry.shift for entry in self.tracked if entry.firing]

    def _report_if_new(
        self, subject: Subject, bound: float, error: float, time: datetime, findings: Findings
    ) -> None:
        related = [entry for entry in self.tracked if set(entry.qubits) & set(subject.qubits)]
        known = max((entry.shift.after for entry in related), default=0.0)
        if related and bound <= DISTINCT_FACTOR * known + error:
            return
        before = next((e.shift.after for e in related if e.qubits == subject.qubits), None)
        shift = Shift(subject, prepared=0, before=before, after=bound, stderr=error, since=time)
        self.tracked = [entry for entry in self.tracked if entry.qubits != subject.qubits]
        self.tracked.append(CoherentQubits(shift))
        findings.shifts.append(shift)
        findings.decisions.append(
            Decision(subject, "fired", value=bound, stderr=error, baseline=before)
        )

    def _conclude(self, entry: CoherentQubits, settle_runs: int, findings: Findings) -> None:
        if not entry.firing:
            # What has been accepted is forgotten slowly, or a marginal bound would alert again.
            if entry.runs_gone >= settle_runs:
                self.tracked.remove(entry)
        elif entry.runs_gone >= AGREEING_RUNS or entry.runs_unmeasured >= settle_runs:
            _end(entry, "unmeasured" if entry.runs_unmeasured else "returned", findings)
            self.tracked.remove(entry)
        elif entry.runs_held >= settle_runs and not entry.runs_gone:
            _end(entry, "settled", findings)


def _count_run(
    entry: CoherentQubits,
    coherent: set[Label],
    bound_of: Mapping[tuple[Label, ...], float],
    findings: Findings,
) -> None:
    if not all((qubit,) in bound_of for qubit in entry.qubits):
        entry.runs_unmeasured += 1
        return
    entry.runs_unmeasured = 0
    entry.runs_held += 1
    if coherent.issuperset(entry.qubits):
        entry.runs_gone = 0
        findings.seen_in_this_run.add(entry.shift.subject)
    # A bound near its error comes and goes, so only a large fall counts. A pair's bound is
    # stored only while it is significant, so its qubits' own bounds stand in for it.
    elif max(bound_of[qubit,] for qubit in entry.qubits) < entry.shift.after / DISTINCT_FACTOR:
        entry.runs_gone += 1
    else:
        entry.runs_gone = 0


def _end(entry: CoherentQubits, ending: Ending, findings: Findings) -> None:
    if entry.firing:
        findings.endings[entry.shift.subject] = ending
        findings.decisions.append(Decision(entry.shift.subject, ending))
    entry.firing = False
