"""Two-sided CUSUM charts for many signals at once, each against its own reference."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.floating]
Mask = NDArray[np.bool_]
Index = tuple[int, ...]

# After this many runs the reference is frozen, or it would follow a slow creep.
LEARNING_RUNS = 12
# One run can supply this share of the limit, so that a single bad run is only a suspicion.
_RUN_SHARE = 0.6
# Above this share of the limit, a run may belong to a new level and is kept out of the reference.
_DOUBT_SHARE = 0.25
_WANDER_MEMORY = 24
_TREND_MEMORY = 6
# A reference's error repeats in every run, so evidence from it would pile up without end. Hence
# no chart is tuned to fewer of a finished reference's standard errors than this,
_REFERENCE_ERRORS = 9
# and a run must be off by a squared z-score, on that error alone, of this many times the limit.
_REFERENCE_CLEARANCE = 1.3
# Two runs this many standard errors apart are at different levels.
_JUMP_ERRORS = 3


@dataclass(frozen=True)
class Tuning:
    """How one kind of signal behaves. The functions take the reference level."""

    shift: Callable[[Values], Values]
    """The change that the chart is tuned to."""
    wander: Callable[[Values, Values], Values]
    """The variance between runs to assume, given also the learned one."""
    matters: Callable[[Values, Values], Mask]
    """Whether a move from the first level to the second is worth knowing."""
    limit: float

    def is_away(self, home: Values, levels: Values) -> Mask:
        """Whether a chart at `home` would fire, given time, on these levels."""
        return self.matters(home, levels) & (np.abs(levels - home) > self.shift(home) / 2)


@dataclass(frozen=True)
class Reference:
    """One subject's reference, put aside while the subject is away from it."""

    level: list[float]
    variance: list[float]
    runs: list[float]


@dataclass
class Step:
    """What one run did to each signal of a chart."""

    fired: Mask
    nearly: Mask
    """Two runs agree on a change that matters, with half of the evidence needed or more."""
    displaced: Mask
    """Two runs agree on some change, perhaps a small one."""
    suspicious: Mask
    values: Values
    variances: Values
    recent: Values
    """The mean of this run and the one before; this run alone if they disagree."""
    recent_variance: Values


@dataclass
class Cusum:
    """Every array is shaped signals of a subject × qubits, or × qubits × qubits."""

    level: Values
    variance: Values
    runs: Values
    wander: Values
    rise: Values
    fall: Values
    age: Values
    """How many runs ago, this one included, the change under suspicion began."""
    trend: Values
    """The mean of those runs, or of the latest among them."""
    last: Values
    last_variance: Values

    @classmethod
    def empty(cls, shape: Index) -> Self:
        return cls(*(np.zeros(shape, np.float32) for _ in fields(cls)))

    def grow(self, qubits: int) -> None:
        """Make room for labels that are new."""
        extra = qubits - self.level.shape[-1]
        for name, array in vars(self).items():
            setattr(self, name, np.pad(array, [(0, 0)] + [(0, extra)] * (array.ndim - 1)))

    def observe(self, values: Values, variances: Values, tuning: Tuning) -> Step:
        """Take one run. A NaN value leaves its signal as it was."""
        seen = np.isfinite(values + variances)
        known = seen & (self.runs > 0)
        x = np.where(seen, values, self.last)
        own = np.maximum(np.where(seen, variances, self.last_variance), 1e-14)
        run_variance = own + tuning.wander(self.level, self.wander)
        total = run_variance + self.variance
        finished_variance = self.variance * np.minimum(self.runs / LEARNING_RUNS, 1)
        shift = np.maximum(tuning.shift(self.level), _REFERENCE_ERRORS * np.sqrt(finished_variance))
        residual, last_residual = x - self.level, self.last - self.level

        cap, weight = _RUN_SHARE * tuning.limit, shift / total * known
        up = np.minimum(weight * (residual - shift / 2), cap)
        down = np.minimum(weight * (-residual - shift / 2), cap)
        self.rise = (self.rise + up).clip(0, tuning.limit)
        self.fall = (self.fall + down).clip(0, tuning.limit)
        evidence = np.maximum(self.rise * (residual > 0), self.fall * (residual < 0))
        growth = np.maximum(up, down)

        clearance = _REFERENCE_CLEARANCE * tuning.limit * self.variance
        worth_knowing = known & tuning.matters(self.level, x) & (residual**2 > clearance)
        same_side = known & (last_residual * residual > 0)
        twice = worth_knowing & same_side & tuning.matters(self.level, self.last) & (growth > 0)
        twice &= np.abs(last_residual) > shift / 2
        wander_here = tuning.wander(x, self.wander)
        jumped = (x - self.last) ** 2 > _JUMP_ERRORS**2 * (
            own + self.last_variance + 2 * wander_here
        )
        began = known & ~twice & (jumped | ~same_side)
        self.age = (self.age * ~began + 1) * (self.rise + self.fall > 0)
        self.trend += (x - self.trend) / self.age.clip(1, _TREND_MEMORY) * seen
        # Sooner or later, two noisy runs would make a small but lasting change look large.
        twice &= tuning.matters(self.level, self.trend)

        fired = twice & (evidence >= tuning.limit)
        nearest = np.minimum(np.abs(residual), np.abs(last_residual))
        step = Step(
            fired=fired,
            nearly=twice & (evidence >= tuning.limit / 2),
            displaced=twice | (same_side & ~jumped & (nearest > shift / 5)),
            suspicious=worth_knowing & (growth >= tuning.limit / 2) & ~fired,
            values=np.where(seen, x, np.nan),
            variances=own,
            recent=np.where(jumped, x, (x + self.last) / 2),
            recent_variance=np.where(jumped, own, (own + self.last_variance) / 4),
        )

        self._learn_wander(known & (growth <= 0) & (self.runs > 1), total, shift)
        # Runs with many more shots than the reference had reopen it until it is as good as they.
        unfinished = (self.runs < LEARNING_RUNS) | (3 * self.variance > run_variance)
        learning = seen & unfinished & ~(worth_knowing & (evidence >= _DOUBT_SHARE * tuning.limit))
        gain = self.variance / total * (learning & known)
        self.level += gain * residual
        self.variance *= 1 - gain
        first = seen & ~known
        self.level[first], self.variance[first] = x[first], (own + wander_here)[first]
        self.runs += learning
        self.last, self.last_variance = x, own
        return step

    def _learn_wander(self, calm: Mask, total: Values, shift: Values) -> None:
        """Learn from the run before, now that this one shows it was not the start of a change."""
        squared = np.minimum((self.last - self.level) ** 2, np.maximum(6 * total, shift**2))
        # A run with few shots says nothing about wander, and would drown what others have said.
        telling = self.last_variance < 4 * total
        excess = squared - self.last_variance - self.variance
        self.wander += (excess - self.wander) / _WANDER_MEMORY * (calm & telling)

    def reference(self, index: Index) -> Reference:
        at = (slice(None), *index)
        return Reference(*(array[at].tolist() for array in (self.level, self.variance, self.runs)))

    def restore(self, index: Index, reference: Reference) -> None:
        """Watch a subject afresh against an earlier reference."""
        at = (slice(None), *index)
        self.level[at], self.variance[at] = reference.level, reference.variance
        self.runs[at] = reference.runs
        self.rise[at] = self.fall[at] = self.age[at] = 0

    def adopt(self, chosen: Mask, levels: Values, variances: Values, tuning: Tuning) -> None:
        """Start new references for the chosen signals, from levels seen in a run or two."""
        old, new, learned = self.level[chosen], levels[chosen], self.wander[chosen]
        # Wander that was learned on a strong pair does not apply to what is left of it.
        nothing = np.zeros_like(learned)
        usual, was_usual = tuning.wander(new, nothing), tuning.wander(old, nothing)
        learned *= np.minimum(1, (usual + 1e-12) / (was_usual + 1e-12))
        self.level[chosen], self.wander[chosen], self.runs[chosen] = new, learned, 2
        self.variance[chosen] = variances[chosen] + tuning.wander(new, learned) / 2
        self.rise[chosen] = self.fall[chosen] = self.age[chosen] = 0

    def doubtful(self, tuning: Tuning) -> Mask:
        """The signals whose last run was well away from the reference."""
        evidence = np.where(self.last > self.level, self.rise, self.fall)
        lasting_or_large = (self.age >= 2) | tuning.matters(self.level, self.last)
        return (evidence >= _DOUBT_SHARE * tuning.limit) & lasting_or_large
