"""The shapes of the chip map, in the units of its SVG. Points are complex numbers, x + iy."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import sqrt

import numpy as np
from numpy.typing import NDArray

from ....monitors.core.qubits import Label, sort_labels
from .placement import along_couplers, along_lines, on_a_grid, planar_couplers
from .snapshot import Link, QubitErrors, Snapshot

# The errors at which the shade changes. They are fixed, so that a shade always means the same.
SHADE_LIMITS = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2)

_SPACING = 68
_RADIUS = 17
_MARGIN = 34
# Qubits closer than this count as adjacent: nothing lies between them.
_ADJACENT_DISTANCE = 1.5 * _SPACING
_MAX_ARROWS = 300
_MAX_TAG_LENGTH = 3
# An arrow is at its widest from this strength up.
_FULL_WIDTH_STRENGTH = 0.2
# How far a curve's control point may lie to the right of the straight line, best first.
_BENDS = (0, 56, 76, 130, -56, -76, -130)
_ADJACENT_BEND = 22
# Crossing a qubit that has links of its own misleads most, so it counts this many times more.
_LINKED_QUBIT_WEIGHT = 4

_Centres = dict[Label, complex]


@dataclass(frozen=True)
class Disc:
    """One qubit. `shade` counts the `SHADE_LIMITS` below its error, and is None if unknown."""

    errors: QubitErrors
    centre: str
    shade: int | None
    marked: bool
    line: str | None


@dataclass(frozen=True)
class Arrow:
    """One link. Joint flips have no `head`. `apex` is the middle of the curve."""

    link: Link
    path: str
    head: str | None
    width: float
    apex: complex


@dataclass(frozen=True)
class Outline:
    """One cluster: a `body` round adjacent members, and `ribbons` along arrows to distant ones."""

    qubits: list[Label]
    body: str
    ribbons: str


@dataclass(frozen=True)
class ChipMap:
    """What templates/map.html draws. Paths and points are in SVG's own notation."""

    left: int
    top: int
    width: int
    height: int
    discs: list[Disc]
    arrows: list[Arrow]
    """Weakest first, so that the strongest are drawn on top."""
    outlines: list[Outline]
    couplers: str
    line_tags: dict[str, str]
    """For each feed line, the short text that its qubits are tagged with."""
    links_left_out: int
    radius: int = _RADIUS
    shade_limits: tuple[float, ...] = SHADE_LIMITS


def chip_map(snapshot: Snapshot, marked: Collection[Label] = ()) -> ChipMap:
    """Lay out a chip of at least one qubit. The `marked` qubits get a ring."""
    known = set(snapshot.qubits)
    links = [link for link in snapshot.links if known.issuperset(link.subject.qubits)][:_MAX_ARROWS]
    clusters = [sort_labels(known.intersection(cluster.qubits)) for cluster in snapshot.clusters]
    clusters = [members for members in clusters if len(members) > 1]
    lines = snapshot.layout.lines
    line_of = {qubit: name for name, members in lines.items() for qubit in known & set(members)}

    couplers = planar_couplers(snapshot.qubits, snapshot.layout.coupling_map)
    if couplers:
        places = along_couplers(snapshot.qubits, couplers)
    elif line_of:
        places = along_lines(snapshot.qubits, lines.values())
    else:
        # A pair that is significant in one run only should not rearrange the map.
        lasting = [link.subject.qubits for link in links if link.tracked]
        places = on_a_grid(snapshot.qubits, clusters, lasting)
    centres = {qubit: complex(*place) * _SPACING for qubit, place in places.items()}
    arrows = _arrows(links, centres)

    points = [*centres.values(), *(arrow.apex for arrow in arrows)]
    xs = [point.real for point in points]
    ys = [point.imag for point in points]
    return ChipMap(
        left=round(min(xs) - _MARGIN),
        top=round(min(ys) - _MARGIN),
        width=round(max(xs) - min(xs) + 2 * _MARGIN),
        height=round(max(ys) - min(ys) + 2 * _MARGIN),
        discs=[
            Disc(
                errors=row,
                centre=_point(centres[row.qubit]),
                shade=None if row.worst is None else bisect_right(SHADE_LIMITS, row.worst),
                marked=row.qubit in marked,
                line=line_of.get(row.qubit),
            )
            for row in snapshot.readout
        ],
        arrows=arrows,
        outlines=[_outline(members, centres, arrows) for members in clusters],
        couplers="".join(_line(centres[a], centres[b]) for a, b in couplers),
        line_tags=_line_tags(list(dict.fromkeys(line_of.values()))),
        links_left_out=len(snapshot.links) - len(links),
    )


def _line_tags(names: list[str]) -> dict[str, str]:
    """The names themselves if they all fit beside a qubit, and otherwise L1, L2 and so on."""
    if all(len(name) <= _MAX_TAG_LENGTH for name in names):
        return {name: name for name in names}
    return {name: f"L{number}" for number, name in enumerate(names, start=1)}


def _arrows(links: list[Link], centres: _Centres) -> list[Arrow]:
    linked = [centres[q] for q in {qubit for link in links for qubit in link.subject.qubits}]
    obstacles = np.array([*centres.values(), *linked * _LINKED_QUBIT_WEIGHT])
    links_between = Counter(frozenset(link.subject.qubits) for link in links)
    arrows = []
    for link in reversed(links):
        start, end = (centres[qubit] for qubit in link.subject.qubits)
        # Arrows between the same two qubits each keep to their right, and so stay apart.
        keep_right = _is_directed(link) and links_between[frozenset(link.subject.qubits)] > 1
        if abs(end - start) < _ADJACENT_DISTANCE:
            bend = _ADJACENT_BEND if keep_right else 0
        else:
            choices = [bend for bend in _BENDS if bend > 0 or not keep_right]
            bend = _clearest_bend(start, end, obstacles, choices)
        arrows.append(_arrow(link, start, end, bend))
    return arrows


def _is_directed(link: Link) -> bool:
    return link.subject.kind != "joint_flips"


def _clearest_bend(
    start: complex, end: complex, obstacles: NDArray[np.complex128], bends: Sequence[int]
) -> int:
    """The first of `bends` whose curve crosses the fewest qubits."""
    length = abs(end - start)
    # In coordinates along and across the straight line, the curve is a parabola.
    local = (obstacles - start) * length / (end - start)
    local = local[(local.real > _RADIUS) & (local.real < length - _RADIUS)]
    parabola = 2 * local.real / length * (1 - local.real / length)
    return min(bends, key=lambda bend: np.sum(abs(local.imag - bend * parabola) < _RADIUS + 7))


def _arrow(link: Link, start: complex, end: complex, bend: int) -> Arrow:
    """A quadratic Bézier curve from the rim of one qubit to the rim of the other."""
    middle = (start + end) / 2
    control = middle + bend * 1j * _direction(start, end)
    arriving = _direction(control, end)
    width = 1.5 + 4.5 * sqrt(min(abs(link.strength or 0) / _FULL_WIDTH_STRENGTH, 1))
    tail = start + (_RADIUS + 2) * _direction(start, control)
    tip = end - (_RADIUS + 2) * arriving
    head = (6 + 1.6 * width) * arriving if _is_directed(link) else 0j
    corners = (tip, tip - head * (1 + 0.5j), tip - head * (1 - 0.5j))
    return Arrow(
        link=link,
        path=f"M{_point(tail)}Q{_point(control)} {_point(tip - 0.9 * head)}",
        head=" ".join(map(_point, corners)) if head else None,
        width=round(width, 1),
        apex=(middle + control) / 2,
    )


def _outline(members: list[Label], centres: _Centres, arrows: list[Arrow]) -> Outline:
    """One shape round all the members would also enclose qubits that lie between them."""
    points = [centres[qubit] for qubit in members]
    adjacent = [(a, b) for a, b in combinations(points, 2) if abs(a - b) < _ADJACENT_DISTANCE]
    # With round caps, a line of no length is drawn as a disc.
    discs = [(point, point) for point in points]
    inner = [arrow for arrow in arrows if set(arrow.link.subject.qubits) <= set(members)]
    return Outline(
        qubits=members,
        body="".join(_line(a, b) for a, b in adjacent + discs),
        ribbons="".join(arrow.path for arrow in inner),
    )


def _direction(start: complex, end: complex) -> complex:
    return (end - start) / abs(end - start)


def _line(start: complex, end: complex) -> str:
    return f"M{_point(start)}L{_point(end)}"


def _point(point: complex) -> str:
    return f"{point.real:.1f},{point.imag:.1f}"
