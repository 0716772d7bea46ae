"""Quick score tests that say whether a fit's residuals are worth a search for further terms.

Each takes a fit of one target or of many, and answers for each target. They err towards yes.
"""

import numpy as np

from ..core.recording import Floats
from .least_squares import Fit
from .significance import significance_z
from .tallies import Mask

# Terms under this share of `min_strength` cannot make or hide anything that is reported.
NEGLIGIBLE_SHARE = 0.2
# A term that is not significant is added provisionally (see `select_terms`) if it explains at
# least this share of the residual sum of squares...
PROVISIONAL_SHARE = 0.1
# ...and if the residuals' variance is this many times shot noise, a sign of hidden effects.
PROVISIONAL_DISPERSION = 2.0
# A target is searched if a source is within this many standard errors of being certain.
_NEARLY_CERTAIN = 0.7
_PROMISING_RESET_Z = 3.5
# Kuiper's statistic, which noise alone takes above this in about one target of a thousand.
_PROMISING_KUIPER = 2.3
# A significant product or window raises a target's χ² by about this much, or more.
_CLEAR_EXCESS = 40
# From this many targets on, their median dispersion counts as the chip's ordinary scatter.
_MANY_TARGETS = 16


def hints_at_source(fit: Fit, effects: Floats, gains: Floats, min_strength: float) -> Mask:
    """Whether a source is nearly certain, or fit to add provisionally. See `Fit.effects`."""
    gain = np.where(np.abs(effects) >= NEGLIGIBLE_SHARE * min_strength, gains, 0).max(axis=-1)
    is_nearly_certain = _z_score(fit, gain) > significance_z(effects.shape[1]) - _NEARLY_CERTAIN
    gain = np.where(np.abs(effects) >= min_strength, gains, 0).max(axis=-1)
    is_provisional = (gain > PROVISIONAL_SHARE * fit.residual_sum_of_squares) & (
        fit.dispersion > PROVISIONAL_DISPERSION
    )
    return is_nearly_certain | is_provisional


def hints_at_reset(fit: Fit, previous_bits: Floats, min_strength: float) -> Mask:
    """Whether the residuals follow the target's bit in the circuit before."""
    # Bits of ±½ have a weighted sum of squares of about a quarter of the shots.
    spread = fit.shots.sum(axis=-1) / 4
    effect = np.abs((fit.weighted_residuals * previous_bits).sum(axis=-1)) / spread
    is_large = effect >= NEGLIGIBLE_SHARE * min_strength
    return is_large & (_z_score(fit, effect**2 * spread) > _PROMISING_RESET_Z)


def hints_at_window(fit: Fit, min_strength: float) -> Mask:
    """Whether the residuals drift, by Kuiper's test on the range of their cumulative sum."""
    shots = fit.shots.sum(axis=-1)
    swing = np.ptp(fit.weighted_residuals.cumsum(axis=-1), axis=-1)
    is_large = swing / (shots / 4) >= NEGLIGIBLE_SHARE * min_strength
    return is_large & (_z_score(fit, swing**2 / shots) > _PROMISING_KUIPER)


def _z_score(fit: Fit, gain: Floats) -> Floats:
    """A rough z-score for each target, for a term that lowers its misfit by `gain`."""
    shots = fit.shots.sum(axis=-1)
    mean = (fit.shots * fit.rates).sum(axis=-1) / shots
    shot_noise = np.maximum(mean * (1 - mean), 1 / shots)
    scatter = (fit.residual_sum_of_squares - gain) / np.maximum(fit.degrees_of_freedom - 1, 1)
    return np.sqrt(gain / np.maximum(scatter, shot_noise))


def unexplained_scatter(fit: Fit, min_strength: float) -> Floats:
    """Return the dispersion, or 0 if it is too low to hide a product or a brief window."""
    ordinary = max(np.median(fit.dispersion), 1) if fit.dispersion.size >= _MANY_TARGETS else 1
    variance = fit.residual_sum_of_squares / fit.shots.sum(axis=-1)
    excess = variance * (1 - ordinary / np.maximum(fit.dispersion, ordinary))
    is_clear = fit.degrees_of_freedom * (fit.dispersion / ordinary - 1) > _CLEAR_EXCESS
    return np.where(is_clear & (excess >= (min_strength / 2) ** 2), fit.dispersion, 0)
