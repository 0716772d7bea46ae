"""Finds the partition of a connected set of qubits that the paper's objective prefers.

The paper's size penalty c_avg·α·Σ|C|² equals a constant plus 2·c_avg·α for each pair inside a
cluster. So the objective is the sum, over those pairs, of their weight minus a fixed cost.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from random import Random
from typing import NamedTuple

from ..core.qubits import Label, label_order, sort_labels
from .graphs import connected_components

Graph = Mapping[Label, Mapping[Label, float]]
Partition = list[list[Label]]
_Partners = Mapping[Label, Sequence[Label]]

_RESTARTS = 12
# The spread of the log-normal noise that gives each restart another starting point.
_RESTART_JITTER = 0.7
# A qubit tries the clusters of this many of its strongest partners; more only costs time.
_PARTNERS = 12
# The exact search gives up after this many steps, which is about a dozen fully linked qubits.
_MAX_EXACT_STEPS = 30_000
_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Objective:
    """The score to maximise, and the largest cluster allowed."""

    weights: Graph
    """Symmetric: c_ij = c_i→j + c_j→i."""
    cost: float
    """What each pair inside a cluster costs."""
    max_size: int

    def score(self, clusters: Iterable[Sequence[Label]]) -> float:
        """Return the sum of weight minus cost over all pairs that share a cluster."""
        pairs = (pair for cluster in clusters for pair in combinations(cluster, 2))
        return sum(self.weights[a].get(b, 0) - self.cost for a, b in pairs)

    def contribution(self, qubit: Label, cluster: Sequence[Label]) -> float:
        """Return what `qubit` adds to the score by sharing a cluster with these qubits."""
        weights = self.weights[qubit]
        return sum([weights.get(other, 0) - self.cost for other in cluster if other != qubit])


class _Solution(NamedTuple):
    """Some clusters and their score. It links to the solution it extends, to avoid copying."""

    score: float
    last_cluster: list[Label]
    previous: "_Solution | None"


def exact_partition(qubits: Sequence[Label], objective: Objective) -> Partition | None:
    """Return the best partition, or None if the links are too dense to find it quickly.

    The method is dynamic programming over subsets. Qubits are taken in the given order, and
    sets of them are bit masks. Breadth-first order keeps the number of states small.
    """
    bit = {qubit: 1 << index for index, qubit in enumerate(qubits)}
    # For each set of later qubits that are already in a cluster, the best solution so far.
    best = {0: _Solution(0.0, [], None)}
    steps_left = _MAX_EXACT_STEPS
    for qubit in qubits:
        candidates, steps = _clusters_starting_at(qubit, bit, objective, steps_left)
        steps_left -= steps + len(best) * len(candidates) // 4
        if steps_left < 0:
            return None
        best = _place_qubit(best, bit[qubit], candidates, objective)
    partition = []
    solution = best[0]
    while solution.previous is not None:
        if solution.last_cluster:
            partition.append(solution.last_cluster)
        solution = solution.previous
    return partition


def _clusters_starting_at(
    qubit: Label, bit: Mapping[Label, int], objective: Objective, max_steps: int
) -> tuple[dict[int, list[Label]], int]:
    """The connected clusters of `qubit` and later qubits, by bit mask, and the steps taken."""
    largest = {bit[qubit]: [qubit]}
    clusters = dict(largest)
    steps = 0
    for _ in range(objective.max_size - 1):
        steps += sum(len(objective.weights[q]) for cluster in largest.values() for q in cluster)
        if steps > max_steps:
            break
        largest = {
            mask | bit[other]: [*cluster, other]
            for mask, cluster in largest.items()
            for member in cluster
            for other in objective.weights[member]
            if bit[other] > bit[qubit] and not mask & bit[other]
        }
        clusters |= largest
    return clusters, steps


def _place_qubit(
    best: dict[int, _Solution],
    qubit_bit: int,
    candidates: dict[int, list[Label]],
    objective: Objective,
) -> dict[int, _Solution]:
    """Extend each solution by every candidate cluster that fits, and keep the best per state."""
    scored = [(mask, cluster, objective.score([cluster])) for mask, cluster in candidates.items()]
    add_nothing = [(0, [], 0.0)]
    extended: dict[int, _Solution] = {}
    for taken, solution in best.items():
        for mask, cluster, gain in add_nothing if taken & qubit_bit else scored:
            if taken & mask:
                continue
            state = (taken | mask) & ~qubit_bit
            score = solution.score + gain
            if state not in extended or score > extended[state].score + _TOLERANCE:
                extended[state] = _Solution(score, cluster, solution)
    return extended


def searched_partition(
    qubits: Sequence[Label], objective: Objective, rng: Random, existing: Partition
) -> Partition:
    """Return a good partition, never worse than `existing`, by the paper's local search.

    The method is hill climbing with random restarts, each from a greedy matching.
    """
    partners = {}
    for qubit in qubits:
        weights = objective.weights[qubit]
        partners[qubit] = sorted(weights, key=weights.__getitem__, reverse=True)[:_PARTNERS]
    best = _hill_climb(existing, partners, objective, rng)
    for restart in range(_RESTARTS):
        # Searches from the same matching mostly end alike, so later ones perturb the weights.
        start = _greedy_matching(partners, objective, rng, jitter=_RESTART_JITTER if restart else 0)
        best = _combine_best(best, _hill_climb(start, partners, objective, rng), objective)
    return _hill_climb(best, partners, objective, rng)


def _greedy_matching(
    partners: _Partners, objective: Objective, rng: Random, jitter: float
) -> Partition:
    """Pair qubits along the heaviest links first. The rest stay alone."""
    links = [
        (objective.weights[a][b] * rng.lognormvariate(0, jitter), a, b)
        for a in partners
        for b in partners[a]
    ]
    links.sort(key=lambda link: (link[0], *map(label_order, link[1:])), reverse=True)
    unpaired = set(partners)
    pairs = []
    for _, a, b in links:
        if a in unpaired and b in unpaired:
            unpaired -= {a, b}
            pairs.append([a, b])
    return pairs + [[qubit] for qubit in sort_labels(unpaired)]


class _Move(NamedTuple):
    """A qubit joins `destination`, perhaps in exchange for one of its members."""

    gain: float
    destination: list[Label]
    swapped: Label | None = None


def _hill_climb(
    start: Partition, partners: _Partners, objective: Objective, rng: Random
) -> Partition:
    """Make each qubit's best move, in random order, until no move raises the score."""
    cluster_of = {qubit: cluster for cluster in map(list, start) for qubit in cluster}

    def transfer(qubit: Label, destination: list[Label]) -> None:
        cluster_of[qubit].remove(qubit)
        destination.append(qubit)
        cluster_of[qubit] = destination

    order = list(cluster_of)
    improved = True
    while improved:
        improved = False
        rng.shuffle(order)
        for qubit in order:
            origin = cluster_of[qubit]
            nearby = {cluster_of[p][0]: cluster_of[p] for p in partners[qubit] if p not in origin}
            move = _best_move(qubit, origin, nearby.values(), objective)
            if move.gain > _TOLERANCE:
                improved = True
                transfer(qubit, move.destination)
                if move.swapped is not None:
                    transfer(move.swapped, origin)
    return list({cluster[0]: cluster for cluster in cluster_of.values()}.values())


def _best_move(
    qubit: Label, origin: list[Label], nearby: Iterable[list[Label]], objective: Objective
) -> _Move:
    """The best of leaving to be alone, joining a nearby cluster, and swapping with a member."""
    left_behind = [other for other in origin if other != qubit]
    loss = objective.contribution(qubit, origin)
    moves = [_Move(-loss, [])]
    for cluster in nearby:
        gain = objective.contribution(qubit, cluster) - loss
        if len(cluster) < objective.max_size:
            moves.append(_Move(gain, cluster))
        for other in cluster:
            other_loss = objective.contribution(other, [*cluster, qubit])
            other_gain = objective.contribution(other, left_behind) - other_loss
            moves.append(_Move(gain + other_gain, cluster, other))
    return max(moves, key=lambda move: move.gain)


def _combine_best(first: Partition, second: Partition, objective: Objective) -> Partition:
    """In each region where two partitions differ, take the better one. `first` wins ties."""
    cluster_mates: dict[Label, set[Label]] = {}
    for cluster in first + second:
        for qubit in cluster:
            cluster_mates.setdefault(qubit, set()).update(cluster)
    combined = []
    for region in map(set, connected_components(cluster_mates, cluster_mates)):
        from_first = [cluster for cluster in first if cluster[0] in region]
        from_second = [cluster for cluster in second if cluster[0] in region]
        second_wins = objective.score(from_second) > objective.score(from_first) + _TOLERANCE
        combined += from_second if second_wins else from_first
    return combined
