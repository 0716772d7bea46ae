"""A design as native circuits on physical qubits, and those as a task's request."""

from math import pi
from typing import Any, cast

from braket.aws import AwsQuantumTask, AwsSession
from braket.circuits import Circuit, Gate, Instruction
from braket.circuits.gates import GPi, GPi2, PRx, Rx, Rz
from braket.program_sets import ProgramSet

from ...tomography.design import Design
from ..protocol import Job
from .settings import RESULTS_FOLDER

# The phases of the quarter turns that make + - r l.
_PHASES = (pi / 2, -pi / 2, pi, 0.0)

# By gate set, in the order of the state codes. Even 0 gets a gate: a qubit that the verbatim box
# does not touch may be remapped. rz is only a change of frame, so it stands on both sides of the
# pulse, which then differs physically from state to state.
PREPARATIONS: dict[str, list[list[Gate]]] = {
    "prx": [[PRx(0, 0)], [PRx(pi, 0)], *([PRx(pi / 2, phase)] for phase in _PHASES)],
    "rx rz": [[Rz(0)], [Rx(pi)], *([Rz(-phase), Rx(pi / 2), Rz(phase)] for phase in _PHASES)],
    "gpi gpi2": [[GPi(0), GPi(0)], [GPi(0)], *([GPi2(phase)] for phase in _PHASES)],
}


def build_circuits(design: Design, gates: str) -> list[Circuit]:
    """One circuit for each row of the design, in the gate set `gates`, a key of `PREPARATIONS`.

    Each is one verbatim box, which pins the labels. Bit k reads `design.qubits[k]`.
    """
    labels = [int(label) for label in design.qubits]
    # Made once for each qubit and state, and shared by all circuits.
    preparations = [
        [[Instruction(gate, label) for gate in state] for state in PREPARATIONS[gates]]
        for label in labels
    ]
    circuits = []
    for row in design.prepared.tolist():
        box = Circuit(
            step for column, state in enumerate(row) for step in preparations[column][state]
        )
        circuits.append(Circuit().add_verbatim_box(box).measure(labels))
    return circuits


class _RequestCapture:
    """Stands in for the SDK's session, and keeps the request instead of sending it.

    The SDK would send it with a random token, and repeat it after an error.
    """

    def __init__(self) -> None:
        self.request: dict[str, Any] = {}

    def create_quantum_task(self, **request: Any) -> str:
        self.request = request
        return "unsent"


def task_request(job: Job, bucket: str) -> dict[str, Any]:
    """The arguments of CreateQuantumTask for this job, less its token and tag."""
    settings = job.info.settings
    design = job.design
    session = _RequestCapture()
    circuits = build_circuits(design, str(settings["gates"]))
    specification = ProgramSet(cast(Any, circuits)) if settings["program_sets"] else circuits[0]
    AwsQuantumTask.create(
        aws_session=cast(AwsSession, session),
        device_arn=str(settings["arn"]),
        task_specification=specification,
        s3_destination_folder=AwsSession.S3DestinationFolder(bucket, RESULTS_FOLDER),
        shots=design.circuits * design.shots,
        disable_qubit_rewiring=True,
    )
    return session.request
