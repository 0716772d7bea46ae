"""Compares each run of a device with its baseline. docs/detection.md describes the method."""

from collections.abc import Iterable
from math import isclose

from ..core.qubits import Label
from ..core.text import name_qubits
from ..model.clustering import Cluster
from .compared_run import ComparedRun
from .detector_state import DetectorState
from .explained import Explained
from .findings import CLUSTERED_KINDS, Fault, Findings, Subject
from .limits import choose_limits, learn_variation
from .observation import Observation
from .parameters import BREAKING_KINDS, DATED_RUNS
from .readings import Signals, read_signals, significant_pairs
from .settings import ClusteringSettings, DriftSettings
from .signal_tracker import SignalTracker
from .tracked_links import update_links


class Detector:
    """Follows one device. It changes `state` in place; the same runs always give the same state."""

    def __init__(
        self, state: DetectorState, drift: DriftSettings, clustering: ClusteringSettings
    ) -> None:
        self.state = state
        self._memory = state.memory
        self._drift = drift
        self._clustering = clustering

    def observe(self, observation: Observation) -> Findings:
        """Take the device's next run, in order of time, and say what follows from it."""
        findings = Findings(unusable=observation.unusable)
        tracker = SignalTracker(self.state, self._drift, findings)
        self.state.add_qubits(observation.estimates.qubits)
        self._memory.last_run = observation.run
        if observation.is_confirmation:
            self._observe_confirmation(observation, tracker, findings)
        else:
            self._observe_normal_run(observation, tracker, findings)
        return self._with_present_state(findings, tracker)

    def accept(self, chosen: Iterable[Subject | Fault] | None = None) -> Findings:
        """Take the present state as the baseline, for `chosen` (an alert's `causes`) or for all.

        Accepting all includes what only the last run has shown.
        """
        findings = Findings()
        tracker = SignalTracker(self.state, self._drift, findings)
        subjects = None
        faults = None
        if chosen is not None:
            causes = list(chosen)
            subjects = {cause for cause in causes if isinstance(cause, Subject)}
            faults = [cause for cause in causes if isinstance(cause, Fault)]
        tracker.accept(subjects)
        self._memory.coherence.end(subjects, "accepted", findings)
        self._memory.faults.accept(faults, findings)
        self._relearn_accepted(findings)
        self._update_links(set(), tracker, findings)
        return self._with_present_state(findings, tracker)

    @property
    def links(self) -> list[Subject]:
        """The tracked pairs among all known qubits, those of kind "quantum_crosstalk" included."""
        return list(self._memory.links)

    @property
    def clusters(self) -> dict[int, Cluster]:
        """The clusters over all known qubits, by an id that lasts as a cluster grows or shrinks."""
        return dict(self._memory.clusters)

    @property
    def suspects(self) -> list[Subject]:
        """The subjects that a confirmation run would count for."""
        waiting = {d.subject for d in self._memory.deviations if d.awaits_confirmation}
        return sorted(waiting, key=Subject.sort_key)

    def baseline_of(self, subject: Subject) -> list[float | None]:
        """The baseline of each of a subject's signals, or None where there is none yet.

        Cross-talk has two signed effects, and a qubit has P(1|0) and P(0|1), which here include
        what its pairs usually add. The other kinds have one signal.
        """
        state = self.state
        chart = state.charts.get(subject.kind)
        if chart is None or not all(qubit in state.positions for qubit in subject.qubits):
            return [None] * subject.signal_count
        baselines = []
        for index in state.indices(subject):
            share = state.usual_share[index] if subject.kind == "readout" else 0
            baselines.append(float(chart.baseline[index] + share) if chart.runs[index] else None)
        return baselines

    def _observe_normal_run(
        self, observation: Observation, tracker: SignalTracker, findings: Findings
    ) -> None:
        memory = self._memory
        memory.times = [*memory.times, observation.time][-DATED_RUNS:]
        self._note_qubits(observation.estimates.qubits, findings)
        self._follow_rep_delay(observation.rep_delay, tracker, findings)
        explained = self._follow_faults(observation, findings)
        faulty = set(explained.errors)
        self._follow_coherence(observation, explained, findings)

        significant = {pair for pair in significant_pairs(observation) if pair not in explained}
        signals = read_signals(observation, self.state.positions, self._links_with(significant))
        if explained.errors:
            with_faults = self._compare(signals)
            findings.decisions += with_faults.explained_decisions(explained)
            findings.affected_qubits = explained.affected | (
                faulty & with_faults.displaced_qubits()
            )
        explained.blank(signals.readings, self.state)
        findings.recalibrated = learn_variation(
            self.state, signals, observation.calibrated_at, self._drift
        )
        run = self._compare(signals)
        if findings.recalibrated:
            findings.decisions += run.routine_decisions()
        run.update_charts()
        tracker.observe(run, explained)
        self._relearn_accepted(findings)
        self._update_links(significant, tracker, findings)
        self._note_unconfirmed_pairs(significant, findings)

    def _observe_confirmation(
        self, observation: Observation, tracker: SignalTracker, findings: Findings
    ) -> None:
        explained = Explained()
        for diagnosis in observation.diagnoses:
            explained.add(diagnosis, diagnosis.qubits, self.state)
        if not observation.unusable:
            links = self._links_with(self.suspects)
            signals = read_signals(observation, self.state.positions, links)
            explained.blank(signals.readings, self.state)
            tracker.confirm(self._compare(signals))
        for deviation in self._memory.deviations:
            deviation.awaits_confirmation = False
        self._update_links(set(), tracker, findings)

    def _links_with(self, subjects: Iterable[Subject]) -> set[Subject]:
        """The pairs whose share is taken off their qubits' errors."""
        return {link for link in (*self._memory.links, *subjects) if link.kind in CLUSTERED_KINDS}

    def _compare(self, signals: Signals) -> ComparedRun:
        return ComparedRun(self.state, signals, choose_limits(self.state, self._drift))

    def _note_qubits(self, qubits: tuple[Label, ...], findings: Findings) -> None:
        memory = self._memory
        if gone := set(memory.last_qubits) - set(qubits):
            findings.notes.append(f"No longer measured, baseline kept: {name_qubits(gone)}.")
        has_baseline = self.state.chart("readout").runs.sum(axis=0) > 0
        not_in_last_run = set(qubits) - set(memory.last_qubits)
        if back := {
            qubit for qubit in not_in_last_run if has_baseline[self.state.positions[qubit]]
        }:
            findings.notes.append(f"Measured again: {name_qubits(back)}.")
        memory.last_qubits = list(qubits)

    def _follow_rep_delay(
        self, rep_delay: float | None, tracker: SignalTracker, findings: Findings
    ) -> None:
        old = self._memory.rep_delay
        if rep_delay is None:
            return
        self._memory.rep_delay = rep_delay
        if old is not None and not isclose(old, rep_delay, rel_tol=1e-6):
            tracker.restart()
            self._memory.coherence.end(None, "restarted", findings)
            findings.notes.append(
                f"rep_delay changed from {old * 1e6:g} µs to {rep_delay * 1e6:g} µs, "
                "so a new baseline starts with this run."
            )

    def _follow_faults(self, observation: Observation, findings: Findings) -> Explained:
        seen = self._memory.faults.observe(
            observation,
            device_qubits=len(self.state.positions),
            settle_runs=self._drift.settle_runs,
            findings=findings,
        )
        explained = Explained()
        measured = set(observation.estimates.qubits)
        if observation.unusable:
            explained.errors |= measured
            explained.affected |= measured
            explained.all_signals |= measured
        for entry in seen:
            qubits = measured.intersection(entry.fault.qubits)
            explained.add(entry.diagnosis, qubits, self.state, is_accepted=entry.is_accepted)
        return explained

    def _follow_coherence(
        self, observation: Observation, explained: Explained, findings: Findings
    ) -> None:
        coherence = self._memory.coherence
        if observation.coherence_bounds is not None and not observation.unusable:
            coherence.observe(
                observation.coherence_bounds,
                time=observation.time,
                ignored=explained.all_signals,
                settle_runs=self._drift.settle_runs,
                findings=findings,
            )
        # A tilted measurement axis adds to both of the qubit's errors.
        for shift in coherence.shifts():
            explained.errors.update(shift.subject.qubits)

    def _relearn_accepted(self, findings: Findings) -> None:
        """What a fault or a tilt adds to the signals becomes their baseline along with it."""
        state = self.state
        ended = {c for c, ending in findings.endings.items() if ending in ("settled", "accepted")}
        explained = Explained()
        for entry in self._memory.faults.tracked:
            if entry.fault in ended and entry.fault.kind not in BREAKING_KINDS:
                explained.add(entry.diagnosis, entry.fault.qubits, state)
        for cause in ended:
            if cause.kind == "coherence":
                explained.errors.update(cause.qubits)
        errors = [Subject("readout", (qubit,)) for qubit in explained.errors]
        followed = {d.subject for d in self._memory.deviations if d.established}
        for subject in {*errors, *explained.pairs} - followed:
            for index in state.indices(subject):
                state.chart(subject.kind).forget(index)

    def _update_links(
        self, significant: set[Subject], tracker: SignalTracker, findings: Findings
    ) -> None:
        changes = update_links(self.state, self._clustering, significant, tracker.moved)
        findings.cluster_changes = changes
        regrouped = {qubit for change in changes for qubit in change.qubits}
        for shift in tracker.moved_back:
            if shift.subject.is_pair and regrouped.issuperset(shift.subject.qubits):
                tracker.shifts.setdefault(shift.subject, shift)

    def _note_unconfirmed_pairs(self, significant: set[Subject], findings: Findings) -> None:
        unconfirmed = significant.intersection(self.suspects).difference(self._memory.links)
        if qubits := {qubit for pair in unconfirmed for qubit in pair.qubits}:
            findings.notes.append(
                f"Only this run shows a pair among {name_qubits(qubits)}, so the clusters and "
                "the noise model leave it out until another run agrees."
            )

    def _with_present_state(self, findings: Findings, tracker: SignalTracker) -> Findings:
        coherent = {shift.subject for shift in self._memory.coherence.shifts()}
        findings.shifts += tracker.shifts.values()
        findings.deviating = tracker.deviating() | coherent
        findings.faults = self._memory.faults.reports()
        findings.suspects = self.suspects
        for subject in findings.deviating:
            findings.endings.pop(subject, None)
        return findings
