"""The JSON form of a noise model. Stored models must stay readable: add keys, change none."""

import numpy as np

from ..core.recording import Floats

FORMAT = "ddotd-noise-model"
VERSION = 1
_DECIMALS = 7


def rounded(chances: Floats) -> list[float | None]:
    return [None if value != value else value for value in chances.round(_DECIMALS).tolist()]


def rounded_columns(matrix: Floats) -> list[list[float]]:
    """Each column's largest entry takes up the rounding, so that it still sums to one."""
    columns = matrix.T.round(_DECIMALS)
    columns[np.arange(len(columns)), columns.argmax(axis=1)] += 1 - columns.sum(axis=1)
    return columns.round(_DECIMALS).tolist()


def rounded_shots(shots: Floats) -> list[int]:
    return np.ceil(shots).astype(int).tolist()
