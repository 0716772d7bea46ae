"""What a target's flip rate can depend on, and how to find the best term of each kind."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.recording import Floats, Integers
from .least_squares import COLLINEAR, Fit
from .order import confounded_with_time
from .tallies import Mask, Tallies, centred_bits

# A level must last this many of the target's circuits, and this share of them.
SHORTEST_WINDOW = 4
_SHORTEST_WINDOW_SHARE = 0.02
# Windows are first tried between this many evenly spaced circuits.
_WINDOW_GRID = 65


@dataclass(frozen=True)
class Source:
    """The prepared bit of the qubit in this column: cross-talk."""

    column: int


@dataclass(frozen=True)
class Previous:
    """The target's own bit in the circuit before: a failed reset."""

    wraps: bool
    """Whether the last circuit precedes the first. Otherwise the first starts from 0."""


@dataclass(frozen=True)
class Product:
    """The product of two qubits' centred bits: a three-body effect."""

    first: int
    second: int


@dataclass(frozen=True)
class Window:
    """Being among the circuits from `start` up to `stop`: another level for a while, or a step."""

    start: int
    stop: int


Term = Source | Previous | Product | Window


class Regressors:
    """The values of all terms in the circuits of some tallies."""

    def __init__(self, tallies: Tallies) -> None:
        self._tallies = tallies
        self.bits = centred_bits(tallies.prepared)
        """Circuits × qubits."""

    @cached_property
    def previous_bits(self) -> Floats:
        """Circuits × qubits: the bits of the circuit that ran before, even if that was broken."""
        return centred_bits(self._tallies.recording.prepared[self._tallies.circuits - 1])

    @cached_property
    def confounded_with_time(self) -> Mask:
        """The qubits that change state so seldom that drift can pass for their effect."""
        return confounded_with_time(self._tallies.prepared)

    def values(self, term: Term, target: int) -> Floats:
        """Return the term's value in each circuit, for the target in this column."""
        match term:
            case Source(column):
                return self.bits[:, column]
            case Previous(wraps):
                is_known = wraps | (self._tallies.circuits > 0)
                return np.where(is_known, self.previous_bits[:, target], -0.5)
            case Product(first, second):
                return self.bits[:, first] * self.bits[:, second]
            case Window(start, stop):
                position = np.arange(len(self.bits))
                return ((start <= position) & (position < stop)).astype(float)


def best_product(fit: Fit, bits: Floats, target: int) -> Product | None:
    """Return the product of two other qubits' bits that best matches one target's residuals.

    `bits` is the fit's circuits × qubits. Xᵀ·diag(residuals)·X scores every product at once.
    """
    single = bits.astype(np.float32)
    weighted = fit.weighted_residuals.astype(np.float32)
    scores = np.abs((single.T * weighted) @ single)
    # A qubit that is constant in these circuits, as the target is, would only repeat a source.
    constant = np.ptp(single, axis=0) == 0
    constant[target] = True
    scores[constant] = 0
    scores[:, constant] = 0
    np.fill_diagonal(scores, 0)
    first, second = sorted(divmod(int(scores.argmax()), len(scores)))
    return Product(first, second) if scores[first, second] > 0 else None


def best_window(fit: Fit) -> tuple[int, int] | None:
    """Return the start and stop, among one target's circuits, of the window that gains most.

    Cumulative sums give each window's gain in constant time. A coarse grid is searched first, and
    then each end is moved to its best circuit. A step is a window that reaches an end of the run.
    """
    circuits = len(fit.shots)
    shortest = max(SHORTEST_WINDOW, round(_SHORTEST_WINDOW_SHARE * circuits))
    residual = _cumulative(fit.weighted_residuals)
    weight = _cumulative(fit.weights)
    influence = _cumulative(fit.influence)
    overlap = _cumulative(fit.terms * fit.weights)

    def best_between(starts: Integers, stops: Integers) -> tuple[int, int, float]:
        def inside(sums: Floats) -> Floats:
            return sums[..., None, stops] - sums[..., starts, None]

        length = stops - starts[:, None]
        spread = inside(weight) - (inside(influence) * inside(overlap)).sum(axis=0)
        allowed = (length >= shortest) & (length <= circuits - shortest)
        allowed &= spread > COLLINEAR * weight[-1]
        gain = np.where(allowed, inside(residual) ** 2 / np.where(allowed, spread, 1), 0)
        row, column = divmod(int(gain.argmax()), len(stops))
        return int(starts[row]), int(stops[column]), float(gain[row, column])

    every = np.arange(circuits + 1)
    grid = np.unique(np.linspace(0, circuits, _WINDOW_GRID).round().astype(np.int64))
    start, stop, _ = best_between(grid, grid)
    start, _, _ = best_between(every, every[[stop]])
    _, stop, gain = best_between(every[[start]], every)
    return (start, stop) if gain > 0 else None


def _cumulative(values: Floats) -> Floats:
    """Sums of the first 0, 1, 2, … entries along the last axis."""
    return np.concatenate([np.zeros((*values.shape[:-1], 1)), values.cumsum(axis=-1)], axis=-1)
