"""Groups qubits into clusters and neighbours by the links between them."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations, product
from math import inf
from random import Random
from types import MappingProxyType

from ..core.errors import InputError
from .partition import Objective, connected_parts, exact_partition, searched_partition

Links = Mapping[tuple[int, int], float]

MAX_CLUSTER_SIZE = 5
# Each neighbour doubles the states that a fit has to see.
MAX_NEIGHBOURS = 4
# Links inside a present cluster count this much more, so a rival must clearly beat them.
EXISTING_CLUSTER_BONUS = 1.25
# Among raw coefficients the median is noise, and a neighbour must stand this far above it.
_ABOVE_MEDIAN = 5
_FEW_LINKS = 20


@dataclass(frozen=True)
class Cluster:
    """Qubits that are misread together, and the outside qubits whose state affects them."""

    qubits: tuple[int, ...]
    neighbours: tuple[int, ...] = ()

    def states(self) -> list[dict[int, int]]:
        """Every state a fit needs, as label → bit, in the order of the noise matrix's columns."""
        labels = self.neighbours + self.qubits
        return [dict(zip(labels, s, strict=True)) for s in product((0, 1), repeat=len(labels))]


def find_clusters(
    qubits: Sequence[int],
    links: Links,
    *,
    joint_flips: Links = MappingProxyType({}),
    max_size: int = 3,
    alpha: float = 0.0,
    seed: int = 0,
    incumbent: Sequence[Cluster] = (),
) -> tuple[Cluster, ...]:
    """Maximise the paper's objective over partitions, with C_max = `max_size`.

    `links` maps (source, target) to a weight. `joint_flips` bind two qubits likewise, but have no
    direction and make no neighbours. The clusters of `incumbent` stay wherever no other cut gains
    a quarter more than it gives up. Qubits that are alone and have no neighbours are left out.
    """
    if not 1 <= max_size <= MAX_CLUSTER_SIZE:
        raise InputError(f"The cluster size is {max_size}; choose 1 to {MAX_CLUSTER_SIZE}.")
    if not 0 <= alpha < inf:
        raise InputError(f"alpha is {alpha}; choose zero or more.")
    known = set(qubits)
    links, joint_flips = _usable(links, known), _usable(joint_flips, known)
    weights: dict[int, dict[int, float]] = defaultdict(dict)
    for (a, b), weight in sorted([*links.items(), *joint_flips.items()]):
        weights[a][b] = weights[b][a] = weights[a].get(b, 0) + weight
    present = {}
    for cluster in incumbent:
        for part in connected_parts(weights.keys() & cluster.qubits, weights):
            if len(part) <= max_size:
                present |= dict.fromkeys(part, part)
            for a, b in permutations(part, 2):
                if b in weights[a]:
                    weights[a][b] *= EXISTING_CLUSTER_BONUS
    large = len(known) * (min(max_size, len(known)) - 1)
    total = sum(sorted([*links.values(), *joint_flips.values()], reverse=True)[:large])
    objective = Objective(weights, 2 * alpha * total / max(large, 1), max_size)

    groups = []
    for part in connected_parts(weights, weights):
        partition = exact_partition(part, objective)
        if partition is None:
            start = {min(c): c for c in (present.get(qubit, [qubit]) for qubit in part)}
            partition = searched_partition(part, objective, Random(seed), list(start.values()))
        groups += [group for found in partition for group in connected_parts(found, weights)]
    return _with_neighbours(groups, links, len(known))


def _usable(links: Links, known: set[int]) -> dict[tuple[int, int], float]:
    """Links of some weight between two known qubits. NaN, as from an unseen state, is none."""
    return {
        (int(a), int(b)): float(weight)
        for (a, b), weight in links.items()
        if 0 < weight < inf and a != b and a in known and b in known
    }


def _with_neighbours(groups: list[list[int]], links: Links, width: int) -> tuple[Cluster, ...]:
    floor = 0.0
    if len(links) > max(_FEW_LINKS, width * (width - 1) / 2):
        floor = _ABOVE_MEDIAN * sorted(links.values())[len(links) // 2]
    home = {qubit: place for place, group in enumerate(groups) for qubit in group}
    sources = [Counter[int]() for _ in groups]
    for (source, target), weight in sorted(links.items()):
        if home[source] != home[target] and weight > floor:
            sources[home[target]].update({source: weight})
    clusters = [
        Cluster(tuple(sorted(group)), tuple(sorted(dict(outside.most_common(MAX_NEIGHBOURS)))))
        for group, outside in zip(groups, sources, strict=True)
        if len(group) > 1 or outside
    ]
    return tuple(sorted(clusters, key=lambda cluster: cluster.qubits))
