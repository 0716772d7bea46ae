"""The JSON form of a noise model. Stored models must stay readable: add keys, change none."""

from math import isnan

import numpy as np

from ..core.recording import Floats

FORMAT = "ddotd-noise-model"
VERSION = 1
_DECIMALS = 7


def rounded(chances: Floats) -> list[float | None]:
    """Return probabilities as a JSON list, with null for NaN."""
    return [None if isnan(value) else value for value in chances.round(_DECIMALS).tolist()]


def rounded_columns(matrix: Floats) -> list[list[float]]:
    """Return a matrix's columns. Each one's largest entry is adjusted so that it sums to one."""
    columns = matrix.T.round(_DECIMALS)
    columns[np.arange(len(columns)), columns.argmax(axis=1)] += 1 - columns.sum(axis=1)
    return columns.round(_DECIMALS).tolist()


def rounded_shots(shots: Floats) -> list[int]:
    """Return sample sizes rounded up, so that none above zero becomes zero."""
    return np.ceil(shots).astype(int).tolist()
