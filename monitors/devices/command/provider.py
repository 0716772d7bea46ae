"""The `command` provider's keys, and the device that asks the program and checks its answer."""

import json
import shutil
import threading
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

from pydantic import PrivateAttr, field_validator

from ...core.errors import InputError
from ...core.qubits import Label, sort_labels
from ...core.recording import Recording, state_strings
from ...core.secrets import redact
from ...core.settings import Duration, Name, Qubits
from ...formats import parse_program_output
from ...formats.limits import MAX_TEXT_BYTES
from ...tomography.design import Design
from ..protocol import DeviceError, DeviceInfo, Provider
from .program import Execution, Program

# Allowed on top of the results, for banners and indentation.
_SPARE_OUTPUT_BYTES = 64 << 20
_SHOWN_ERROR_CHARACTERS = 2000


class CommandProvider(Provider):
    """The keys of a `command` device. docs/own-chip.md describes each."""

    command: tuple[str, ...]
    """The program and its arguments. It runs in the configuration's folder, without a shell."""
    qubits: Qubits
    timeout: Duration = timedelta(hours=1)
    cleanup_time: Duration = timedelta(seconds=5)
    """The time between SIGTERM and SIGKILL."""
    instrument: Name | None = None
    """Devices that name the same instrument take turns. By default, each has its own."""

    _folder: Path = PrivateAttr()
    _lock_path: Path = PrivateAttr()

    def model_post_init(self, context: Any, /) -> None:
        """Take the configuration's folder, the store and the device's name from the loader."""
        context = context or {}
        self._folder = Path(context.get("folder", Path.cwd())).absolute()
        instrument = self.instrument or context.get("device") or "instrument"
        self._lock_path = context.get("store", self._folder) / "instruments" / f"{instrument}.lock"

    @field_validator("command", mode="before")
    @classmethod
    def _is_argument_list(cls, value: Any) -> Any:
        if not isinstance(value, list | tuple) or not value or not value[0]:
            raise ValueError(
                "no shell runs this, so list the program and its arguments: [python, measure.py]"
            )
        if any("\0" in str(argument) for argument in value):
            raise ValueError("an argument holds a NUL character; remove it")
        return value

    def connect(self) -> "CommandDevice":
        """Return the device. This starts no program."""
        program = Program(
            command=self.command,
            folder=self._folder,
            environment={"DDOTD_QUBITS": ",".join(map(str, self.qubits))},
            lock_path=self._lock_path,
            timeout=self.timeout,
            cleanup_time=self.cleanup_time,
        )
        return CommandDevice(program, self.qubits)


class CommandDevice:
    """Starts the program once for each run."""

    def __init__(self, program: Program, qubits: tuple[Label, ...]) -> None:
        self._program = program
        self._qubits = qubits
        self._closed = threading.Event()
        self._running = threading.Lock()

    def describe(self) -> DeviceInfo:
        """The configured qubits, with a warning if the program cannot be found."""
        name = self._program.name
        if shutil.which(self._program.folder / name if "/" in name else name):
            return DeviceInfo(self._qubits)
        warning = f"{name} is not a program that can be run; check its path and mode."
        return DeviceInfo(self._qubits, warnings=(warning,))

    def measure(self, design: Design) -> Recording:
        """Run the program on the design, and return its answer in the design's qubit order.

        Raises `TryLater` if the instrument is busy, and `DeviceError` if the program fails. Both
        messages end with the program's standard error.
        """
        request = {
            "qubits": list(design.qubits),
            "prepared": state_strings(design.prepared),
            "shots": design.shots,
        }
        execution = Execution(self._program, stop=self._closed)
        try:
            with self._running:
                output = execution.run(f"{json.dumps(request)}\n".encode(), _output_limit(design))
            recording = parse_program_output(output, f"The output of {self._program.name}")
            return _match_design(recording, design)
        except (DeviceError, InputError) as error:
            kind = type(error) if isinstance(error, DeviceError) else DeviceError
            raise kind(redact(str(error)) + _quote_errors(execution.errors)) from None

    def close(self) -> None:
        """End a running program, and start no other. Returns once it is gone."""
        self._closed.set()
        with self._running:
            pass


def _output_limit(design: Design) -> int:
    """Room for the largest form of answer: a 16-byte IQ point for each qubit in each shot."""
    expected = design.circuits * (design.shots + 1) * (16 * len(design.qubits) + 64)
    return min(MAX_TEXT_BYTES, expected + _SPARE_OUTPUT_BYTES)


def _quote_errors(errors: bytearray) -> str:
    # Redact before cutting, so that the cut cannot leave half a secret.
    tail = redact(errors.decode(errors="replace")).strip()[-_SHOWN_ERROR_CHARACTERS:]
    tail = "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in tail)
    return f" Its standard error ends: {tail}" if tail else ""


def _match_design(recording: Recording, design: Design) -> Recording:
    """Check that the answer has the qubits and states asked for, and reorder its columns."""
    if differing := sort_labels(set(recording.qubits) ^ set(design.qubits)):
        missing = [qubit for qubit in differing if qubit in design.qubits]
        fault = f"lacks qubit {missing[0]}" if missing else f"has the unasked qubit {differing[0]}"
        raise DeviceError(
            f"The program's answer {fault}. It must answer on the qubits it is given."
        )
    if recording.qubits != design.qubits:
        recording = recording.select_qubits(design.qubits)
    asked = set(state_strings(design.prepared))
    answered = set(state_strings(recording.prepared))
    if unasked := answered - asked:
        raise DeviceError(
            f"The program's answer has the state {min(unasked)}, which was not asked for. It must "
            "return each prepared string as given, or set bit_order if it reverses them."
        )
    if left_out := asked - answered:
        warning = f"The program left out {len(left_out)} of the {len(asked)} states it was given."
        recording = replace(recording, warnings=(*recording.warnings, warning))
    return recording
