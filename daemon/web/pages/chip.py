"""The chip map's shapes, in the units of its SVG. Points are complex numbers."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import combinations
from math import sqrt

import numpy as np

from ....monitors.drift.findings import Subject
from .layout import along_couplers, on_a_grid, planar_couplers
from .subjects import Json, links_of, worst_errors

# Fixed, so that a shade means the same on every device and every day.
SHADE_LIMITS = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2)

_PITCH, _RADIUS, _MARGIN = 68, 17, 34
_NEIGHBOURLY = 1.5 * _PITCH
_BOWS = (0, 56, 76, 130, -56, -76, -130)
_MOST_ARROWS = 300
_FULL_WIDTH_STRENGTH = 0.2


def chip_map(measured: Json, marked: Collection[int] = ()) -> Json:
    """`measured` is a device's view, or an analysis. `marked` qubits are singled out."""
    qubits = tuple(row["qubit"] for row in measured["readout"])
    known, every_link = set(qubits), links_of(measured)
    links = [link for link in every_link if known.issuperset(link["subject"].qubits)][:_MOST_ARROWS]
    clusters = [sorted(known.intersection(cluster["qubits"])) for cluster in measured["clusters"]]
    clusters = [members for members in clusters if len(members) > 1]
    # A pair that is significant in one run only should not rearrange the map.
    ties = [link["subject"].qubits for link in links if link.get("tracked", True)]
    couplers = planar_couplers(qubits, measured.get("coupling_map", ()))
    places = along_couplers(qubits, couplers) if couplers else on_a_grid(qubits, clusters, ties)
    at = {qubit: complex(*place) * _PITCH for qubit, place in places.items()}
    # Running over a linked qubit would mislead most, so those count several times.
    linked = {qubit for link in links for qubit in link["subject"].qubits}
    points = np.array([*at.values(), *(at[qubit] for qubit in [*linked] * 4)])
    between = Counter(frozenset(link["subject"].qubits) for link in links)
    arrows = [
        link | _arrow(link, at, points, crowded=between[frozenset(link["subject"].qubits)] > 1)
        for link in reversed(links)
    ]
    errors = worst_errors(measured["readout"])
    corners = [*at.values(), *(arrow["apex"] for arrow in arrows)]
    left, top = min(p.real for p in corners) - _MARGIN, min(p.imag for p in corners) - _MARGIN
    return {
        "left": round(left),
        "top": round(top),
        "width": round(max(p.real for p in corners) + _MARGIN - left),
        "height": round(max(p.imag for p in corners) + _MARGIN - top),
        "radius": _RADIUS,
        "couplers": "".join(_line(at[a], at[b]) for a, b in couplers),
        "clusters": [_outline(members, at, arrows) for members in clusters],
        "arrows": arrows,
        "left_out": len(every_link) - len(links),
        "limits": SHADE_LIMITS,
        "qubits": [
            row
            | {
                "subject": Subject("readout", (qubit,)),
                "at": _point(at[qubit]),
                "shade": bisect_right(SHADE_LIMITS, errors[qubit]) if qubit in errors else "none",
                "marked": qubit in marked,
            }
            for qubit, row in zip(qubits, measured["readout"], strict=True)
        ],
    }


def _arrow(link: Json, at: dict[int, complex], points: np.ndarray, *, crowded: bool) -> Json:
    start, end = (at[qubit] for qubit in link["subject"].qubits)
    directed, length = link["subject"].kind == "crosstalk", abs(end - start)
    middle, sideways = (start + end) / 2, 1j * (end - start) / length
    if length < _NEIGHBOURLY:
        bow = 22 if crowded and directed else 0
    else:
        # Arrows that share their ends all keep to their right, and so apart.
        bow = _clearest_bow(start, end, points, _BOWS[1:4] if crowded and directed else _BOWS)
    control = middle + bow * sideways
    leaving, arriving = ((b - a) / abs(b - a) for a, b in ((start, control), (control, end)))
    width = 1.5 + 4.5 * sqrt(min(abs(link["strength"] or 0) / _FULL_WIDTH_STRENGTH, 1))
    tip, head = end - (_RADIUS + 2) * arriving, (6 + 1.6 * width) * arriving * directed
    ends = start + (_RADIUS + 2) * leaving, tip - 0.9 * head
    corners = tip, tip - head * (1 + 0.5j), tip - head * (1 - 0.5j)
    return {
        "path": f"M{_point(ends[0])}Q{_point(control)} {_point(ends[1])}",
        "head": " ".join(map(_point, corners)) if directed else None,
        "width": round(width, 1),
        "apex": middle + bow * sideways / 2,
    }


def _clearest_bow(start: complex, end: complex, points: np.ndarray, bows: Sequence[int]) -> int:
    """The first of `bows` that runs over the fewest of the qubits at `points`."""
    length = abs(end - start)
    # Along and across the straight line, over which the curve is a parabola.
    local = (points - start) * length / (end - start)
    local = local[(local.real > _RADIUS) & (local.real < length - _RADIUS)]
    rise = 2 * local.real / length * (1 - local.real / length)
    return min(bows, key=lambda bow: np.sum(abs(local.imag - bow * rise) < _RADIUS + 7))


def _outline(members: list[int], at: dict[int, complex], arrows: list[Json]) -> Json:
    """Close members share one shape. A ribbon joins distant ones, and encloses no bystander."""
    points = [at[qubit] for qubit in members]
    close = [(a, b) for a, b in combinations(points, 2) if abs(a - b) < _NEIGHBOURLY]
    inner = [arrow for arrow in arrows if set(arrow["subject"].qubits) <= set(members)]
    return {
        "qubits": members,
        "body": "".join(_line(a, b) for a, b in [*close, *zip(points, points, strict=True)]),
        "ribbons": "".join(arrow["path"] for arrow in inner),
    }


def _line(start: complex, end: complex) -> str:
    return f"M{_point(start)}L{_point(end)}"


def _point(point: complex) -> str:
    return f"{point.real:.1f},{point.imag:.1f}"
