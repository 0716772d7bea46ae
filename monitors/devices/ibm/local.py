"""Local simulation: Aer runs the real circuits with the readout errors of the SDK's snapshot."""

import numpy as np
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_ibm_runtime import fake_provider

from ...core.recording import Bytes, Recording
from ...tomography.design import Design
from ..protocol import DeviceError, DeviceInfo
from .backend import describe_backend
from .circuits import build_circuits
from .settings import IbmSettings

# Circuits in one call to Aer, which holds all their shots as text.
_BATCH = 32


class LocalIbmDevice:
    """A `Device` like the backend's snapshot. Raises `DeviceError` if the SDK ships none."""

    def __init__(self, settings: IbmSettings) -> None:
        stem = "Fake" + settings.backend.split("_", 1)[-1].title()
        snapshot = getattr(fake_provider, stem, None) or getattr(fake_provider, stem + "V2", None)
        if snapshot is None:
            raise DeviceError(
                f"qiskit-ibm-runtime ships no snapshot of {settings.backend}; "
                "simulate another backend, such as ibm_kingston."
            )
        backend = snapshot()
        self._width = backend.configuration().n_qubits
        properties = backend.properties().to_dict()
        self._info = describe_backend(settings, backend.configuration(), properties)

    def describe(self) -> DeviceInfo:
        return self._info

    def measure(self, design: Design) -> Recording:
        # The states are products, which this method holds at any width.
        simulator = AerSimulator(method="matrix_product_state", noise_model=self._noise_model())
        circuits = build_circuits(design, self._width)
        rng = np.random.default_rng([design.seed, design.number])
        shots = []
        for start in range(0, len(circuits), _BATCH):
            batch = circuits[start : start + _BATCH]
            seed = int(rng.integers(2**31))
            job = simulator.run(batch, shots=design.shots, memory=True, seed_simulator=seed)
            result = job.result()
            if not result.success:
                raise DeviceError(f"Aer could not run the circuits: {result.status}")
            shots += [_pack_memory(result.get_memory(index)) for index in range(len(batch))]
        return Recording.from_shots(
            design.qubits, design.prepared, np.stack(shots), rep_delay=self._info.rep_delay
        )

    def _noise_model(self) -> NoiseModel:
        # NoiseModel.from_backend would make the errors symmetric.
        noise = NoiseModel()
        for qubit, (up, down) in self._info.readout_errors.items():
            noise.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])
        return noise


def _pack_memory(memory: list[str]) -> Bytes:
    """Qiskit's bit strings, whose last character is bit 0, as packed rows: shots × bytes."""
    text = np.frombuffer("".join(memory).encode(), np.uint8).reshape(len(memory), -1)
    return np.packbits(text[:, ::-1] == ord("1"), axis=1)
