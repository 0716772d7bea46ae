"""The first step of every analysis: which circuits and qubits are broken outright."""

from dataclasses import dataclass

import numpy as np

from ..tomography.tallies import Mask, Tallies
from .diagnosis import Diagnosis
from .misalignment import find_misalignment
from .outage import find_outage
from .wiring import find_wiring_faults


@dataclass(frozen=True, eq=False)
class Screening:
    """The faults that no estimate could hold fixed, and what is left without them."""

    diagnoses: tuple[Diagnosis, ...]
    usable: Tallies
    """The circuits that are not broken, realigned if need be. There is at least one."""
    broken: Mask
    """For each qubit, whether its outcomes fail to follow its state."""
    unusable: bool
    """Whether most circuits or most qubits are broken or misaligned."""


def screen(tallies: Tallies) -> Screening:
    """Look for misaligned results, then for faults of wiring, then for an outage.

    Each of these would pass for the ones after it, so its qubits are not tested further.
    """
    diagnoses = []
    broken = np.zeros(len(tallies.qubits), bool)
    if misalignment := find_misalignment(tallies):
        diagnoses.append(misalignment.diagnosis)
        broken |= misalignment.broken
        tallies = misalignment.tallies

    wiring_faults, badly_wired = find_wiring_faults(tallies, ignored=broken)
    diagnoses += wiring_faults
    broken |= badly_wired

    usable = tallies
    if outage := find_outage(tallies, ignored=broken):
        diagnoses.append(outage.diagnosis)
        broken |= outage.qubits
        usable = tallies.without(outage.circuits)
    unusable = (
        (misalignment is not None and misalignment.whole_chip)
        or 2 * int(broken.sum()) > len(broken)
        or 2 * len(usable.circuits) < len(tallies.circuits)
    )
    return Screening(tuple(diagnoses), usable, broken, unusable)
