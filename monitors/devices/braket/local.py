"""A free rehearsal on the SDK's local simulator, which needs no account.

That simulator holds 13 noisy qubits at most. Here the qubits are independent, so it is asked
once what each of the six native preparations reads, and the shots are drawn from its answer.
"""

from functools import cached_property
from typing import Any

import numpy as np
from braket.circuits import Circuit, Instruction
from braket.devices import LocalSimulator

from ...core.recording import Floats, Recording
from ...core.settings import MAX_DEVICE_QUBITS
from ...tomography.design import Design
from ..protocol import DeviceError, DeviceInfo
from .circuits import PREPARATIONS
from .provider import BraketProvider

# Each maker's gate set and first label.
_MAKERS = {"rigetti": ("rx rz", 0), "iqm": ("prx", 1), "ionq": ("gpi gpi2", 0)}
_DEFAULT_WIDTH = 8
_DECAY = 0.02
_FLIP = 0.01


class LocalBraketDevice:
    def __init__(self, settings: BraketProvider) -> None:
        maker = settings.arn.split("/")[-2]
        if maker not in _MAKERS:
            raise DeviceError(f"Cannot rehearse a device of {maker}; choose Rigetti, IQM or IonQ.")
        self._settings = settings
        self._gates, self._first_label = _MAKERS[maker]

    def describe(self) -> DeviceInfo:
        width = MAX_DEVICE_QUBITS if self._settings.qubits else _DEFAULT_WIDTH
        qubits = self._settings.wanted_qubits(range(self._first_label, self._first_label + width))
        return DeviceInfo(
            qubits,
            readout_errors=dict.fromkeys(qubits, (_FLIP, _FLIP + _DECAY * (1 - 2 * _FLIP))),
            settings={"arn": self._settings.arn, "gates": self._gates, "simulator": True},
        )

    def measure(self, design: Design) -> Recording:
        rng = np.random.default_rng([design.seed, design.number])
        shots = [
            np.packbits(rng.random((design.shots, len(chances))) < chances, axis=1)
            for chances in self._chances_of_one[design.prepared]
        ]
        return Recording.from_shots(design.qubits, design.prepared, np.stack(shots))

    @cached_property
    def _chances_of_one(self) -> Floats:
        simulator, chances = LocalSimulator("braket_dm"), []
        for gates in PREPARATIONS[self._gates]:
            circuit: Any = Circuit(Instruction(gate, 0) for gate in gates)
            circuit.amplitude_damping(0, _DECAY).bit_flip(0, _FLIP).probability()
            result: Any = simulator.run(circuit, shots=0).result()
            chances.append(result.values[0][1])
        return np.array(chances)
