"""Where each qubit stands on the map. Coupled qubits are about one unit apart."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import combinations, count, product
from math import ceil, dist, sqrt

import numpy as np

Edge = tuple[int, int]
Places = dict[int, tuple[float, float]]
_Graph = dict[int, list[int]]

# Past this many couplers a qubit, as in an ion trap, they say nothing about a plane.
_MOST_COUPLERS = 4
_ASPECT = 1.6
_RELAXATION_WORK = 10**7


def planar_couplers(qubits: Iterable[int], couplings: Iterable[Sequence[int]]) -> tuple[Edge, ...]:
    """The couplers worth drawing, each once."""
    known = set(qubits)
    edges = {(min(a, b), max(a, b)) for a, b in couplings if a != b and {a, b} <= known}
    return tuple(sorted(edges)) if len(edges) <= _MOST_COUPLERS * len(known) else ()


@lru_cache(maxsize=64)
def along_couplers(qubits: tuple[int, ...], couplers: tuple[Edge, ...]) -> Places:
    graph = _graph(qubits, couplers)
    pieces = [_in_rows(part, graph) or _relaxed(part, graph) for part in _components(graph)]
    places = _packed(sorted(pieces, key=len, reverse=True))
    width, height = np.max(list(places.values()), axis=0) + 1
    return {q: (y, x) for q, (x, y) in places.items()} if height > _ASPECT * width else places


def on_a_grid(
    qubits: Iterable[int], clusters: list[list[int]], links: list[Sequence[int]]
) -> Places:
    """In the order of their labels, but with clustered and linked qubits side by side."""
    mates = {qubit: members for members in clusters for qubit in members}
    inner = [pair for members in clusters for pair in combinations(members, 2)]
    graph = _graph(qubits, [*inner, *links])
    return _packed([_grown(part, graph, mates) for part in _components(graph)])


def _graph(qubits: Iterable[int], edges: Iterable[Sequence[int]]) -> _Graph:
    graph: _Graph = {qubit: [] for qubit in sorted(qubits)}
    for a, b in edges:
        graph[a].append(b)
        graph[b].append(a)
    return graph


def _hops(start: int, graph: _Graph) -> dict[int, int]:
    """How far each reachable qubit is, nearest first."""
    hops, queue = {start: 0}, [start]
    for qubit in queue:
        for other in graph[qubit]:
            if other not in hops:
                hops[other] = hops[qubit] + 1
                queue.append(other)
    return hops


def _components(graph: _Graph) -> list[list[int]]:
    """Every qubit is listed after one that it is joined to."""
    parts, seen = [], set()
    for qubit in graph:
        if qubit not in seen:
            parts.append(list(_hops(qubit, graph)))
            seen.update(parts[-1])
    return parts


def _grown(part: list[int], graph: _Graph, mates: dict[int, list[int]]) -> Places:
    """Each qubit takes the free cell nearest to its ties. A cluster is placed all at once."""
    cells, taken, free = {}, set(), {(0, 0)}
    for qubit in dict.fromkeys(q for first in part for q in (first, *mates.get(first, ()))):
        ties = [cells[q] for q in mates.get(qubit, ()) if q in cells]
        ties = ties or [cells[q] for q in graph[qubit] if q in cells]
        # Among equals, wide before tall, and forwards before backwards.
        *_, (x, y) = min((sum(dist(c, t) for t in ties), abs(c[1]), -sum(c), c) for c in free)
        cells[qubit] = x, y
        taken.add((x, y))
        free = (free | {(x + 1, y), (x - 1, y), (x, y + 1), (x, y - 1)}) - taken
    return cells


def _in_rows(part: list[int], graph: _Graph) -> Places | None:
    """The exact lattice of a chip that is numbered row by row, as heavy-hex and square ones are."""
    places: Places = {part[0]: (0, 0)}
    for qubit in part:
        x, y = places[qubit]
        for other in graph[qubit]:
            step = 1 if other > qubit else -1
            place = (x + step, y) if other == qubit + step else (x, y + step)
            if places.setdefault(other, place) != place:
                return None
    return places if len(set(places.values())) == len(part) else None


def _relaxed(part: list[int], graph: _Graph) -> Places:
    """Stress majorisation from classical scaling: distances follow the number of hops."""
    size = len(part)
    wanted = np.array([[hops[q] for q in part] for hops in (_hops(q, graph) for q in part)], float)
    squares = wanted**2
    centred = squares.mean(0) + squares.mean(1)[:, None] - squares.mean() - squares
    values, vectors = np.linalg.eigh(centred / 2)
    points = (vectors[:, -1] * sqrt(values[-1])) + 1j * vectors[:, -2] * sqrt(abs(values[-2]))
    # Twins, such as two leaves of one qubit, would otherwise never part.
    points += 0.05 * np.exp(2.4j * np.arange(size))
    weights = np.divide(1, squares, out=np.zeros_like(squares), where=squares > 0)
    for _ in range(min(300, _RELAXATION_WORK // size**2)):
        apart = points[:, None] - points
        pulls = points + wanted * apart / np.maximum(abs(apart), 1e-9)
        points = (points + 3 * (weights * pulls).sum(1) / weights.sum(1)) / 4
    nearest = np.where(wanted > 0, abs(points[:, None] - points), np.inf).min()
    points /= np.clip(nearest / 0.85, 0.4, 1)
    return {qubit: (point.real, point.imag) for qubit, point in zip(part, points, strict=True)}


def _packed(pieces: list[Places]) -> Places:
    """Put each piece's bounding box in the first free place, in reading order."""
    boxes = []
    for piece in pieces:
        points = np.array(list(piece.values()), float)
        points -= points.min(axis=0)
        boxes.append((piece, points.tolist(), *(ceil(side) + 1 for side in points.max(axis=0))))
    area = sum(width * height for *_, width, height in boxes)
    widest = max((width for *_, width, _ in boxes), default=1)
    # A few strays go under a large lattice, not beside it.
    dominant = any(width * height > area / 2 > 8 for *_, width, height in boxes)
    columns = widest if dominant else max(widest, ceil(sqrt(area * _ASPECT)))
    places, taken, first_free = {}, set(), 0
    for piece, points, width, height in boxes:
        while divmod(first_free, columns) in taken:
            first_free += 1
        for top, left in (divmod(index, columns) for index in count(first_free)):
            cells = set(product(range(top, top + height), range(left, left + width)))
            if left + width <= columns and taken.isdisjoint(cells):
                taken |= cells
                places |= {q: (left + x, top + y) for q, (x, y) in zip(piece, points, strict=True)}
                break
    return places
