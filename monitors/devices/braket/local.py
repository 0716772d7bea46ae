"""Local simulation with the SDK's simulator, which is free and needs no account.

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
from ..protocol import DeviceInfo
from .circuits import PREPARATIONS
from .makers import find_maker
from .settings import BraketSettings

_DEFAULT_WIDTH = 8
# The simulated noise: amplitude damping, then a bit flip.
_DECAY = 0.02
_FLIP = 0.01


class LocalBraketDevice:
    """A `Device` with the gates and labels of the ARN's maker, and errors of 1% and 3%."""

    def __init__(self, settings: BraketSettings) -> None:
        self._settings = settings
        self._maker = find_maker(settings.arn)

    def describe(self) -> DeviceInfo:
        first = self._maker.first_label
        width = MAX_DEVICE_QUBITS if self._settings.qubits else _DEFAULT_WIDTH
        qubits = self._settings.wanted_qubits(range(first, first + width))
        errors = (_FLIP, _FLIP + _DECAY * (1 - 2 * _FLIP))
        return DeviceInfo(
            qubits,
            readout_errors=dict.fromkeys(qubits, errors),
            settings={"arn": self._settings.arn, "gates": self._maker.gates, "simulator": True},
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
        """For each of the six state codes, the probability of reading 1."""
        simulator = LocalSimulator("braket_dm")
        chances = []
        for gates in PREPARATIONS[self._maker.gates]:
            circuit: Any = Circuit(Instruction(gate, 0) for gate in gates)
            circuit.amplitude_damping(0, _DECAY).bit_flip(0, _FLIP).probability()
            result: Any = simulator.run(circuit, shots=0).result()
            chances.append(result.values[0][1])
        return np.array(chances)
