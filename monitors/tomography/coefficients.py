"""The paper's quantum correlation coefficients, in closed form.

Write the chance that the target reads 1 as Σ s_μ·R_μk·t_k + (terms without t), for the target's
Bloch vector s, with s_0 = 1, and the source's t. Two source states differ most when they are
opposite, ±n, and the target's effect then changes by 2·(R_0·n) I + 2·(R n)·σ. Both functions take
any number of such responses R, shaped … × 4 × 3.
"""

import numpy as np

from ..core.recording import Floats

_BISECTIONS = 45


def worst_case_coefficient(response: Floats) -> Floats:
    """2·max |R_0 + Rᵀm| over unit m: a quadratic on the sphere, whose dual has one variable."""
    offset, linear = response[..., 0, :], response[..., 1:, :]
    values, vectors = np.linalg.eigh(linear @ linear.swapaxes(-1, -2))
    pulls = np.einsum("...ak,...ab,...b->k...", vectors, linear, offset) ** 2
    gaps = np.moveaxis(values[..., -1:] - values, -1, 0)
    low, high = np.zeros(values.shape[:-1]), np.sqrt(pulls.sum(axis=0)) + 1e-100
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        falling = (pulls / (middle + gaps) ** 2).sum(axis=0) > 1
        low, high = np.where(falling, middle, low), np.where(falling, high, middle)
    dual = values[..., -1] + high + (pulls / (high + gaps)).sum(axis=0)
    return 2 * np.sqrt((offset**2).sum(axis=-1) + (dual - 1e-100).clip(0))


def average_case_coefficient(response: Floats) -> Floats:
    """The largest singular value of the response, its rows weighted as the distance has it."""
    weighted = response * np.sqrt([6, 2, 2, 2])[:, None]
    return np.sqrt(np.linalg.eigvalsh(weighted.swapaxes(-1, -2) @ weighted)[..., -1].clip(0))
