"""When an estimate counts as certain.

"Certain" means statistically significant after correcting for the number of tests in the run. The
tables' `significant` asks for more: certain, and at least `min_strength`.
"""

from statistics import NormalDist

import numpy as np
import scipy  # It loads scipy.special on first use, which keeps the daemon quick to start.
from numpy.typing import ArrayLike

from ..core.recording import Floats

# The chance that a run of a device without cross-talk calls any pair statistically certain.
PAIR_FAMILY_ERROR = 0.01
# The same for each kind of diagnosis. It is lower because a run tests for ten kinds.
CAUSE_FAMILY_ERROR = 0.001
# A fault raises the errors and is modelled only roughly, so chance pairs would reach `min_strength`
# more often. In a run with a diagnosis, the level of each pair's test is this many times lower.
FAULTY_RUN_STRICTNESS = 20


def pair_level(qubits: int) -> float:
    """Return the level of one test: Bonferroni's, over all ordered pairs and both values."""
    return PAIR_FAMILY_ERROR / max(1, 2 * qubits * (qubits - 1))


def significance_z(qubits: int) -> float:
    """Return how many standard errors make a pair certain on a device of this size."""
    return -NormalDist().inv_cdf(pair_level(qubits) / 2)


def p_value(z: ArrayLike, degrees_of_freedom: ArrayLike, dispersion: ArrayLike) -> Floats:
    """Return Student's two-sided p-value, with Satterthwaite's degrees of freedom.

    `dispersion` is the variance as a multiple of shot noise. Shot noise is known, so only the
    part above it was estimated, with `degrees_of_freedom` degrees of freedom.
    """
    estimated_share = (1 - 1 / np.maximum(dispersion, 1)).clip(1e-3)
    return 2 * scipy.special.stdtr(
        np.maximum(degrees_of_freedom, 1) / estimated_share**2, -np.abs(z)
    )
