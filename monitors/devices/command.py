"""A lab's own program: the design goes to its standard input, and counts come back."""

import json
import os
import selectors
import shutil
import signal
import subprocess
import threading
import time
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import PrivateAttr, field_validator

from ..core.errors import InputError
from ..core.recording import Recording, state_strings
from ..core.secrets import redact
from ..core.settings import Duration, Qubits, format_duration
from ..formats import parse_recording
from ..formats.limits import MAX_TEXT_BYTES
from ..formats.order import move_bits
from ..tomography.design import Design
from .protocol import DeviceError, DeviceInfo, Provider

_PIPE_BYTES = 1 << 16
_SPARE_OUTPUT_BYTES = 64 << 20
_SHOWN_ERROR_CHARACTERS = 2000
_POLL_SECONDS = 0.05
_GRACE_SECONDS = 1


class CommandProvider(Provider):
    command: tuple[str, ...]
    """The program and its arguments. It runs in the configuration's folder, without a shell."""
    qubits: Qubits
    timeout: Duration = timedelta(hours=1)

    _folder: Path = PrivateAttr()

    def model_post_init(self, context: Any, /) -> None:
        self._folder = Path((context or {}).get("folder", Path.cwd())).absolute()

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
        return CommandDevice(self, self._folder)


class CommandDevice:
    def __init__(self, settings: CommandProvider, folder: Path) -> None:
        self._settings = settings
        self._folder = folder
        # Arguments may hold secrets, so messages name the program alone.
        self._program = settings.command[0]
        self._closed = threading.Event()
        self._running = threading.Lock()

    def describe(self) -> DeviceInfo:
        found = shutil.which(
            self._folder / self._program if "/" in self._program else self._program
        )
        missing = f"{self._program} is not a program that can be run; check its path and mode."
        return DeviceInfo(self._settings.qubits, warnings=() if found else (missing,))

    def measure(self, design: Design) -> Recording:
        states = state_strings(design.prepared)
        request = {"qubits": list(design.qubits), "prepared": states, "shots": design.shots}
        # Room for every shot to be an outcome of its own, indented and spaced out.
        expected = design.circuits * (design.shots + 1) * (2 * len(design.qubits) + 64)
        limit = min(MAX_TEXT_BYTES, expected + _SPARE_OUTPUT_BYTES)
        errors = bytearray()
        try:
            with self._running:
                output = self._run(f"{json.dumps(request)}\n".encode(), limit, errors)
            return _as_designed(parse_recording(output, f"The output of {self._program}"), design)
        except (DeviceError, InputError) as error:
            # Redacted before it is cut, so that the cut cannot leave half a secret.
            tail = redact(errors.decode(errors="replace")).strip()[-_SHOWN_ERROR_CHARACTERS:]
            tail = "".join(
                letter if letter.isprintable() or letter == "\n" else " " for letter in tail
            )
            said = f" Its standard error ends: {tail}" if tail else ""
            raise DeviceError(redact(str(error)) + said) from None

    def close(self) -> None:
        """Kill a running program, and start no other. Returns once it is gone."""
        self._closed.set()
        with self._running:
            pass

    def _run(self, request: bytes, limit: int, errors: bytearray) -> bytes:
        if self._closed.is_set():
            raise DeviceError(f"{self._program} was not started, because ddotd is stopping.")
        try:
            process = subprocess.Popen(
                self._settings.command,
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                cwd=self._folder,
                start_new_session=True,
            )
        except OSError as error:
            raise DeviceError(
                f"Cannot start {self._program} in {self._folder} ({error.strerror}). Check its "
                "path and that it is executable; a program in that folder needs a leading ./"
            ) from None
        with process:
            try:
                output = self._exchange(process, request, limit, errors)
            except BaseException:
                _kill_group(process)
                raise
        if process.returncode < 0:
            raise DeviceError(f"{self._program} was killed by signal {-process.returncode}.")
        if process.returncode:
            raise DeviceError(f"{self._program} exited with status {process.returncode}.")
        return output

    def _exchange(
        self, process: subprocess.Popen[bytes], request: bytes, limit: int, errors: bytearray
    ) -> bytes:
        """Feed the program and collect what it writes, until it has ended."""
        assert process.stdin and process.stdout and process.stderr
        deadline = time.monotonic() + self._settings.timeout.total_seconds()
        output, unsent, ended = bytearray(), memoryview(request), None
        os.set_blocking(process.stdin.fileno(), False)
        with selectors.DefaultSelector() as selector:
            selector.register(process.stdin, selectors.EVENT_WRITE)
            selector.register(process.stdout, selectors.EVENT_READ, output)
            selector.register(process.stderr, selectors.EVENT_READ, errors)
            while True:
                now = time.monotonic()
                if ended is None and process.poll() is not None:
                    ended = now
                if ended is None:
                    self._check_time(overdue=now > deadline)
                # A helper that the program left running may hold the pipes open for ever.
                elif not selector.get_map() or now > ended + _GRACE_SECONDS:
                    return bytes(output)
                for key, _ in selector.select(_POLL_SECONDS):
                    if key.fileobj is process.stdin:
                        try:
                            unsent = unsent[os.write(key.fd, unsent) :]
                        except BrokenPipeError:
                            unsent = unsent[:0]
                        if not unsent:
                            selector.unregister(process.stdin)
                            process.stdin.close()
                    elif chunk := os.read(key.fd, _PIPE_BYTES):
                        key.data.extend(chunk)
                    else:
                        selector.unregister(key.fileobj)
                del errors[:-_PIPE_BYTES]
                if len(output) > limit:
                    raise DeviceError(
                        f"{self._program} wrote more than {limit:,} bytes and was killed. "
                        "It must write only the counts to standard output."
                    )

    def _check_time(self, *, overdue: bool) -> None:
        if self._closed.is_set():
            raise DeviceError(f"{self._program} was killed, because ddotd is stopping.")
        if overdue:
            raise DeviceError(
                f"{self._program} did not finish in {format_duration(self._settings.timeout)} "
                "and was killed. Raise the device's timeout if it needs longer."
            )


def _kill_group(process: subprocess.Popen[bytes]) -> None:
    """Give the program a moment to release its instruments, then kill all that it started."""
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGTERM)
        with suppress(subprocess.TimeoutExpired):
            process.wait(_GRACE_SECONDS)
        os.killpg(process.pid, signal.SIGKILL)


def _as_designed(recording: Recording, design: Design) -> Recording:
    """Check that the answer is to the question asked, and put it in the design's qubit order."""
    if odd := set(recording.qubits) ^ set(design.qubits):
        fault = "lacks" if min(odd) in design.qubits else "has the unasked"
        raise DeviceError(
            f"The program's answer {fault} qubit {min(odd)}. It must answer on the qubits it is "
            "given."
        )
    if recording.qubits != design.qubits:
        columns = np.array(recording.positions(design.qubits))
        move_bits(recording.rows, columns)
        prepared = np.ascontiguousarray(recording.prepared[:, columns])
        recording = replace(recording, qubits=design.qubits, prepared=prepared)
    asked, answered = set(state_strings(design.prepared)), set(state_strings(recording.prepared))
    if unasked := answered - asked:
        raise DeviceError(
            f"The program's answer has the state {min(unasked)}, which was not asked for. It must "
            "return each prepared string as given, or set bit_order if it reverses them."
        )
    if missing := asked - answered:
        remark = f"The program left out {len(missing)} of the {len(asked)} states it was given."
        recording = replace(recording, warnings=(*recording.warnings, remark))
    return recording
