"""Combines the models of several runs into one that holds all of a device's qubits."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from ..core.qubits import Label
from .cluster_noise import ClusterNoise
from .clustering import Cluster
from .noise_model import NoiseModel


@dataclass(frozen=True)
class RunModel:
    """One run's model, and the qubits for which that run has the latest good figures."""

    model: NoiseModel
    started_at: datetime
    latest_for: Collection[Label]


def combine_models(runs: Sequence[RunModel], tracked: Sequence[Cluster]) -> NoiseModel:
    """Return a model with each qubit's latest figures, and the time of each.

    `runs` are newest first, and no qubit is in the `latest_for` of two. A cluster is taken whole
    from the newest run that has it, so its qubits count as measured at that run's time. A
    cluster counts only if it is one of the `tracked` ones, or a part of one.
    """
    # The order of the widest run, so that a run of a few qubits does not reorder the rest.
    widest_first = sorted(runs, key=lambda run: -len(run.model.qubits))
    source = {qubit: run for run in runs for qubit in run.latest_for}
    qubits = tuple(
        dict.fromkeys(q for run in widest_first for q in run.model.qubits if q in source)
    )
    columns = [(source[qubit].model, source[qubit].model.qubits.index(qubit)) for qubit in qubits]
    measured_at = {qubit: source[qubit].started_at for qubit in qubits}

    clusters: list[ClusterNoise] = []
    clustered: set[Label] = set()
    for run, cluster in _candidate_clusters(runs, tracked):
        if clustered.isdisjoint(cluster.qubits):
            clusters.append(cluster)
            clustered.update(cluster.qubits)
            measured_at |= dict.fromkeys(cluster.qubits, run.started_at)
    return NoiseModel(
        qubits=qubits,
        errors=np.array([model.errors[:, column] for model, column in columns]).reshape(-1, 2).T,
        shots=np.array([model.shots[:, column] for model, column in columns]).reshape(-1, 2).T,
        clusters=tuple(clusters),
        warnings=runs[0].model.warnings,
        uncovered=runs[0].model.uncovered,
        measured_at=measured_at,
    )


def _candidate_clusters(
    runs: Sequence[RunModel], tracked: Sequence[Cluster]
) -> list[tuple[RunModel, ClusterNoise]]:
    """Tracked clusters that some run measured whole, newest first; then parts of tracked ones."""
    whole = []
    partial = []
    # If a newer run has a qubit's latest figures, this run is taken to have measured it well too.
    good: set[Label] = set()
    for run in runs:
        good.update(run.latest_for)
        for cluster in run.model.clusters:
            if not good.issuperset(cluster.inputs):
                continue
            if Cluster(cluster.qubits, cluster.neighbours) in tracked:
                whole.append((run, cluster))
            elif any(_is_part_of(cluster, other) for other in tracked):
                partial.append((run, cluster))
    return whole + partial


def _is_part_of(fitted: ClusterNoise, tracked: Cluster) -> bool:
    return {*fitted.inputs} <= {*tracked.qubits, *tracked.neighbours}
