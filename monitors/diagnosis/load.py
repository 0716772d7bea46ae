"""Load: a qubit's error grows with the number of other qubits in its group that are in 1.

The group is the whole chip or one feed line. The usual reason is a shared amplifier that
compresses. Every pair in the group then has the same small effect, and the load is their sum.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple

import numpy as np

from ..core.recording import Floats, Integers
from ..core.text import name_qubits
from ..tomography.estimators import Causes
from ..tomography.significance import CAUSE_FAMILY_ERROR, p_value
from ..tomography.tallies import Mask, Tallies, centred_bits
from ..tomography.terms import Source
from .diagnosis import Diagnosis, Evidence
from .reporting import error_by_group, labels_of, line_chart, make_diagnosis

# In a smaller group, a load cannot be distinguished from a few pairs, and is reported as those.
FEWEST_QUBITS = 4
# A load comes from all of a group. At most this share of its pairs may clearly lack their part.
_MOST_ABSENT_PAIRS = 0.2
_CHART_POINTS = 9


@dataclass(frozen=True, eq=False)
class Load:
    """A load, with the columns of the group that makes it."""

    diagnosis: Diagnosis
    columns: Integers


@dataclass(frozen=True, eq=False)
class _Group:
    line: str | None
    """None for the whole chip."""
    columns: Integers
    counted: Mask
    """Members × members, as target × source: the pairs on which the load is measured."""


class _Slope(NamedTuple):
    """The extra flips for each further qubit in 1."""

    effect: float
    stderr: float
    p_value: float


def find_loads(causes: Causes, min_strength: float) -> list[Load]:
    """Test the whole chip, and then each feed line of the recording on top of that."""
    groups = [group for group in _groups(causes) if len(group.columns) >= FEWEST_QUBITS]
    loads = []
    chip_effect = 0.0
    for group in groups:
        others = len(group.columns) - 1
        if (slope := _pooled_slope(causes, group)) is None:
            continue
        size = (slope.effect - chip_effect) * others
        stderr = slope.stderr * others
        is_certain = slope.p_value < CAUSE_FAMILY_ERROR / len(groups) and size > 3 * stderr
        if is_certain and size >= min_strength and _is_even(causes, group, slope.effect):
            loads.append(Load(_diagnosis(causes, group, size, stderr), group.columns))
            if group.line is None:
                chip_effect = slope.effect
    return loads


def _groups(causes: Causes) -> Iterator[_Group]:
    recording = causes.usable.recording
    width = len(recording.qubits)
    working = ~causes.broken & ~causes.broken[:, None] & ~np.eye(width, dtype=bool)
    lines = {
        name: np.flatnonzero(np.isin(np.array(recording.qubits, object), members))
        for name, members in recording.lines.items()
    }
    # The chip's load is measured between lines only, so that a line's own cannot pass for it.
    between_lines = working.copy()
    for columns in lines.values():
        if len(columns) >= FEWEST_QUBITS:
            between_lines[np.ix_(columns, columns)] = False
    yield _Group(None, np.arange(width), between_lines)
    for name, columns in lines.items():
        yield _Group(name, columns, working[np.ix_(columns, columns)])


def _pooled_slope(causes: Causes, group: _Group) -> _Slope | None:
    """The effect that the group's pairs have in common, or None if the circuits cannot show it.

    It is one slope of the members' flip rates on their number of others in 1, with a mean for each
    member and value. Its standard error is cluster-robust, since a circuit's qubits share noise.
    """
    tallies = causes.usable
    prepared = tallies.prepared[:, group.columns]
    bits = centred_bits(prepared).astype(np.float32)
    others = bits @ group.counted.T.astype(np.float32)
    rate = tallies.flip_rate[group.columns]
    # Members count by their precision. The floor keeps one with no flips from taking over.
    precision = 1 / np.maximum(rate * (1 - rate), np.median(rate * (1 - rate)))
    # For each circuit, the sums over members of weight·x·y and of weight·x².
    products = np.zeros(len(prepared))
    squares = np.zeros(len(prepared))
    for value in (0, 1):
        weights = (prepared == value) * tallies.shots[:, None] * precision
        x = _centre(others, weights)
        y = _centre(_rates_without_other_causes(causes, group, value), weights)
        products += (weights * x * y).sum(axis=1)
        squares += (weights * x**2).sum(axis=1)
    if squares.sum() < 1e-6 or len(prepared) < 3:
        return None
    slope = products.sum() / squares.sum()
    shot_noise = 1 / squares.sum()
    leverage = (squares / squares.sum()).clip(max=0.9)
    scatter = ((products - slope * squares) ** 2 / (1 - leverage)).sum() / squares.sum() ** 2
    variance = max(scatter, shot_noise)
    p = p_value(slope / sqrt(variance), len(prepared) - 2, variance / shot_noise)
    return _Slope(slope, sqrt(variance), float(p))


def _centre(values: Floats, weights: Floats) -> Floats:
    return values - (weights * values).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-12)


def _rates_without_other_causes(causes: Causes, group: _Group, value: int) -> Floats:
    """Circuits × members: flip rates less every selected term that cannot be part of the load."""
    tallies = causes.usable
    regression = causes.regressions[value]
    rates = tallies.flips[:, group.columns] / tallies.shots[:, None]
    member = {column: place for place, column in enumerate(group.columns.tolist())}
    models = {target: model for target, model in regression.models.items() if target in member}
    typical = _median(_counted(regression.effect, group)) if models else 0.0
    for target, model in models.items():
        for term in model.terms:
            if isinstance(term, Source) and term.column in member:
                is_counted = group.counted[member[target], member[term.column]]
                tolerance = max(typical, 4 * model.stderr(term)) if typical > 0 else 0
                if is_counted and abs(model.size(term) - typical) < tolerance:
                    continue
            rates[model.circuits, member[target]] -= model.contribution(term)
    return rates


def _is_even(causes: Causes, group: _Group, effect: float) -> bool:
    """Whether most pairs have their part of the load, so that it is not just a few weak pairs."""
    zero, one = causes.regressions
    effects = (_counted(zero.effect, group) + _counted(one.effect, group)) / 2
    stderr = np.hypot(_counted(zero.stderr, group), _counted(one.stderr, group)) / 2
    absent = float(np.mean(effects + 2 * stderr < effect / 3))
    return _median(effects) >= effect / 2 and absent <= _MOST_ABSENT_PAIRS


def _counted(matrix: Floats, group: _Group) -> Floats:
    return matrix[np.ix_(group.columns, group.columns)][group.counted]


def _median(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if known.size else 0.0


def _diagnosis(causes: Causes, group: _Group, size: float, stderr: float) -> Diagnosis:
    affected = group.columns[~causes.broken[group.columns]]
    qubits = labels_of(causes.usable, affected)
    where = "across the chip"
    if group.line is not None:
        where = f"on feed line {group.line} ({name_qubits(qubits)})"
    return make_diagnosis(
        "load",
        qubits,
        size=size,
        stderr=stderr,
        summary=f"Errors {where} grow with the number of qubits in 1, by {size:.3f} from none of "
        "the others to all.",
        evidence=_error_by_load(causes.usable, affected),
    )


def _error_by_load(tallies: Tallies, columns: Integers) -> Evidence:
    bits = centred_bits(tallies.prepared[:, columns])
    share = 0.5 + (bits.sum(axis=1, keepdims=True) - bits) / max(len(columns) - 1, 1)
    points = np.linspace(share.min(), share.max(), max(2, min(_CHART_POINTS, len(columns))))
    nearest = np.searchsorted((points[1:] + points[:-1]) / 2, share)
    series = {
        f"Prepared in {value}": error_by_group(tallies, columns, value, nearest, len(points))
        for value in (0, 1)
    }
    return line_chart("Share of the other qubits in 1", "Readout error", points, series)
