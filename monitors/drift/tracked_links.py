"""Keeps a device's tracked pairs, and the clusters built on them, up to date."""

from collections import defaultdict
from collections.abc import Mapping, Set

import numpy as np

from ..model.clustering import Links, find_clusters
from ..tomography.significance import significance_z
from .clusters import cluster_changes, identify
from .detector_state import DetectorState
from .deviation import Deviation
from .findings import CLUSTERED_KINDS, ClusterChange, Kind, Subject
from .parameters import CLEAR_STDERRS, LINK_HYSTERESIS
from .settings import ClusteringSettings


def update_links(
    state: DetectorState,
    settings: ClusteringSettings,
    significant: Set[Subject],
    moved: Set[Subject],
) -> list[ClusterChange]:
    """Update the links and clusters in `state`, and return how the clusters changed.

    `significant` pairs were proven by the latest run, and the levels of `moved` subjects have just
    changed. Clusters are searched again only after such a change, so noise cannot move them.
    """
    memory = state.memory
    strengths = _link_strengths(state, settings.min_strength, significant, moved)
    links = sorted(strengths, key=Subject.sort_key)
    search_settings = (settings.max_size, settings.alpha)
    is_unchanged = links == memory.links and search_settings == memory.clustered_with
    if is_unchanged and moved.isdisjoint(links):
        return []
    for faded in set(memory.links) - set(links) - moved:
        _restart_baseline(state, faded)
    memory.links = links
    memory.clustered_with = search_settings

    old = memory.clusters
    new = find_clusters(
        memory.labels,
        _of_kind("crosstalk", strengths),
        joint_flips=_of_kind("joint_flips", strengths),
        max_size=settings.max_size,
        alpha=settings.alpha,
        incumbent=list(old.values()),
    )
    memory.clusters = identify(old, new, memory.next_cluster_id)
    memory.next_cluster_id = max([memory.next_cluster_id - 1, *memory.clusters]) + 1
    return cluster_changes(old.values(), new)


def _restart_baseline(state: DetectorState, link: Subject) -> None:
    """A link that faded without an alert must not raise one later, when the evidence adds up."""
    if any(deviation.subject == link for deviation in state.memory.deviations):
        return
    chart = state.chart(link.kind)
    for index in state.indices(link):
        if chart.runs[index]:
            chart.restart(index, chart.last[index], chart.last_stderr[index])


def _of_kind(kind: Kind, strengths: Mapping[Subject, float]) -> Links:
    return {
        (link.qubits[0], link.qubits[1]): strength
        for link, strength in strengths.items()
        if link.kind == kind
    }


def _link_strengths(
    state: DetectorState, min_strength: float, significant: Set[Subject], moved: Set[Subject]
) -> dict[Subject, float]:
    tracked = set(state.memory.links)
    deviations = defaultdict(list)
    for deviation in state.memory.deviations:
        if deviation.established and deviation.subject.is_pair:
            deviations[deviation.subject].append(deviation)
    moved_pairs = {subject for subject in moved if subject.is_pair}
    candidates = tracked | significant | moved_pairs | _proven_by_average(state, min_strength)
    interactions = _three_body_strengths(state)
    strengths = {}
    for subject in sorted(candidates, key=Subject.sort_key):
        strength = _present_strength(state, subject, deviations.get(subject, []))
        if subject in tracked or subject in significant:
            strength = max(strength, interactions.get(subject, 0))
        if strength >= min_strength * (LINK_HYSTERESIS if subject in tracked else 1):
            strengths[subject] = strength
    return strengths


def _three_body_strengths(state: DetectorState) -> dict[Subject, float]:
    """Two sources can disturb a target together, though neither has an effect on average."""
    return {
        Subject("crosstalk", (source, entry.fault.qubits[0])): abs(entry.diagnosis.size) / 2
        for entry in state.memory.faults.tracked
        if entry.fault.kind == "three_body" and entry.is_present
        for source in entry.diagnosis.sources
    }


def _proven_by_average(state: DetectorState, min_strength: float) -> set[Subject]:
    """Pairs too weak for any one run, which several runs together make certain."""
    z = significance_z(len(state.positions))
    proven = set()
    for kind, chart in state.charts.items():
        if kind == "readout":
            continue
        is_proven = np.abs(chart.average) >= min_strength
        # QDOT's links have already passed a significance test.
        if kind in CLUSTERED_KINDS:
            is_proven &= (chart.average**2 > z**2 * chart.average_variance) & (chart.runs > 1)
        proven |= {subject for subject, _ in state.signals_where(kind, is_proven)}
    return proven


def _present_strength(state: DetectorState, subject: Subject, deviations: list[Deviation]) -> float:
    """The size of a pair's larger signal: its moving average, or its new level after a change."""
    chart = state.chart(subject.kind)
    sizes = []
    for prepared, index in enumerate(state.indices(subject)):
        own = [deviation for deviation in deviations if deviation.prepared == prepared]
        sizes += [_clear_size(d.level.value, d.level.stderr) for d in own]
        if any(deviation.intermittent for deviation in own):
            # It counts at its stronger level, so that the clusters do not follow every swing.
            sizes.append(abs(chart.baseline[index]))
        elif deviations and not own and chart.streak[index]:
            # This signal has moved with the other one, though it has not proven that yet.
            sizes.append(_clear_size(chart.last[index], chart.last_stderr[index]))
        elif not own:
            sizes.append(abs(chart.average[index]))
    return float(max(sizes))


def _clear_size(value: float, stderr: float) -> float:
    return abs(value) if abs(value) > CLEAR_STDERRS * stderr else 0.0
