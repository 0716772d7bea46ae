"""Qubits whose outcome does not follow their own state: miswired, inverted or stuck."""

import numpy as np

from ..core.qubits import label_order
from ..core.recording import Floats, Integers
from ..core.text import join_words, name_qubits
from ..tomography.definitions import STUCK_CONTRAST
from ..tomography.tallies import Mask, Tallies
from .diagnosis import Diagnosis, Evidence
from .reporting import bar_chart, entries, labels_of, make_diagnosis, percent, wrong_share

# A qubit is miswired if its contrast with another's state is at least this, and beats the
# contrast with its own by this margin.
_MISWIRED_CONTRAST = 0.5
_MISWIRED_MARGIN = 0.25
_CERTAIN_Z = 5


def find_wiring_faults(tallies: Tallies, ignored: Mask) -> tuple[list[Diagnosis], Mask]:
    """Return the diagnoses, and a mask of the qubits in them. `ignored` qubits are not tested.

    The contrast of qubit i with qubit j is P(i reads 1 | j in 1) − P(i reads 1 | j in 0).
    """
    width = len(tallies.qubits)
    shots = [(tallies.prepared == value) * tallies.shots[:, None] for value in (0, 1)]
    totals = [np.where(each.any(axis=0), each.sum(axis=0), np.nan) for each in shots]
    # Circuits × qubits: the weights that turn rates of reading 1 into a contrast with that qubit.
    weights = shots[1] / totals[1] - shots[0] / totals[0]
    stderr = np.sqrt(0.25 / totals[0] + 0.25 / totals[1])
    rates = tallies.ones / tallies.shots[:, None]
    own = np.where(ignored, np.nan, (rates * weights).sum(axis=0))

    sources = _miswired_sources(rates, weights, own, stderr)
    own[list(sources)] = np.nan
    inverted = (own <= -STUCK_CONTRAST) & (own < -_CERTAIN_Z * stderr)
    # Few shots can give a working qubit a low contrast by chance.
    stuck = (own < STUCK_CONTRAST) & (own + _CERTAIN_Z * stderr < 0.75) & ~inverted

    diagnoses = [_miswired(tallies, sources)] if sources else []
    diagnoses += [_inverted(tallies, c) for c in entries(np.flatnonzero(inverted).tolist(), width)]
    diagnoses += [_stuck(tallies, c) for c in entries(np.flatnonzero(stuck).tolist(), width)]
    broken = inverted | stuck
    broken[list(sources)] = True
    return diagnoses, broken


def _miswired_sources(
    rates: Floats, weights: Floats, own: Floats, stderr: Floats
) -> dict[int, int]:
    """The column that each miswired column follows."""
    suspects: Integers = np.flatnonzero(np.abs(own) < 1 - _MISWIRED_MARGIN)
    contrasts = np.abs(np.nan_to_num(rates[:, suspects].T @ weights))
    sources = {}
    for column, row in zip(suspects.tolist(), contrasts, strict=True):
        source = int(row.argmax())
        margin = max(_MISWIRED_MARGIN, _CERTAIN_Z * stderr[source])
        if row[source] >= max(_MISWIRED_CONTRAST, abs(own[column]) + margin):
            sources[column] = source
    return sources


def _miswired(tallies: Tallies, sources: dict[int, int]) -> Diagnosis:
    """One wrong channel map moves several qubits, so they share an entry."""
    columns = sorted(sources, key=lambda column: label_order(tallies.qubits[column]))
    qubits = labels_of(tallies, columns)
    followed = labels_of(tallies, [sources[column] for column in columns])
    if qubits == followed[::-1] and len(qubits) == 2:
        summary = f"{name_qubits(qubits)} are swapped: each reads the other's state."
    elif len(qubits) == 1:
        summary = f"{name_qubits(qubits)} reads the state of {name_qubits(followed)}."
    else:
        moves = [f"{qubit} reads {source}" for qubit, source in zip(qubits, followed, strict=True)]
        summary = f"{len(qubits)} qubits read another's state: {join_words(moves, most=6)}."
    size, stderr = wrong_share(tallies, columns)
    return make_diagnosis(
        "miswired", qubits, sources=followed, size=size, stderr=stderr, summary=summary
    )


def _inverted(tallies: Tallies, columns: list[int]) -> Diagnosis:
    qubits = labels_of(tallies, columns)
    size, stderr = wrong_share(tallies, columns)
    return make_diagnosis(
        "inverted",
        qubits,
        size=size,
        stderr=stderr,
        summary=f"{_reads(tallies, columns)} the opposite of what was prepared in "
        f"{percent(size)} of shots.",
        evidence=_ones_by_state(tallies, columns),
    )


def _stuck(tallies: Tallies, columns: list[int]) -> Diagnosis:
    size, stderr = wrong_share(tallies, columns)
    ones = tallies.ones[:, columns].sum(axis=0) / tallies.shots.sum()
    if np.ptp(ones) > 0.2:
        outcome = "the same"
    elif ones.mean() > 0.5:
        outcome = f"1 in {percent(ones.mean())} of shots,"
    else:
        outcome = f"0 in {percent(1 - ones.mean())} of shots,"
    return make_diagnosis(
        "stuck",
        labels_of(tallies, columns),
        size=size,
        stderr=stderr,
        summary=f"{_reads(tallies, columns)} {outcome} whatever is prepared.",
        evidence=_ones_by_state(tallies, columns),
    )


def _reads(tallies: Tallies, columns: list[int]) -> str:
    if len(columns) == len(tallies.qubits) > 1:
        return "every qubit reads"
    return f"{name_qubits(labels_of(tallies, columns))} {'read' if columns[1:] else 'reads'}"


def _ones_by_state(tallies: Tallies, columns: list[int]) -> Evidence:
    shares = []
    for value in (0, 1):
        in_state = tallies.prepared[:, columns] == value
        shares.append(tallies.ones[:, columns][in_state].sum() / (tallies.shots @ in_state).sum())
    return bar_chart("Prepared state", "Share read as 1", ["0", "1"], {"Read as 1": shares})
