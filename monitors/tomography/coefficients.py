"""The paper's quantum correlation coefficients, in closed form.

Write the chance that the target reads 1 as Σ s_μ·R_μk·t_k + (terms without t), for the target's
Bloch vector s, with s_0 = 1, and the source's t. Two source states differ most when they are
opposite, ±n, and the target's effect then changes by 2·(R_0·n) I + 2·(R n)·σ. Both functions take
any number of such responses R, shaped … × 4 × 3, and return one coefficient for each.
"""

import numpy as np

from ..core.recording import Floats

_BISECTIONS = 45
# Keeps the divisions below finite when a response is zero.
_TINY = 1e-100


def worst_case_coefficient(response: Floats) -> Floats:
    """Return 2·max |R_0 + Rᵀm| over unit vectors m.

    Maximising a quadratic on a sphere is the trust-region subproblem. Its Lagrange multiplier
    solves the secular equation Σ weight / (multiplier + gap)² = 1, here by bisection.
    """
    offset = response[..., 0, :]
    linear = response[..., 1:, :]
    eigenvalues, eigenvectors = np.linalg.eigh(linear @ linear.swapaxes(-1, -2))
    weights = np.einsum("...ak,...ab,...b->k...", eigenvectors, linear, offset) ** 2
    gaps = np.moveaxis(eigenvalues[..., -1:] - eigenvalues, -1, 0)
    low = np.zeros(eigenvalues.shape[:-1])
    high = np.sqrt(weights.sum(axis=0)) + _TINY
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        too_low = (weights / (middle + gaps) ** 2).sum(axis=0) > 1
        low = np.where(too_low, middle, low)
        high = np.where(too_low, high, middle)
    maximum = eigenvalues[..., -1] + high + (weights / (high + gaps)).sum(axis=0)
    return 2 * np.sqrt((offset**2).sum(axis=-1) + (maximum - _TINY).clip(0))


def average_case_coefficient(response: Floats) -> Floats:
    """Return the largest singular value of the response, its rows weighted as in the distance."""
    weighted = response * np.sqrt([6, 2, 2, 2])[:, None]
    return np.sqrt(np.linalg.eigvalsh(weighted.swapaxes(-1, -2) @ weighted)[..., -1].clip(0))
