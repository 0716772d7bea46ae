"""A lab's program for the command provider, and ways to watch its processes."""

import sys

import psutil

from tests.harness import wait_for

# It reads every qubit as prepared. The step before that may change `qubits`, `states` or `extra`.
_PROGRAM = """
import json, os, signal, subprocess, sys, time

def note(name, text):
    with open(name, "a") as file:
        print(text, file=file)

asked = json.load(sys.stdin)
qubits = asked["qubits"]
states = asked["prepared"]
extra = dict()
{step}
circuits = [dict(prepared=s, counts={{s.replace("+", "0"): asked["shots"]}}) for s in states]
json.dump(dict(qubits=qubits, circuits=circuits, **extra), sys.stdout)
"""
# Starts a helper in a session of its own. Both ignore SIGTERM, and write their ids to `pids`.
START_HELPER = """
signal.signal(signal.SIGTERM, signal.SIG_IGN)
helper = subprocess.Popen(["sleep", "120"], start_new_session=True)
note("pids", f"{os.getpid()} {helper.pid}")
"""
HANG = START_HELPER + "time.sleep(120)"
BUSY_WHILE_BOOKED = """
note("tries", time.time())
if os.path.exists("instrument_busy"):
    print("Booked by the cooldown team", file=sys.stderr)
    sys.exit(75)
"""


def write_program(folder, step=""):
    """Write `lab.py`, and return the command that runs it."""
    (folder / "lab.py").write_text(_PROGRAM.format(step=step))
    return [sys.executable, "-S", "lab.py"]


def command_device(folder, step="", **keys):
    """The entry of a small device that runs `lab.py`, only when asked."""
    device = {"name": "lab", "provider": "command", "qubits": 3, "circuits": 8, "schedule": "never"}
    return device | {"command": write_program(folder, step), "cleanup_time": "200ms"} | keys


def noted(folder, name):
    """The lines that programs have written with `note`."""
    path = folder / name
    return path.read_text().splitlines() if path.exists() else []


def started_processes(folder, start=1):
    """Wait for the given start of a program with `START_HELPER`. Returns it and its helper."""
    wait_for(lambda: len(noted(folder, "pids")) >= start, "the program to start")
    return [int(pid) for pid in noted(folder, "pids")[start - 1].split()]


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
