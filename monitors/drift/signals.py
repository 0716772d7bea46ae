"""The watched signals: how each kind is read from a run's estimates, and how it behaves."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import log

import numpy as np
import polars as pl

from ..tomography.estimators import ERROR_COLUMNS, Estimates
from .cusum import Mask, Tuning, Values
from .findings import Kind, Subject
from .settings import DriftSettings

# Signals of one subject, and qubits that name it.
SHAPES: dict[Kind, tuple[int, int]] = {
    "crosstalk": (2, 2),
    "joint_flips": (1, 2),
    "readout": (2, 1),
}

_PAIR_WANDER = 0.15
# On the log scale: the least and the most wander that a qubit is believed to have.
_READOUT_WANDER = (0.16, 0.28)
# The rise that readout charts are tuned to: this much, within these multiples of the error.
_READOUT_RISE, _READOUT_RISE_FACTORS = 0.06, (0.6, 1.2)
# Added to an error before taking its logarithm, so that 0.001 → 0.004 is no event.
_LOG_OFFSET = 0.005
# A change of exactly the size asked for is measured a little short half of the time.
_TOLERANCE = 0.8
# A qubit whose readings differ by less than this between 0 and 1 is stuck.
_MIN_CONTRAST = 0.1


@dataclass(frozen=True)
class Readings:
    """One run's signals on the tracker's labels; NaN where the run shows nothing."""

    values: dict[Kind, Values]
    variances: dict[Kind, Values]
    crosstalk_share: Values
    """The part of each readout error that is cross-talk, which its signal leaves out."""
    stuck: set[int]


def to_error(level: Values) -> Values:
    """A readout signal as a probability."""
    return np.exp(level) - _LOG_OFFSET


def tunings(settings: DriftSettings, qubits: int) -> dict[Kind, Tuning]:
    def limit(signals: int) -> float:
        # A CUSUM of log-likelihood ratios cries wolf less than once in e^limit runs.
        return log(2 * max(1, signals) * settings.runs_per_false_alarm)

    def pair_matters(before: Values, after: Values) -> Mask:
        # Strengths have no sign: one too weak to matter may turn round without becoming news.
        larger = np.maximum(np.abs(before), np.abs(after))
        return np.minimum(np.abs(after - before), larger) >= _TOLERANCE * settings.min_change

    def readout_shift(level: Values) -> Values:
        error = np.exp(level)
        factor = (_READOUT_RISE / error).clip(*_READOUT_RISE_FACTORS)
        return np.log1p(np.maximum(factor, settings.min_readout_change / error))

    low, high = _READOUT_WANDER
    pair = Tuning(
        shift=lambda level: np.maximum(settings.min_change, np.abs(level) / 2),
        wander=lambda level, learned: np.maximum((_PAIR_WANDER * level) ** 2, learned),
        matters=pair_matters,
        limit=limit(5 * qubits * (qubits - 1) // 2),
    )
    readout = Tuning(
        shift=readout_shift,
        wander=lambda _, learned: (learned + low**2 / 2).clip(low**2, high**2),
        matters=lambda a, b: (
            np.abs(np.exp(b) - np.exp(a)) >= _TOLERANCE * settings.min_readout_change
        ),
        limit=limit(2 * qubits),
    )
    return {"crosstalk": pair, "joint_flips": pair, "readout": readout}


def read_signals(
    estimates: Estimates, position: Mapping[int, int], links: Iterable[Subject]
) -> Readings:
    """Lay the estimates out by `position`. `links` are the pairs known to disturb a qubit."""
    labels = np.array(sorted(position))
    places = np.array([position[label] for label in labels])

    def spread(frame: pl.DataFrame, keys: list[str], columns: Iterable[str]) -> Values:
        index = tuple(places[np.searchsorted(labels, frame[key].to_numpy())] for key in keys)
        layers = [frame[column].to_numpy() for column in columns]
        array = np.full((len(layers), *[len(labels)] * len(keys)), np.nan, np.float32)
        array[(slice(None), *index)] = layers
        return array

    pairs, ordered = estimates.pairs, ["source", "target"]
    effects = spread(pairs, ordered, ["effect_0", "effect_1"])
    effect_variances = spread(pairs, ordered, ["effect_0_stderr", "effect_1_stderr"]) ** 2
    joint, joint_stderr = spread(estimates.joint_flips, ["first", "second"], ["strength", "stderr"])
    errors = spread(estimates.readout, ["qubit"], ERROR_COLUMNS)
    variances = spread(estimates.readout, ["qubit"], [f"{c}_stderr" for c in ERROR_COLUMNS]) ** 2

    # A pair that appears or wanders moves its target's mean error too. Leave that share out.
    stuck = np.abs(1 - errors.sum(axis=0)) < _MIN_CONTRAST
    measured, crosstalk_share = set(estimates.qubits), np.zeros_like(errors)
    together = np.zeros_like(errors[0])
    for link in links:
        one, other = (position[qubit] for qubit in link.qubits)
        if not measured.issuperset(link.qubits) or stuck[other]:
            continue
        if link.kind == "crosstalk":
            # NaN if the circuits cannot part the two, which leaves the error unknown as well.
            crosstalk_share[:, other] += np.abs(effects[:, one, other]) / 2
            variances[:, other] += effect_variances[:, one, other] / 4
        else:
            # Flipping together with chance p gives a covariance of p·(1 − p). The largest
            # counts, not the sum: three qubits that flip as one are in two pairs each.
            chance = 0.5 - np.sqrt(0.25 - np.nan_to_num(joint[one, other]).clip(0, 0.25))
            together[[one, other]] = np.maximum(together[[one, other]], chance)
    crosstalk_share += together

    # A stuck qubit hides its cross-talk; that is one fault, not a dissolved cluster as well.
    for array in (effects, joint):
        array[..., stuck, :] = array[..., :, stuck] = np.nan
    own = (errors - crosstalk_share).clip(0) + _LOG_OFFSET
    return Readings(
        {"crosstalk": effects, "joint_flips": joint[None], "readout": np.log(own)},
        {
            "crosstalk": effect_variances,
            "joint_flips": joint_stderr[None] ** 2,
            "readout": variances / own**2,
        },
        np.nan_to_num(crosstalk_share),
        {label for label, place in position.items() if stuck[place]},
    )
