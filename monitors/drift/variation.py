"""Recognises recalibrations, and learns how far a device's signals routinely move."""

from dataclasses import dataclass, field
from datetime import datetime
from math import exp, hypot, sqrt
from statistics import NormalDist, median

import numpy as np

from .control_chart import Values
from .parameters import (
    MIN_ROUTINE_EXAMPLES,
    NOISE_STDERRS,
    RECALIBRATION_RATIO,
    ROUTINE_DEVIATIONS,
    ROUTINE_MEMORY,
    RUN_VARIATION,
)

# The median absolute deviation (MAD) of a standard normal distribution.
_NORMAL_MAD = NormalDist().inv_cdf(0.75)
# The MAD of n normal values has a relative standard error of this over √n.
_MAD_RELATIVE_STDERR = 1.166


@dataclass(frozen=True)
class Moves:
    """How some signals moved from one run to the next, in natural logarithms of their values."""

    steps: Values
    noise: float
    """The standard deviation that a typical step has from measurement error alone."""

    @staticmethod
    def between(
        old: Values, old_stderrs: Values, new: Values, new_stderrs: Values
    ) -> "Moves | None":
        """Compare two flat arrays of positive values. None if they are empty."""
        if not len(old):
            return None
        noise = np.median(np.hypot(old_stderrs / old, new_stderrs / new))
        return Moves(np.log(new / old), float(noise))

    @property
    def size(self) -> float:
        """A robust root mean square of the steps."""
        return float(np.median(np.abs(self.steps))) / _NORMAL_MAD

    @property
    def spread(self) -> float:
        """The same, less measurement error."""
        return sqrt(max(self.size**2 - self.noise**2, 0))

    def centred(self) -> "Moves":
        """The moves without what they all share."""
        return Moves(self.steps - np.median(self.steps), self.noise)


@dataclass
class Spreads:
    """The latest spreads of the moves of one kind of signal."""

    between_runs: list[float] = field(default_factory=list)
    at_recalibrations: list[float] = field(default_factory=list)

    def add(self, moves: Moves, recalibrated: bool) -> None:
        """Learn from one run."""
        spreads = self.at_recalibrations if recalibrated else self.between_runs
        spreads.append(moves.spread)
        del spreads[:-ROUTINE_MEMORY]

    def factor(self, bounds: tuple[float, float]) -> float:
        """The factor by which a signal may grow or shrink without that being unusual."""
        # The difference of two runs varies √2 times as much as a run does around its baseline.
        # No such correction applies to recalibrations: a baseline rests on only one or two.
        between_runs = _quantile(self.between_runs, 0.5) / sqrt(2)
        # Recalibrations are few, and some change nothing, so their upper quartile counts.
        spread = max(between_runs, _quantile(self.at_recalibrations, 0.75))
        return float(np.clip(exp(ROUTINE_DEVIATIONS * spread), *bounds))


@dataclass
class NormalVariation:
    """How one device's errors and pairs move, between runs and at recalibrations."""

    errors: Spreads = field(default_factory=Spreads)
    pairs: Spreads = field(default_factory=Spreads)
    calibrated_at: datetime | None = None
    recalibrations: list[datetime] = field(default_factory=list)
    """The times of the first runs after the latest recalibrations."""

    def observe(
        self,
        time: datetime,
        calibrated_at: datetime | None,
        errors: Moves | None,
        pairs: Moves | None,
    ) -> bool:
        """Learn from a run's moves. Returns whether the run follows a recalibration."""
        is_reported = bool(self.calibrated_at and calibrated_at) and (
            calibrated_at != self.calibrated_at
        )
        self.calibrated_at = calibrated_at or self.calibrated_at
        recalibrated = is_reported or (errors is not None and self._is_jump(errors))
        if recalibrated:
            self.recalibrations = [*self.recalibrations, time][-ROUTINE_MEMORY:]
        if errors:
            # A whole chip that gets worse is never routine, however often it happens.
            self.errors.add(errors.centred(), recalibrated)
        if pairs:
            self.pairs.add(pairs, recalibrated)
        return recalibrated

    def _is_jump(self, errors: Moves) -> bool:
        """A variance-ratio test of this run's steps against those between ordinary runs."""
        if len(self.errors.between_runs) < MIN_ROUTINE_EXAMPLES:
            return False
        usual = hypot(max(median(self.errors.between_runs), RUN_VARIATION), errors.noise)
        # Both this run's size and the usual one are uncertain, the more so on a small chip.
        variance = (1 + 1 / len(self.errors.between_runs)) / len(errors.steps)
        by_chance = exp(NOISE_STDERRS * _MAD_RELATIVE_STDERR * sqrt(variance))
        return errors.size > max(RECALIBRATION_RATIO, by_chance) * usual


def _quantile(spreads: list[float], share: float) -> float:
    """Rounded down, so that one unusual event never passes for normal."""
    if len(spreads) < MIN_ROUTINE_EXAMPLES:
        return 0.0
    return sorted(spreads)[int(share * (len(spreads) - 1))]
