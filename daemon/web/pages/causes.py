"""Diagnoses as the pages and reports show them."""

from collections.abc import Iterable
from dataclasses import dataclass

from ....monitors.diagnosis.diagnosis import Diagnosis
from .evidence import evidence_figure
from .plotting import Figure

CAUSE_TITLES = {
    "misaligned": "Results out of step",
    "outage": "Outage",
    "miswired": "Miswired readout",
    "inverted": "Inverted readout",
    "stuck": "Stuck readout",
    "bursts": "Bursts of errors",
    "load": "Errors that grow with load",
    "reset": "Failed reset",
    "unstable": "Unstable readout",
    "three_body": "Three-qubit cross-talk",
}

# A broken chip can have a diagnosis for each qubit, and every figure slows the page.
_MAX_FIGURES = 8


@dataclass(frozen=True)
class Cause:
    """A diagnosis, with the figure of its evidence if it has one."""

    diagnosis: Diagnosis
    figure: Figure | None


def causes(diagnoses: Iterable[Diagnosis]) -> list[Cause]:
    """Return the diagnoses in their own order. The first few that have evidence get a figure."""
    listed = []
    figures_left = _MAX_FIGURES
    for diagnosis in diagnoses:
        figure = None
        if diagnosis.evidence and figures_left:
            figure = evidence_figure(diagnosis.evidence)
            figures_left -= 1
        listed.append(Cause(diagnosis, figure))
    return listed
