"""Where each qubit stands on the chip map. Neighbouring qubits are about one unit apart."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import combinations, count, product
from math import ceil, dist, sqrt

import numpy as np
from numpy.typing import NDArray

from ....monitors.core.qubits import Label, label_order, sort_labels
from ....monitors.model.graphs import connected_components

Edge = tuple[Label, Label]
Places = dict[Label, tuple[float, float]]
_Graph = dict[Label, list[Label]]
_Cell = tuple[int, int]

# With more couplers per qubit than this, as in an ion trap, the couplers do not lie in a plane.
_MAX_COUPLERS_PER_QUBIT = 4
# The width over the height that a map aims for.
_ASPECT_RATIO = 1.6
_MAX_STRESS_ITERATIONS = 300
# Iterations times qubits squared. A large chip gets fewer iterations, to keep its page quick.
_STRESS_WORK_LIMIT = 10**7
# A piece of more cells than this may set the map's width by itself.
_LARGE_PIECE_CELLS = 8


def planar_couplers(
    qubits: Iterable[Label], coupling_map: Iterable[Sequence[Label]]
) -> tuple[Edge, ...]:
    """Return each coupler between these qubits once, or none if there are too many to draw."""
    labels = sort_labels(qubits)
    rank = {qubit: index for index, qubit in enumerate(labels)}
    ranked = {
        (min(rank[a], rank[b]), max(rank[a], rank[b]))
        for a, b in coupling_map
        if a != b and a in rank and b in rank
    }
    if len(ranked) > _MAX_COUPLERS_PER_QUBIT * len(labels):
        return ()
    return tuple((labels[a], labels[b]) for a, b in sorted(ranked))


@lru_cache(maxsize=64)
def along_couplers(qubits: tuple[Label, ...], couplers: tuple[Edge, ...]) -> Places:
    """Place the qubits so that coupled ones are neighbours, on a map wider than it is tall."""
    graph = _graph(qubits, couplers)
    # Numbers keep their gaps, so that part of a chip is still recognised as a lattice.
    numbers = {
        qubit: qubit if isinstance(qubit, int) else index for index, qubit in enumerate(graph)
    }
    pieces = [
        _row_by_row(part, graph, numbers) or _stress_layout(part, graph)
        for part in _components(graph)
    ]
    places = _pack(sorted(pieces, key=len, reverse=True))
    width, height = np.max(list(places.values()), axis=0) + 1
    if height > _ASPECT_RATIO * width:
        return {qubit: (y, x) for qubit, (x, y) in places.items()}
    return places


def on_a_grid(
    qubits: Iterable[Label], clusters: list[list[Label]], links: Iterable[Sequence[Label]]
) -> Places:
    """Place the qubits in the order of their labels, but clustered and linked ones side by side."""
    cluster_of = {qubit: members for members in clusters for qubit in members}
    within_clusters = [pair for members in clusters for pair in combinations(members, 2)]
    graph = _graph(qubits, [*within_clusters, *links])
    return _pack([_grow(part, graph, cluster_of) for part in _components(graph)])


def along_lines(qubits: Iterable[Label], lines: Iterable[Sequence[Label]]) -> Places:
    """Give each feed line a row, in its own order. Qubits on no line come last."""
    unplaced = set(qubits)
    rows = []
    for line in lines:
        if row := [qubit for qubit in line if qubit in unplaced]:
            rows.append(row)
            unplaced.difference_update(row)
    total = len(unplaced) + sum(map(len, rows))
    width = max([ceil(sqrt(total * _ASPECT_RATIO)), *map(len, rows)])
    rest = sort_labels(unplaced)
    rows += [rest[start : start + width] for start in range(0, len(rest), width)]
    return {qubit: (x, y) for y, row in enumerate(rows) for x, qubit in enumerate(row)}


def _graph(qubits: Iterable[Label], edges: Iterable[Sequence[Label]]) -> _Graph:
    graph: _Graph = {qubit: [] for qubit in sort_labels(qubits)}
    for a, b in edges:
        graph[a].append(b)
        graph[b].append(a)
    return graph


def _components(graph: _Graph) -> list[list[Label]]:
    """Ordered by their lowest labels. In each, a qubit comes after one that it is joined to."""
    parts = connected_components(graph, graph)
    return sorted(parts, key=lambda part: min(map(label_order, part)))


def _grow(part: list[Label], graph: _Graph, cluster_of: Mapping[Label, list[Label]]) -> Places:
    """Give each qubit in turn the free cell nearest to its partners, a whole cluster at a time."""
    order = dict.fromkeys(q for first in part for q in (first, *cluster_of.get(first, ())))
    cells: dict[Label, _Cell] = {}
    free = {(0, 0)}
    for qubit in order:
        partners = [cells[other] for other in cluster_of.get(qubit, ()) if other in cells]
        partners = partners or [cells[other] for other in graph[qubit] if other in cells]
        x, y = _nearest_cell(free, partners)
        cells[qubit] = (x, y)
        free |= {(x + 1, y), (x - 1, y), (x, y + 1), (x, y - 1)}
        free.difference_update(cells.values())
    return dict(cells)


def _nearest_cell(free: set[_Cell], partners: list[_Cell]) -> _Cell:
    def cost(cell: _Cell) -> tuple[float, int, int, _Cell]:
        distance = sum(dist(cell, partner) for partner in partners)
        # Ties go to the first row, and then to the right.
        return distance, abs(cell[1]), -sum(cell), cell

    return min(free, key=cost)


def _row_by_row(part: list[Label], graph: _Graph, numbers: Mapping[Label, int]) -> Places | None:
    """The exact lattice of a chip numbered row by row, as heavy-hex and square chips are.

    Consecutive qubits stand side by side, and other coupled ones above each other. Returns None
    if that leads to a contradiction.
    """
    places: Places = {part[0]: (0, 0)}
    for qubit in part:
        x, y = places[qubit]
        for other in graph[qubit]:
            difference = numbers[other] - numbers[qubit]
            step = 1 if difference > 0 else -1
            place = (x + step, y) if difference == step else (x, y + step)
            if places.setdefault(other, place) != place:
                return None
    return places if len(set(places.values())) == len(part) else None


def _stress_layout(part: list[Label], graph: _Graph) -> Places:
    """Stress majorisation: distances on the map follow the number of couplers between qubits."""
    size = len(part)
    hops = _hop_counts(part, graph)
    points = _classical_scaling(hops)
    # Two leaves of one qubit start at the same point, and need a nudge to separate.
    points += 0.05 * np.exp(2.4j * np.arange(size))
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    for _ in range(min(_MAX_STRESS_ITERATIONS, _STRESS_WORK_LIMIT // size**2)):
        offsets = points[:, None] - points
        wanted = points + hops * offsets / np.maximum(abs(offsets), 1e-9)
        # Moving only most of the way damps oscillations.
        points = (points + 3 * (weights * wanted).sum(1) / weights.sum(1)) / 4
    # Spread the map until the closest two qubits no longer overlap, but not without bound.
    closest = np.where(hops > 0, abs(points[:, None] - points), np.inf).min()
    points /= np.clip(closest / 0.85, 0.4, 1)
    return {qubit: (point.real, point.imag) for qubit, point in zip(part, points, strict=True)}


def _hop_counts(part: list[Label], graph: _Graph) -> NDArray[np.float64]:
    """Qubits × qubits: the number of couplers on the shortest path between each two."""
    # Imported late, as most chips are lattices and never need it.
    from scipy.sparse.csgraph import shortest_path

    position = {qubit: index for index, qubit in enumerate(part)}
    adjacency = np.zeros((len(part), len(part)))
    for qubit in part:
        adjacency[position[qubit], [position[other] for other in graph[qubit]]] = 1
    return shortest_path(adjacency, method="D", unweighted=True)


def _classical_scaling(distances: NDArray[np.float64]) -> NDArray[np.complex128]:
    """Classical multidimensional scaling: points in the plane, as complex numbers."""
    squares = distances**2
    centred = squares.mean(0) + squares.mean(1)[:, None] - squares.mean() - squares
    values, vectors = np.linalg.eigh(centred / 2)
    return vectors[:, -1] * sqrt(values[-1]) + 1j * vectors[:, -2] * sqrt(abs(values[-2]))


def _pack(pieces: list[Places]) -> Places:
    """First-fit packing: each piece's bounding box takes the first free place in reading order."""
    pieces = [_at_origin(piece) for piece in pieces]
    sizes = [_cells_needed(piece) for piece in pieces]
    columns = _map_width(sizes)
    places: Places = {}
    taken: set[_Cell] = set()
    first_free = 0
    for piece, (width, height) in zip(pieces, sizes, strict=True):
        while divmod(first_free, columns) in taken:
            first_free += 1
        for index in count(first_free):
            top, left = divmod(index, columns)
            cells = set(product(range(top, top + height), range(left, left + width)))
            if left + width <= columns and taken.isdisjoint(cells):
                taken |= cells
                places |= {qubit: (left + x, top + y) for qubit, (x, y) in piece.items()}
                break
    return places


def _at_origin(piece: Places) -> Places:
    left = min(x for x, _ in piece.values())
    top = min(y for _, y in piece.values())
    return {qubit: (float(x - left), float(y - top)) for qubit, (x, y) in piece.items()}


def _cells_needed(piece: Places) -> tuple[int, int]:
    width = ceil(max(x for x, _ in piece.values())) + 1
    height = ceil(max(y for _, y in piece.values())) + 1
    return width, height


def _map_width(sizes: list[tuple[int, int]]) -> int:
    area = sum(width * height for width, height in sizes)
    widest = max((width for width, _ in sizes), default=1)
    # A few stray qubits go under a large lattice, not beside it.
    if any(width * height > area / 2 > _LARGE_PIECE_CELLS for width, height in sizes):
        return widest
    return max(widest, ceil(sqrt(area * _ASPECT_RATIO)))
