"""A small process between ddotd and a lab's program, which ends the program when ddotd is gone.

It runs as a script and imports nothing of ddotd. It shares a socket with ddotd, on which it reads
one line of JSON (see `main`) and answers with the program's exit status. When ddotd closes that
socket, or dies, the guard ends the program and all that it started. It holds the instrument's lock
until then, so a restarted daemon cannot start a second program.
"""

import ctypes
import json
import os
import select
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import psutil

_POLL_SECONDS = 0.02
_PR_SET_CHILD_SUBREAPER = 36
_PID_RECORD_BYTES = 64


def main(channel: socket.socket) -> None:
    """Run the program that the first line on `channel` describes, and report how it ended."""
    order = json.loads(channel.makefile().readline())
    lock = order["lock"]
    cleanup_seconds = order["cleanup_seconds"]
    # A supervisor that signals this process means the same as ddotd closing the socket.
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: channel.shutdown(socket.SHUT_RD))
    _adopt_orphans()
    _end_leftover_program(lock, cleanup_seconds)
    if _is_closed(channel, 0):
        return
    try:
        program = subprocess.Popen(order["command"], start_new_session=True)
    except OSError as error:
        _report(channel, {"errno": error.errno})
        return
    _record_program(lock, program.pid)
    while program.poll() is None and not _is_closed(channel, _POLL_SECONDS):
        pass
    if program.returncode is None:
        for pipe in order["output_pipes"]:
            threading.Thread(target=_discard, args=[pipe], daemon=True).start()
    # A program that ended in good order may leave a helper running, such as an instrument server.
    if program.returncode not in (os.EX_OK, os.EX_TEMPFAIL):
        _end_processes(lambda: _family(psutil.Process(), program.pid), cleanup_seconds)
    _report(channel, {"status": program.wait()})


def _adopt_orphans() -> None:
    """On Linux, keep even a detached grandchild among this process's descendants."""
    if prctl := getattr(ctypes.CDLL(None), "prctl", None):
        prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def _is_closed(channel: socket.socket, wait_seconds: float) -> bool:
    # ddotd sends nothing after the first line, so the socket is readable only once it is closed.
    poller = select.poll()
    poller.register(channel, select.POLLIN)
    return bool(poller.poll(1000 * wait_seconds))


def _report(channel: socket.socket, outcome: dict[str, int | None]) -> None:
    with suppress(OSError):
        channel.sendall(json.dumps(outcome).encode())


def _discard(pipe: int) -> None:
    """Read a pipe that ddotd no longer reads, so that printing cannot break the clean-up."""
    while os.read(pipe, 1 << 16):
        pass


def _record_program(lock: int, pid: int) -> None:
    with suppress(OSError, psutil.Error):
        record = f"{pid} {psutil.Process(pid).create_time()}".ljust(_PID_RECORD_BYTES)
        os.pwrite(lock, record.encode(), 0)


def _end_leftover_program(lock: int, cleanup_seconds: float) -> None:
    """End the previous program if it still runs, which happens when its guard was killed too."""
    with suppress(ValueError, psutil.Error):
        pid, created = os.pread(lock, _PID_RECORD_BYTES, 0).split()
        leftover = psutil.Process(int(pid))
        # Process ids are reused, so the start time must match as well.
        if leftover.create_time() == float(created):
            _end_processes(lambda: _family(leftover, leftover.pid), cleanup_seconds)


def _family(ancestor: psutil.Process, session: int) -> set[psutil.Process]:
    """The descendants of `ancestor`, and the members of a session."""
    family = set()
    with suppress(psutil.Error):
        family.update(ancestor.children(recursive=True))
    for pid in psutil.pids():
        with suppress(OSError, psutil.Error):
            if os.getsid(pid) == session:
                family.add(psutil.Process(pid))
    return family


def _end_processes(find: Callable[[], set[psutil.Process]], cleanup_seconds: float) -> None:
    """Send SIGTERM to all that `find` returns, and later SIGKILL. Returns when none is left.

    Processes that appear meanwhile may be part of the clean-up, so they only get the SIGKILL.
    """
    kill_at = time.monotonic() + cleanup_seconds
    alive = _send(signal.SIGTERM, find())
    while alive:
        time.sleep(_POLL_SECONDS)
        # Signal 0 only tests that a process exists.
        alive = _send(signal.SIGKILL if time.monotonic() > kill_at else 0, alive | find())


def _send(number: int, processes: set[psutil.Process]) -> set[psutil.Process]:
    """Signal each process, and return those that were alive and could be signalled."""
    reached = set()
    for process in processes:
        with suppress(psutil.Error):
            if process.status() != psutil.STATUS_ZOMBIE:
                process.send_signal(number)
                reached.add(process)
    return reached


if __name__ == "__main__":
    main(socket.socket(fileno=int(sys.argv[1])))
