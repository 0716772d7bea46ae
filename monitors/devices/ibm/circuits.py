"""A design as native circuits on physical qubits, and those as the Sampler's request."""

from math import pi
from typing import Any, cast

from qiskit.circuit import (
    Barrier,
    CircuitInstruction,
    ClassicalRegister,
    Gate,
    Measure,
    QuantumCircuit,
    QuantumRegister,
)
from qiskit.circuit.library import RZGate, SXGate, XGate
from qiskit_ibm_runtime import IBMBackend, Sampler

from ...core.recording import state_strings
from ...tomography.design import Design
from ..protocol import Job

GATES = {"x", "sx", "rz"}
REGISTER = "c"


def _quarter_turn(phase: float) -> list[Gate]:
    """A rotation by π/2 about the axis at `phase` radians from X, in the XY plane."""
    # rz is only a change of frame. The first one sets the phase of the pulse, so that the states
    # differ physically; the second restores the frame.
    return [RZGate(-phase), SXGate(), RZGate(phase)]


# In the order of the state codes: 0 1 + - r l. A qubit that stays in 0 gets no pulse at all.
_PREPARATIONS = (
    [],
    [XGate()],
    _quarter_turn(pi / 2),
    _quarter_turn(-pi / 2),
    _quarter_turn(pi),
    [SXGate()],
)


def build_circuits(design: Design, device_width: int) -> list[QuantumCircuit]:
    """Circuits as wide as the device, which need no transpiler. Bit k reads `design.qubits[k]`."""
    wires = QuantumRegister(device_width, "q")
    bits = ClassicalRegister(len(design.qubits), REGISTER)
    used = [wires[int(label)] for label in design.qubits]
    # Made once for each qubit and state, and shared by all circuits.
    preparations = [
        [[CircuitInstruction(gate, [wire]) for gate in gates] for gates in _PREPARATIONS]
        for wire in used
    ]
    readout = [CircuitInstruction(Barrier(len(used)), used)]
    readout += [CircuitInstruction(Measure(), [wire], [bits[k]]) for k, wire in enumerate(used)]
    circuits = []
    for row in design.prepared.tolist():
        circuit = QuantumCircuit(wires, bits)
        gates = [gate for column, state in enumerate(row) for gate in preparations[column][state]]
        for instruction in gates + readout:
            # Qiskit's documented fast path, free of checks.
            circuit._append(instruction)  # pyright: ignore[reportCallIssue]
        circuits.append(circuit)
    return circuits


class _RequestCapture:
    """Stands in for the Sampler's service, and returns the request instead of sending it.

    That keeps the one call that costs money apart from everything that may fail before it.
    """

    is_local = False

    def _run(self, program_id: str, options: dict, inputs: dict, **_: Any) -> dict[str, Any]:
        return {
            "program_id": program_id,
            "params": inputs,
            "backend_name": options["backend"],
            "session_id": None,
            **{
                key: options[key]
                for key in ("image", "log_level", "job_tags", "max_execution_time", "private")
            },
        }


def sampler_request(job: Job, configuration: Any) -> dict[str, Any]:
    """The arguments of `RuntimeClient.program_run` for this job, on the backend so configured.

    IBM is asked to stop the job at the QPU seconds that were reserved for it.
    """
    backend = IBMBackend(configuration, cast(Any, _RequestCapture()), api_client=cast(Any, None))
    rep_delay = job.info.rep_delay if configuration.dynamic_reprate_enabled else None
    options = {
        "max_execution_time": max(1, int(job.reserved)),
        "environment": {"job_tags": [job.token], "private": False},
        "execution": {"init_qubits": True, "meas_type": "classified", "rep_delay": rep_delay},
        # Twirling would average away the very asymmetries that are being measured.
        "twirling": {"enable_gates": False, "enable_measure": False},
        "dynamical_decoupling": {"enable": False},
    }
    circuits = build_circuits(job.design, configuration.n_qubits)
    # IBM returns each circuit's metadata with its results, so a saved reply can be read alone.
    for circuit, states in zip(circuits, state_strings(job.design.prepared), strict=True):
        circuit.metadata = {"ddotd": {"prepared": states}}
    circuits[0].metadata["ddotd"]["qubits"] = list(job.design.qubits)
    return cast(dict[str, Any], Sampler(backend, options).run(circuits, shots=job.design.shots))
