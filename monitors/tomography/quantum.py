"""What X and Y eigenstates add to a run: coherence, and the quantum correlation coefficients."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ..core.recording import BLOCH_VECTORS, STATES, Floats
from .coefficients import average_case_coefficient, worst_case_coefficient
from .estimators import Causes
from .labels import label_series
from .sources import SourceFit, fit_sources
from .tallies import Tallies
from .witness import coherence_bounds

# The codes of the states along +X, +Y and +Z. The code after each is that of its opposite.
_PLUS = np.array([2, 4, 0])
_TARGETS_AT_ONCE = 128


@dataclass(frozen=True, eq=False)
class QuantumEstimates:
    """The estimates that need X and Y eigenstates. They are null where a state was missing."""

    readout: pl.DataFrame
    """`qubit` and `coherence`, the worst-case coherence strength."""
    pairs: pl.DataFrame
    """`source`, `target`, `quantum_coefficient`, `quantum_coefficient_ac` for all ordered pairs.

    Shot noise lifts every coefficient above zero. `significant` says that the source's state
    does affect the target, with all pairs tested in mind, and by `min_strength` or more.
    """
    links: pl.DataFrame
    """`source`, `target`, `strength` and `stderr` of the significant pairs.

    This strength is the largest effect of any state of the source, |+⟩ included.
    """
    coherence_bounds: pl.DataFrame
    """`qubits` (one or two), `bound`, its `error`, and `significant` if it clears that."""
    warnings: tuple[str, ...]


def quantum_estimates(causes: Causes, min_strength: float) -> QuantumEstimates:
    """Return the quantum estimates from the usable circuits. Broken qubits have no links."""
    tallies = causes.usable
    width = len(tallies.qubits)
    labels = label_series(tallies.qubits)
    in_basis = tallies.prepared <= 1
    # Witness circuits beside DDOT never mix the bases, and are not meant to cover any pair.
    is_qdot = bool((in_basis.any(axis=1) & ~in_basis.all(axis=1)).any())
    targets = np.flatnonzero(~causes.broken).tolist() if is_qdot else []
    fit = fit_sources(tallies, _rates_without_load(causes), targets)

    worst = np.full((width, width), np.nan)
    average = np.full((width, width), np.nan)
    for start in range(0, width if is_qdot else 0, _TARGETS_AT_ONCE):
        block = slice(start, start + _TARGETS_AT_ONCE)
        worst[block], average[block] = _coefficients(tallies, fit, block)

    significant = np.zeros((width, width), bool)
    links = []
    for (source, target), effect in fit.effects.items():
        is_known = not causes.broken[source] and not np.isnan(worst[target, source])
        if is_known and effect.strength >= min_strength:
            significant[target, source] = True
            links.append((labels[source], labels[target], effect.strength, effect.stderr))
    sources, targets = np.nonzero(~np.eye(width, dtype=bool))
    pairs = pl.DataFrame(
        {
            "source": labels.gather(sources),
            "target": labels.gather(targets),
            "quantum_coefficient": worst[targets, sources],
            "quantum_coefficient_ac": average[targets, sources],
            "significant": significant[targets, sources],
        }
    ).fill_nan(None)
    readout = pl.DataFrame({"qubit": labels, "coherence": _coherence(tallies, fit)}).fill_nan(None)
    schema = {"source": labels.dtype, "target": labels.dtype, "strength": float, "stderr": float}
    return QuantumEstimates(
        readout=readout,
        pairs=pairs,
        links=pl.DataFrame(links, schema=schema, orient="row"),
        coherence_bounds=coherence_bounds(tallies),
        warnings=_warnings(readout, pairs, is_qdot),
    )


def _rates_without_load(causes: Causes) -> Floats:
    """Circuits × qubits: how often 1 was read, less any load, which is no pair."""
    tallies = causes.usable
    rates = tallies.ones / tallies.shots[:, None]
    z = BLOCH_VECTORS[tallies.prepared, 2]
    for group in causes.loads:
        load = z[:, group].mean(axis=1)
        for value in (0, 1):
            weights = (tallies.prepared[:, group] == value) * tallies.shots[:, None]
            x = load[:, None] - load @ weights / np.maximum(weights.sum(axis=0), 1)
            spread = np.maximum((weights * x**2).sum(axis=0), 1e-12)
            slopes = (weights * x * rates[:, group]).sum(axis=0) / spread
            rates[:, group] -= (weights > 0) * slopes * x
    return rates


def _warnings(readout: pl.DataFrame, pairs: pl.DataFrame, is_qdot: bool) -> tuple[str, ...]:
    warnings = []
    if lacking := readout["coherence"].null_count():
        warnings.append(
            f"Coherence is missing for {lacking} of {len(readout)} qubits, which were not prepared "
            "in all of +, -, r and l; add circuits."
        )
    if is_qdot and (lacking := pairs["quantum_coefficient"].null_count()):
        warnings.append(
            f"Quantum coefficients are missing for {lacking} of {len(pairs)} ordered pairs, which "
            "were not prepared in all 36 of their states; add circuits."
        )
    return tuple(warnings)


def _coherence(tallies: Tallies, fit: SourceFit) -> Floats:
    """The size of the off-diagonal entry of each qubit's effects."""
    means = []
    for state in range(2, len(STATES)):
        shots = tallies.shots[:, None] * (tallies.prepared == state)
        with np.errstate(invalid="ignore"):
            means.append((shots * fit.rates).sum(axis=0) / shots.sum(axis=0))
    plus, minus, right, left = means
    return np.hypot(plus - minus, right - left) / 2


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
    # `fit.rates` lacks every source's effect. Each pair gets its own source's back.
    for (source, target), effect in fit.effects.items():
        if targets.start <= target < targets.stop:
            rates[target - targets.start, source] += effect.slopes @ BLOCH_VECTORS.T
    slopes = (rates[..., _PLUS] - rates[..., _PLUS + 1]) / 2
    # The identity's part comes from targets in 0 and 1 alone, which have far less shot noise.
    offset = slopes[..., :2, :].mean(axis=2, keepdims=True)
    response = np.concatenate([offset, (slopes[:, :, _PLUS] - slopes[:, :, _PLUS + 1]) / 2], axis=2)

    # A quantum coefficient is never below the classical one, so raise it to that where noise, or
    # taking out the other sources, has left it lower.
    classical_rates = by_states(tallies.ones[:, targets].astype(float), slice(2))
    classical_rates /= np.maximum(totals[..., :2, :2], 1)
    zero, one = np.moveaxis(classical_rates[..., 1] - classical_rates[..., 0], -1, 0)
    worst = np.maximum(worst_case_coefficient(response), np.maximum(abs(zero), abs(one)))
    classical_average = np.sqrt(zero**2 + one**2 + (zero + one) ** 2) / 2
    average = np.maximum(average_case_coefficient(response), classical_average)
    return np.where(covered, worst.clip(max=1), np.nan), np.where(covered, average, np.nan)
