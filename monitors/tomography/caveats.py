"""What a recording's choice and order of circuits keeps it from showing."""

from collections.abc import Iterable

import numpy as np

from ..core.qubits import Label, sort_labels
from ..core.recording import Bytes
from ..core.text import name_qubits
from .estimators import Estimates

# If a qubit keeps its state for this many circuits on average, slow drift can pass for its effect.
_LONG_STRETCH = 32


def caveats(prepared: Bytes, estimates: Estimates) -> list[str]:
    """Return a warning for each thing that these circuits (circuits × qubits) cannot show."""
    labels = np.array(estimates.qubits, object)
    sentences = [
        f"No circuit prepares {name_qubits(labels[never])} in {value}, so that error is missing."
        for value in (0, 1)
        if (never := ~(prepared == value).any(axis=0)).any()
    ]
    pairs = estimates.pairs
    if unknown := pairs["coefficient"].null_count():
        sentences.append(
            f"The circuits have too few states for {unknown} of {len(pairs)} ordered pairs, whose "
            "coefficients are missing. A pair needs all of 00, 01, 10 and 11."
        )
    if unseen := estimates.joint_flips["strength"].null_count():
        sentences.append(
            f"Joint flips are missing for {unseen} of {len(estimates.joint_flips)} pairs. They "
            "need a circuit of two shots or more that prepares both qubits in 0 or 1."
        )
    sentences += _inseparable_sources(
        prepared, estimates.qubits, {source for source, _ in estimates.links()}
    )
    if len(pairs) > unknown and (tied := labels[_tied_to_clock(prepared)]).size:
        sentences.append(
            f"The circuit order ties {name_qubits(tied)} to the clock: drift during the run reads "
            "as cross-talk from there. Shuffle the circuits."
        )
    return sentences


def _tied_to_clock(prepared: Bytes) -> np.ndarray:
    """Which qubits change state far less often than a shuffle would have them (a runs test)."""
    circuits = len(prepared)
    changes = (prepared[1:] != prepared[:-1]).sum(axis=0)
    # A shuffle changes a qubit's state 2·p·(1 − p) of the time, give or take the square root.
    ones = (prepared == 1).mean(axis=0)
    expected = 2 * ones * (1 - ones) * circuits
    slow = changes < max(2, circuits / _LONG_STRETCH)
    return slow & (changes > 0) & (changes < expected - 2.4 * np.sqrt(expected))


def _inseparable_sources(
    prepared: Bytes, qubits: tuple[Label, ...], sources: Iterable[Label]
) -> list[str]:
    """Sources that the design cannot tell from another qubit."""
    sentences = []
    for source in sort_labels(sources):
        column = prepared[:, [qubits.index(source)]]
        alike = (prepared == column).all(axis=0) | (prepared == column ^ 1).all(axis=0)
        if others := [qubits[k] for k in np.flatnonzero(alike) if qubits[k] != source]:
            sentences.append(
                f"Qubit {source} always changes state together with {name_qubits(others)}, so its "
                "cross-talk may come from there. Use more circuits."
            )
    return sentences
