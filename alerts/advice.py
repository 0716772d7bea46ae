"""What a lab can do about a drift alert. A fault's advice comes with its diagnosis."""

from collections.abc import Sequence

from ..monitors.core.layout import ChipLayout
from ..monitors.drift.findings import Shift


def drift_advice(device: str, shifts: Sequence[Shift], layout: ChipLayout) -> str:
    """What to check for the first of `shifts`, and how to accept the change."""
    lead = shifts[0]
    sentences = [_what_to_check(lead, layout)]
    if lead.intermittent:
        sentences.append("Look for something that switches: a defect, a pump, another experiment.")
    accept = f"If the change is to stay, run `ddotd accept {device}`"
    if lead.subject.kind in ("crosstalk", "joint_flips"):
        accept += " and export the noise model again"
    return " ".join([*sentences, f"{accept}."])


def _what_to_check(shift: Shift, layout: ChipLayout) -> str:
    qubits = shift.subject.qubits
    match shift.subject.kind:
        case "readout" if shift.after < (shift.before or 0):
            return "Nothing needs fixing: the error fell."
        case "readout":
            return "Recalibrate the readout and the π pulse if this lasts, or avoid the qubit."
        case "coherence":
            return "Check the gates that prepare the qubit, and then its readout."
        case "quantum_crosstalk":
            return (
                "Check whether the source's π/2 pulses disturb the target. No classical noise "
                "model corrects this."
            )
        case "joint_flips":
            return "Check what the two qubits share: a feed line, an amplifier or a digitiser."
        case "crosstalk":
            if line := layout.shared_line(*qubits):
                return f"Check the spacing and power of the two readout tones on feed line {line}."
            if layout.are_coupled(*qubits):
                return "Check the coupler between the two qubits, and their frequencies."
            return "Check the two qubits' readout tones and drive lines, and recalibrate them."
