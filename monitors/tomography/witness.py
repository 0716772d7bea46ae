"""The paper's lower bound on coherence strength, from circuits of X and Y eigenstates.

A classical detector cannot tell such states apart, so the distance between the outcomes of any
two of them, divided by d·‖δ‖, bounds the average-case coherence strength from below.
"""

from itertools import combinations
from math import comb, log

import numpy as np
import polars as pl
from scipy.special import chdtri

from ..core.recording import BLOCH_VECTORS, Floats, Recording
from .tallies import Tallies

# The chance that a run on a classical device has any significant bound.
_FALSE_ALARM = 0.001
# Taken for the scatter of a rate between circuits when too few circuits repeat a state to see it.
_ASSUMED_SCATTER = 0.05
_CHUNK_ROWS = 1 << 14
_WITNESSES = np.arange(2, 6)
_OVERLAPS = (1 + BLOCH_VECTORS[_WITNESSES] @ BLOCH_VECTORS[_WITNESSES].T) / 2


def coherence_bounds(recording: Recording, tallies: Tallies) -> pl.DataFrame:
    """For each qubit and pair, the two witness states whose bound best clears its error.

    Every pair with a coherent qubit in it is coherent too, so such pairs are left out.
    """
    width, labels = len(tallies.qubits), np.array(tallies.qubits)
    shots, scatter = tallies.shots.astype(float), _scatter(tallies)
    # Circuits × (state, qubit): whether it was prepared, and then how often 1 was read.
    chosen = np.concatenate([tallies.prepared == s for s in _WITNESSES], axis=1).astype(float)
    ones = chosen * np.tile(tallies.ones, len(_WITNESSES))

    sums = (shots @ chosen, shots**2 @ chosen, ones.sum(axis=0))
    total, squares, one = (values.reshape(-1, width) for values in sums)
    singles = _bounds(labels[:, None], np.array([one, total - one]), squares, scatter, _OVERLAPS)

    coherent = singles.filter("significant")["qubits"].list.first().to_numpy()
    first, second = np.triu_indices(width, 1)
    plain = ~np.isin(labels, coherent)
    first, second = (side[plain[first] & plain[second]] for side in (first, second))

    def by_pair(matrix: np.ndarray) -> Floats:
        blocks = matrix.reshape(len(_WITNESSES), width, len(_WITNESSES), width)
        return blocks[:, first, :, second].reshape(len(first), len(_WITNESSES) ** 2).T

    total, squares = (by_pair((chosen.T * weight) @ chosen) for weight in (shots, shots**2))
    marginal, both = ones.T @ chosen, by_pair(_both_read_one(recording))
    left, right = by_pair(marginal) - both, by_pair(marginal.T) - both
    pairs = _bounds(
        np.sort(np.column_stack([labels[first], labels[second]])),
        np.array([total - left - right - both, right, left, both]),
        squares,
        scatter[first] + scatter[second],
        np.kron(_OVERLAPS, _OVERLAPS),
    )
    return pl.concat([singles, pairs])


def _bounds(
    labels: np.ndarray, counts: Floats, squares: Floats, scatter: Floats, overlaps: Floats
) -> pl.DataFrame:
    """`counts` is outcomes × states × subsets, and `squares` sums each state's shots squared."""
    dimension, states, subsets = counts.shape
    total = counts.sum(axis=0)
    total[total == 0] = np.nan
    chances = np.ascontiguousarray(counts / total)
    # Hoeffding's ¼ for each shot, and on top the scatter that a circuit's shots share.
    variance = 0.25 / total + scatter**2 * squares / total**2
    # Single qubits and pairs each get half of the false alarms.
    events = max(subsets, 1) * comb(states, 2) * (2**dimension - 2)
    exponent = log(2 * events / _FALSE_ALARM)
    bound, error = np.zeros(subsets), np.full(subsets, np.inf)
    for p, q in combinations(range(states), 2):
        scale = dimension * np.sqrt(2 - 2 * overlaps[p, q])
        distance = np.abs(chances[:, p] - chances[:, q]).sum(axis=0) / 2 / scale
        margin = np.sqrt(2 * exponent * (variance[p] + variance[q])) / scale
        better = distance - margin > bound - error
        bound, error = np.where(better, distance, bound), np.where(better, margin, error)
    qubits = pl.Series(labels.astype(np.int64)).cast(pl.List(pl.Int64))
    columns = {"qubits": qubits, "bound": bound, "error": error, "significant": bound > error}
    return pl.DataFrame(columns).filter(pl.col("error").is_finite())


def _scatter(tallies: Tallies) -> Floats:
    """Per qubit, a cautious figure for how far a witness's rate differs between circuits.

    Few witnesses say little about that. But a classical detector answers them with the mean of
    its answers to 0 and 1, so they scatter no more than those circuits do.
    """
    in_z, z_limit = _excess_variance(tallies, range(2))
    seen, limit = _excess_variance(tallies, range(2, 6))
    cautious = np.min([z_limit, limit, np.maximum(in_z, _ASSUMED_SCATTER**2)], axis=0)
    return np.sqrt(np.maximum(seen, cautious))


def _excess_variance(tallies: Tallies, states: range) -> tuple[Floats, Floats]:
    """The variance between circuits of one state beyond shot noise, and its 99.9% upper limit."""
    rates = tallies.ones / tallies.shots[:, None]
    squares, noise, freedom = np.zeros((3, rates.shape[1]))
    for state in states:
        chosen = tallies.prepared == state
        circuits = np.maximum(chosen.sum(axis=0), 1)
        mean = (rates * chosen).sum(axis=0) / circuits
        squares += ((rates - mean) ** 2 * chosen).sum(axis=0)
        noise += mean * (1 - mean) * ((1 / tallies.shots) @ chosen) * (1 - 1 / circuits)
        freedom += circuits - 1
    some = np.maximum(freedom, 1)
    limit = np.where(freedom > 0, squares / chdtri(some, 0.999) - noise / some, np.inf)
    return ((squares - noise) / some).clip(0), limit.clip(0)


def _both_read_one(recording: Recording) -> Floats:
    """(State, qubit) × (state, qubit): the shots in which both qubits read 1."""
    width = len(recording.qubits)
    both = np.zeros((len(_WITNESSES) * width,) * 2)
    for circuit, prepared in enumerate(recording.prepared):
        columns = np.flatnonzero(prepared > 1)
        if len(columns) < 2:
            continue
        places = (prepared[columns].astype(int) - 2) * width + columns
        first, end = recording.offsets[circuit : circuit + 2]
        for start in range(first, end, _CHUNK_ROWS):
            span = slice(start, min(start + _CHUNK_ROWS, end))
            bits = np.unpackbits(recording.rows[span], axis=1)[:, columns].astype(np.float32)
            weighted = bits if recording.counts is None else bits * recording.counts[span, None]
            both.ravel()[places[:, None] * len(both) + places] += weighted.T @ bits
    return both
