"""Warnings about what a recording's choice and order of circuits keeps it from showing."""

from collections.abc import Iterator

import numpy as np

from ..core.qubits import sort_labels
from ..core.text import name_qubits
from .estimators import Estimates
from .order import confounded_with_time, looks_like
from .tallies import Tallies
from .terms import Regressors


def caveats(tallies: Tallies, estimates: Estimates) -> list[str]:
    """Return a sentence for each thing that the circuits of these tallies cannot show."""
    labels = np.array(tallies.qubits, object)
    sentences = [
        f"No circuit prepares {name_qubits(labels[never])} in {value}, so that error is missing."
        for value in (0, 1)
        if (never := ~(tallies.prepared == value).any(axis=0)).any()
    ]
    pairs = estimates.pairs
    if unknown := pairs["coefficient"].null_count():
        sentences.append(
            f"The circuits have too few states for {unknown} of {len(pairs)} ordered pairs, whose "
            "coefficients are missing. A pair needs all of 00, 01, 10 and 11."
        )
    if unseen := np.count_nonzero(np.triu(tallies.covariance_shots == 0, 1)):
        sentences.append(
            f"Joint flips are missing for {unseen} of {len(estimates.joint_flips)} pairs. They "
            "need a circuit of two shots or more that prepares both qubits in 0 or 1."
        )
    sentences += _inseparable_sources(tallies, estimates)
    sentences += _pairs_like_resets(tallies, estimates)
    if len(pairs) > unknown and (slow := labels[confounded_with_time(tallies.prepared)]).size:
        sentences.append(
            f"The circuit order confounds {name_qubits(slow)} with time: cross-talk from there is "
            "hard to distinguish from drift during the run. Shuffle the circuits."
        )
    return sentences


def _inseparable_sources(tallies: Tallies, estimates: Estimates) -> Iterator[str]:
    """Significant sources that the design cannot distinguish from another qubit."""
    qubits = tallies.qubits
    prepared = tallies.prepared
    for source in sort_labels({source for source, _ in estimates.links()}):
        column = prepared[:, [qubits.index(source)]]
        alike = (prepared == column).all(axis=0) | (prepared == column ^ 1).all(axis=0)
        if others := [qubits[k] for k in np.flatnonzero(alike) if qubits[k] != source]:
            yield (
                f"Qubit {source} always changes state together with {name_qubits(others)}, so its "
                "cross-talk may come from there. Use more circuits."
            )


def _pairs_like_resets(tallies: Tallies, estimates: Estimates) -> Iterator[str]:
    """Significant pairs whose source follows the target's state in the circuit before."""
    regressors = Regressors(tallies)
    significant = estimates.pairs.filter("significant").fill_null(0)
    for source, target, *effects in significant["source", "target", "effect_0", "effect_1"].rows():
        source_column, target_column = tallies.recording.positions([source, target])
        own = tallies.prepared[:, target_column] == np.abs(effects).argmax()
        previous = regressors.previous_bits[own, target_column]
        if own.any() and looks_like(previous, regressors.bits[own, source_column, None]).any():
            yield (
                f"In this circuit order, the pair {source}→{target} cannot be distinguished from "
                f"a failed reset of qubit {target}. Shuffle the circuits, or use more."
            )
