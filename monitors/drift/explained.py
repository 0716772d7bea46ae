"""Which signals of a run its faults explain. Those raise no alert and move no baseline."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ..core.qubits import Label
from ..diagnosis.diagnosis import Diagnosis
from .control_chart import Readings
from .detector_state import DetectorState
from .findings import Kind, Subject
from .parameters import BREAKING_KINDS, MILD_KINDS


@dataclass
class Explained:
    """The estimators hold most faults fixed, so the pairs of a qubit often stay trustworthy."""

    errors: set[Label] = field(default_factory=set)
    """Qubits whose readout errors are explained."""
    joint_flips: set[Label] = field(default_factory=set)
    """Qubits whose joint flips with any other are explained."""
    all_signals: set[Label] = field(default_factory=set)
    """Qubits whose every signal is explained."""
    pairs: set[Subject] = field(default_factory=set)
    affected: set[Label] = field(default_factory=set)
    """Qubits for `Findings.affected_qubits`, however normal their errors look."""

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
            self.all_signals |= qubits
        if diagnosis.kind in ("bursts", "outage"):
            self.joint_flips |= qubits
        if is_accepted and diagnosis.kind not in BREAKING_KINDS:
            return
        self.errors |= qubits
        if diagnosis.kind not in MILD_KINDS:
            self.affected |= qubits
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
        return subject in self.pairs or not self.all_signals.isdisjoint(subject.qubits)

    def blank(self, signals: Mapping[Kind, Readings], state: DetectorState) -> None:
        """Set the explained signals to NaN, in place."""
        for kind, readings in signals.items():
            if kind == "readout":
                readings.values[:, [state.positions[qubit] for qubit in self.errors]] = np.nan
                continue
            qubits = (
                self.all_signals | self.joint_flips if kind == "joint_flips" else self.all_signals
            )
            places = [state.positions[qubit] for qubit in qubits]
            readings.values[:, places, :] = np.nan
            readings.values[:, :, places] = np.nan
            if kind != "joint_flips":
                for pair in self.pairs:
                    readings.values[:, *state.index(pair, 0)[1:]] = np.nan
