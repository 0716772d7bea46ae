"""Gives clusters a lasting identity, and says how one partition became the next."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from typing import TypeVar

from ..core.qubits import Label, label_order
from ..model.clustering import Cluster
from ..model.graphs import connected_components
from .findings import ClusterChange

T = TypeVar("T")
Members = tuple[Label, ...]


def connected(items: Iterable[tuple[T, Iterable[Label]]]) -> list[list[T]]:
    """Group items that are joined, however indirectly, by the qubits given with each.

    The groups, and the items within each, keep the order of `items`.
    """
    listed = list(items)
    first_with: dict[Label, int] = {}
    graph: dict[Label, set[Label]] = defaultdict(set)
    for number, (_, qubits) in enumerate(listed):
        for qubit in qubits:
            first = first_with.setdefault(qubit, number)
            graph[first].add(number)
            graph[number].add(first)
    components = connected_components(range(len(listed)), graph)
    groups = sorted(sorted(map(int, component)) for component in components)
    return [[listed[number][0] for number in group] for group in groups]


def identify(
    old: Mapping[int, Cluster], new: Sequence[Cluster], next_id: int
) -> dict[int, Cluster]:
    """Give each new cluster the id of the old one that it overlaps most; the older wins a tie.

    Clusters that inherit no id are numbered from `next_id`.
    """
    overlaps = sorted(
        (-len(set(before.qubits) & set(after.qubits)), number, place)
        for number, before in old.items()
        for place, after in enumerate(new)
    )
    ids: dict[int, int] = {}
    for overlap, number, place in overlaps:
        if overlap and place not in ids and number not in ids.values():
            ids[place] = number
    fresh_ids = count(next_id)
    return {ids.get(place) or next(fresh_ids): cluster for place, cluster in enumerate(new)}


def cluster_changes(old: Iterable[Cluster], new: Iterable[Cluster]) -> list[ClusterChange]:
    """Describe how the clusters of two or more qubits differ. Neighbours do not count."""
    before = {cluster.qubits for cluster in old if len(cluster.qubits) > 1}
    after = {cluster.qubits for cluster in new if len(cluster.qubits) > 1}
    differing = sorted(before ^ after, key=lambda members: list(map(label_order, members)))
    changes = []
    for group in connected((members, members) for members in differing):
        was = tuple(members for members in group if members in before)
        now = tuple(members for members in group if members in after)
        changes.append(_describe(was, now))
    return changes


def _describe(was: tuple[Members, ...], now: tuple[Members, ...]) -> ClusterChange:
    match len(was), len(now):
        case 0, _:
            kind = "formed"
        case _, 0:
            kind = "dissolved"
        case 1, 1 if set(was[0]) < set(now[0]):
            kind = "grew"
        case 1, 1 if set(was[0]) > set(now[0]):
            kind = "shrank"
        case many, 1 if many > 1:
            kind = "merged"
        case 1, many if many > 1:
            kind = "split"
        case _:
            kind = "regrouped"
    return ClusterChange(kind, was, now)
