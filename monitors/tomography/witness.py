"""The paper's lower bound on coherence strength, from circuits of X and Y eigenstates.

A classical detector cannot tell such "witness" states apart. So the distance between the outcomes
of any two of them, divided by d·‖δ‖, bounds the average-case coherence strength from below. Here
d is the dimension, and δ the difference between the two states.
"""

from itertools import combinations
from math import comb, log

import numpy as np
import polars as pl
import scipy

from ..core.recording import BLOCH_VECTORS, Floats, Integers
from .labels import in_label_order, label_series
from .tallies import Tallies

# The chance that a run on a classical device has any significant bound.
_FALSE_ALARM = 0.001
# The scatter of a rate between circuits that is assumed when too few circuits show it.
_ASSUMED_SCATTER = 0.05
_CHUNK_ROWS = 1 << 14
_WITNESSES = range(2, 6)
_OVERLAPS = (1 + BLOCH_VECTORS[2:] @ BLOCH_VECTORS[2:].T) / 2


def coherence_bounds(tallies: Tallies) -> pl.DataFrame:
    """Return `qubits`, `bound`, `error` and `significant` for each qubit and each pair.

    Each row uses the two witness states whose bound best clears its error. Every pair that holds
    a coherent qubit is coherent too, so such pairs are left out.
    """
    scatter = _scatter(tallies)
    # Both are circuits × (state, qubit): whether it was prepared, and how often 1 was then read.
    prepared = np.concatenate([tallies.prepared == s for s in _WITNESSES], axis=1).astype(float)
    ones = prepared * np.tile(tallies.ones.astype(float), len(_WITNESSES))

    singles = _single_qubit_bounds(tallies, prepared, ones, scatter)
    classical = ~singles["significant"].to_numpy()
    first, second = np.nonzero(np.triu(np.outer(classical, classical), 1))

    def by_pair(matrix: np.ndarray) -> Floats:
        """From (state, qubit) × (state, qubit) to (state, state) × pairs."""
        blocks = matrix.reshape((len(_WITNESSES), len(tallies.qubits)) * 2)
        return blocks[:, first, :, second].reshape(len(first), len(_WITNESSES) ** 2).T

    shots = tallies.shots.astype(float)
    total = by_pair((prepared.T * shots) @ prepared)
    marginal = ones.T @ prepared
    both = by_pair(_both_read_one(tallies))
    first_only = by_pair(marginal) - both
    second_only = by_pair(marginal.T) - both
    pairs = _bounds(
        counts=np.array([total - first_only - second_only - both, second_only, first_only, both]),
        squared_shots=by_pair((prepared.T * shots**2) @ prepared),
        scatter=scatter[first] + scatter[second],
        overlaps=np.kron(_OVERLAPS, _OVERLAPS),
    )
    tables = [
        _with_qubits(singles, tallies, np.arange(len(tallies.qubits))),
        _with_qubits(pairs, tallies, *in_label_order(tallies.qubits, first, second)),
    ]
    return pl.concat(tables).filter(pl.col("error").is_finite())


def _single_qubit_bounds(
    tallies: Tallies, prepared: Floats, ones: Floats, scatter: Floats
) -> pl.DataFrame:
    shape = (len(_WITNESSES), len(tallies.qubits))
    shots = tallies.shots.astype(float)
    total = (shots @ prepared).reshape(shape)
    read_one = ones.sum(axis=0).reshape(shape)
    return _bounds(
        counts=np.array([read_one, total - read_one]),
        squared_shots=(shots**2 @ prepared).reshape(shape),
        scatter=scatter,
        overlaps=_OVERLAPS,
    )


def _with_qubits(bounds: pl.DataFrame, tallies: Tallies, *columns: Integers) -> pl.DataFrame:
    labels = label_series(tallies.qubits)
    members = pl.DataFrame({str(k): labels.gather(each) for k, each in enumerate(columns)})
    return members.select(qubits=pl.concat_list(pl.all())).hstack(bounds)


def _bounds(
    counts: Floats, squared_shots: Floats, scatter: Floats, overlaps: Floats
) -> pl.DataFrame:
    """One row for each subset of qubits. Errors are Hoeffding's bound with a union bound.

    `counts` is outcomes × states × subsets. `squared_shots` is states × subsets: the sum over
    circuits of their shots squared. A subset with under two states has an infinite error.
    """
    dimension, states, subsets = counts.shape
    total = counts.sum(axis=0)
    total[total == 0] = np.nan
    chances = np.ascontiguousarray(counts / total)
    # Each shot has a variance of at most ¼. The shots of one circuit also share its scatter.
    variance = 0.25 / total + scatter**2 * squared_shots / total**2
    comparisons = max(subsets, 1) * comb(states, 2) * (2**dimension - 2)
    # The factor 2 gives single qubits and pairs half of the false alarms each.
    exponent = log(2 * comparisons / _FALSE_ALARM)
    bound = np.zeros(subsets)
    error = np.full(subsets, np.inf)
    for p, q in combinations(range(states), 2):
        scale = dimension * np.sqrt(2 - 2 * overlaps[p, q])
        distance = np.abs(chances[:, p] - chances[:, q]).sum(axis=0) / 2 / scale
        margin = np.sqrt(2 * exponent * (variance[p] + variance[q])) / scale
        better = distance - margin > bound - error
        bound = np.where(better, distance, bound)
        error = np.where(better, margin, error)
    return pl.DataFrame({"bound": bound, "error": error, "significant": bound > error})


def _scatter(tallies: Tallies) -> Floats:
    """For each qubit, a cautious figure for how far a witness's rate differs between circuits.

    Few witnesses say little about that. But a classical detector answers them with the mean of
    its answers to 0 and 1, so they scatter no more than those circuits do.
    """
    basis_variance, basis_limit = _excess_variance(tallies, range(2))
    witness_variance, witness_limit = _excess_variance(tallies, _WITNESSES)
    assumed = np.maximum(basis_variance, _ASSUMED_SCATTER**2)
    cautious = np.min([basis_limit, witness_limit, assumed], axis=0)
    return np.sqrt(np.maximum(witness_variance, cautious))


def _excess_variance(tallies: Tallies, states: range) -> tuple[Floats, Floats]:
    """The variance between circuits of one state beyond shot noise, and its 99.9% χ² limit."""
    rates = tallies.ones / tallies.shots[:, None]
    squares = np.zeros(len(tallies.qubits))
    shot_noise = np.zeros_like(squares)
    freedom = np.zeros_like(squares)
    for state in states:
        chosen = tallies.prepared == state
        circuits = np.maximum(chosen.sum(axis=0), 1)
        mean = (rates * chosen).sum(axis=0) / circuits
        squares += ((rates - mean) ** 2 * chosen).sum(axis=0)
        shot_noise += mean * (1 - mean) * ((1 / tallies.shots) @ chosen) * (1 - 1 / circuits)
        freedom += circuits - 1
    divisor = np.maximum(freedom, 1)
    limit = np.where(
        freedom > 0, squares / scipy.special.chdtri(divisor, 0.999) - shot_noise / divisor, np.inf
    )
    return ((squares - shot_noise) / divisor).clip(0), limit.clip(0)


def _both_read_one(tallies: Tallies) -> Floats:
    """(State, qubit) × (state, qubit): the shots in which both qubits read 1."""
    recording = tallies.recording
    width = len(recording.qubits)
    both = np.zeros((len(_WITNESSES) * width,) * 2)
    for circuit, prepared in zip(tallies.circuits, tallies.prepared, strict=True):
        columns = np.flatnonzero(prepared > 1)
        if len(columns) < 2:
            continue
        places = (prepared[columns].astype(int) - _WITNESSES.start) * width + columns
        first, end = recording.offsets[circuit : circuit + 2]
        for start in range(first, end, _CHUNK_ROWS):
            span = slice(start, min(start + _CHUNK_ROWS, end))
            bits = np.unpackbits(recording.read_rows(span), axis=1)[:, columns].astype(np.float32)
            weighted = bits if recording.counts is None else bits * recording.counts[span, None]
            both.ravel()[places[:, None] * len(both) + places] += weighted.T @ bits
    return both
