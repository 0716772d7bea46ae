"""Works out which qubits a circuit measures, and which basis state it leaves them in."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import cos, isfinite, pi, sin
from typing import NamedTuple

import numpy as np

from ..text import shown
from .job import Circuit, physical_qubits

# An axis of the Bloch sphere, and an angle in radians.
Rotation = tuple[tuple[float, float, float], float]

_X = (1.0, 0.0, 0.0)
_Y = (0.0, 1.0, 0.0)
_Z = (0.0, 0.0, 1.0)


def _in_plane(phase: float) -> tuple[float, float, float]:
    return (cos(phase), sin(phase), 0.0)


# Each single-qubit gate as rotations in the order they act, by its names in Qiskit and OpenQASM.
_GATES: dict[str, Callable[..., list[Rotation]]] = {
    name: rotations
    for names, rotations in {
        "i id": lambda: [],
        "x": lambda: [(_X, pi)],
        "y": lambda: [(_Y, pi)],
        "z": lambda: [(_Z, pi)],
        "h": lambda: [(_Z, pi), (_Y, pi / 2)],
        "s": lambda: [(_Z, pi / 2)],
        "sdg si": lambda: [(_Z, -pi / 2)],
        "t": lambda: [(_Z, pi / 4)],
        "tdg ti": lambda: [(_Z, -pi / 4)],
        "sx v": lambda: [(_X, pi / 2)],
        "sxdg vi": lambda: [(_X, -pi / 2)],
        "rx": lambda angle: [(_X, angle)],
        "ry": lambda angle: [(_Y, angle)],
        "rz p phase phaseshift u1": lambda angle: [(_Z, angle)],
        "r prx": lambda angle, phase: [(_in_plane(phase), angle)],
        "gpi": lambda phase: [(_in_plane(phase), pi)],
        "gpi2": lambda phase: [(_in_plane(phase), pi / 2)],
        "u2": lambda phi, lam: [(_Z, lam), (_Y, pi / 2), (_Z, phi)],
        "u u3": lambda theta, phi, lam: [(_Z, lam), (_Y, theta), (_Z, phi)],
    }.items()
    for name in names.split()
}
# A longer sequence, as in randomised benchmarking, would add its gate errors to the readout's.
_MOST_PULSES = 4
_TOLERANCE = 1e-5


class Operation(NamedTuple):
    """One step of a circuit."""

    name: str
    """In lower case, such as `x`, `rz` or `measure`."""
    qubits: tuple[int, ...]
    angles: tuple[float, ...] | None = ()
    """In radians. None if any is a parameter or an expression."""
    clbit: int | None = None
    """Where a measurement is stored."""


@dataclass(frozen=True)
class Preparation:
    """What a circuit measures and prepares."""

    qubit_of_clbit: dict[int, int]
    """The qubit that was last measured into each classical bit."""
    states: dict[int, str] | None
    """`0` or `1` for each measured qubit, or None if the circuit prepares no basis state."""
    problem: str = ""
    """Why `states` is None, in words that follow "the circuit"."""
    warnings: tuple[str, ...] = ()

    def describe(self, circuit: Circuit, clbits: Sequence[int]) -> Circuit:
        """Add the qubits and the prepared state to the shots of these classical bits."""
        if circuit.rows is None:
            return circuit
        qubits = tuple(self.qubit_of_clbit[clbit] for clbit in clbits)
        if len(set(qubits)) < len(qubits):
            return replace(circuit, problem=self.problem)
        circuit = replace(circuit, qubits=physical_qubits(qubits))
        if self.states is None:
            return replace(circuit, problem=self.problem)
        prepared = "".join(self.states[qubit] for qubit in qubits)
        return replace(circuit, prepared=prepared, warnings=(*circuit.warnings, *self.warnings))


class _NoBasisState(Exception):
    """Its message follows the words "the circuit"."""


def trace_circuit(operations: Iterable[Operation]) -> Preparation:
    """Follow each qubit from 0 through its gates, up to its measurement."""
    steps = [step for step in operations if step.name not in ("barrier", "globalphase")]
    qubit_of_clbit = {step.clbit: step.qubits[0] for step in steps if step.clbit is not None}
    try:
        gates = _gates_by_qubit(steps)
        states = {qubit: _final_state(qubit, own) for qubit, own in gates.items()}
        if not qubit_of_clbit:
            raise _NoBasisState("measures nothing")
    except _NoBasisState as error:
        return Preparation(qubit_of_clbit, None, str(error))
    warnings = []
    measured = set(qubit_of_clbit.values())
    if any(state == "1" for qubit, state in states.items() if qubit not in measured):
        warnings.append(
            "Some circuits excite qubits that they do not measure. Cross-talk from those cannot "
            "be assigned to them."
        )
    if any(
        states[qubit] == "1" and own and own[-1].name == "delay" for qubit, own in gates.items()
    ):
        warnings.append(
            "Some circuits wait between preparing 1 and measuring it. Decay in that time counts "
            "as readout error."
        )
    return Preparation(qubit_of_clbit, states, warnings=tuple(warnings))


def _gates_by_qubit(steps: list[Operation]) -> dict[int, list[Operation]]:
    gates: dict[int, list[Operation]] = {}
    measured = set()
    for step in steps:
        if step.name not in ("measure", "reset", "delay") and (
            step.name not in _GATES or len(step.qubits) != 1
        ):
            raise _NoBasisState(f"does not just prepare a basis state: it has {shown(step.name)}")
        for qubit in step.qubits:
            own = gates.setdefault(qubit, [])
            if step.name == "measure":
                if qubit in measured:
                    raise _NoBasisState(f"measures qubit {qubit} twice")
                measured.add(qubit)
            elif qubit in measured:
                continue
            elif step.name == "reset":
                own.clear()
            else:
                own.append(step)
    return gates


def _final_state(qubit: int, steps: list[Operation]) -> str:
    gates = tuple((step.name, step.angles) for step in steps if step.name != "delay")
    if any(angles is None or not all(map(isfinite, angles)) for _, angles in gates):
        raise _NoBasisState("has parameters in place of a fixed basis state")
    height, pulses = _bloch_height(gates) if len(gates) < 50 else (0, len(gates))
    if pulses > _MOST_PULSES:
        raise _NoBasisState(f"does not just prepare a basis state: qubit {qubit} has many gates")
    if abs(height) < 1 - _TOLERANCE:
        raise _NoBasisState(f"leaves qubit {qubit} in a superposition, not a basis state")
    return "0" if height > 0 else "1"


@lru_cache(maxsize=1024)
def _bloch_height(gates: tuple[tuple[str, tuple[float, ...]], ...]) -> tuple[float, int]:
    """⟨Z⟩ after these gates, by Rodrigues' rotation formula, and the number of pulses they take."""
    vector = np.array(_Z)
    pulses = 0
    for name, angles in gates:
        for axis, angle in _GATES[name](*angles):
            along = np.dot(axis, vector) * np.array(axis)
            vector = along + cos(angle) * (vector - along) + sin(angle) * np.cross(axis, vector)
            pulses += axis != _Z
    return float(vector[2]), pulses
