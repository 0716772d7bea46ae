"""Keeps the tracked pairs and their clusters in step with the charts' references."""

from collections.abc import Set

import numpy as np

from ..model.clustering import find_clusters
from ..tomography.estimators import significance_z
from .clusters import cluster_changes, identify
from .findings import PAIR_KINDS, ClusterChange, Kind, Subject
from .settings import ClusteringSettings
from .state import Baseline

# A tracked link lasts until it falls to this share of `min_strength`, so that it cannot flap.
_HYSTERESIS = 0.6
# A reference that has just been replaced is a link only this many standard errors from zero.
_CHANGED_Z = 3


def follow_links(
    baseline: Baseline, settings: ClusteringSettings, significant: Set[Subject], moved: Set[Subject]
) -> list[ClusterChange]:
    """References move only while they are learned or on a change, and so do the clusters."""
    memory = baseline.memory
    weights = dict(
        sorted(_link_weights(baseline, settings.min_strength, significant, moved).items())
    )
    memory.links, earlier_links = list(weights), memory.links
    inputs = [settings.max_size, settings.alpha, *weights.values()]
    if memory.links == earlier_links and inputs == memory.clustered_from:
        return []
    memory.clustered_from = inputs

    def of_kind(kind: Kind) -> dict[tuple[int, int], float]:
        return {(s.qubits[0], s.qubits[1]): w for s, w in weights.items() if s.kind == kind}

    old = memory.clusters
    new = find_clusters(
        memory.labels,
        of_kind("crosstalk"),
        joint_flips=of_kind("joint_flips"),
        max_size=settings.max_size,
        alpha=settings.alpha,
        incumbent=list(old.values()),
    )
    memory.clusters = identify(old, new, memory.next_cluster_id)
    memory.next_cluster_id = max([memory.next_cluster_id - 1, *memory.clusters]) + 1
    return cluster_changes(old.values(), new)


def _link_weights(
    baseline: Baseline, floor: float, significant: Set[Subject], moved: Set[Subject]
) -> dict[Subject, float]:
    labels, tracked, weights = baseline.memory.labels, set(baseline.memory.links), {}
    position, z = {label: place for place, label in enumerate(labels)}, significance_z(len(labels))
    for kind in PAIR_KINDS:
        chart = baseline.charts[kind]
        size = np.abs(chart.level)
        certain = ((size >= floor) & (size**2 > z**2 * chart.variance)).any(axis=0)
        candidates = {Subject(kind, (labels[a], labels[b])) for a, b in np.argwhere(certain)}
        candidates |= {s for s in (*tracked, *significant, *moved) if s.kind == kind}
        for subject in candidates:
            a, b = (position[qubit] for qubit in subject.qubits)
            sizes = size[:, a, b]
            if subject in moved:
                sizes = sizes * (sizes**2 > _CHANGED_Z**2 * chart.variance[:, a, b])
            weight = float(sizes.max())
            if weight >= (_HYSTERESIS * floor if subject in tracked else floor):
                weights[subject] = weight
    return weights
