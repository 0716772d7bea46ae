"""Rounds pairs' estimates to what their standard errors justify, so that they compress well.

Nearly every pair is noise around zero, whose digits far below its standard error say nothing.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ...monitors.core.qubits import Label
from ...monitors.core.recording import Floats
from ...monitors.tomography.definitions import STRENGTH, STRENGTH_STDERR
from ...monitors.tomography.estimators import Estimates

Pair = tuple[Label, Label]

# Standard errors are rounded on a logarithmic scale, which keeps them to 3%.
_LEVELS_PER_DOUBLING = 12
# Estimates are rounded to multiples of a power of two, at least this many to a standard error.
_STEPS_PER_STDERR = 8


def round_estimates(
    estimates: Estimates,
    *,
    exact_pairs: Collection[Pair] = (),
    exact_joint_flips: Collection[Pair] = (),
) -> Estimates:
    """Return the estimates as the store keeps them. Rounding them again changes nothing.

    Significant pairs, and those listed, stay exact. Of any other, the standard error is kept to
    3% and the estimate to 1/16 of that error. Rounding is to the nearest value, so it is unbiased.
    """
    pairs = estimates.pairs
    exact = _significant_or_listed(pairs, ("source", "target"), exact_pairs)
    for effect in ("effect_0", "effect_1"):
        pairs = _round_columns(pairs, effect, f"{effect}_stderr", exact)
    joint = estimates.joint_flips
    exact = _significant_or_listed(joint, ("first", "second"), exact_joint_flips)
    return replace(
        estimates,
        pairs=pairs.with_columns(STRENGTH, STRENGTH_STDERR),
        joint_flips=_round_columns(joint, "strength", "stderr", exact),
    )


def round_values(values: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Round estimates and their standard errors. One without a positive error stays as it is."""
    with np.errstate(all="ignore"):
        level = np.rint(_LEVELS_PER_DOUBLING * np.log2(errors))
        step = np.exp2(np.floor(level / _LEVELS_PER_DOUBLING)) / _STEPS_PER_STDERR
        # Adding zero turns −0.0 into 0.0.
        rounded = np.rint(values / step) * step + 0.0
        rounded_errors = np.exp2(level / _LEVELS_PER_DOUBLING)
    possible = np.isfinite(rounded)
    return np.where(possible, rounded, values), np.where(possible, rounded_errors, errors)


def _significant_or_listed(
    frame: pl.DataFrame, keys: tuple[str, str], listed: Collection[Pair]
) -> NDArray[np.bool_]:
    mask = frame["significant"].fill_null(False).to_numpy(writable=True)
    if listed:
        wanted = pl.DataFrame(list(listed), frame.select(keys).schema, orient="row")
        rows = frame.select(keys).with_row_index().join(wanted, on=keys, how="semi")
        mask[rows["index"].to_numpy()] = True
    return mask


def _round_columns(
    frame: pl.DataFrame, value: str, stderr: str, exact: NDArray[np.bool_]
) -> pl.DataFrame:
    measured = frame.select(pl.col(value, stderr).cast(pl.Float64)).to_numpy().T
    kept = np.where(exact, measured, round_values(*measured))
    return frame.with_columns(
        pl.Series(value, kept[0], nan_to_null=True), pl.Series(stderr, kept[1], nan_to_null=True)
    )
