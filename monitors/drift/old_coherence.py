"""Follows the coherence bounds that clear their error."""

from dataclasses import dataclass, field
from datetime import datetime

import polars as pl

from .findings import Findings, Shift, Subject

# A bound near its error comes and goes, so a return is a fall to this share of it, twice running.
_GONE_SHARE = 0.5
_CLEAN_RUNS = 2


@dataclass
class _Coherent:
    qubits: tuple[int, ...]
    bound: float
    held: int = 0
    clean: int = 0
    unmeasured: int = 0
    alerting: bool = True

    @property
    def subject(self) -> Subject:
        return Subject("coherence", self.qubits)


@dataclass
class CoherenceWatch:
    known: list[_Coherent] = field(default_factory=list)

    def observe(
        self, bounds: pl.DataFrame, time: datetime, settle_runs: int, findings: Findings
    ) -> None:
        rows = bounds.filter("significant").select("qubits", "bound", "error").rows()
        # One tilted qubit shows in every pair that holds it; single qubits claim those first.
        for qubits, bound, error in sorted(rows, key=lambda row: (len(row[0]), -row[1])):
            related = [entry for entry in self.known if set(entry.qubits) & set(qubits)]
            before = max((entry.bound for entry in related), default=0.0)
            if not related or bound > 2 * before + error:
                same = [entry for entry in related if entry.qubits == tuple(qubits)]
                self.known = [entry for entry in self.known if entry not in same]
                self.known.append(entry := _Coherent(tuple(qubits), bound))
                findings.shifts.append(Shift(entry.subject, 0, before, bound, error, time))
        coherent = {qubit for qubits, _, _ in rows for qubit in qubits}
        for entry in list(self.known):
            own = bounds.filter(pl.col("qubits") == list(entry.qubits))
            if coherent.issuperset(entry.qubits):
                entry.held, entry.clean, entry.unmeasured = entry.held + 1, 0, 0
                findings.holding.add(entry.subject)
            elif own.is_empty():
                entry.unmeasured += 1
            else:
                gone = own["bound"][0] < _GONE_SHARE * entry.bound
                entry.held, entry.unmeasured = entry.held + 1, 0
                entry.clean = entry.clean + 1 if gone else 0
            self._conclude(entry, settle_runs, findings)

    def accept(self) -> list[Subject]:
        alerting = [entry for entry in self.known if entry.alerting]
        for entry in alerting:
            entry.alerting = False
        return [entry.subject for entry in alerting]

    def _conclude(self, entry: _Coherent, settle_runs: int, findings: Findings) -> None:
        if not entry.alerting:
            # What the lab has accepted is forgotten slowly, or a marginal bound would alert again.
            if entry.clean >= settle_runs:
                self.known.remove(entry)
        elif entry.clean >= _CLEAN_RUNS or entry.unmeasured >= settle_runs:
            findings.endings[entry.subject] = (
                "returned" if entry.clean >= _CLEAN_RUNS else "unmeasured"
            )
            self.known.remove(entry)
        elif entry.held >= settle_runs and not entry.clean:
            findings.endings[entry.subject] = "settled"
            entry.alerting = False
