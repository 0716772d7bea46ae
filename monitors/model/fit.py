"""Fits a noise model to a recording, and scores a model on a later one."""

from collections.abc import Sequence

import numpy as np

from ..core.errors import InputError
from ..core.recording import Bytes, Floats, Integers, Recording
from ..core.text import name_qubits
from ..tomography.basis import basis_states, state_index
from ..tomography.tallies import Tallies, tally
from .cluster_noise import ClusterNoise
from .clustering import MAX_CLUSTER_SIZE, MAX_NEIGHBOURS, Cluster
from .noise_model import NoiseModel

# A column's own scatter is blended with this many circuits' worth of its cluster's.
_POOLED_CIRCUITS = 4


def fit_model(
    recording: Recording,
    clusters: Sequence[Cluster] = (),
    *,
    neighbours: bool = True,
    tallies: Tallies | None = None,
) -> NoiseModel:
    """Fit the clusters-and-neighbours model; with no clusters, the tensor-product model.

    A cluster whose states were not all prepared loses neighbours, weakest first, and then
    members. The model's `warnings` say so, and its `missing` lists the states to add.
    """
    _check(clusters)
    tallies = tally(recording) if tallies is None else tallies
    column = {qubit: place for place, qubit in enumerate(recording.qubits)}
    flips = tallies.flips
    errors, shots = _single_qubits(tallies, flips)
    unseen = [qubit for qubit, n in zip(recording.qubits, shots.min(axis=0), strict=True) if not n]
    uncovered: list[tuple[int, ...]] = [(qubit,) for qubit in unseen]
    warnings = []
    if unseen:
        warnings.append(
            f"The noise model leaves out {name_qubits(unseen)}: not prepared in both 0 and 1."
        )
    fitted = []
    for cluster in clusters:
        # Tracked clusters may name qubits that this run lacks.
        wanted = Cluster(
            tuple(qubit for qubit in cluster.qubits if qubit in column),
            tuple(qubit for qubit in cluster.neighbours if neighbours and qubit in column),
        )
        if not wanted.qubits:
            continue
        parts = _covered_parts(wanted, tallies, flips, column)
        fitted += parts
        if parts != [wanted] and len(wanted.qubits + wanted.neighbours) > 1:
            uncovered.append(wanted.neighbours + wanted.qubits)
            smaller = "; ".join(map(_described, parts)) or "single qubits"
            warnings.append(
                f"Not every state of {_described(wanted)} was prepared, so the noise model falls "
                f"back to {smaller}."
            )
    counts = recording.marginal_counts([cluster.qubits for cluster in fitted])
    noise = tuple(
        _cluster_noise(c, tallies.prepared[:, [column[q] for q in c.neighbours + c.qubits]], found)
        for c, found in zip(fitted, counts, strict=True)
    )
    return NoiseModel(recording.qubits, errors, shots, noise, tuple(warnings), tuple(uncovered))


def _check(clusters: Sequence[Cluster]) -> None:
    taken: set[int] = set()
    for cluster in clusters:
        if len(cluster.qubits) > MAX_CLUSTER_SIZE or len(cluster.neighbours) > MAX_NEIGHBOURS:
            raise InputError(
                f"The cluster of {_described(cluster)} is too large; keep to {MAX_CLUSTER_SIZE} "
                f"qubits and {MAX_NEIGHBOURS} neighbours."
            )
        labels = cluster.qubits + cluster.neighbours
        for qubit in labels:
            if labels.count(qubit) > 1 or (qubit in taken and qubit in cluster.qubits):
                raise InputError(f"Qubit {qubit} is listed twice in the clusters; remove one.")
        taken.update(cluster.qubits)


def _single_qubits(tallies: Tallies, flips: Integers) -> tuple[Floats, Floats]:
    errors, effective = np.full((2, flips.shape[1]), np.nan), np.zeros((2, flips.shape[1]))
    for value in (0, 1):
        chosen = tallies.prepared == value
        misread = (flips * chosen).astype(float)
        shots = tallies.shots.astype(float) @ chosen
        np.divide(misread.sum(axis=0), shots, out=errors[value], where=shots > 0)
        excess = _chi_square((1 / tallies.shots) @ misread**2, misread.sum(axis=0), shots)
        effective[value] = shots / np.maximum(excess / np.maximum(chosen.sum(axis=0) - 1, 1), 1)
    return errors, effective


def _chi_square(squares: Floats, misread: Floats, shots: Floats) -> Floats:
    """Pearson's statistic for circuits sharing one rate, from Σ misread²/shots and the totals."""
    rate = misread / np.maximum(shots, 1)
    return (squares - misread * rate).clip(0) / np.maximum(rate * (1 - rate), 1e-12)


def _cluster_noise(cluster: Cluster, prepared: Bytes, counts: Integers) -> ClusterNoise:
    usable = (prepared <= 1).all(axis=1)
    state, counts = state_index(prepared[usable]), counts[usable]
    totals = np.zeros((1 << prepared.shape[1], counts.shape[1]))
    np.add.at(totals, state, counts)
    shots, each = totals.sum(axis=1), counts.sum(axis=1)
    misread = (each - counts[np.arange(len(state)), state % counts.shape[1]]).astype(float)
    excess = _chi_square(
        np.bincount(state, misread**2 / each).astype(float),
        np.bincount(state, misread).astype(float),
        shots,
    )
    freedom = np.bincount(state) - 1
    pooled = excess.sum() / max(freedom.sum(), 1)
    dispersion = (excess + _POOLED_CIRCUITS * pooled) / (freedom + _POOLED_CIRCUITS)
    return ClusterNoise(
        cluster.qubits, cluster.neighbours, totals.T / shots, shots / np.maximum(dispersion, 1)
    )


def _covered_parts(
    cluster: Cluster, tallies: Tallies, flips: Integers, column: dict[int, int]
) -> list[Cluster]:
    """The cluster if all its states occur, or else what is left on shedding its weakest ties."""
    labels = cluster.neighbours + cluster.qubits
    if len(labels) < 2:
        return []
    prepared = tallies.prepared[:, [column[qubit] for qubit in labels]]
    seen = np.bincount(state_index(prepared[(prepared <= 1).all(axis=1)]))
    if np.count_nonzero(seen) == 1 << len(labels):
        return [cluster]
    signs = (prepared == 1).astype(float) - (prepared == 0)
    rates = flips[:, [column[qubit] for qubit in labels]] / tallies.shots[:, None]
    effect = np.abs((signs - signs.mean(axis=0)).T @ rates)
    np.fill_diagonal(effect, 0)
    effect[:, : len(cluster.neighbours)] = 0
    ties = dict(zip(labels, (effect + effect.T).sum(axis=0), strict=True))
    # A qubit that lacks a value of its own is the obstacle, whatever its ties.
    stuck = [q for q, own in zip(labels, prepared.T, strict=True) if not {0, 1} <= set(own)]
    shed = min(stuck or cluster.neighbours or cluster.qubits, key=ties.__getitem__)
    rest = Cluster(
        tuple(qubit for qubit in cluster.qubits if qubit != shed),
        tuple(qubit for qubit in cluster.neighbours if qubit != shed),
    )
    return _covered_parts(rest, tallies, flips, column) if rest.qubits else []


def _described(cluster: Cluster) -> str:
    beside = f" with neighbouring {name_qubits(cluster.neighbours)}" if cluster.neighbours else ""
    return name_qubits(cluster.qubits) + beside


def prediction_error(
    model: NoiseModel, recording: Recording, tallies: Tallies | None = None
) -> float | None:
    """The largest gap between a misread rate that the model predicts and the one observed.

    The rates are P(i is misread | y_i, y_j) for all qubits i and j. Each pools many circuits,
    which keeps shot noise small, and taking the largest keeps one stale pair visible among
    thousands. None if model and recording have nothing in common.
    """
    column = {qubit: place for place, qubit in enumerate(recording.qubits)}
    tallies = tally(recording) if tallies is None else tallies
    prepared, shots = tallies.prepared, tallies.shots.astype(float)
    errors = np.full((2, len(column)), np.nan)
    shared = [place for place, qubit in enumerate(model.qubits) if qubit in column]
    errors[:, [column[model.qubits[place]] for place in shared]] = model.errors[:, shared]
    expected = np.where(prepared == 0, errors[0], np.where(prepared == 1, errors[1], np.nan))
    for cluster in model.clusters:
        if not column.keys() >= set(cluster.inputs):
            continue
        inputs = [column[qubit] for qubit in cluster.inputs]
        own = inputs[len(cluster.neighbours) :]
        usable = np.flatnonzero((prepared[:, inputs] <= 1).all(axis=1))[:, None]
        ones = (cluster.matrix.T @ basis_states(len(own)))[state_index(prepared[usable, inputs])]
        expected[:, own] = np.nan
        expected[usable, own] = np.abs(prepared[usable, own] - ones)
    shots = shots[:, None] * ~np.isnan(expected)
    excess = np.nan_to_num(tallies.flips - expected * shots)
    states = np.concatenate([prepared == 0, prepared == 1], axis=1).astype(np.float32)
    gaps, totals = ((np.tile(x.astype(np.float32), 2) * states).T @ states for x in (excess, shots))
    return float((np.abs(gaps) / np.maximum(totals, 1)).max()) if totals.any() else None
