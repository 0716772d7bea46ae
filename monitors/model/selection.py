"""Chooses the qubits with the best readout for an experiment, and says which to avoid."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError
from ..core.qubits import Label, label_order
from ..core.recording import Floats
from ..tomography.tallies import Mask
from .clustering import Links
from .graphs import connected_components

# A figure is a reason to avoid a qubit if it is this many times the device's median, and also
# above a floor, so that a very good device does not condemn a qubit that is merely good.
_OUTLIER_MULTIPLE = 3
_HIGH_ERROR = 0.04
_HIGH_VARIATION = 0.01
_STRONG_LINK = 0.02
# The search keeps this many sets of each size. More finds little better, and takes longer.
_BEAM_WIDTH = 256
# More than any sum of errors, so that an avoided qubit is taken only where nothing else connects.
_AVOIDED_COST = 100.0


@dataclass(frozen=True)
class QubitQuality:
    """How well one qubit is read."""

    qubit: Label
    error: float
    """The mean of its latest P(1|0) and P(0|1)."""
    variation: float
    """The standard deviation of that error over recent runs, beyond shot noise."""

    @property
    def score(self) -> float:
        """The error to expect on a bad day; lower is better."""
        return self.error + self.variation


def rank_qubits(qualities: Iterable[QubitQuality]) -> list[QubitQuality]:
    """Return the qubits by their score, best first."""
    return sorted(qualities, key=lambda quality: (quality.score, label_order(quality.qubit)))


def reasons_to_avoid(
    qualities: Sequence[QubitQuality], crosstalk: Links, joint_flips: Links
) -> dict[Label, list[str]]:
    """Return plain sentences for each qubit whose figures stand out as bad.

    `crosstalk` maps (source, target) to a strength, and `joint_flips` maps pairs likewise.
    """
    reasons: dict[Label, list[str]] = {quality.qubit: [] for quality in qualities}
    usual_error = median([quality.error for quality in qualities] or [0])
    usual_variation = median([quality.variation for quality in qualities] or [0])
    for quality in qualities:
        if quality.error > max(_HIGH_ERROR, _OUTLIER_MULTIPLE * usual_error):
            reasons[quality.qubit].append(
                f"Its readout error is {quality.error:.3f}, against a median of {usual_error:.3f}."
            )
        if quality.variation > max(_HIGH_VARIATION, _OUTLIER_MULTIPLE * usual_variation):
            reasons[quality.qubit].append(
                f"Its readout error varies by {quality.variation:.3f} from run to run."
            )
    for (source, target), strength in crosstalk.items():
        if strength >= _STRONG_LINK and target in reasons:
            reasons[target].append(f"Qubit {source} disturbs its readout by {strength:.3f}.")
    for pair, strength in joint_flips.items():
        for qubit, other in (pair, pair[::-1]):
            if strength >= _STRONG_LINK and qubit in reasons:
                reasons[qubit].append(f"It flips together with qubit {other}, by {strength:.3f}.")
    return {qubit: sentences for qubit, sentences in reasons.items() if sentences}


def best_qubits(
    qualities: Sequence[QubitQuality],
    count: int,
    *,
    links: Iterable[tuple[tuple[Label, Label], float]],
    coupling_map: Iterable[tuple[Label, Label]],
    avoid: Iterable[Label],
) -> list[Label]:
    """Return `count` qubits with a low sum of their scores and of the `links` among them.

    With a coupling map they are connected, and ordered along a chain as far as one exists.
    Without one they are best first. Qubits in `avoid` are taken only if nothing else will do.
    The method is a beam search that adds one qubit at a time, so it may miss the very best set.
    Raises `InputError` if the device has no `count` connected qubits.
    """
    ranked = rank_qubits(qualities)
    labels = [quality.qubit for quality in ranked]
    edges = list(coupling_map)
    coupled = _matrix(labels, ((edge, 1.0) for edge in edges)) > 0
    if not edges:
        coupled = ~np.eye(len(labels), dtype=bool)
    avoided = set(avoid)
    costs = np.array([each.score + _AVOIDED_COST * (each.qubit in avoided) for each in ranked])

    can_start = _in_large_component(coupled, count) if edges else np.full(len(labels), True)
    if count > len(labels) or not can_start.any():
        kind = "connected qubits" if edges else "qubits"
        raise InputError(f"There are no {count} {kind} with a known readout; ask for fewer.")
    # Starting only where enough good qubits connect keeps the search out of dead ends.
    is_good = np.array([label not in avoided for label in labels])
    can_stay_good = is_good & _in_large_component(coupled & is_good & is_good[:, None], count)
    starts = can_stay_good if can_stay_good.any() else can_start
    chosen = _beam_search(costs, _matrix(labels, links), coupled, starts, count)
    order = _chain_order(chosen, coupled) if edges else np.flatnonzero(chosen)
    return [labels[index] for index in order]


def _matrix(
    labels: Sequence[Label], entries: Iterable[tuple[tuple[Label, Label], float]]
) -> Floats:
    """A symmetric qubits × qubits matrix that adds up the entries on known qubits."""
    position = {label: index for index, label in enumerate(labels)}
    matrix = np.zeros((len(labels),) * 2, np.float32)
    for (a, b), value in entries:
        if a in position and b in position and a != b:
            matrix[position[a], position[b]] += abs(value)
    return matrix + matrix.T


def _in_large_component(coupled: Mask, size: int) -> Mask:
    graph: dict[Label, list[Label]] = {}
    for index, row in enumerate(coupled):
        graph[index] = [int(other) for other in np.flatnonzero(row)]
    large = np.zeros(len(coupled), bool)
    for component in connected_components(graph, graph):
        large[np.array(component)] = len(component) >= size
    return large


def _beam_search(costs: Floats, links: Floats, coupled: Mask, starts: Mask, count: int) -> Mask:
    """The cheapest connected set that was found, as a mask over the qubits."""
    # Each row is one candidate set: its members, the qubits coupled to it, what adding each
    # qubit would cost, and its cost so far.
    members = np.eye(len(costs), dtype=bool)[starts]
    adjacent = coupled[starts]
    extra_costs = costs + links[starts]
    totals = costs[starts]
    for _ in range(count - 1):
        grown = np.where(adjacent & ~members, totals[:, None] + extra_costs, np.inf)
        rows, added = _cheapest_distinct(members, grown)
        totals = grown[rows, added]
        members = members[rows]
        members[np.arange(len(rows)), added] = True
        adjacent = adjacent[rows] | coupled[added]
        extra_costs = extra_costs[rows] + links[added]
    return members[totals.argmin()]


def _cheapest_distinct(members: Mask, grown: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The rows and added qubits of the cheapest grown sets, each set counted once."""
    possible = np.flatnonzero(np.isfinite(grown))
    # The same set is reached from several smaller ones, so more are looked at than are kept.
    looked_at = min(len(possible), 4 * _BEAM_WIDTH)
    cheapest = possible[np.argpartition(grown.flat[possible], looked_at - 1)[:looked_at]]
    cheapest = cheapest[np.lexsort((cheapest, grown.flat[cheapest]))]
    rows, added = np.divmod(cheapest, grown.shape[1])
    sets = members[rows]
    sets[np.arange(len(rows)), added] = True
    first_seen: dict[bytes, int] = {}
    for index, packed in enumerate(np.packbits(sets, axis=1)):
        first_seen.setdefault(packed.tobytes(), index)
    kept = list(first_seen.values())[:_BEAM_WIDTH]
    return rows[kept], added[kept]


def _chain_order(chosen: Mask, coupled: Mask) -> list[int]:
    """A depth-first walk that takes the qubit with the fewest free partners (Warnsdorff's rule)."""
    free = chosen.copy()
    order: list[int] = []
    while free.any():
        # At the end of a branch, the walk goes on from the latest qubit that has a free partner.
        reachable = (coupled[qubit] & free for qubit in reversed(order))
        options = np.flatnonzero(next((mask for mask in reachable if mask.any()), free))
        qubit = int(options[(coupled[options] & free).sum(axis=1).argmin()])
        order.append(qubit)
        free[qubit] = False
    return order
