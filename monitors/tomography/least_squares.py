"""Regresses the flip rates of circuits on given terms, for one target or many at once.

Sizes come from fits that weight circuits by their shots alone. Weighting them by their precision
favours the quiet ones, which biases an effect that a second source modulates. Such weights make
the more powerful test, though, and `Fit.reweighted` gives them. Either way, standard errors come
from the sandwich formula, with each circuit's own variance.

Arrays may have leading dimensions, written "…", for several targets. A circuit with no shots is
ignored, which is how each target gets its own circuits.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.recording import Floats

# A term that keeps less than this share of its variance apart from the others repeats them.
COLLINEAR = 1e-8


@dataclass(frozen=True, eq=False)
class VarianceModel:
    """A circuit's variance given its rate: binomial shot noise, plus a relative scatter."""

    shots: Floats
    lowest_rate: Floats
    """A fitted rate of 0 must not make its circuits look infinitely precise."""
    scatter: Floats | float = 0.0
    """The squared spread between circuits, as a share of the rate."""
    inflation: Floats | float = 1.0

    def clip(self, rate: Floats) -> Floats:
        """Return the rate within the range in which the model holds."""
        return rate.clip(self.lowest_rate, 0.5)

    def variance(self, rate: Floats) -> Floats:
        """Return the variance of each circuit's observed rate, if these are the true ones."""
        rate = self.clip(rate)
        shot_noise = rate * (1 - rate) / np.maximum(self.shots, 1)
        return self.inflation * (shot_noise + self.scatter * rate**2)


@dataclass(frozen=True, eq=False)
class Fit:
    """A least-squares fit. Its first term is the constant."""

    terms: Floats
    """… × terms × circuits."""
    rates: Floats
    """… × circuits, as are `shots`, `weights` and `fitted`."""
    shots: Floats
    weights: Floats
    inverse: Floats
    """… × terms × terms: the pseudo-inverse of the normal equations' matrix."""
    influence: Floats
    """… × terms × circuits: the weight of each circuit's rate in each coefficient."""
    coefficients: Floats
    """… × terms."""
    fitted: Floats
    degrees_of_freedom: Floats
    dispersion: Floats
    """The variance of the residuals as a multiple of shot noise."""
    variance_model: VarianceModel

    @cached_property
    def weighted_residuals(self) -> Floats:
        """… × circuits."""
        return self.weights * (self.rates - self.fitted)

    @cached_property
    def residual_sum_of_squares(self) -> Floats:
        """The weighted sum of the squared residuals."""
        return (self.weighted_residuals * (self.rates - self.fitted)).sum(axis=-1)

    @cached_property
    def noise(self) -> Floats:
        """… × circuits: the variance of each rate."""
        return self.variance_model.variance(self.fitted)

    def reweighted(self) -> "Fit":
        """Return the same regression with each circuit weighted by its precision."""
        # A poor model can fit rates far too low, and those circuits must not take over.
        floor = 0.1 * self.fitted.mean(axis=-1, keepdims=True, where=self.shots > 0)
        precision = (self.shots > 0) / self.variance_model.variance(np.maximum(self.fitted, floor))
        return fit_rates(self.terms, self.rates, self.shots, precision)

    def gains(self, candidates: Floats) -> Floats:
        """Return by how much each candidate alone would lower the residual sum of squares.

        `candidates` is circuits × candidates. One that repeats the present terms gains 0. No new
        fit is needed, by the Frisch–Waugh–Lovell theorem.
        """
        coefficients, spread, _ = self._project(candidates)
        # fmax turns NaN into 0, and is several times quicker than nan_to_num.
        return np.fmax(coefficients**2 * spread, 0)

    def effects(self, candidates: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each candidate's coefficient if it alone were added, its stderr and its gain.

        Each is … × candidates, with NaN for a candidate that repeats the present terms.
        """
        coefficients, spread, slopes = self._project(candidates)
        variances = self.weights**2 * self.noise
        weighted = self.terms * variances[..., None, :]
        cross = 2 * _times(weighted, candidates) - (weighted @ self.terms.mT) @ slopes
        variance = _weighted_squares(variances, candidates) - (slopes * cross).sum(axis=-2)
        return coefficients, np.sqrt(variance.clip(0)) / spread, coefficients**2 * spread

    def _project(self, candidates: Floats) -> tuple[Floats, Floats, Floats]:
        """Coefficients, sums of squares apart from the terms, and slopes on the terms."""
        overlaps = _times(self.terms * self.weights[..., None, :], candidates)
        slopes = self.inverse @ overlaps
        total = _weighted_squares(self.weights, candidates)
        spread = total - (slopes * overlaps).sum(axis=-2)
        spread[spread <= COLLINEAR * total] = np.nan
        return self.weighted_residuals @ candidates / spread, spread, slopes


def fit_rates(terms: Floats, rates: Floats, shots: Floats, weights: Floats | None = None) -> Fit:
    """Fit `rates` to `terms`, by default weighted by `shots`. Every target needs some shots."""
    weights = shots if weights is None else weights
    weighted = terms * weights[..., None, :]
    inverse = _pseudo_inverse(weighted @ terms.mT)
    influence = inverse @ weighted
    coefficients = (influence * rates[..., None, :]).sum(axis=-1)
    fitted = (coefficients[..., None] * terms).sum(axis=-2)
    rank = np.rint((influence * terms).sum(axis=(-2, -1)))
    degrees_of_freedom = (shots > 0).sum(axis=-1) - rank
    variance_model, dispersion = _fit_noise(rates, fitted, shots, degrees_of_freedom)
    return Fit(
        terms=terms,
        rates=rates,
        shots=shots,
        weights=weights,
        inverse=inverse,
        influence=influence,
        coefficients=coefficients,
        fitted=fitted,
        degrees_of_freedom=degrees_of_freedom,
        dispersion=dispersion,
        variance_model=variance_model,
    )


def _fit_noise(
    rates: Floats, fitted: Floats, shots: Floats, degrees_of_freedom: Floats
) -> tuple[VarianceModel, Floats]:
    """The model that the residuals follow, by the method of moments, and their dispersion."""

    def total(values: np.ndarray) -> Floats:
        return values.sum(axis=-1, keepdims=True)

    used = shots > 0
    degrees = np.maximum(degrees_of_freedom, 1)[..., None]
    lowest_rate = np.maximum(0.02 * total(shots * rates) / total(shots), 1 / (total(shots) + 2))
    binomial = VarianceModel(shots, lowest_rate)
    shot_noise = binomial.variance(fitted)
    # Each circuit's squared residual, and how much scatter adds to it, in units of shot noise.
    squares = used * (rates - fitted) ** 2 / shot_noise
    sensitivity = used * binomial.clip(fitted) ** 2 / shot_noise
    excess = squares * total(used) / degrees - 1
    scatter = (total(excess * sensitivity) / total(sensitivity**2)).clip(0)
    # Where the model still falls short of the residuals, scale it up.
    inflation = np.maximum(total(squares / (1 + scatter * sensitivity)) / degrees, 1)
    return VarianceModel(shots, lowest_rate, scatter, inflation), (total(squares) / degrees)[..., 0]


def _pseudo_inverse(gram: Floats) -> Floats:
    """As `numpy.linalg.pinv`, which takes several times as long on such small matrices."""
    values, vectors = np.linalg.eigh(gram)
    values[values <= 1e-12 * values[..., -1:]] = np.inf
    return (vectors / values[..., None, :]) @ vectors.mT


def _weighted_squares(weights: Floats, matrix: Floats) -> Floats:
    """`weights @ matrix**2`. For one target, squaring a large matrix first would take longest."""
    if weights.ndim == 1:
        return np.einsum("c,cq,cq->q", weights, matrix, matrix)
    return weights @ matrix**2


def _times(stack: Floats, matrix: Floats) -> Floats:
    """`stack @ matrix` as one matrix product, which is much faster than one for each target."""
    return (stack.reshape(-1, len(matrix)) @ matrix).reshape(*stack.shape[:-1], -1)
