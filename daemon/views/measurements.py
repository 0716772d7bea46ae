"""What was measured on a device's qubits and pairs. All figures are probabilities."""

from collections.abc import Iterable, Mapping
from typing import Any, cast

from ...monitors.core.layout import ChipLayout
from ...monitors.core.qubits import Label
from ...store.store import Store
from .view import View


class ReadoutErrors(View):
    """One qubit's two errors, with the levels that alerts compare with and the provider's own."""

    p1_given_0: float | None
    p1_given_0_stderr: float | None
    p1_given_0_baseline: float | None
    p1_given_0_vendor: float | None
    p0_given_1: float | None
    p0_given_1_stderr: float | None
    p0_given_1_baseline: float | None
    p0_given_1_vendor: float | None
    coherence: float | None


class QubitReadout(ReadoutErrors):
    """A qubit and its readout errors."""

    qubit: Label


class LinkFigures(View):
    """What cross-talk and joint flips have in common. A `tracked` pair has a `baseline`.

    `wiring` puts `coupled` and `shared_line` into words. Each is None where the layout is unknown.
    """

    strength: float | None
    stderr: float | None
    significant: bool
    tracked: bool
    baseline: float | None
    coupled: bool | None
    shared_line: str | None
    wiring: str | None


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


class Measurements(View):
    """Every qubit, and the pairs that are significant or tracked, strongest first."""

    readout: list[QubitReadout]
    pairs: list[Crosstalk]
    joint_flips: list[JointFlips]
    coupling_map: list[tuple[Label, Label]]
    lines: dict[str, list[Label]]


def no_measurements() -> Measurements:
    """Return the measurements of a device or run that has no results."""
    return {"readout": [], "pairs": [], "joint_flips": [], "coupling_map": [], "lines": {}}


def run_measurements(store: Store, run_id: int, layout: ChipLayout) -> Measurements:
    """Return what one analysed run measured."""
    links = store.history.links(run_id)
    return {
        "readout": cast(list[QubitReadout], store.history.readout(run_id).to_dicts()),
        "pairs": _crosstalk(links, layout),
        "joint_flips": _joint_flips(links, layout),
        "coupling_map": list(layout.coupling_map),
        "lines": {name: list(qubits) for name, qubits in layout.lines.items()},
    }


def _link_figures(link: Mapping[str, Any], layout: ChipLayout) -> LinkFigures:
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
    }


def _crosstalk(links: Iterable[Mapping[str, Any]], layout: ChipLayout) -> list[Crosstalk]:
    return [
        {
            "source": link["source"],
            "target": link["target"],
            **_link_figures(link, layout),
            "coefficient": link["coefficient"],
            "coefficient_ac": link["coefficient_ac"],
            "quantum_coefficient": link["quantum_coefficient"],
            "quantum_coefficient_ac": link["quantum_coefficient_ac"],
        }
        for link in links
        if link["kind"] == "crosstalk"
    ]


def _joint_flips(links: Iterable[Mapping[str, Any]], layout: ChipLayout) -> list[JointFlips]:
    return [
        {"qubits": [link["source"], link["target"]], **_link_figures(link, layout)}
        for link in links
        if link["kind"] == "joint_flips"
    ]
