"""Lays a run's tables out as the arrays that the control charts watch."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import polars as pl

from ..core.qubits import Label, sort_labels
from ..tomography.estimators import ERROR_COLUMNS
from .control_chart import Readings, Values
from .findings import Kind, Subject
from .observation import Observation
from .parameters import DISTINCT_FACTOR, UNLISTED_LINK_STDERRS

# Each qubit's place on the axes of the charts, in order of place.
Positions = Mapping[Label, int]


@dataclass(frozen=True)
class Signals:
    """One run's signals of each kind."""

    time: datetime
    is_confirmation: bool
    readings: dict[Kind, Readings]
    crosstalk_share: Values
    """What was taken off each readout error: prepared value × qubit."""


def read_signals(
    observation: Observation, positions: Positions, links: Iterable[Subject]
) -> Signals:
    """Lay a run out with each qubit at its place in `positions`.

    A pair that appears or varies moves its target's mean error too. So the share that `links`
    cause is taken off the errors, which leaves each qubit's own.
    """
    estimates = observation.estimates
    signals: dict[Kind, Readings] = {
        "crosstalk": _read(
            estimates.pairs,
            keys=["source", "target"],
            columns={"effect_0": "effect_0_stderr", "effect_1": "effect_1_stderr"},
            positions=positions,
        ),
        "joint_flips": _read_joint_flips(estimates.joint_flips, positions),
        "readout": _read(
            estimates.readout,
            keys=["qubit"],
            columns={name: f"{name}_stderr" for name in ERROR_COLUMNS},
            positions=positions,
        ),
    }
    if observation.quantum_links is not None:
        signals["quantum_crosstalk"] = _read_quantum_links(
            observation.quantum_links, signals["crosstalk"], positions
        )
    share = _crosstalk_share(signals, links, positions)
    errors = signals["readout"]
    signals["readout"] = Readings(errors.values - share, errors.stderrs)
    return Signals(observation.time, observation.is_confirmation, signals, share)


def significant_pairs(observation: Observation) -> set[Subject]:
    """The pairs and joint flips that this run alone proves."""
    estimates = observation.estimates
    pairs = _significant(estimates.pairs, "source", "target")
    joint_flips = _significant(estimates.joint_flips, "first", "second")
    return {Subject("crosstalk", pair) for pair in pairs} | {
        Subject("joint_flips", tuple(sort_labels(pair))) for pair in joint_flips
    }


def _significant(table: pl.DataFrame, one: str, other: str) -> list[tuple[Label, Label]]:
    chosen = table["significant"]
    return list(zip(table[one].filter(chosen), table[other].filter(chosen), strict=True))


def _crosstalk_share(
    signals: Mapping[Kind, Readings], links: Iterable[Subject], positions: Positions
) -> Values:
    """The part of each readout error that `links` cause, shaped prepared value × qubit.

    It is NaN where a link's two qubits were measured but the circuits cannot show its effect.
    """
    measured = np.isfinite(signals["readout"].values).sum(axis=0) > 0
    share = np.zeros_like(signals["readout"].values)
    flipping_together = np.zeros_like(share[0])
    for link in sorted(links, key=Subject.sort_key):
        one, other = (positions[qubit] for qubit in link.qubits)
        if not (measured[one] and measured[other]):
            continue
        values = signals[link.kind].values[:, one, other]
        if link.kind == "crosstalk":
            # The source is in the disturbing state in half of the circuits.
            share[:, other] += np.abs(values) / 2
        else:
            # Flipping together with chance p gives a covariance of p·(1 − p). The largest
            # counts, not the sum: three qubits that flip as one are in two pairs each.
            chance = 0.5 - np.sqrt(0.25 - np.nan_to_num(values[0]).clip(0, 0.25))
            flipping_together[[one, other]] = np.maximum(flipping_together[[one, other]], chance)
    if quantum := signals.get("quantum_crosstalk"):
        share += np.nansum(quantum.values, axis=1) / 2
    return share + flipping_together


def _read(
    table: pl.DataFrame, keys: Sequence[str], columns: Mapping[str, str], positions: Positions
) -> Readings:
    """`keys` name the qubit columns. `columns` maps each signal's column to that of its stderr."""
    shape = (len(columns), *[len(positions)] * len(keys))
    values = np.full(shape, np.nan, np.float32)
    stderrs = np.full(shape, np.nan, np.float32)
    if not table.is_empty():
        index = tuple(_places(table[key], positions) for key in keys)
        for signal, (value, stderr) in enumerate(columns.items()):
            values[signal][index] = table[value].cast(pl.Float32).to_numpy()
            stderrs[signal][index] = table[stderr].cast(pl.Float32).to_numpy()
    values[~np.isfinite(values + stderrs)] = np.nan
    return Readings(values, stderrs)


def _places(labels: pl.Series, positions: Positions) -> np.ndarray:
    """Look up a whole column of labels. Both ways are several times faster than a join."""
    if labels.dtype.is_integer():
        numbers = sorted(label for label in positions if isinstance(label, int))
        places = np.array([positions[number] for number in numbers])
        return places[np.searchsorted(numbers, labels.to_numpy())]
    in_order = pl.Enum([str(label) for label in positions])
    return labels.cast(pl.String).cast(in_order).to_physical().to_numpy()


def _read_joint_flips(table: pl.DataFrame, positions: Positions) -> Readings:
    """Each pair goes at [first, second] in natural order, whichever way the table lists it."""
    listed = _read(table, ["first", "second"], {"strength": "stderr"}, positions)
    natural = sort_labels(positions)
    rank = np.argsort([positions[label] for label in natural])
    in_order = rank[:, None] < rank

    def folded(array: Values) -> Values:
        return np.where(in_order, np.fmax(array, array.swapaxes(1, 2)), np.nan)

    return Readings(folded(listed.values), folded(listed.stderrs))


def _read_quantum_links(table: pl.DataFrame, classical: Readings, positions: Positions) -> Readings:
    listed = _read(table, ["source", "target"], {"strength": "stderr"}, positions)
    is_listed = np.isfinite(listed.values)
    values = np.where(is_listed, listed.values, 0)
    unlisted_stderrs = UNLISTED_LINK_STDERRS * classical.stderrs.max(axis=0)
    stderrs = np.where(is_listed, listed.stderrs, unlisted_stderrs)
    # An ordinary pair shows in QDOT's links too, but its classical effects already watch it.
    classical_strength = np.abs(classical.values).max(axis=0)
    is_ordinary = is_listed & (values < DISTINCT_FACTOR * classical_strength)
    values[is_ordinary | np.isnan(classical_strength)] = np.nan
    return Readings(values, stderrs)
