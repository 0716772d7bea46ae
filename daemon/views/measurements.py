"""What was measured on a device's pairs, and how its qubits are wired."""

from collections.abc import Iterable
from datetime import datetime

from ...monitors.core.layout import ChipLayout
from ...monitors.core.qubits import Label
from ...store.tables.rows import LatestLink
from .view import View


class LinkFigures(View):
    """What cross-talk and joint flips have in common. Figures are probabilities.

    A `tracked` pair has a `baseline`. `run` and `started_at` say when the pair was measured.
    `wiring` puts `coupled` and `shared_line` into words; each is None if it is not known.
    """

    strength: float | None
    stderr: float | None
    significant: bool
    tracked: bool
    baseline: float | None
    coupled: bool | None
    shared_line: str | None
    wiring: str | None
    run: int
    started_at: datetime


class Crosstalk(LinkFigures):
    """How far the state of `source` moves the readout error of `target`."""

    source: Label
    target: Label
    coefficient: float | None
    coefficient_ac: float | None
    quantum_coefficient: float | None
    quantum_coefficient_ac: float | None


class JointFlips(LinkFigures):
    """The covariance of two qubits' errors."""

    qubits: list[Label]


class PairsAndLayout(View):
    """The pairs that are significant or tracked, strongest first, and the chip's layout."""

    pairs: list[Crosstalk]
    joint_flips: list[JointFlips]
    coupling_map: list[tuple[Label, Label]]
    lines: dict[str, list[Label]]


def pairs_and_layout(links: Iterable[LatestLink], layout: ChipLayout) -> PairsAndLayout:
    """Sort the store's links into their two kinds, and say how each pair is wired."""
    pairs: list[Crosstalk] = []
    joint_flips: list[JointFlips] = []
    for link in links:
        if link["kind"] == "crosstalk":
            pairs.append(_crosstalk(link, layout))
        elif link["kind"] == "joint_flips":
            qubits = [link["source"], link["target"]]
            joint_flips.append({"qubits": qubits, **_link_figures(link, layout)})
    return {
        "pairs": pairs,
        "joint_flips": joint_flips,
        "coupling_map": list(layout.coupling_map),
        "lines": {name: list(qubits) for name, qubits in layout.lines.items()},
    }


def _crosstalk(link: LatestLink, layout: ChipLayout) -> Crosstalk:
    return {
        "source": link["source"],
        "target": link["target"],
        **_link_figures(link, layout),
        "coefficient": link["coefficient"],
        "coefficient_ac": link["coefficient_ac"],
        "quantum_coefficient": link["quantum_coefficient"],
        "quantum_coefficient_ac": link["quantum_coefficient_ac"],
    }


def _link_figures(link: LatestLink, layout: ChipLayout) -> LinkFigures:
    qubits = (link["source"], link["target"])
    return {
        "strength": link["strength"],
        "stderr": link["stderr"],
        "significant": link["significant"],
        "tracked": link["tracked"],
        "baseline": link["baseline"],
        "coupled": layout.are_coupled(*qubits),
        "shared_line": layout.shared_line(*qubits),
        "wiring": layout.describe(*qubits),
        "run": link["run"],
        "started_at": link["started_at"],
    }
