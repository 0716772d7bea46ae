"""Runs a lab's program under its guard, and exchanges data with it."""

import errno
import fcntl
import json
import os
import selectors
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import timedelta
from io import FileIO
from pathlib import Path

from ...core.times import format_duration
from ..protocol import DeviceError, TryLater

_GUARD = Path(__file__).with_name("guard.py")
_PIPE_BYTES = 1 << 16
_POLL_SECONDS = 0.05
# A helper that the program left running may hold its pipes open for ever, so stop reading this
# long after the program has exited.
_LAST_OUTPUT_SECONDS = 1


@dataclass(frozen=True)
class Program:
    """A program, and the limits under which it runs."""

    command: tuple[str, ...]
    folder: Path
    """Its working directory."""
    environment: Mapping[str, str]
    """Variables that it gets on top of ddotd's own."""
    lock_path: Path
    """A file that is locked for as long as a program is on this instrument."""
    timeout: timedelta
    cleanup_time: timedelta
    """The time between SIGTERM and SIGKILL."""

    @property
    def name(self) -> str:
        """What messages call it. Its arguments are left out, since they may hold secrets."""
        return self.command[0]


class Execution:
    """One run of a program. Setting `stop`, from any thread, ends it."""

    def __init__(self, program: Program, stop: threading.Event) -> None:
        self._program = program
        self._stop = stop
        self._output = bytearray()
        self.errors = bytearray()
        """The end of the program's standard error."""

    def run(self, request: bytes, max_output_bytes: int) -> bytes:
        """Give `request` to the program, and return its standard output once it has succeeded.

        Raises `TryLater` if it exits with status 75 or the instrument's lock is taken, and
        `DeviceError` for any other failure. After a failure, the program and its children are gone.
        """
        if self._stop.is_set():
            raise DeviceError(f"{self._program.name} was not started, because ddotd is stopping.")
        with ExitStack() as stack:
            try:
                guard, channel, pipes = self._start(stack)
            except OSError as error:
                raise self._start_failure(error.errno) from None
            self._exchange(guard, pipes, request, max_output_bytes)
            self._check_outcome(channel.recv(_PIPE_BYTES))
        return bytes(self._output)

    def _start(
        self, stack: ExitStack
    ) -> tuple[subprocess.Popen[bytes], socket.socket, tuple[FileIO, FileIO]]:
        """Return the guard, the socket to it, and the pipes of standard output and error."""
        lock = stack.enter_context(self._lock_instrument())
        channel, guard_channel = socket.socketpair()
        stack.enter_context(channel)
        with guard_channel, ExitStack() as write_ends:
            stdout, stdout_write_end = _open_pipe(stack, write_ends)
            stderr, stderr_write_end = _open_pipe(stack, write_ends)
            output_pipes = [stdout.fileno(), stderr.fileno()]
            guard = subprocess.Popen(
                [sys.executable, "-P", _GUARD, str(guard_channel.fileno())],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=stdout_write_end,
                stderr=stderr_write_end,
                pass_fds=[guard_channel.fileno(), lock.fileno(), *output_pipes],
                cwd=self._program.folder,
                env={**os.environ, **self._program.environment},
                start_new_session=True,
            )
        # On the way out, closing the socket makes the guard end the program, and is waited for.
        stack.callback(guard.wait)
        stack.callback(channel.close)
        assert guard.stdin
        stack.enter_context(guard.stdin)
        order = {
            "command": self._program.command,
            "cleanup_seconds": self._program.cleanup_time.total_seconds(),
            "lock": lock.fileno(),
            "output_pipes": output_pipes,
        }
        channel.sendall(f"{json.dumps(order)}\n".encode())
        return guard, channel, (stdout, stderr)

    def _lock_instrument(self) -> FileIO:
        path = self._program.lock_path
        try:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            lock = FileIO(os.open(path, os.O_RDWR | os.O_CREAT, 0o600), "r+")
        except OSError as error:
            if error.errno in (errno.EMFILE, errno.ENFILE):
                raise
            raise DeviceError(f"Cannot open the lock {path} ({error.strerror}).") from None
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock.close()
            raise TryLater("The instrument is busy: another program is still on it.") from None
        return lock

    def _exchange(
        self,
        guard: subprocess.Popen[bytes],
        pipes: tuple[FileIO, FileIO],
        request: bytes,
        max_output_bytes: int,
    ) -> None:
        """Write the request and collect the output, until the guard has exited."""
        assert guard.stdin
        stdout, stderr = pipes
        deadline = time.monotonic() + self._program.timeout.total_seconds()
        exited_at = None
        unsent = memoryview(request)
        os.set_blocking(guard.stdin.fileno(), False)
        with selectors.PollSelector() as selector:
            selector.register(guard.stdin, selectors.EVENT_WRITE)
            selector.register(stdout, selectors.EVENT_READ, self._output)
            selector.register(stderr, selectors.EVENT_READ, self.errors)
            while True:
                if guard.poll() is None:
                    self._check_time(deadline)
                else:
                    exited_at = exited_at or time.monotonic()
                    waited = time.monotonic() - exited_at
                    if not selector.get_map() or waited > _LAST_OUTPUT_SECONDS:
                        return
                for key, _ in selector.select(_POLL_SECONDS):
                    if key.fileobj is guard.stdin:
                        if not (unsent := _write_some(key.fd, unsent)):
                            selector.unregister(guard.stdin)
                            guard.stdin.close()
                    elif chunk := os.read(key.fd, _PIPE_BYTES):
                        key.data.extend(chunk)
                    else:
                        selector.unregister(key.fileobj)
                del self.errors[:-_PIPE_BYTES]
                self._check_size(max_output_bytes)

    def _check_time(self, deadline: float) -> None:
        name = self._program.name
        if self._stop.is_set():
            raise DeviceError(f"{name} was killed, because ddotd is stopping it.")
        if time.monotonic() > deadline:
            raise DeviceError(
                f"{name} did not finish in {format_duration(self._program.timeout)} and was "
                "killed. Raise the device's timeout if it needs longer."
            )

    def _check_size(self, max_output_bytes: int) -> None:
        if len(self._output) > max_output_bytes:
            raise DeviceError(
                f"{self._program.name} wrote more than {max_output_bytes:,} bytes and was killed. "
                "Send its log to standard error, and only its results to standard output."
            )

    def _check_outcome(self, report: bytes) -> None:
        name = self._program.name
        if not report:
            raise DeviceError(f"The process that supervises {name} ended unexpectedly.")
        outcome = json.loads(report)
        if "errno" in outcome:
            raise self._start_failure(outcome["errno"])
        status = outcome["status"]
        if status == os.EX_TEMPFAIL:
            raise TryLater(f"The instrument is busy: {name} exited with status {status}.")
        if status < 0:
            raise DeviceError(f"{name} was killed by signal {-status}.")
        if status:
            raise DeviceError(f"{name} exited with status {status}.")

    def _start_failure(self, code: int | None) -> DeviceError:
        program = self._program
        problem = f"Cannot start {program.name} in {program.folder} ({os.strerror(code or 0)})."
        if code in (errno.EMFILE, errno.ENFILE):
            return TryLater(problem)
        return DeviceError(
            f"{problem} Check its path and that it is executable; a program in that folder needs "
            "a leading ./"
        )


def _open_pipe(read_ends: ExitStack, write_ends: ExitStack) -> tuple[FileIO, FileIO]:
    """Return a new pipe's two ends, each closed by its own stack."""
    read_end, write_end = os.pipe()
    return (
        read_ends.enter_context(FileIO(read_end, "r")),
        write_ends.enter_context(FileIO(write_end, "w")),
    )


def _write_some(pipe: int, data: memoryview) -> memoryview:
    """Write what fits, and return the rest. Nothing is left if the reader has gone."""
    with suppress(BrokenPipeError):
        return data[os.write(pipe, data) :]
    return data[:0]
