"""The `simulated` provider."""

from ..protocol import Provider
from .device import SimulatedDevice
from .settings import SimulationSettings


class SimulatedProvider(SimulationSettings, Provider):
    """A simulated chip. Its keywords are the configuration keys in docs/simulator.md.

    Raises pydantic's `ValidationError` for an unknown key, or noise on a qubit that it lacks.

    >>> from ddotd.monitors import make_design
    >>> chip = SimulatedProvider(qubits=4, faults=[{"kind": "stuck", "qubits": [2]}]).connect()
    >>> recording = chip.measure(make_design(range(4), circuits=8, shots=10))
    >>> recording.marginal_counts([[2]])[0].sum(axis=0).tolist()
    [80, 0]
    """

    def connect(self) -> SimulatedDevice:
        """Return the device."""
        return SimulatedDevice(self)
