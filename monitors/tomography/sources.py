"""Finds each qubit's sources in QDOT data, so that they do not leak into its other pairs."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc

from ..core.recording import BLOCH_VECTORS, STATES, Floats
from .tallies import Tallies

# The chance that a run names any false source.
_FALSE_ALARM = 0.002
_MAX_SOURCES = 6
# A certain source shows in a state of its target if that state's own p-value is below this.
_SHOWN = 0.001


@dataclass(frozen=True, eq=False)
class SourceFit:
    rates: Floats
    """Circuits × qubits: how often 1 was read, as if the sources were maximally mixed."""
    effects: dict[tuple[int, int], Floats]
    """By (source, target) column: what the source adds, as target state × source state."""
    strengths: dict[tuple[int, int], float]
    """Likewise: its largest effect among the target's states that show one above the noise."""


def fit_sources(tallies: Tallies, targets: list[int]) -> SourceFit:
    """Per target and its state, regress on other qubits' Bloch vectors, by forward selection."""
    width = len(tallies.qubits)
    observed = tallies.ones / tallies.shots[:, None]
    rates, effects, strengths = observed.copy(), {}, {}
    bloch = BLOCH_VECTORS[tallies.prepared]
    level = _FALSE_ALARM / max(width * (width - 1), 1)
    for target in targets:
        circuits = [np.flatnonzero(tallies.prepared[:, target] == s) for s in range(len(STATES))]
        groups = [(observed[c, target], tallies.shots[c].astype(float), bloch[c]) for c in circuits]
        chosen: list[int] = []
        shown: list[list[int]] = []
        fits = [_Fit.of(*group, chosen) for group in groups]
        while len(chosen) < min(_MAX_SOURCES, width - 1):
            scores = np.sum([fit.scores for fit in fits], axis=0)
            scores[[target, *chosen]] = -1
            trial = [*chosen, int(scores.argmax())]
            larger = [_Fit.of(*group, trial) for group in groups]
            tests = _p_values(fits, larger)
            # Fisher's method combines the target's states.
            if not tests or chdtrc(2 * len(tests), -2 * np.log([*tests.values()]).sum()) > level:
                break
            shown.append([s for s, p in tests.items() if p <= max(_SHOWN, min(tests.values()))])
            chosen, fits = trial, larger
        for own, fit in zip(circuits, fits, strict=True):
            rates[own, target] -= np.einsum("csk,sk->c", bloch[own][:, chosen], fit.slopes)
        for place, source in enumerate(chosen):
            slopes = np.array([fit.slopes[place] for fit in fits])
            effects[source, target] = slopes @ BLOCH_VECTORS.T
            strengths[source, target] = 2 * np.linalg.norm(slopes[shown[place]], axis=1).max()
    return SourceFit(rates, effects, strengths)


@dataclass(frozen=True, eq=False)
class _Fit:
    """The regression for one prepared state of one target."""

    slopes: Floats
    squares: float
    freedom: int
    variance: float
    """Of one shot, judged by the scatter between circuits, and no less than shot noise."""
    scores: Floats
    """Per qubit: roughly how much of what is left it would explain."""

    @staticmethod
    def of(rates: Floats, shots: Floats, bloch: Floats, sources: list[int]) -> "_Fit":
        root = np.sqrt(shots)
        features = np.column_stack([np.ones(len(rates)), *bloch[:, sources].swapaxes(0, 1)])
        solution, _, rank, _ = np.linalg.lstsq(features * root[:, None], rates * root)
        left = rates - features @ solution
        squares, freedom = float(shots @ left**2), len(rates) - int(rank)
        mean = (shots @ rates + 1) / (shots.sum() + 2)
        variance = max(squares / max(freedom, 1), mean * (1 - mean))
        overlap = np.tensordot(shots * left, bloch, 1)
        scores = np.einsum("qk,qk->q", overlap, overlap) / (variance * (shots.sum() + 1))
        return _Fit(solution[1:].reshape(-1, 3), squares, freedom, variance, scores)


def _p_values(smaller: list[_Fit], larger: list[_Fit]) -> dict[int, float]:
    """An F test for each state of the target that has enough circuits."""
    tests = {}
    for state, (before, after) in enumerate(zip(smaller, larger, strict=True)):
        added = before.freedom - after.freedom
        if added > 0 and after.freedom > 0:
            ratio = max(before.squares - after.squares, 0) / added / after.variance
            tests[state] = max(fdtrc(added, after.freedom, ratio), 1e-300)
    return tests
