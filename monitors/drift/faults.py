"""Follows diagnoses from run to run, and decides which of them call for an alert."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime

from ..core.qubits import Label, sort_labels
from ..diagnosis.diagnosis import Diagnosis
from ..tomography.estimators import ERROR_COLUMNS, Estimates
from .findings import Decision, Ending, Fault, FaultReport, Findings, Verdict
from .observation import Observation
from .parameters import (
    AGREEING_RUNS,
    BREAKING_KINDS,
    CRITICAL_SHARE,
    DISTINCT_FACTOR,
    FAULT_REPEAT_RUNS,
    INTERMITTENT_EPISODES,
    SHARED_KINDS,
)
from .recurrence import Recurrence


@dataclass(eq=False)
class TrackedFault:
    """A fault that was diagnosed lately. It is firing, accepted, or merely remembered."""

    fault: Fault
    diagnosis: Diagnosis
    """The latest one."""
    since: datetime
    recurrence: Recurrence = field(default_factory=Recurrence)
    firing: bool = False
    critical: bool = False
    intermittent: bool = False
    accepted_size: float | None = None
    """Its size when it became part of the baseline, by settling or by being accepted."""
    runs_seen: int = 0
    """In a row."""
    runs_unmeasured: int = 0

    @property
    def is_accepted(self) -> bool:
        return self.accepted_size is not None

    @property
    def is_present(self) -> bool:
        """Whether the last run showed it, or it has not yet been missed for long enough to end."""
        return self.firing or self.is_accepted or self.recurrence.runs_absent < AGREEING_RUNS


@dataclass
class FaultTracker:
    """The faults of one device."""

    tracked: list[TrackedFault] = field(default_factory=list)

    def observe(
        self, observation: Observation, device_qubits: int, settle_runs: int, findings: Findings
    ) -> list[TrackedFault]:
        """Take a normal run, and add what follows to `findings`. Returns the faults it shows."""
        seen = self._match(observation)
        tested = _tested_qubits(observation.estimates) if self.tracked else set()
        for entry in list(self.tracked):
            if entry in seen:
                entry.critical = _is_critical(entry, observation, device_qubits)
                self._follow_seen(entry, observation, settle_runs, findings)
            elif 2 * len(tested.intersection(entry.fault.qubits)) <= len(entry.fault.qubits):
                entry.runs_unmeasured += 1
                if entry.runs_unmeasured >= settle_runs:
                    self._end(entry, "unmeasured", findings)
                    self.tracked.remove(entry)
            elif not observation.unusable:
                self._follow_absent(entry, settle_runs, findings)
        return seen

    def accept(self, chosen: Iterable[Fault] | None, findings: Findings) -> None:
        """Make these faults part of the baseline. None means all that the last run showed too."""
        faults = None if chosen is None else list(chosen)
        for entry in self.tracked:
            if faults is None:
                is_chosen = entry.firing or entry.recurrence.runs_absent == 0
            else:
                is_chosen = any(map(entry.fault.overlaps, faults))
            if is_chosen:
                self._end(entry, "accepted", findings)
                entry.accepted_size = abs(entry.diagnosis.size)

    def reports(self) -> list[FaultReport]:
        """The faults that call for an alert now."""
        return [
            FaultReport(
                fault=entry.fault,
                diagnosis=entry.diagnosis,
                since=entry.since,
                critical=entry.critical,
                intermittent=entry.intermittent,
            )
            for entry in self.tracked
            if entry.firing
        ]

    def _match(self, observation: Observation) -> list[TrackedFault]:
        """Find or start the entry of each fault in the run, and give it the new diagnosis."""
        seen = []
        for fault, diagnosis in _faults_in(observation.diagnoses):
            entry = next((e for e in self.tracked if e.fault.overlaps(fault)), None)
            if entry is None:
                entry = TrackedFault(fault, diagnosis, observation.time)
                self.tracked.append(entry)
            if entry.firing or entry.is_accepted or entry in seen:
                qubits = sort_labels({*entry.fault.qubits, *fault.qubits})
                fault = Fault(fault.kind, tuple(qubits))
            entry.fault = fault
            entry.diagnosis = diagnosis
            seen.append(entry)
        return list(dict.fromkeys(seen))

    def _follow_seen(
        self, entry: TrackedFault, observation: Observation, settle_runs: int, findings: Findings
    ) -> None:
        is_repeat = bool(entry.recurrence.window) and (
            entry.recurrence.runs_absent < FAULT_REPEAT_RUNS
        )
        entry.recurrence.record(True, settle_runs)
        entry.runs_seen += 1
        entry.runs_unmeasured = 0
        if entry.accepted_size is not None:
            has_grown = abs(entry.diagnosis.size) > DISTINCT_FACTOR * entry.accepted_size
            if not has_grown:
                return
            entry.accepted_size = None
            entry.runs_seen = 1
            entry.since = observation.time
        elif not (entry.firing or is_repeat):
            entry.since = observation.time
        entry.intermittent |= entry.recurrence.is_flapping

        if entry.firing:
            if entry.runs_seen >= settle_runs and not entry.critical:
                self._end(entry, "settled", findings)
                entry.accepted_size = abs(entry.diagnosis.size)
        elif observation.unusable or is_repeat or entry.intermittent:
            entry.firing = True
            findings.new_faults.append(entry.fault)
            verdict = "intermittent" if entry.intermittent else "fired"
            findings.decisions.append(_decision(entry, verdict, observation.unusable))
        else:
            findings.decisions.append(_decision(entry, "suspicious", unusable=False))
        if entry.firing:
            findings.seen_in_this_run.add(entry.fault)

    def _follow_absent(self, entry: TrackedFault, settle_runs: int, findings: Findings) -> None:
        entry.recurrence.record(False, settle_runs)
        entry.runs_seen = 0
        entry.runs_unmeasured = 0
        runs_absent = entry.recurrence.runs_absent
        is_breaking = entry.fault.kind in BREAKING_KINDS
        if runs_absent >= settle_runs:
            self._end(entry, "returned", findings)
            self.tracked.remove(entry)
        elif not entry.intermittent and (is_breaking or runs_absent >= AGREEING_RUNS):
            self._end(entry, "returned", findings)
            # A weak fault is missed in some runs, so its acceptance outlasts them.
            if is_breaking:
                entry.accepted_size = None

    def _end(self, entry: TrackedFault, ending: Ending, findings: Findings) -> None:
        if entry.firing:
            findings.endings[entry.fault] = ending
            findings.decisions.append(Decision(entry.fault, ending))
        entry.firing = False
        entry.critical = False
        entry.intermittent = False


def _faults_in(diagnoses: Iterable[Diagnosis]) -> Iterator[tuple[Fault, Diagnosis]]:
    for diagnosis in diagnoses:
        if diagnosis.kind in SHARED_KINDS:
            yield Fault(diagnosis.kind, tuple(sort_labels(diagnosis.qubits))), diagnosis
        else:
            yield from ((Fault(diagnosis.kind, (qubit,)), diagnosis) for qubit in diagnosis.qubits)


def _tested_qubits(estimates: Estimates) -> set[Label]:
    """The qubits on which a run could have shown a fault.

    They must have been prepared in both states, and not always together with all the others.
    """
    tested = set(estimates.readout.drop_nulls(ERROR_COLUMNS)["qubit"])
    if len(estimates.qubits) > 1:
        tested &= set(estimates.pairs.drop_nulls("effect_0")["target"].unique())
    return tested


def _is_critical(entry: TrackedFault, observation: Observation, device_qubits: int) -> bool:
    kind = entry.fault.kind
    hit = {qubit for found in observation.diagnoses if found.kind == kind for qubit in found.qubits}
    # The qubits found in a statistical fault vary between runs, and its severity must not.
    stays_critical = entry.firing and entry.critical and kind not in BREAKING_KINDS
    return observation.unusable or len(hit) > CRITICAL_SHARE * device_qubits or stays_critical


def _decision(entry: TrackedFault, verdict: Verdict, unusable: bool) -> Decision:
    if entry.intermittent:
        statistic = entry.recurrence.episodes
        limit = INTERMITTENT_EPISODES
    else:
        statistic = sum(entry.recurrence.window[-FAULT_REPEAT_RUNS - 1 :])
        limit = 1 if unusable else AGREEING_RUNS
    return Decision(
        subject=entry.fault,
        verdict=verdict,
        value=entry.diagnosis.size,
        stderr=entry.diagnosis.stderr,
        statistic=statistic,
        limit=limit,
    )
