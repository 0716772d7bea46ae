"""Finds each qubit's sources in QDOT data, so that they do not leak into its other pairs.

For each of a target's six states, its rate of reading 1 is regressed on other qubits' Bloch
vectors. A source is selected for all six at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ..core.recording import BLOCH_VECTORS, STATES, Floats
from .selection import Step, select_terms
from .tallies import Tallies

# The chance that a run names any false source.
_FALSE_ALARM = 0.002
_MOST_SOURCES = 6
# A certain source shows in a state of its target if that state's own p-value is below this.
_SHOWN = 0.001


@dataclass(frozen=True, eq=False)
class SourceEffect:
    """What one certain source does to one target."""

    slopes: Floats
    """Target's state × (x, y, z): the change in the rate of 1 per unit of the source's vector."""
    strength: float
    """The largest change between two states of the source, in a target's state that shows one."""
    stderr: float


@dataclass(frozen=True, eq=False)
class SourceFit:
    """The result of `fit_sources`."""

    rates: Floats
    """Circuits × qubits: how often 1 was read, as if the sources were maximally mixed."""
    effects: dict[tuple[int, int], SourceEffect]
    """By the columns of source and target."""


def fit_sources(tallies: Tallies, rates: Floats, targets: Sequence[int]) -> SourceFit:
    """Select the sources of these columns. `rates` is circuits × qubits: how often 1 was read."""
    bloch = BLOCH_VECTORS[tallies.prepared]
    adjusted = rates.copy()
    effects = {}
    for target in targets:
        search = _SourceSearch(tallies, target, rates[:, target], bloch)
        chosen = select_terms(search, min(_MOST_SOURCES, len(tallies.qubits) - 1))
        for own, fit in zip(search.circuits, search.fits(chosen), strict=True):
            adjusted[own, target] -= np.einsum("csk,sk->c", bloch[own][:, chosen], fit.slopes)
        effects |= {(source, target): search.effect(chosen, source) for source in chosen}
    return SourceFit(adjusted, effects)


@dataclass(frozen=True, eq=False)
class _StateFit:
    """The regression for one prepared state of one target."""

    slopes: Floats
    """Sources × (x, y, z)."""
    squares: float
    freedom: int
    variance: float
    """Of one shot, judged by the scatter between circuits, and no less than shot noise."""
    shots: float
    scores: Floats
    """For each qubit, roughly how much of the residuals it would explain."""


class _SourceSearch:
    """A `Search` for the sources of one target."""

    def __init__(self, tallies: Tallies, target: int, rates: Floats, bloch: Floats) -> None:
        width = len(tallies.qubits)
        self.circuits = [
            np.flatnonzero(tallies.prepared[:, target] == state) for state in range(len(STATES))
        ]
        self._target = target
        self._level = _FALSE_ALARM / max(width * (width - 1), 1)
        self._data = [(rates[c], tallies.shots[c].astype(float), bloch[c]) for c in self.circuits]
        self._fits: dict[tuple[int, ...], list[_StateFit]] = {}

    def fits(self, sources: Sequence[int]) -> list[_StateFit]:
        """Return the regression on these sources, for each of the target's states."""
        key = tuple(sources)
        if key not in self._fits:
            self._fits[key] = [_fit_state(*data, list(sources)) for data in self._data]
        return self._fits[key]

    def best_step(self, chosen: Sequence[int]) -> Step[int] | None:
        """Return the best further source if it is significant."""
        scores = np.sum([fit.scores for fit in self.fits(chosen)], axis=0)
        scores[[self._target, *chosen]] = -1
        source = int(scores.argmax())
        return Step((source,)) if self.p_ratio([*chosen, source], source) < 1 else None

    def p_ratio(self, chosen: Sequence[int], term: int) -> float:
        """Test one source, combining the target's states by Fisher's method."""
        others = [source for source in chosen if source != term]
        tests = _f_tests(self.fits(others), self.fits(chosen))
        p = (
            scipy.special.chdtrc(2 * len(tests), -2 * np.log([*tests.values()]).sum())
            if tests
            else 1
        )
        return p / self._level

    def weakest(self, chosen: Sequence[int]) -> int | None:
        """Keep every source: random states of different qubits do not stand in for each other."""
        return None

    def effect(self, chosen: list[int], source: int) -> SourceEffect:
        """Return what one of the `chosen` sources does."""
        place = chosen.index(source)
        tests = _f_tests(self.fits(chosen[:place]), self.fits(chosen[: place + 1]))
        shown = [state for state, p in tests.items() if p <= max(_SHOWN, min(tests.values()))]
        fits = self.fits(chosen)
        slopes = np.array([fit.slopes[place] for fit in fits])
        sizes = 2 * np.linalg.norm(slopes, axis=1)
        largest = max(shown, key=sizes.__getitem__)
        # A third of the shots has the source along any one axis.
        stderr = 2 * np.sqrt(3 * fits[largest].variance / fits[largest].shots)
        return SourceEffect(slopes, float(sizes[largest]), float(stderr))


def _fit_state(rates: Floats, shots: Floats, bloch: Floats, sources: list[int]) -> _StateFit:
    root = np.sqrt(shots)
    features = np.column_stack([np.ones(len(rates)), *bloch[:, sources].swapaxes(0, 1)])
    solution, _, rank, _ = np.linalg.lstsq(features * root[:, None], rates * root)
    residuals = rates - features @ solution
    squares = float(shots @ residuals**2)
    freedom = len(rates) - int(rank)
    mean = np.clip((shots @ rates + 1) / (shots.sum() + 2), 1e-12, 1 - 1e-12)
    variance = max(squares / max(freedom, 1), mean * (1 - mean))
    overlap = np.tensordot(shots * residuals, bloch, 1)
    return _StateFit(
        slopes=solution[1:].reshape(-1, 3),
        squares=squares,
        freedom=freedom,
        variance=variance,
        shots=float(shots.sum()),
        scores=np.einsum("qk,qk->q", overlap, overlap) / (variance * (shots.sum() + 1)),
    )


def _f_tests(smaller: list[_StateFit], larger: list[_StateFit]) -> dict[int, float]:
    """The p-value of the added source, for each state of the target that has enough circuits."""
    tests = {}
    for state, (before, after) in enumerate(zip(smaller, larger, strict=True)):
        added = before.freedom - after.freedom
        if added > 0 and after.freedom > 0:
            ratio = max(before.squares - after.squares, 0) / added / after.variance
            tests[state] = max(scipy.special.fdtrc(added, after.freedom, ratio), 1e-300)
    return tests
