"""Turns the terms that the regressions selected into `reset`, `unstable` and `three_body`."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import sqrt

import numpy as np

from ..core.qubits import sort_labels
from ..core.text import name_qubits
from ..tomography.basis import state_index
from ..tomography.regression import Regression
from ..tomography.tallies import Mask, Tallies
from ..tomography.target_model import TargetModel
from ..tomography.terms import SHORTEST_WINDOW, Previous, Product, Window
from .diagnosis import Diagnosis
from .reporting import (
    bar_chart,
    entries,
    error_by_group,
    error_through_run,
    labels_of,
    make_diagnosis,
)

# Real chips have many small steps and interactions that nobody would act on. These two kinds are
# therefore reported only from this many times `min_strength`.
_LARGER_THRESHOLD = 3
_BITS = ("0", "1")
_PAIR_STATES = ("00", "01", "10", "11")


@dataclass(frozen=True)
class Finding:
    """A certain effect on one target, in the prepared value in which it is larger."""

    target: int
    sources: tuple[int, ...]
    size: float
    stderr: float


def find_resets(
    tallies: Tallies, regressions: Sequence[Regression], min_strength: float
) -> list[Diagnosis]:
    """Return the qubits whose flips depend on their own state in the circuit before."""
    findings = (
        Finding(target, (), abs(model.size(term)), model.stderr(term))
        for target, model in _models(regressions)
        for term in model.certain_terms()
        if isinstance(term, Previous)
    )
    previous = tallies.recording.prepared[tallies.circuits - 1].astype(np.int64)
    previous[previous > 1] = -1
    diagnoses = []
    for columns, size, stderr in _grouped(_largest(findings, min_strength), tallies):
        qubits = labels_of(tallies, columns)
        series = {
            f"Prepared in {value}": error_by_group(
                tallies, columns, value, previous[:, columns], len(_BITS)
            )
            for value in (0, 1)
        }
        diagnosis = make_diagnosis(
            "reset",
            qubits,
            size=size,
            stderr=stderr,
            summary=f"The error of {name_qubits(qubits)} changes by {size:.3f} with the state that "
            f"the circuit before left {'them' if qubits[1:] else 'it'} in.",
            evidence=bar_chart("State in the circuit before", "Readout error", _BITS, series),
        )
        diagnoses.append(diagnosis)
    return diagnoses


def find_unstable(
    tallies: Tallies, regressions: Sequence[Regression], min_strength: float
) -> list[Diagnosis]:
    """Return the qubits whose error moved from one level to another during the run."""
    findings = (
        _gap_between_levels(target, model)
        for target, model in _models(regressions)
        if any(isinstance(term, Window) for term in model.certain_terms())
    )
    largest = _largest(findings, _LARGER_THRESHOLD * min_strength)
    return [
        make_diagnosis(
            "unstable",
            labels_of(tallies, columns),
            size=size,
            stderr=stderr,
            summary=f"The error of {name_qubits(labels_of(tallies, columns))} moved by {size:.3f} "
            "during the run.",
            evidence=error_through_run(tallies, columns),
        )
        for columns, size, stderr in _grouped(largest, tallies)
    ]


def find_three_body(
    regressions: Sequence[Regression], broken: Mask, min_strength: float
) -> list[Finding]:
    """Return the targets whose flips depend on two working sources jointly. Sizes are signed."""
    findings = (
        Finding(target, (term.first, term.second), model.size(term), model.stderr(term))
        for target, model in _models(regressions)
        for term in model.certain_terms()
        if isinstance(term, Product) and not broken[[term.first, term.second]].any()
    )
    return _largest(findings, _LARGER_THRESHOLD * min_strength)


def describe_three_body(tallies: Tallies, finding: Finding) -> Diagnosis:
    """Return the diagnosis for one result of `find_three_body`."""
    target = labels_of(tallies, [finding.target])
    sources = sort_labels(labels_of(tallies, finding.sources))
    states = tallies.prepared[:, tallies.recording.positions(sources)].astype(np.int64)
    state = np.where((states <= 1).all(axis=1), state_index(states), -1)[:, None]
    series = {
        f"Prepared in {value}": error_by_group(
            tallies, [finding.target], value, state, len(_PAIR_STATES)
        )
        for value in (0, 1)
    }
    return make_diagnosis(
        "three_body",
        target,
        sources=sources,
        size=finding.size,
        stderr=finding.stderr,
        summary=f"The error of {name_qubits(target)} depends on {name_qubits(sources)} jointly: "
        f"with both in 1 it is {abs(finding.size):.3f} {'higher' if finding.size > 0 else 'lower'} "
        "than their separate effects add up to.",
        evidence=bar_chart(
            f"State of {name_qubits(sources)}", "Readout error", _PAIR_STATES, series
        ),
    )


def _models(regressions: Sequence[Regression]) -> Iterator[tuple[int, TargetModel]]:
    for regression in regressions:
        yield from regression.models.items()


def _largest(findings: Iterable[Finding], threshold: float) -> list[Finding]:
    """For each target and its sources, the larger finding of its two values, if large enough."""
    by_size = sorted(findings, key=lambda finding: abs(finding.size))
    largest = {(finding.target, finding.sources): finding for finding in by_size}
    return [finding for _, finding in sorted(largest.items()) if abs(finding.size) >= threshold]


def _grouped(findings: list[Finding], tallies: Tallies) -> Iterator[tuple[list[int], float, float]]:
    """The columns of each entry, with their mean size and its standard error."""
    by_target = {finding.target: finding for finding in findings}
    for columns in entries(list(by_target), len(tallies.qubits)):
        size = np.mean([by_target[column].size for column in columns])
        variance = sum(by_target[column].stderr ** 2 for column in columns)
        yield columns, float(size), sqrt(variance) / len(columns)


def _gap_between_levels(target: int, model: TargetModel) -> Finding:
    """The highest level less the lowest. Slivers where two windows overlap are no level."""
    windows = [term for term in model.terms if isinstance(term, Window)]
    levels = model.levels()
    order = np.argsort(levels)
    low = order[SHORTEST_WINDOW - 1]
    high = order[-SHORTEST_WINDOW]
    rows = [model.index(window) for window in windows]
    fit = model.fit
    influence = (fit.terms[rows, high] - fit.terms[rows, low]) @ fit.influence[rows]
    return Finding(target, (), float(levels[high] - levels[low]), sqrt(influence**2 @ fit.noise))
