"""One run's signals, set against their control charts."""

from collections.abc import Container, Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..core.qubits import Label
from .control_chart import Comparison, Limits, Readings
from .detector_state import DetectorState
from .deviation import Measurement, Point
from .findings import Decision, Kind, Subject, Verdict
from .nearby_pairs import NearbyPairs, find_nearby_pairs
from .parameters import AGREEING_RUNS, LEARNING_RUNS, RECORDED_STDERRS
from .readings import Signals


class ComparedRun:
    """Only `update_charts` changes the state."""

    def __init__(
        self, state: DetectorState, signals: Signals, limits: Mapping[Kind, Limits]
    ) -> None:
        self.limits = limits
        self.is_confirmation = signals.is_confirmation
        self._state = state
        self._signals = signals
        self._comparisons: dict[Kind, Comparison] = {
            kind: state.chart(kind).compare(readings, limits[kind])
            for kind, readings in signals.readings.items()
        }
        self._nearby: NearbyPairs | None = None

    def update_charts(self) -> None:
        """Add the run to the evidence and the baselines."""
        state = self._state
        pairs = state.chart("crosstalk")
        previous_pairs = Readings(pairs.last.copy(), pairs.last_stderr.copy())
        for kind, readings in self._signals.readings.items():
            state.chart(kind).update(readings, self._comparisons[kind], self.limits[kind])
        if qubits := self._qubits_of_new_changes():
            self._nearby = find_nearby_pairs(
                chart=pairs,
                limits=self.limits["crosstalk"],
                targets=[state.positions[qubit] for qubit in qubits],
                first=previous_pairs,
                second=self._signals.readings["crosstalk"],
            )
        errors = state.chart("readout")
        is_normal = np.isfinite(self._signals.readings["readout"].values) & (errors.streak == 0)
        gain = 1 / errors.runs.clip(1, LEARNING_RUNS)
        change = gain * (self._signals.crosstalk_share - state.usual_share)
        state.usual_share += np.where(is_normal, change, 0)

    def point(self, subject: Subject, prepared: int) -> Point | None:
        """One signal on its chart. None if it was not measured, or has no baseline."""
        kind = subject.kind
        index = self._state.index(subject, prepared)
        comparison = self._comparisons.get(kind)
        if comparison is None or np.isnan(comparison.excess[index]):
            return None
        readings = self._signals.readings[kind]
        measurement = Measurement(
            time=self._signals.time,
            value=float(readings.values[index]),
            stderr=float(readings.stderrs[index]),
            crosstalk_share=float(self._signals.crosstalk_share[index]) if kind == "readout" else 0,
        )
        cusum = self._state.chart(kind).cusum[index]
        point = Point(
            measurement=measurement,
            baseline=float(readings.values[index] - comparison.residual[index]),
            tolerance=float(comparison.tolerance[index]),
            statistic=float(abs(cusum)),
            limit=self.limits[kind].evidence,
            suspicious=bool(comparison.suspicious[index]),
            alarm=bool(self.limits[kind].is_alarm(cusum, comparison.excess[index])),
        )
        nearby = self._nearby
        if point.alarm or kind != "crosstalk" or nearby is None or not nearby.changed[index]:
            return point
        mean = replace(
            measurement,
            value=float(nearby.means.values[index]),
            stderr=float(nearby.means.stderrs[index]),
        )
        return replace(
            point,
            measurement=mean,
            tolerance=float(nearby.tolerance[index]),
            statistic=float(nearby.z[index]),
            limit=nearby.z_limit,
            alarm=True,
            since=self._state.memory.times[-AGREEING_RUNS],
        )

    def far_signals(self) -> Iterator[tuple[Subject, int]]:
        """The subject and prepared value of each signal that is suspicious or at its limit."""
        for kind, comparison in self._comparisons.items():
            alarm = self.limits[kind].is_alarm(self._state.chart(kind).cusum, comparison.excess)
            yield from self._state.signals_where(kind, comparison.suspicious | alarm)
        if self._nearby:
            yield from self._state.signals_where("crosstalk", self._nearby.changed)

    def decision(self, subject: Subject, prepared: int, verdict: Verdict) -> Decision:
        """A row of the record, with this run's figures."""
        decision = Decision(subject, verdict, prepared if subject.has_prepared_values else None)
        point = self.point(subject, prepared)
        if point is None:
            return decision
        return replace(
            decision,
            value=point.measurement.value,
            stderr=point.measurement.stderr,
            baseline=point.baseline,
            tolerance=point.tolerance,
            statistic=point.statistic,
            limit=point.limit,
        )

    def explained_decisions(self, explained: Container[Subject]) -> list[Decision]:
        """Rows for the errors that would have been suspicious without their fault."""
        suspicious = self._state.signals_where("readout", self._comparisons["readout"].suspicious)
        return [
            self.decision(subject, prepared, "explained by a fault")
            for subject, prepared in suspicious
            if subject in explained
        ]

    def displaced_qubits(self) -> set[Label]:
        """The qubits with an error that is over half its tolerance above the baseline."""
        errors = self._comparisons["readout"]
        displaced = self._state.signals_where("readout", errors.residual > errors.tolerance / 2)
        return {subject.qubits[0] for subject, _ in displaced}

    def routine_decisions(self) -> list[Decision]:
        """Rows for the clear moves since the run before that stay within their tolerance."""
        decisions = []
        for kind, readings in self._signals.readings.items():
            chart = self._state.chart(kind)
            noise = RECORDED_STDERRS * np.hypot(readings.stderrs, chart.last_stderr)
            step = np.abs(readings.values - chart.last)
            is_clear = step > np.maximum(self.limits[kind].min_change, noise)
            is_tolerated = self._comparisons[kind].excess <= 0
            routine = self._state.signals_where(kind, is_clear & is_tolerated)
            decisions += [self.decision(*signal, "routine recalibration") for signal in routine]
        return decisions

    def _qubits_of_new_changes(self) -> set[Label]:
        """The qubits of the pairs whose change this run proves, or a confirmation just has."""
        memory = self._state.memory
        qubits = set()
        for deviation in memory.deviations:
            subject = deviation.subject
            point = self.point(subject, deviation.prepared)
            if subject.kind != "crosstalk" or point is None or not point.alarm:
                continue
            if not deviation.was_reported_as_older_than(memory.times[-AGREEING_RUNS]):
                qubits.update(subject.qubits)
        return qubits
