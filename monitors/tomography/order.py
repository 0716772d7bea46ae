"""The order of a run's circuits, which decides whether a reset or drift passes for a pair."""

import numpy as np

from ..core.recording import Bytes, Floats
from .tallies import Mask, centred_bits

# The order is chosen among several shuffles only for runs of up to this many circuits. In longer
# runs, chance correlations are small in every shuffle.
_MOST_CIRCUITS_TO_CHOOSE = 64
_ORDERS_TRIED = 1024
# Larger designs try fewer orders, to stay within this many prepared states in all.
_MOST_STATES = 1 << 15
# Two terms with a higher correlation than this cannot be distinguished.
ALIKE = 0.95
# A reset that cannot be seen at all counts as this correlation: bad, but better than a reset that
# looks like a pair.
_UNSEEN_RESET_COST = 0.7
# Shuffles are scored by the sum of their correlations to this power, so that the worst decide.
_SCORE_POWER = 8
# The runs test's threshold, in standard deviations.
_RUNS_TEST_Z = 2.4
# If a qubit keeps its state for this many circuits on average, drift can pass for its effect.
_LONG_STRETCH = 32


def shuffle_circuits(prepared: Bytes, rng: np.random.Generator) -> Bytes:
    """Return the circuits (circuits × qubits) in a random order.

    In a fixed order, drift during the run would read as cross-talk. But in a short run, a shuffle
    can by chance make one qubit's previous state match another's present state. A failed reset
    would then read as cross-talk, so the best of many shuffles is taken (restricted randomisation).
    """
    circuits, width = prepared.shape
    # With more qubits than circuits, some of them are highly correlated in any order.
    if not width <= circuits <= _MOST_CIRCUITS_TO_CHOOSE:
        return rng.permutation(prepared)
    tries = int(np.clip(_MOST_STATES // prepared.size, 1, _ORDERS_TRIED))
    orders = prepared[rng.permuted(np.tile(np.arange(circuits), (tries, 1)), axis=1)]
    correlations = np.array(
        [_source_correlations(orders, value, wraps) for value in (0, 1) for wraps in (True, False)]
    )
    correlations[..., np.eye(width, dtype=bool)] *= _UNSEEN_RESET_COST
    return orders[(correlations.max(axis=-1) ** _SCORE_POWER).sum(axis=(0, 2)).argmin()]


def reset_correlations(prepared: Bytes) -> Floats:
    """Return, for each qubit, how far its previous state can be mistaken for something else.

    That is the largest |correlation| with any other qubit's present state, among the circuits that
    prepare the qubit in 0, or in 1. It is 1 too if the previous state never varies there.
    `prepared` is circuits × qubits.
    """
    return np.max(
        [_source_correlations(prepared, value, wraps=True) for value in (0, 1)], axis=(0, -1)
    )


def _source_correlations(prepared: Bytes, value: int, wraps: bool) -> Floats:
    """The correlations behind `reset_correlations` for one value: … × target × source.

    If `wraps`, the last circuit precedes the first. Otherwise the first starts from 0.
    """
    bits = centred_bits(prepared).astype(np.float32)
    previous = np.roll(bits, 1, axis=-2)
    if not wraps:
        previous[..., 0, :] = -0.5
    own = (prepared == value).astype(np.float32)
    circuits = np.maximum(own.sum(axis=-2, keepdims=True), 1)
    previous = own * (previous - (own * previous).sum(axis=-2, keepdims=True) / circuits)
    previous_spread = (previous**2).sum(axis=-2)[..., None]
    source_spread = own.mT @ bits**2 - (own.mT @ bits) ** 2 / circuits.mT
    correlations = np.abs(previous.mT @ bits) / np.sqrt(
        np.maximum(previous_spread * source_spread, 1e-6)
    )
    # The target's own column stands for a previous state that never varies.
    return np.where(np.eye(bits.shape[-1], dtype=bool), previous_spread < 1e-6, correlations)


def looks_like(values: Floats, bits: Floats) -> Mask:
    """Return the columns of `bits` (circuits × qubits) that these values almost repeat."""
    centred = values - values.mean()
    spreads = len(bits) * bits.var(axis=0) * (centred @ centred)
    return (centred @ bits) ** 2 > ALIKE**2 * np.maximum(spreads, 1e-12)


def confounded_with_time(prepared: Bytes) -> Mask:
    """Return which qubits change state far less often than in a shuffle, by a runs test."""
    circuits = len(prepared)
    changes = (prepared[1:] != prepared[:-1]).sum(axis=0)
    # A shuffle changes a qubit's state 2·p·(1 − p) of the time, give or take the square root.
    ones = (prepared == 1).mean(axis=0)
    expected = 2 * ones * (1 - ones) * circuits
    slow = changes < max(2, circuits / _LONG_STRETCH)
    return slow & (changes > 0) & (changes < expected - _RUNS_TEST_Z * np.sqrt(expected))
