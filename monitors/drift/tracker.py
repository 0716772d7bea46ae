"""Compares each run of a device with its baseline."""

from datetime import datetime
from math import isclose

import numpy as np
import polars as pl

from ..core.text import name_qubits
from ..model.clustering import Cluster
from ..tomography.estimators import Estimates
from .cusum import Index, Mask, Reference, Step, Tuning
from .deviations import Deviation
from .events import widen_pairs, widen_readout
from .findings import PAIR_KINDS, Findings, Kind, Shift, Subject
from .links import follow_links
from .settings import ClusteringSettings, DriftSettings
from .signals import Readings, read_signals, to_error, tunings
from .state import Baseline, Memory

_TIMES_KEPT = 100
# A better readout is the baseline after this many runs at most: from then on, losing it is news.
_IMPROVEMENT_RUNS = 10


class Tracker:
    """Changes `baseline` in place as runs come in."""

    def __init__(
        self, baseline: Baseline, drift: DriftSettings, clustering: ClusteringSettings
    ) -> None:
        self.baseline = baseline
        self._drift, self._clustering = drift, clustering
        self._deviations = dict(baseline.memory.excursions)
        self._position = {label: place for place, label in enumerate(baseline.memory.labels)}
        self._crosstalk_share = np.zeros((2, len(self._position)))

    def observe(
        self,
        estimates: Estimates,
        time: datetime,
        *,
        rep_delay: float | None = None,
        coherence_bounds: pl.DataFrame | None = None,
    ) -> Findings:
        findings = Findings()
        self._follow_rep_delay(rep_delay, findings)
        self._follow_qubits(estimates.qubits, findings)
        memory = self._memory
        memory.times = [*memory.times[1 - _TIMES_KEPT :], time]
        significant = {Subject("crosstalk", pair) for pair in estimates.links()}
        significant |= {Subject("joint_flips", pair) for pair in estimates.joint_links()}
        readings = read_signals(estimates, self._position, sorted({*significant, *memory.links}))
        self._crosstalk_share = readings.crosstalk_share
        if readings.stuck:
            findings.notes.append(
                f"Stuck, so not watched for cross-talk: {name_qubits(readings.stuck)}."
            )
        tuned, charts = self._tunings, self.baseline.charts
        steps: dict[Kind, Step] = {
            kind: charts[kind].observe(readings.values[kind], readings.variances[kind], tuning)
            for kind, tuning in tuned.items()
        }
        self._follow_excursions(steps, findings)
        moved = widen_pairs(steps)
        moved["readout"] = widen_readout(steps["readout"], charts["readout"], tuned["readout"])
        homeward = []
        for kind, step in steps.items():
            for subject in self._subjects(kind, step.fired):
                shift, is_news = self._shift(subject, step, readings)
                (findings.shifts if is_news else homeward).append(shift)
            self._leave_baseline(kind, step, moved[kind])
            suspects = set(self._subjects(kind, step.suspicious))
            suspects -= {*self._deviations, *findings.endings}
            findings.suspicious |= bool(suspects)
            if new := {q for link in suspects & significant - {*memory.links} for q in link.qubits}:
                findings.notes.append(
                    f"Only this run shows a pair among {name_qubits(new)}, so the clusters and "
                    "the noise model leave it out until another run agrees."
                )
        if coherence_bounds is not None:
            memory.coherence.observe(coherence_bounds, time, self._drift.settle_runs, findings)
        known = {*memory.links, *self._deviations}
        self._follow_clusters(
            significant, {s.subject for s in findings.shifts + homeward}, findings
        )
        if len(memory.times) > 1:
            self._relearn_errors_under(set(memory.links) - known - set(findings.endings))
        # Part of the way back is no news, unless it changes a cluster.
        regrouped = {qubit for change in findings.cluster_changes for qubit in change.qubits}
        findings.shifts += [
            shift
            for shift in homeward
            if shift.subject.kind in PAIR_KINDS and regrouped.issuperset(shift.subject.qubits)
        ]
        return findings

    def accept(self) -> Findings:
        """Take the present state as the baseline, changes seen in just the last run included."""
        findings, moved = Findings(), set()
        accepted = [*self._deviations, *self._memory.coherence.accept()]
        findings.endings = dict.fromkeys(accepted, "accepted")
        self._deviations.clear()
        for kind, tuning in self._tunings.items():
            chart = self.baseline.charts[kind]
            doubtful = chart.doubtful(tuning)
            chart.adopt(doubtful, chart.last, chart.last_variance, tuning)
            moved.update(self._subjects(kind, doubtful))
        self._follow_clusters(set(), moved, findings)
        return findings

    @property
    def links(self) -> list[Subject]:
        """The tracked pairs among the qubits of the last run."""
        present = set(self._memory.present)
        return [link for link in self._memory.links if present.issuperset(link.qubits)]

    @property
    def clusters(self) -> dict[int, Cluster]:
        """The tracked clusters by id, less any qubits that the last run did not measure."""
        present = set(self._memory.present).__contains__
        trimmed = {
            number: Cluster(tuple(filter(present, c.qubits)), tuple(filter(present, c.neighbours)))
            for number, c in self._memory.clusters.items()
        }
        return {n: c for n, c in trimmed.items() if c.qubits and len(c.qubits + c.neighbours) > 1}

    def baseline_of(self, subject: Subject) -> list[float | None]:
        """The level that alerts compare with, for each of the subject's signals."""
        index = self._index(subject)
        away = self._deviations.get(subject)
        reference = away.baseline if away else self.baseline.charts[subject.kind].reference(index)
        levels = self._natural(subject, np.array(reference.level)).tolist()
        return [level if runs else None for level, runs in zip(levels, reference.runs, strict=True)]

    @property
    def _memory(self) -> Memory:
        return self.baseline.memory

    @property
    def _tunings(self) -> dict[Kind, Tuning]:
        return tunings(self._drift, len(self._position))

    def _index(self, subject: Subject) -> Index:
        return tuple(self._position[qubit] for qubit in subject.qubits)

    def _subjects(self, kind: Kind, signals: Mask) -> list[Subject]:
        places = np.argwhere(signals.any(axis=0)).tolist()
        return [Subject(kind, tuple(self._memory.labels[p] for p in index)) for index in places]

    def _natural(self, subject: Subject, levels: np.ndarray) -> np.ndarray:
        """Signal levels as users know them."""
        if subject.kind != "readout":
            return levels
        return (to_error(levels) + self._crosstalk_share[:, self._index(subject)[0]]).clip(0, 1)

    def _follow_rep_delay(self, rep_delay: float | None, findings: Findings) -> None:
        old = self._memory.rep_delay
        if rep_delay is not None and old is not None and not isclose(old, rep_delay, rel_tol=1e-6):
            ended = [*self._deviations, *self._memory.coherence.accept()]
            findings.endings = dict.fromkeys(ended, "restarted")
            findings.notes.append(
                f"rep_delay changed from {old * 1e6:g} µs to {rep_delay * 1e6:g} µs, "
                "so a new baseline starts with this run."
            )
            memory = self._memory
            self.baseline.charts = Baseline().charts
            self.baseline.memory = Memory(
                clusters=memory.clusters,
                next_cluster_id=memory.next_cluster_id,
                coherence=memory.coherence,
            )
            self._deviations, self._position = {}, {}
        if rep_delay is not None:
            self._memory.rep_delay = rep_delay

    def _follow_qubits(self, qubits: tuple[int, ...], findings: Findings) -> None:
        memory = self._memory
        if gone := set(memory.present) - set(qubits):
            findings.notes.append(f"No longer measured, baseline kept: {name_qubits(gone)}.")
        if back := (set(qubits) - set(memory.present)) & set(memory.labels):
            findings.notes.append(f"Measured again: {name_qubits(back)}.")
        memory.present = list(qubits)
        if new := [qubit for qubit in qubits if qubit not in self._position]:
            memory.labels += new
            self._position = {label: place for place, label in enumerate(memory.labels)}
            for chart in self.baseline.charts.values():
                chart.grow(len(memory.labels))

    def _follow_excursions(self, steps: dict[Kind, Step], findings: Findings) -> None:
        tuned = self._tunings
        for subject, deviation in list(self._deviations.items()):
            chart, step = self.baseline.charts[subject.kind], steps[subject.kind]
            index, settle_runs = self._index(subject), self._drift.settle_runs
            at = (slice(None), *index)
            if subject.kind == "readout" and _has_improved(deviation, chart.level[at]):
                settle_runs = min(settle_runs, _IMPROVEMENT_RUNS)
            if ending := deviation.follow(chart, step, index, tuned[subject.kind], settle_runs):
                findings.endings[subject] = ending
                del self._deviations[subject]
                if ending != "settled":
                    chart.restore(index, deviation.baseline)
                step.fired[at] = step.nearly[at] = step.displaced[at] = False
            elif not (deviation.unmeasured or deviation.return_evidence):
                findings.holding.add(subject)

    def _shift(self, subject: Subject, step: Step, readings: Readings) -> tuple[Shift, bool]:
        """What a subject that fired has done, and whether that is more than heading home."""
        chart, at = self.baseline.charts[subject.kind], (slice(None), *self._index(subject))
        before, after, telling = chart.level[at], step.recent[at], step.fired[at]
        is_news = True
        if deviation := self._deviations.get(subject):
            home = np.array(deviation.baseline.level)
            outward = telling & ((after - before) * (before - home) >= 0)
            outward |= (
                telling
                & ((after - home) * (before - home) < 0)
                & (self._tunings[subject.kind].is_away(home, after))
            )
            if is_news := bool(outward.any()):
                telling = outward
        was, now = self._natural(subject, before), self._natural(subject, after)
        lead = int(np.argmax(np.where(telling, np.abs(now - was), -1)))
        was, now = float(was[lead]), float(now[lead])
        stderr = float(np.sqrt(step.recent_variance[at][lead]))
        if subject.kind == "readout":
            stderr *= float(np.exp(after[lead]))
        else:
            was, now = _as_strengths(was, now, stderr)
        times = self._memory.times
        since = times[-min(max(2, int(chart.age[at][lead])), len(times))]
        stuck = subject.kind == "readout" and subject.qubits[0] in readings.stuck
        return Shift(subject, lead, was, now, stderr, since, stuck), is_news

    def _leave_baseline(self, kind: Kind, step: Step, moved: Mask) -> None:
        chart = self.baseline.charts[kind]
        for subject in self._subjects(kind, moved):
            away = self._deviations.get(subject)
            home = away.baseline if away else chart.reference(self._index(subject))
            self._deviations[subject] = Deviation(home)
        if moved.any():
            chart.adopt(moved, step.recent, step.recent_variance, self._tunings[kind])

    def _relearn_errors_under(self, overlooked: set[Subject]) -> None:
        """A pair that earlier runs could not prove was being counted as its target's own error."""
        for link in overlooked:
            strength = max(abs(level or 0) for level in self.baseline_of(link))
            for qubit in link.disturbed if strength >= self._drift.min_readout_change else ():
                if (error := Subject("readout", (qubit,))) not in self._deviations:
                    unknown = Reference([0, 0], [0, 0], [0, 0])
                    self.baseline.charts["readout"].restore(self._index(error), unknown)

    def _follow_clusters(
        self, significant: set[Subject], moved: set[Subject], findings: Findings
    ) -> None:
        self._memory.excursions = list(self._deviations.items())
        restored = {s for s, how in findings.endings.items() if how in ("returned", "unmeasured")}
        findings.cluster_changes = follow_links(
            self.baseline, self._clustering, significant, moved | restored
        )


def _has_improved(deviation: Deviation, levels: np.ndarray) -> bool:
    moves = np.exp(levels) - np.exp(deviation.baseline.level)
    return bool(-moves.min() > 3 * moves.max())


def _as_strengths(before: float, after: float, stderr: float) -> tuple[float, float]:
    """Strengths have no sign, except to show that an effect has turned round."""
    if before * after < 0 and min(abs(before), abs(after)) >= 4 * stderr:
        return abs(before), -abs(after)
    return abs(before), abs(after)
