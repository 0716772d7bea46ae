"""What X and Y eigenstates add to a run: coherence, and the quantum correlation coefficients."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ..core.recording import STATES, Floats, Recording
from .coefficients import average_case_coefficient, worst_case_coefficient
from .sources import SourceFit, fit_sources
from .tallies import Tallies
from .witness import coherence_bounds

# The codes of the states along +X, +Y and +Z; each one's opposite follows it.
_PLUS = np.array([2, 4, 0])
_TARGETS_AT_ONCE = 128


@dataclass(frozen=True, eq=False)
class QuantumEstimates:
    readout: pl.DataFrame
    """`qubit` and `coherence`, the worst-case coherence strength."""
    pairs: pl.DataFrame
    """`source`, `target`, `quantum_coefficient`, `quantum_coefficient_ac` for all ordered pairs.

    Shot noise lifts every coefficient above zero. `significant` says that the source's state
    does affect the target, with all pairs tested in mind, and by `min_strength` or more.
    """
    coherence_bounds: pl.DataFrame
    """`qubits` (one or two), `bound`, its `error`, and `significant` if it clears that."""
    warnings: tuple[str, ...]


def quantum_estimates(
    recording: Recording, tallies: Tallies, min_strength: float
) -> QuantumEstimates:
    """Estimates are null where a state that they need was never prepared."""
    labels, in_z = np.array(tallies.qubits), tallies.prepared <= 1
    # Witness circuits beside DDOT never mix the bases, and are not meant to cover any pair.
    mixed = bool((in_z.any(axis=1) & ~in_z.all(axis=1)).any())
    fit = fit_sources(tallies, list(range(len(labels))) if mixed else [])
    worst, average = np.full((2, len(labels), len(labels)), np.nan)
    for start in range(0, len(labels) if mixed else 0, _TARGETS_AT_ONCE):
        targets = slice(start, start + _TARGETS_AT_ONCE)
        worst[targets], average[targets] = _coefficients(tallies, fit, targets)
    significant = np.zeros(worst.shape, bool)
    for (source, target), strength in fit.strengths.items():
        known = not np.isnan(worst[target, source])
        significant[target, source] = known and strength >= min_strength
    source, target = np.nonzero(~np.eye(len(labels), dtype=bool))
    pairs = pl.DataFrame(
        {
            "source": labels[source],
            "target": labels[target],
            "quantum_coefficient": worst[target, source],
            "quantum_coefficient_ac": average[target, source],
            "significant": significant[target, source],
        }
    ).fill_nan(None)
    readout = pl.DataFrame({"qubit": labels, "coherence": _coherence(tallies, fit)}).fill_nan(None)

    warnings = []
    if lacking := readout["coherence"].null_count():
        warnings.append(
            f"Coherence is missing for {lacking} of {len(labels)} qubits, which were not prepared "
            "in all of +, -, r and l; add circuits."
        )
    if mixed and (lacking := pairs["quantum_coefficient"].null_count()):
        warnings.append(
            f"Quantum coefficients are missing for {lacking} of {len(pairs)} ordered pairs, which "
            "were not prepared in all 36 of their states; add circuits."
        )
    return QuantumEstimates(readout, pairs, coherence_bounds(recording, tallies), tuple(warnings))


def _coherence(tallies: Tallies, fit: SourceFit) -> Floats:
    """The size of the off-diagonal entry of each qubit's effects."""
    means = []
    for state in range(2, len(STATES)):
        shots = tallies.shots[:, None] * (tallies.prepared == state)
        with np.errstate(invalid="ignore"):
            means.append((shots * fit.rates).sum(axis=0) / shots.sum(axis=0))
    return np.hypot(means[0] - means[1], means[2] - means[3]) / 2


def _coefficients(tallies: Tallies, fit: SourceFit, targets: slice) -> tuple[Floats, Floats]:
    """Worst and average case, each as targets × sources."""
    chosen = (tallies.prepared[:, :, None] == np.arange(len(STATES))).astype(float)

    def by_states(values: Floats, states: slice = slice(None)) -> Floats:
        """Sums over circuits: target × source × target's state × source's state."""
        weighted = values[..., None] * chosen[:, targets, states]
        return np.tensordot(weighted, chosen[..., states], (0, 0)).swapaxes(1, 2)

    shots = tallies.shots[:, None].astype(float)
    totals = by_states(shots)
    covered = (totals > 0).all(axis=(2, 3))
    rates = by_states(shots * fit.rates[:, targets]) / np.maximum(totals, 1)
    for (source, target), effect in fit.effects.items():
        if targets.start <= target < targets.stop:
            rates[target - targets.start, source] += effect
    slopes = (rates[..., _PLUS] - rates[..., _PLUS + 1]) / 2
    # The identity's part comes from targets in 0 and 1 alone, which have far less shot noise.
    offset = slopes[..., :2, :].mean(axis=2, keepdims=True)
    response = np.concatenate([offset, (slopes[:, :, _PLUS] - slopes[:, :, _PLUS + 1]) / 2], axis=2)

    # The classical coefficients are lower bounds, and stay so when other sources are taken out.
    plain = by_states(tallies.ones[:, targets].astype(float), slice(2))
    plain /= np.maximum(totals[..., :2, :2], 1)
    zero, one = np.moveaxis(plain[..., 1] - plain[..., 0], -1, 0)
    worst = np.maximum(worst_case_coefficient(response), np.maximum(abs(zero), abs(one)))
    classical = np.sqrt(zero**2 + one**2 + (zero + one) ** 2) / 2
    average = np.maximum(average_case_coefficient(response), classical)
    return np.where(covered, worst.clip(max=1), np.nan), np.where(covered, average, np.nan)
