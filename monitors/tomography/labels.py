"""Turns the column numbers of arrays into the qubit labels of tables."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from ..core.qubits import Label, has_names, sort_labels
from ..core.recording import Integers


def label_series(qubits: Sequence[Label]) -> pl.Series:
    """Return the labels as integers or as text. `gather` then looks up columns."""
    return pl.Series(qubits, dtype=pl.String if has_names(qubits) else pl.Int64)


def in_label_order(
    qubits: Sequence[Label], first: Integers, second: Integers
) -> tuple[Integers, Integers]:
    """Swap pairs of columns where needed, so that the first has the label that sorts earlier."""
    rank_of = {label: rank for rank, label in enumerate(sort_labels(qubits))}
    ranks = np.array([rank_of[label] for label in qubits])
    swapped = ranks[first] > ranks[second]
    return np.where(swapped, second, first), np.where(swapped, first, second)
