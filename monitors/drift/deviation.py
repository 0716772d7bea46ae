"""Follows one signal from a first suspicious run until it is back, or its new level has held."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from math import sqrt
from typing import Literal

import numpy as np

from .control_chart import Limits, run_variance
from .findings import Shift, Subject
from .parameters import (
    AGREEING_RUNS,
    CLEAR_STDERRS,
    ERROR_EPISODE_RUNS,
    FURTHER_ERROR_FACTOR,
    IMPROVEMENT_RUNS,
    INTERMITTENT_PATIENCE,
    RETURN_SHARE,
)
from .recurrence import Recurrence

Event = Literal[
    "suspicious",
    "not confirmed",
    "established",
    "intermittent",
    "moved further",
    "moved back",
    "returned",
    "settled",
    "unmeasured",
    "forgotten",
]


@dataclass(frozen=True)
class Measurement:
    """One run's value of a signal, as a probability."""

    time: datetime
    value: float
    stderr: float
    crosstalk_share: float = 0.0
    """For a readout error, the part that known pairs cause, which `value` leaves out."""

    @property
    def total(self) -> float:
        """The figure as the history has it."""
        return self.value + self.crosstalk_share


@dataclass(frozen=True)
class Point:
    """A measurement on its control chart."""

    measurement: Measurement
    baseline: float
    tolerance: float
    statistic: float
    """The evidence of a change: the CUSUM, or the z-score of a test in `nearby_pairs.py`."""
    limit: float
    suspicious: bool
    """This run alone is far outside the tolerance."""
    alarm: bool
    """This run is outside the tolerance, and the statistic has reached its limit."""
    since: datetime | None = None
    """When the change began, if the test that raised the alarm says so."""


@dataclass(eq=False)
class Deviation:
    """One signal on one side of its baseline.

    It starts as a suspicion, and is *established* once the evidence suffices. After a return it
    is remembered for a while, so that a recurrence is recognised.
    """

    subject: Subject
    prepared: int
    direction: int
    """1 above the baseline, −1 below."""
    level: Measurement
    """The measurement that established it, or until then the latest one far from the baseline."""
    recent: list[Measurement] = field(default_factory=list)
    """The latest measurements since the signal was last at its baseline."""
    recurrence: Recurrence = field(default_factory=Recurrence)
    shift: Shift | None = None
    """How it was last reported."""
    established: bool = False
    """Whether the evidence has sufficed, and the signal has not returned since."""
    intermittent: bool = False
    accepted: bool = False
    """Whether the lab has accepted it while intermittent. It is then followed in silence."""
    has_returned: bool = False
    """Whether it has been established before, and went back to the baseline."""
    awaits_confirmation: bool = False
    runs_away: int = 0
    """The runs off the baseline that count towards settling."""
    runs_unmeasured: int = 0

    @property
    def is_improvement(self) -> bool:
        """Whether it is a readout error that fell."""
        return self.subject.kind == "readout" and self.direction < 0

    @property
    def typical(self) -> Measurement:
        """The median of the recent measurements, by value."""
        ordered = sorted(self.recent or [self.level], key=lambda measured: measured.value)
        return ordered[len(ordered) // 2]

    def was_reported_as_older_than(self, time: datetime) -> bool:
        """Whether it is established, as a change that began before this time."""
        return self.established and self.shift is not None and self.shift.since < time

    def follow(self, point: Point | None, limits: Limits, settle_runs: int) -> Event | None:
        """Take a normal run, and say what it changes. `point` is None if it was not measured."""
        self.awaits_confirmation = False
        if point is None:
            self.runs_unmeasured += 1
            return "unmeasured" if self.runs_unmeasured >= settle_runs else None
        self.runs_unmeasured = 0
        on_this_side = self._distance(point.measurement, point.baseline) > 0
        is_far = on_this_side and (point.suspicious or point.alarm)
        if not is_far and self._is_at_baseline(point):
            return self._follow_baseline_run(settle_runs)

        # A run in between shows neither an episode nor its end.
        if is_far:
            self._record(True, settle_runs)
        self.recent = [*self.recent, point.measurement][-(2 * AGREEING_RUNS + 1) :]
        self.runs_away += 1
        if self.established:
            return self._follow_new_level(limits, settle_runs)
        if not is_far:
            return None
        self.level = point.measurement
        if point.alarm or self._is_flapping:
            return self._establish()
        self.awaits_confirmation = not self.is_improvement
        return "suspicious"

    def confirm(self, point: Point, limits: Limits, settle_runs: int) -> Event | None:
        """Take a confirmation run. None means that it was too noisy to decide.

        It is a one-sided z-test of a signal chosen beforehand, so it needs no allowance for the
        thousands of other signals.
        """
        self.awaits_confirmation = False
        measured = point.measurement
        baseline = np.array(point.baseline)
        allowed = limits.tolerance(baseline, np.array(0), np.array(measured.value), np.array(0))
        if self._distance(measured, point.baseline) > max(allowed, CLEAR_STDERRS * measured.stderr):
            return self._establish()
        if self._is_at_baseline(point):
            self._follow_baseline_run(settle_runs)
            return "not confirmed"
        return None

    def is_refuted_by(self, point: Point) -> bool:
        """Whether a confirmation, with its few shots, outweighs the run that was suspicious."""
        return self._is_at_baseline(point, margin_stderrs=CLEAR_STDERRS)

    @property
    def _is_flapping(self) -> bool:
        return self.recurrence.is_flapping and not self.is_improvement

    def _record(self, present: bool, settle_runs: int) -> None:
        window_runs = ERROR_EPISODE_RUNS if self.subject.kind == "readout" else settle_runs
        self.recurrence.record(present, window_runs)

    def _distance(self, measured: Measurement, reference: float) -> float:
        """Positive on the deviation's side of the reference."""
        return self.direction * (measured.value - reference)

    def _is_at_baseline(self, point: Point, margin_stderrs: float = 1) -> bool:
        """Hysteresis: the run must be well within tolerance, and over half way back by a margin."""
        half_way = self._distance(self.level, point.baseline) / 2
        distance = self._distance(point.measurement, point.baseline)
        is_well_within = distance < RETURN_SHARE * point.tolerance
        return is_well_within and distance + margin_stderrs * point.measurement.stderr < half_way

    def _establish(self) -> Event:
        self.established = True
        self.intermittent = self._is_flapping or (self.has_returned and not self.is_improvement)
        return "established"

    def _follow_baseline_run(self, settle_runs: int) -> Event | None:
        self._record(False, settle_runs)
        self.recent = []
        # One odd run does not delay the settling of a steady change. And an improvement's runs
        # add up over its episodes, or an error that has always switched between two levels would
        # keep the worse one as its baseline.
        is_steady_change = self.established and not self.intermittent
        is_odd_run = is_steady_change and self.recurrence.runs_absent < AGREEING_RUNS
        if not (is_odd_run or self.is_improvement):
            self.runs_away = 0
        patience = INTERMITTENT_PATIENCE * settle_runs
        if not self.established:
            return "forgotten" if self.recurrence.runs_absent >= patience else None
        if self.recurrence.runs_absent < (patience if self.intermittent else AGREEING_RUNS):
            return None
        self.has_returned = True
        self.established = False
        self.intermittent = False
        self.accepted = False
        return "returned"

    def _follow_new_level(self, limits: Limits, settle_runs: int) -> Event | None:
        side = self._side_of_level(limits)
        # An intermittent signal keeps its furthest level, or each swing would raise an alert.
        if side > 0 or (side < 0 and not self.intermittent):
            self.recent = self.recent[-AGREEING_RUNS:]
            self.level = self.recent[-1]
            if side < 0:
                return "moved back"
            self.accepted = False
            if not self.is_improvement:
                self.runs_away = AGREEING_RUNS
            return "moved further"
        if self._is_flapping and not self.intermittent:
            self.intermittent = True
            return "intermittent"
        if self.is_improvement:
            settle_runs = min(settle_runs, IMPROVEMENT_RUNS)
        elif self.intermittent:
            settle_runs *= INTERMITTENT_PATIENCE
        return "settled" if self.runs_away >= settle_runs else None

    def _side_of_level(self, limits: Limits) -> int:
        """A run rule: 1 or −1 if the last runs all lie beyond the level's tolerance on one side."""
        latest = self.recent[-AGREEING_RUNS:]
        if len(latest) < AGREEING_RUNS:
            return 0
        level = self.level
        if self.subject.kind == "readout":
            limits = replace(limits, factor=FURTHER_ERROR_FACTOR)
        values = np.array([measured.value for measured in latest])
        tolerance = limits.tolerance(
            level=np.array(level.value),
            level_stderr=np.array(sqrt(run_variance(level.value, level.stderr))),
            values=values,
            stderrs=np.array([measured.stderr for measured in latest]),
        )
        distances = self.direction * (values - level.value)
        return int(all(distances > tolerance)) - int(all(distances < -tolerance))
