"""Turns what the control charts show into deviations, and those into shifts to report."""

from collections.abc import Collection, Container
from dataclasses import replace
from datetime import datetime
from typing import get_args

from .compared_run import ComparedRun
from .control_chart import Index
from .detector_state import DetectorState
from .deviation import Deviation, Event, Measurement, Point
from .findings import Decision, Ending, Findings, Shift, Subject, Verdict
from .parameters import (
    AGREEING_RUNS,
    CLEAR_STDERRS,
    DISTINCT_FACTOR,
    INTERMITTENT_EPISODES,
    REVERSAL_STDERRS,
)
from .settings import DriftSettings


class SignalTracker:
    """Carries one run, or one acceptance, through a device's deviations and into `findings`."""

    def __init__(self, state: DetectorState, settings: DriftSettings, findings: Findings) -> None:
        self._state = state
        self._settings = settings
        self._findings = findings
        self._deviations = state.memory.deviations
        self.shifts: dict[Subject, Shift] = {}
        """The changes to report: for each subject, that of the signal which moved most."""
        self.moved: set[Subject] = set()
        """The subjects whose level has changed, so that the clusters need another look."""
        self.moved_back: list[Shift] = []
        """Moves part of the way back. They raise an alert only if they change a cluster."""

    def deviating(self) -> set[Subject]:
        """The subjects that call for an alert now."""
        return {d.subject for d in self._deviations if self._calls_for_alert(d)}

    def observe(self, run: ComparedRun, explained: Container[Subject]) -> None:
        """Take a normal run that the charts have seen. `explained` subjects are left alone."""
        self._start_deviations(run)
        for deviation in list(self._deviations):
            subject = deviation.subject
            if subject in explained:
                deviation.awaits_confirmation = False
                continue
            point = run.point(subject, deviation.prepared)
            previous = deviation.level
            event = deviation.follow(point, run.limits[subject.kind], self._settings.settle_runs)
            if event:
                self._handle(event, deviation, point, previous, run)
            if point and deviation.established and deviation.recurrence.runs_absent == 0:
                self._findings.seen_in_this_run.add(subject)
        self._drop_needless_suspects()

    def confirm(self, run: ComparedRun) -> None:
        """Take a confirmation run. It counts for the suspects alone."""
        for deviation in [d for d in self._deviations if d.awaits_confirmation]:
            subject = deviation.subject
            if point := run.point(subject, deviation.prepared):
                limits = run.limits[subject.kind]
                if event := deviation.confirm(point, limits, self._settings.settle_runs):
                    self._handle(event, deviation, point, deviation.level, run)

    def accept(self, chosen: Collection[Subject] | None) -> None:
        """Make the present levels of these subjects their baselines. None means all subjects."""
        for deviation in list(self._deviations):
            is_present = deviation.established or deviation.recurrence.runs_absent == 0
            if not is_present or (chosen is not None and deviation.subject not in chosen):
                continue
            self._record_ending(deviation, "accepted")
            if deviation.intermittent:
                deviation.accepted = True
            else:
                self._make_baseline(deviation)

    def restart(self) -> None:
        """End every deviation, and drop every baseline."""
        for deviation in self._deviations:
            self._record_ending(deviation, "restarted")
        self._deviations.clear()
        for chart in self._state.charts.values():
            chart.forget(chart.runs > 0)

    def _calls_for_alert(self, deviation: Deviation) -> bool:
        is_wanted = self._settings.alert_on_improvement or not deviation.is_improvement
        return deviation.established and is_wanted and not deviation.accepted

    def _start_deviations(self, run: ComparedRun) -> None:
        known = {(d.subject, d.prepared, d.direction) for d in self._deviations}
        for subject, prepared in run.far_signals():
            point = run.point(subject, prepared)
            assert point is not None
            direction = 1 if point.measurement.value > point.baseline else -1
            if (subject, prepared, direction) not in known:
                known.add((subject, prepared, direction))
                self._deviations.append(Deviation(subject, prepared, direction, point.measurement))

    def _handle(
        self,
        event: Event,
        deviation: Deviation,
        point: Point | None,
        previous: Measurement,
        run: ComparedRun,
    ) -> None:
        """Act on what a run did to a deviation. `previous` is its level before the run."""
        subject = deviation.subject
        chart = self._state.chart(subject.kind)
        index = self._state.index(subject, deviation.prepared)
        self._record_decision(event, deviation, point, run)
        match event:
            case "not confirmed":
                if point and deviation.is_refuted_by(point):
                    chart.clear_evidence(index)
            case "established":
                assert point is not None
                self._report(deviation, self._first_shift(deviation, point, index))
            case "intermittent":
                assert deviation.shift is not None
                self._report(deviation, replace(deviation.shift, intermittent=True))
            case "moved further":
                self._report(deviation, self._later_shift(deviation, previous))
            case "moved back":
                self.moved.add(subject)
                self.moved_back.append(self._later_shift(deviation, previous))
            case "returned":
                self._findings.endings.setdefault(subject, event)
                self._return_to_baseline(subject)
            case "settled":
                self._findings.endings[subject] = event
                self._make_baseline(deviation)
            case "unmeasured":
                self._findings.endings.setdefault(subject, event)
                chart.clear_evidence(index)
                self._deviations.remove(deviation)
            case "forgotten":
                self._deviations.remove(deviation)

    def _record_decision(
        self, event: Event, deviation: Deviation, point: Point | None, run: ComparedRun
    ) -> None:
        verdict = _verdict(event, deviation)
        if verdict is None:
            return
        decision = run.decision(deviation.subject, deviation.prepared, verdict)
        if verdict == "intermittent" and deviation.recurrence.is_flapping:
            episodes = deviation.recurrence.episodes
            decision = replace(decision, statistic=episodes, limit=INTERMITTENT_EPISODES)
        elif run.is_confirmation and point:
            measured = point.measurement
            z = deviation.direction * (measured.value - point.baseline) / max(measured.stderr, 1e-9)
            decision = replace(decision, statistic=z, limit=CLEAR_STDERRS)
        self._findings.decisions.append(decision)

    def _record_ending(self, deviation: Deviation, ending: Ending) -> None:
        subject = deviation.subject
        self._findings.endings[subject] = ending
        prepared = deviation.prepared if subject.has_prepared_values else None
        typical = deviation.typical
        self._findings.decisions.append(
            Decision(subject, ending, prepared, value=typical.value, stderr=typical.stderr)
        )

    def _report(self, deviation: Deviation, shift: Shift) -> None:
        deviation.shift = shift
        self.moved.add(deviation.subject)
        if not self._calls_for_alert(deviation):
            return
        other_signal = self.shifts.get(shift.subject)
        if other_signal is None or shift.size > other_signal.size:
            self.shifts[shift.subject] = shift

    def _first_shift(self, deviation: Deviation, point: Point, index: Index) -> Shift:
        subject = deviation.subject
        before: float | None = point.baseline
        if subject.kind == "readout":
            before = point.baseline + float(self._state.usual_share[index])
        elif subject.kind == "quantum_crosstalk" and point.baseline == 0:
            before = None
        return self._shift(deviation, before, self._start_time(deviation, point, index))

    def _later_shift(self, deviation: Deviation, previous: Measurement) -> Shift:
        return self._shift(deviation, previous.total, since=deviation.recent[0].time)

    def _shift(self, deviation: Deviation, before: float | None, since: datetime) -> Shift:
        level = deviation.level
        after = level.total
        if before is not None and deviation.subject.is_pair:
            before, after = _as_strengths(before, after, level.stderr)
        return Shift(
            subject=deviation.subject,
            prepared=deviation.prepared,
            before=before,
            after=after,
            stderr=level.stderr,
            since=since,
            intermittent=deviation.intermittent,
            at_recalibration=since in self._state.memory.variation.recalibrations,
        )

    def _start_time(self, deviation: Deviation, point: Point, index: Index) -> datetime:
        """A large change began with its first suspicious run; a small one may have hidden."""
        if point.since:
            return point.since
        is_large = abs(deviation.level.value - point.baseline) > DISTINCT_FACTOR * point.tolerance
        if is_large and 0 < deviation.runs_away <= AGREEING_RUNS:
            return deviation.recent[0].time
        times = self._state.memory.times
        streak = int(abs(self._state.chart(deviation.subject.kind).streak[index]))
        return times[-min(max(streak, 1), len(times))]

    def _return_to_baseline(self, subject: Subject) -> None:
        chart = self._state.chart(subject.kind)
        self.moved.add(subject)
        for index in self._state.indices(subject):
            chart.average[index] = chart.baseline[index]

    def _make_baseline(self, deviation: Deviation) -> None:
        """End a deviation by moving the baseline, unless the last run was back at the old one."""
        subject = deviation.subject
        chart = self._state.chart(subject.kind)
        self._deviations.remove(deviation)
        self.moved.add(subject)
        if not deviation.recent:
            self._return_to_baseline(subject)
            return
        followed = {d.prepared for d in self._deviations if d.subject == subject and d.established}
        for prepared, index in enumerate(self._state.indices(subject)):
            if prepared == deviation.prepared:
                typical = deviation.typical
                chart.restart(index, typical.value, typical.stderr)
                if subject.kind == "readout":
                    self._state.usual_share[index] = typical.crosstalk_share
            # The subject's other signal may have moved too, but less. Left on its old baseline,
            # it would raise an alert about the same change later.
            elif prepared not in followed and abs(chart.streak[index]) >= AGREEING_RUNS:
                chart.restart(index, chart.last[index], chart.last_stderr[index])

    def _drop_needless_suspects(self) -> None:
        """A confirmation is not worth paying for if it cannot show more than is known."""
        known = self.deviating()
        # An eighth of a run cannot prove a QDOT link.
        unprovable = {"quantum_crosstalk"}
        # Where errors often rise for a few hours, a run minutes later cannot show that one lasts.
        if any(_is_error_rise_that_ended(deviation) for deviation in self._deviations):
            unprovable.add("readout")
        for deviation in self._deviations:
            subject = deviation.subject
            if subject in known or subject.kind in unprovable:
                deviation.awaits_confirmation = False


def _is_error_rise_that_ended(deviation: Deviation) -> bool:
    is_rise = deviation.subject.kind == "readout" and not deviation.is_improvement
    has_passed = deviation.has_returned or deviation.recurrence.runs_absent > 0
    return is_rise and has_passed


def _verdict(event: Event, deviation: Deviation) -> Verdict | None:
    """How an event goes on record. None if it is not worth a row."""
    if event in ("established", "moved further"):
        if deviation.is_improvement:
            return "improved"
        return "intermittent" if deviation.intermittent and event == "established" else "fired"
    if event == "unmeasured" and not deviation.established:
        return None
    return next((verdict for verdict in get_args(Verdict) if verdict == event), None)


def _as_strengths(before: float, after: float, stderr: float) -> tuple[float, float]:
    """Strengths have no sign, except to show that an effect has reversed."""
    if before * after < 0 and min(abs(before), abs(after)) >= REVERSAL_STDERRS * stderr:
        return abs(before), -abs(after)
    return abs(before), abs(after)
