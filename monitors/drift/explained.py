"""Which signals of a run its faults explain. Those raise no alert and move no baseline."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ..core.qubits import Label
from ..diagnosis.diagnosis import Diagnosis
from .control_chart import Readings
from .detector_state import DetectorState
from .faults import BREAKING_KINDS
from .findings import Kind, Subject

# These may be small and last for good, and then leave a qubit's errors fit for the noise model.
_MILD_KINDS = ("reset", "unstable", "three_body")


@dataclass
class Explained:
    """The estimators hold most faults fixed, so the pairs of a qubit often stay trustworthy."""

    errors: set[Label] = field(default_factory=set)
    """Qubits whose readout errors are explained."""
    joint_flips: set[Label] = field(default_factory=set)
    """Qubits whose joint flips with any other are explained."""
    broken: set[Label] = field(default_factory=set)
    """Qubits of which no figure is usable."""
    pairs: set[Subject] = field(default_factory=set)
    spoiled: set[Label] = field(default_factory=set)
    """Those of `errors` whose figures are untrustworthy, however normal they look."""

    def add(
        self,
        diagnosis: Diagnosis,
        qubits: Iterable[Label],
        state: DetectorState,
        *,
        is_accepted: bool = False,
    ) -> None:
        """Add what a diagnosis explains on these qubits.

        Once a fault is accepted as part of the baseline, what can be measured is watched again.
        """
        qubits = set(qubits)
        if diagnosis.kind in BREAKING_KINDS:
            self.broken |= qubits
        if diagnosis.kind in ("bursts", "outage"):
            self.joint_flips |= qubits
        if is_accepted and diagnosis.kind not in BREAKING_KINDS:
            return
        self.errors |= qubits
        if diagnosis.kind not in _MILD_KINDS:
            self.spoiled |= qubits
        if diagnosis.kind == "three_body":
            pairs = [Subject("crosstalk", (s, q)) for s in diagnosis.sources for q in qubits]
            runs = state.chart("crosstalk").runs
            # A device that has had this fault from its first run needs both pairs in its model.
            self.pairs.update(pair for pair in pairs if runs[state.index(pair, 0)] > 0)

    def __contains__(self, subject: object) -> bool:
        if not isinstance(subject, Subject):
            return False
        if subject.kind == "readout":
            return subject.qubits[0] in self.errors
        if subject.kind == "joint_flips" and not self.joint_flips.isdisjoint(subject.qubits):
            return True
        return subject in self.pairs or not self.broken.isdisjoint(subject.qubits)

    def blank(self, signals: Mapping[Kind, Readings], state: DetectorState) -> None:
        """Set the explained signals to NaN, in place."""
        for kind, readings in signals.items():
            if kind == "readout":
                readings.values[:, [state.positions[qubit] for qubit in self.errors]] = np.nan
                continue
            qubits = self.broken | self.joint_flips if kind == "joint_flips" else self.broken
            places = [state.positions[qubit] for qubit in qubits]
            readings.values[:, places, :] = np.nan
            readings.values[:, :, places] = np.nan
            if kind != "joint_flips":
                for pair in self.pairs:
                    readings.values[:, *state.index(pair, 0)[1:]] = np.nan
