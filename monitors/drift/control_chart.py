"""Two-sided tabular CUSUM charts (Page's test), for all signals of one kind at once.

Arrays are shaped signals of a subject × qubits, or × qubits × qubits for pairs.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .parameters import (
    LEARNING_RUNS,
    NOISE_STDERRS,
    ONE_RUN_SHARE,
    RELEARNING_VARIANCE_RATIO,
    RUN_VARIATION,
)

Values = NDArray[np.floating]
Mask = NDArray[np.bool_]
Index = tuple[int, ...]


@dataclass(frozen=True)
class Readings:
    """One run's signals of one kind, and their standard errors. NaN where it shows nothing."""

    values: Values
    stderrs: Values


@dataclass(frozen=True)
class Limits:
    """How far the signals of one kind may move, and how much evidence shows that one has."""

    min_change: float
    """No smaller move counts, as a probability."""
    factor: float
    """A signal may grow or shrink by this factor."""
    evidence: float
    """The CUSUM's decision limit, in standard deviations."""

    def tolerance(
        self, level: Values, level_stderr: Values, values: Values, stderrs: Values
    ) -> Values:
        """How far each value may lie from `level`, on its own side. The CUSUM's allowance."""
        grows = (values - level) * level > 0
        share = np.where(grows, np.float32(self.factor - 1), np.float32(1 - 1 / self.factor))
        allowed = np.maximum(share * np.abs(level), self.min_change)
        return np.maximum(allowed, NOISE_STDERRS * stderrs) + NOISE_STDERRS * level_stderr

    def is_alarm(self, cusum: Values, excess: Values) -> Mask:
        """Whether the CUSUM is at its limit, and the latest run has added to it."""
        return (np.abs(cusum) >= self.evidence) & (excess > 0)


@dataclass(frozen=True)
class Comparison:
    """One run against the baselines. NaN or False where either is unknown."""

    residual: Values
    tolerance: Values
    excess: Values
    """The distance beyond the tolerance, in standard deviations. Negative within it."""
    suspicious: Mask
    """The excess is so large that the cap on one run's evidence applies."""


@dataclass
class ControlChart:
    """The baselines of one kind of signal, and the evidence that each has been left."""

    baseline: Values
    baseline_variance: Values
    runs: Values
    """How many runs the baseline rests on. Zero means that there is none."""
    cusum: Values
    """The evidence of a change: positive for a rise, negative for a fall."""
    streak: Values
    """For how many runs in a row the value has been over half its tolerance away, with sign."""
    average: Values
    """An exponentially weighted moving average of the runs that were not suspicious."""
    average_variance: Values
    last: Values
    last_stderr: Values

    @classmethod
    def empty(cls, shape: Index) -> Self:
        """A chart that has seen no run."""
        return cls(*(np.zeros(shape, np.float32) for _ in fields(cls)))

    def grow(self, qubits: int) -> None:
        """Make room for this many qubits in all."""
        extra = qubits - self.baseline.shape[-1]
        for name, array in vars(self).items():
            setattr(self, name, np.pad(array, [(0, 0)] + [(0, extra)] * (array.ndim - 1)))

    def compare(self, readings: Readings, limits: Limits) -> Comparison:
        """Compare a run with the baselines, and change nothing."""
        values = np.where(self.runs > 0, readings.values, np.nan)
        residual = values - self.baseline
        tolerance = limits.tolerance(
            self.baseline, np.sqrt(self.baseline_variance), values, readings.stderrs
        )
        edge = self.baseline + np.copysign(tolerance, residual)
        excess = (np.abs(residual) - tolerance) / np.sqrt(run_variance(edge, readings.stderrs))
        return Comparison(residual, tolerance, excess, excess >= ONE_RUN_SHARE * limits.evidence)

    def update(self, readings: Readings, comparison: Comparison, limits: Limits) -> None:
        """Add a run to the evidence, and to the baselines that are still being learned."""
        self._add_evidence(comparison, limits)
        measured = np.isfinite(readings.values)
        self.last = np.where(measured, readings.values, self.last)
        self.last_stderr = np.where(measured, readings.stderrs, self.last_stderr)
        self._learn_baseline(measured & (comparison.excess <= 0))
        self._update_average(np.isfinite(comparison.excess) & ~comparison.suspicious)
        first = measured & (self.runs == 0)
        self.restart(first, self.last[first], self.last_stderr[first])

    def restart(self, where: Index | Mask, level: Values | float, stderr: Values | float) -> None:
        """Begin new baselines from one measured level each. They go on to be refined."""
        variance = run_variance(level, stderr)
        self.baseline[where] = level
        self.baseline_variance[where] = variance
        self.average[where] = level
        self.average_variance[where] = variance
        self.runs[where] = 1
        self.clear_evidence(where)

    def forget(self, where: Index | Mask) -> None:
        """Drop baselines, so that the next run begins new ones."""
        self.runs[where] = 0
        self.clear_evidence(where)

    def clear_evidence(self, where: Index | Mask) -> None:
        """Start the CUSUM afresh."""
        self.cusum[where] = 0
        self.streak[where] = 0

    def _add_evidence(self, comparison: Comparison, limits: Limits) -> None:
        compared = np.isfinite(comparison.excess)
        side = np.sign(comparison.residual)
        # The cap keeps one bad run, however bad, from reaching the limit.
        added = np.minimum(comparison.excess, ONE_RUN_SHARE * limits.evidence)
        evidence = (np.maximum(side * self.cusum, 0) + added).clip(0, limits.evidence)
        self.cusum = np.where(compared, side * evidence, self.cusum)
        displaced = np.abs(comparison.residual) > comparison.tolerance / 2
        streak = (np.maximum(side * self.streak, 0) + 1) * displaced
        self.streak = np.where(compared, side * streak, self.streak)

    def _learn_baseline(self, usable: Mask) -> None:
        """An inverse-variance weighted mean."""
        variance = run_variance(self.baseline, self.last_stderr)
        is_better = variance < RELEARNING_VARIANCE_RATIO * self.baseline_variance
        learning = usable & ((self.runs < LEARNING_RUNS) | is_better)
        gain = learning * self.baseline_variance / (self.baseline_variance + variance)
        self.baseline += gain * (self.last - self.baseline)
        self.baseline_variance *= 1 - gain
        self.runs += learning

    def _update_average(self, usable: Mask) -> None:
        """Discounted least squares: a weighted mean in which earlier runs count ever less."""
        variance = run_variance(self.average, self.last_stderr)
        self.average_variance *= 1 + usable * np.float32(1 / LEARNING_RUNS)
        gain = usable * self.average_variance / (self.average_variance + variance)
        self.average += gain * (self.last - self.average)
        self.average_variance *= 1 - gain


def run_variance(level: Values | float, stderr: Values | float) -> Values:
    """The variance of one run's value around a steady level. Never quite zero."""
    return np.square(stderr) + np.square(RUN_VARIATION * level) + np.float32(1e-14)
