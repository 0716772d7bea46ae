"""Plays the planted faults of one run."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from ...core.qubits import Label
from ...core.recording import BLOCH_VECTORS, Bytes, Floats
from .settings import PlantedFault

Bits = NDArray[np.bool_]

# The order in which faults act on a shot: the chip first, then the instruments that read it.
_SHOT_FAULTS = ("bursts", "outage", "stuck", "inverted", "miswired")


class FaultPlayer:
    """Applies faults to the circuits `prepared` (circuits × qubits), in three stages.

    `extra_errors` raises the chance of a flip, `corrupt` changes the sampled shots, and
    `misalign` moves finished results to other circuits. `column` maps each label to its column.
    """

    def __init__(
        self,
        faults: Sequence[PlantedFault],
        prepared: Bytes,
        column: Mapping[Label, int],
        rng: np.random.Generator,
    ) -> None:
        self._faults = faults
        self._prepared = prepared
        self._column = column
        self._rng = rng
        self._outage_circuits = {
            fault: self._choose_circuits(fault.size) for fault in faults if fault.kind == "outage"
        }

    def extra_errors(self) -> Floats:
        """Circuits × qubits: what the faults add to the chance of misreading either value."""
        excited = (1 - BLOCH_VECTORS[self._prepared, 2]) / 2
        extra = np.zeros(excited.shape)
        for fault in self._faults:
            columns = self._columns(fault.qubits)
            extra[:, columns] += fault.size * self._exposure(fault, excited, columns)
        return extra

    def corrupt(self, bits: Bits, circuits: slice) -> None:
        """Change the outcomes of these circuits (circuits × shots × qubits) in place."""
        faults = [fault for kind in _SHOT_FAULTS for fault in self._faults if fault.kind == kind]
        for fault in faults:
            columns = self._columns(fault.qubits)
            outcomes = bits[:, :, columns]
            match fault.kind:
                case "bursts":
                    hit = self._rng.random(bits.shape[:2]) < fault.size
                    outcomes[hit] = self._rng.random((hit.sum(), len(columns))) < 0.5
                case "outage":
                    hit = self._outage_circuits[fault][circuits]
                    outcomes[hit] = self._dead_outcomes(fault, circuits, outcomes.shape)[hit]
                case "stuck":
                    outcomes = self._dead_outcomes(fault, circuits, outcomes.shape)
                case "inverted":
                    outcomes = ~outcomes
                case _:
                    outcomes = bits[:, :, self._columns(fault.wired_to)]
            bits[:, :, columns] = outcomes

    def misalign(self, packed: Bytes) -> Bytes:
        """Shift packed results (circuits × shots × bytes), wrapping round at the run's ends."""
        for fault in self._faults:
            if fault.kind == "misaligned":
                affected = np.isin(range(len(self._column)), self._columns(fault.qubits))
                mask = np.packbits(affected)
                packed = (packed & ~mask) | (np.roll(packed, fault.shift, axis=0) & mask)
        return packed

    def _exposure(self, fault: PlantedFault, excited: Floats, columns: list[int]) -> Floats | float:
        """How much of the fault's size, from 0 to 1, each circuit and affected qubit gets."""
        match fault.kind:
            case "reset":
                # One shot of each circuit runs in turn, so the last circuit precedes the first.
                return np.roll(excited[:, columns], 1, axis=0)
            case "unstable":
                position = np.arange(len(excited))[:, None] / len(excited)
                start, end = fault.during
                return ((start <= position) & (position < end)).astype(float)
            case "load":
                group = excited[:, columns]
                return (group.sum(axis=1, keepdims=True) - group) / max(len(columns) - 1, 1)
            case "three_body":
                first, second = excited[:, self._columns(fault.sources)].T[:, :, None]
                both = first * second
                return both if fault.when == "both" else first + second - 2 * both
            case _:
                return 0.0

    def _dead_outcomes(self, fault: PlantedFault, circuits: slice, shape: tuple[int, ...]) -> Bits:
        if fault.reads == "random":
            return self._rng.random(shape) < 0.5
        if fault.reads == "wrong":
            prepared = self._prepared[circuits][:, None, self._columns(fault.qubits)]
            return np.broadcast_to(prepared != 1, shape)
        return np.full(shape, fault.reads == "ones")

    def _choose_circuits(self, share: float) -> Bits:
        circuits = len(self._prepared)
        return self._rng.permutation(circuits) < round(share * circuits)

    def _columns(self, qubits: Sequence[Label]) -> list[int]:
        """The columns of these qubits, or of the whole chip if there are none."""
        return [self._column[qubit] for qubit in qubits or self._column]
