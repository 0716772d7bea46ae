"""What the store's tests have in common."""

import json
import re
import resource
import shutil
import subprocess
import sys
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import ddotd.store
from ddotd.monitors.analysis import analyze
from ddotd.monitors.devices.protocol import DeviceInfo
from ddotd.store.store import Store
from ddotd.store.tables.results import Result
from tests.embedded import START, recording
from tests.harness import pair

FILES = {"name": "lab", "provider": "files"}
RUNS = 7
_STORE_SOURCE = str(Path(ddotd.store.__file__).parent)


def drifting(hour):
    """Qubit 0 disturbs qubit 1 throughout, and qubit 2 disturbs qubit 3 from the fifth run on."""
    return recording(hour, crosstalk=[pair(0, 1, 0.1), pair(2, 3, 0.15 if hour >= 4 else 0)])


def contents(folder):
    """Every file's bytes. The lock only names the process that came last."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != "lock")
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def stored_runs(folder):
    with closing(Store(folder)) as store:
        return [result["run"] for result in store.history.results("lab")]


def is_one_sentence(text):
    return text.strip().endswith(".") and not re.search(r"[.!?]\s|\n", text.strip())


def python(code, *arguments):
    """A command line that runs this code in a process of its own."""
    return [sys.executable, "-c", code, *map(str, arguments)]


def others_can_open(path):
    code = "import sys, duckdb; duckdb.connect(sys.argv[1], read_only=True)"
    done = subprocess.run(python(code, path), capture_output=True, text=True)
    assert done.returncode == 0 or "Could not set lock" in done.stderr, done.stderr
    return done.returncode == 0


def named(measured, labels):
    """The same shots, from qubits with other labels."""
    return replace(measured, qubits=tuple(labels))


def add(store, measured, device="lab", trigger="import", diagnoses=(), unusable=False, **changes):
    """Store a recording as a finished run, with no detector behind it. Returns the run's id."""
    store.devices.register(device)
    run = replace(store.runs.draft(device, trigger, START), state="finished", ended_at=START)
    result = Result(
        run=run,
        started_at=measured.started_at or START,
        analysis=replace(analyze(measured), diagnoses=diagnoses, unusable=unusable),
        info=DeviceInfo(measured.qubits),
        readout_baselines={},
        link_baselines={},
        clusters=[],
        transitions=[],
        warnings=[],
        model_error=None,
        measure_seconds=None,
        analysis_seconds=0.0,
    )
    with store.transaction():
        store.runs.add(run)
        store.save_result(replace(result, **changes))
    return run.id


def merge(store):
    """Sweep the store without letting anything expire: merge files, and remove unused ones."""
    store.apply_retention(START, recordings=None, history=None, notifiers=[])


def query(store, sql):
    """The rows that `ddotd sql` would give."""
    return json.loads(store.query(sql))["rows"]


def states_during(action, folder):
    """Copies of the folder after each line of the store that changes it, as a kill would leave it.

    Copying the database's file drops this process's lock on it, which no test here relies on.
    """
    states = {}

    def keep_state(frame, *_):
        if not frame.f_code.co_filename.startswith(_STORE_SOURCE):
            return None
        paths = [*folder.glob("*.duckdb*"), *folder.glob("pairs/*")]
        state = frozenset((path.name, path.stat().st_size) for path in paths)
        if state not in states:
            states[state] = shutil.copytree(folder, folder.with_name(f"state{len(states)}"))
        return keep_state

    tracer = sys.gettrace()
    sys.settrace(keep_state)
    try:
        action()
    finally:
        sys.settrace(tracer)
    return list(states.values())


@contextmanager
def files_limited_to(size):
    """Writing fails beyond this size, as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
