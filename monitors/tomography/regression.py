"""Forward selection of each target's sources, for all targets at once.

A target's flip rate in each circuit is regressed on the other qubits' prepared bits. Holding
the selected sources fixed keeps a strong one from leaking into the rest of a finite design.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..core.recording import Floats, Integers
from .tallies import Tallies

_MAX_SOURCES = 10
# Several sources hide each other by inflating the scatter. So while the scatter is well above
# shot noise, a candidate that explains this share of it is tried even if it is not yet certain.
_HIDDEN_SHARE = 0.1
_HIDDEN_DISPERSION = 2.0
_ANGLES = (np.arange(32) + 0.5) * np.pi / 64


@dataclass(frozen=True)
class Regression:
    """For one prepared value of the targets. Matrices are target × source, NaN if unknown."""

    effect: Floats
    stderr: Floats
    certain: NDArray[np.bool_]
    rate_variance: Floats
    """Per target: the squared error of its mean flip rate."""


@dataclass(frozen=True)
class _Fit:
    effect: Floats
    stderr: Floats
    rate_variance: Floats
    freedom: Floats
    dispersion: Floats
    """The residual scatter as a multiple of shot noise."""
    explained: Floats
    """The share of that scatter which each further source would explain."""


def p_value(z: Floats, freedom: Floats, dispersion: Floats) -> Floats:
    """Two-sided. Shot noise is known, so only the scatter above it costs degrees of freedom."""
    estimated_share = (1 - 1 / np.maximum(dispersion, 1)).clip(1e-3)
    freedom = np.maximum(freedom, 1) / estimated_share**2
    # Student's tail in Craig's form, since importing SciPy takes longer than analysing a run.
    ratio, total = z**2 / freedom, np.zeros(np.broadcast(z, freedom).shape)
    for sine in np.sin(_ANGLES):
        total += (1 + ratio / sine**2) ** (-freedom / 2)
    return total / len(_ANGLES)


def regress(tallies: Tallies, value: int, level: float) -> Regression:
    """Find what changes the chance of misreading `value`, each test at significance `level`."""
    prepared, width = tallies.prepared, len(tallies.qubits)
    # X and Y eigenstates lie halfway between 0 and 1.
    bits = np.where(prepared <= 1, prepared - 0.5, 0.0)
    shots = np.ascontiguousarray((prepared == value).T * tallies.shots, dtype=float)
    rates = np.ascontiguousarray(tallies.flips.T / tallies.shots)
    effect, stderr = np.full((2, width, width), np.nan)
    certain = np.zeros((width, width), bool)
    rate_variance = np.full(width, np.nan)

    targets = np.flatnonzero(shots.any(axis=1))
    sources = np.empty((len(targets), 0), np.int64)
    unproven, score = np.zeros((2, len(targets)))
    while len(targets):
        fit = _fit(bits, rates[targets], shots[targets], sources)
        z = np.take_along_axis(fit.effect / fit.stderr, sources, axis=1)
        # Rates that happen to be low also look precise, which flatters the source that explains
        # them. So the newest must pass with the weights from before it was fitted, too.
        z[:, -1:] = np.minimum(abs(z[:, -1:]), (score / _spread(fit))[:, None])
        p = p_value(z, fit.freedom[:, None], fit.dispersion[:, None])
        # Each source that was tried on trust multiplies the models that could have been found.
        proven = (p[:, -1:] < (level / float(width) ** unproven)[:, None]).all(axis=1)
        kept = targets[proven]
        effect[kept], stderr[kept] = fit.effect[proven], fit.stderr[proven]
        rate_variance[kept] = fit.rate_variance[proven]
        certain[kept[:, None], sources[proven]] = p[proven] < level
        unproven = np.where(proven, 0, unproven + 1)

        best, rows = fit.explained.argmax(axis=1), np.arange(len(targets))
        z_best = (fit.effect / fit.stderr)[rows, best]
        share = fit.explained[rows, best]
        promising = p_value(z_best, fit.freedom - 1, fit.dispersion * (1 - share)) < 100 * level
        hidden = (share > _HIDDEN_SHARE) & (fit.dispersion > _HIDDEN_DISPERSION)
        go_on = (promising | hidden) & (share > 0) & (sources.shape[1] < _MAX_SOURCES)
        sources = np.column_stack([sources, best])[go_on]
        targets, unproven = targets[go_on], unproven[go_on]
        score = (abs(z_best) * _spread(fit))[go_on]
    return Regression(effect, stderr, certain, rate_variance)


def _spread(fit: _Fit) -> Floats:
    """The factor by which scatter widens the errors."""
    return np.sqrt(np.maximum(fit.dispersion, 1))


def _fit(bits: Floats, rates: Floats, shots: Floats, sources: Integers) -> _Fit:
    """Fit each target to its `sources`, and see what every other qubit would add."""
    terms = np.concatenate([np.ones_like(rates)[:, None], bits.T[sources]], axis=1)
    freedom = (shots > 0).sum(axis=1) - terms.shape[1]
    weights, dispersion = shots, np.ones(len(rates))
    for _ in range(3 if sources.size else 1):
        fitted = _solve(terms, weights, rates)[1]
        weights, dispersion = _weigh(rates, fitted, shots, freedom)
    coefficients, fitted, inverse = _solve(terms, weights, rates)
    residuals = rates - fitted
    misfit = (weights * residuals**2).sum(axis=1, keepdims=True)

    overlap = ((terms * weights[:, None]).reshape(-1, len(bits)) @ bits).reshape(
        *terms.shape[:2], -1
    )
    spread = weights @ bits**2
    free_spread = spread - (overlap * (inverse @ overlap)).sum(axis=1)
    # A qubit that never varies apart from the chosen sources has no effect of its own to see.
    free_spread[free_spread <= 1e-8 * spread] = np.nan
    effect = (weights * residuals) @ bits / free_spread
    gain = effect**2 * free_spread
    variance = _inflation(misfit - gain, freedom[:, None] - 1) / free_spread

    inflation = _inflation(misfit, freedom[:, None])
    np.put_along_axis(effect, sources, coefficients[:, 1:], axis=1)
    np.put_along_axis(variance, sources, inflation * inverse.diagonal(0, 1, 2)[:, 1:], axis=1)

    share = shots / shots.sum(axis=1, keepdims=True)
    noise = (share**2 / np.where(weights > 0, weights, 1)).sum(axis=1) * inflation[:, 0]
    # In an unbalanced design the sources are not 1 half of the time, which moves the mean.
    imbalance = (share * fitted).sum(axis=1) - coefficients[:, 0]
    explained = np.nan_to_num(gain / np.maximum(misfit, 1e-12))
    return _Fit(effect, np.sqrt(variance), noise + imbalance**2, freedom, dispersion, explained)


def _solve(terms: Floats, weights: Floats, rates: Floats) -> tuple[Floats, Floats, Floats]:
    weighted = terms * weights[:, None]
    inverse = np.linalg.pinv(weighted @ terms.mT, hermitian=True)
    coefficients = (inverse @ (weighted @ rates[..., None]))[..., 0]
    return coefficients, (coefficients[:, None] @ terms)[:, 0], inverse


def _weigh(rates: Floats, fitted: Floats, shots: Floats, freedom: Floats) -> tuple[Floats, Floats]:
    """Inverse variances: shot noise, plus a scatter in proportion to the rate."""
    total = shots.sum(axis=1, keepdims=True)
    rarer = np.minimum(fitted, 1 - fitted)
    typical = (shots * rarer).sum(axis=1, keepdims=True) / total
    # A fitted rate of zero must not make its circuits infinitely sure.
    rate = np.maximum(rarer, np.maximum(0.02 * typical, 1 / (total + 2)))
    precision = shots / (rate * (1 - rate))
    circuits = (shots > 0).sum(axis=1)
    misfit = (rates - fitted) ** 2 * precision * (circuits / np.maximum(freedom, 1))[:, None]
    leverage = rate**2 * precision
    scatter = (((misfit - 1) * leverage).sum(axis=1) / (leverage**2).sum(axis=1)).clip(0)
    return precision / (1 + scatter[:, None] * leverage), misfit.sum(axis=1) / circuits


def _inflation(misfit: Floats, freedom: Floats) -> Floats:
    return np.maximum(1, misfit / np.maximum(freedom, 1))
