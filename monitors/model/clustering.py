"""Groups qubits into clusters and neighbours by the links between them."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations, product
from math import inf
from random import Random
from types import MappingProxyType

from ..core.errors import InputError
from ..core.qubits import Label, label_order, sort_labels
from .graphs import connected_components
from .partition import Objective, Partition, exact_partition, searched_partition

Links = Mapping[tuple[Label, Label], float]
_Weights = dict[Label, dict[Label, float]]

MAX_CLUSTER_SIZE = 5
# Each neighbour doubles the number of states that a fit has to see.
MAX_NEIGHBOURS = 4
# Links inside an existing cluster count this much more, so that clusters do not flip on a tie.
EXISTING_CLUSTER_BONUS = 1.25
# When most pairs are links, their median is noise, and a neighbour must be this many times it.
_NOISE_MULTIPLE = 5
# With no more links than this, the median says nothing about noise.
_FEW_LINKS = 20


@dataclass(frozen=True)
class Cluster:
    """Qubits that are misread together, and the outside qubits whose state affects them."""

    qubits: tuple[Label, ...]
    neighbours: tuple[Label, ...] = ()

    def states(self) -> list[dict[Label, int]]:
        """Return every state that a fit needs, as label → bit, in the noise matrix's order.

        >>> Cluster((3,), neighbours=(2,)).states()
        [{2: 0, 3: 0}, {2: 0, 3: 1}, {2: 1, 3: 0}, {2: 1, 3: 1}]
        """
        labels = self.neighbours + self.qubits
        states = product((0, 1), repeat=len(labels))
        return [dict(zip(labels, bits, strict=True)) for bits in states]


def find_clusters(
    qubits: Sequence[Label],
    links: Links,
    *,
    joint_flips: Links = MappingProxyType({}),
    max_size: int = 3,
    alpha: float = 0.0,
    seed: int = 0,
    incumbent: Sequence[Cluster] = (),
) -> tuple[Cluster, ...]:
    """Partition `qubits` so as to maximise the paper's objective.

    Args:
        qubits: The device's labels. Links to any other qubit are ignored.
        links: The weight of each (source, target), such as its strength.
        joint_flips: Weights that bind two qubits likewise, but have no direction and make no
            neighbours.
        max_size: The largest cluster, the paper's C_max, from 1 to 5.
        alpha: The paper's penalty on large clusters.
        seed: Seeds the search that is used where the links are too dense for an exact answer.
        incumbent: Existing clusters. They stay unless another partition gains a quarter more
            than it gives up.

    Returns:
        The clusters in label order, without qubits that are alone and have no neighbours.

    Raises:
        InputError: If `max_size` or `alpha` is out of range.

    >>> find_clusters(range(4), {(0, 1): 0.1, (2, 1): 0.02}, max_size=2)
    (Cluster(qubits=(0, 1), neighbours=(2,)),)
    """
    if not 1 <= max_size <= MAX_CLUSTER_SIZE:
        raise InputError(f"The cluster size is {max_size}; choose 1 to {MAX_CLUSTER_SIZE}.")
    if not 0 <= alpha < inf:
        raise InputError(f"alpha is {alpha}; choose zero or more.")
    known = set(qubits)
    links = _usable(links, known)
    joint_flips = _usable(joint_flips, known)
    weights = _symmetric_weights(links, joint_flips)
    existing = _favour_existing(weights, incumbent, max_size)
    cost = _pair_cost([*links.values(), *joint_flips.values()], len(known), max_size, alpha)
    objective = Objective(weights, cost, max_size)

    groups = []
    for component in connected_components(weights, weights):
        partition = exact_partition(component, objective)
        if partition is None:
            clusters = (existing.get(qubit, [qubit]) for qubit in component)
            start = list({cluster[0]: cluster for cluster in clusters}.values())
            partition = searched_partition(component, objective, Random(seed), start)
        # At no cost per pair, the search may put qubits together that have no link.
        for cluster in partition:
            groups += connected_components(cluster, weights)
    return _with_neighbours(groups, links, len(known))


def _usable(links: Links, known: set[Label]) -> Links:
    """The links of some weight between two known qubits, in label order. NaN is no link."""
    # Callers may give NumPy's integers and strings, which JSON cannot hold.
    plain = {qubit: str(qubit) if isinstance(qubit, str) else int(qubit) for qubit in known}
    usable = {
        (plain[a], plain[b]): float(weight)
        for (a, b), weight in links.items()
        if 0 < weight < inf and a != b and a in known and b in known
    }
    return {pair: usable[pair] for pair in sorted(usable, key=_order)}


def _order(qubits: Sequence[Label]) -> list[object]:
    return [label_order(qubit) for qubit in qubits]


def _symmetric_weights(links: Links, joint_flips: Links) -> _Weights:
    """The paper's c_ij: all that links two qubits, in either direction, added up."""
    weights: _Weights = defaultdict(dict)
    both = sorted([*links.items(), *joint_flips.items()], key=lambda link: _order(link[0]))
    for (a, b), weight in both:
        total = weights[a].get(b, 0) + weight
        weights[a][b] = total
        weights[b][a] = total
    return weights


def _favour_existing(
    weights: _Weights, clusters: Sequence[Cluster], max_size: int
) -> dict[Label, list[Label]]:
    """Raise the weights inside existing clusters. Returns each qubit's cluster, if allowed."""
    cluster_of = {}
    for cluster in clusters:
        for members in connected_components(weights.keys() & cluster.qubits, weights):
            if len(members) <= max_size:
                cluster_of |= dict.fromkeys(members, members)
            for a, b in permutations(members, 2):
                if b in weights[a]:
                    weights[a][b] *= EXISTING_CLUSTER_BONUS
    return cluster_of


def _pair_cost(weights: list[float], qubit_count: int, max_size: int, alpha: float) -> float:
    """2·α·c_avg, where c_avg is the mean of as many of the largest weights as clusters can hold."""
    capacity = qubit_count * (min(max_size, qubit_count) - 1)
    total = sum(sorted(weights, reverse=True)[:capacity])
    return 2 * alpha * total / max(capacity, 1)


def _with_neighbours(groups: Partition, links: Links, qubit_count: int) -> tuple[Cluster, ...]:
    """Give each group the strongest sources that lie outside it."""
    noise_floor = 0.0
    if len(links) > max(_FEW_LINKS, qubit_count * (qubit_count - 1) / 2):
        noise_floor = _NOISE_MULTIPLE * sorted(links.values())[len(links) // 2]
    group_of = {qubit: index for index, group in enumerate(groups) for qubit in group}
    outside_sources = [Counter[Label]() for _ in groups]
    for (source, target), weight in links.items():
        if group_of[source] != group_of[target] and weight > noise_floor:
            outside_sources[group_of[target]].update({source: weight})
    clusters = []
    for group, sources in zip(groups, outside_sources, strict=True):
        neighbours = [source for source, _ in sources.most_common(MAX_NEIGHBOURS)]
        if len(group) > 1 or neighbours:
            clusters.append(Cluster(tuple(sort_labels(group)), tuple(sort_labels(neighbours))))
    return tuple(sorted(clusters, key=lambda cluster: _order(cluster.qubits)))
