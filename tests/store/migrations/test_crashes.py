"""kill -9 while a store is created or upgraded, and after a run's id was given out."""

import shutil
import signal
import subprocess
import sys
from contextlib import closing

import duckdb
import pytest

from ddotd.store import migrations, opening
from ddotd.store.errors import StoreError
from ddotd.store.store import Store
from tests.embedded import START
from tests.harness import wait_for
from tests.store.samples import FILES, RUNS, contents, is_one_sentence, python, stored_runs

# DuckDB cannot replay this change of type from its log. Taken twice, the step would fail.
STEP = """
    CREATE TYPE link_kind AS ENUM ('crosstalk', 'joint_flips');
    ALTER TABLE links ALTER kind TYPE link_kind;
    CREATE TABLE notes AS SELECT id AS run FROM runs;"""
ENDLESS = "SELECT sum(hash(range)) FROM range(1e15::BIGINT)"
WITH_A_STEP_THAT_STALLS = """
import pathlib, sys
from ddotd.daemon.cli import main
from ddotd.store import migrations
migrations.STEPS.append(sys.argv[1])
sys.argv[1:] = ["run"]
main()"""


@pytest.fixture
def further_step(monkeypatch):
    monkeypatch.setattr(migrations, "STEPS", [*migrations.STEPS, STEP])


def assert_upgraded(folder, runs):
    assert stored_runs(folder) == list(range(1, runs + 1))
    assert not list(folder.glob("new.*"))
    with duckdb.connect(folder / opening.FILE_NAME, read_only=True) as connection:
        assert connection.execute("SELECT count(*) FROM notes").fetchall() == [(runs,)]
        assert migrations.format_of(connection) == len(migrations.STEPS)


@pytest.fixture(params=[0, RUNS], ids=["creation", "upgrade"])
def runs(request, folder):
    if not request.param:
        shutil.rmtree(folder)
    return request.param


def test_a_daemon_killed_inside_a_step_starts_over(runs, folder, lab, further_step):
    reached = lab.folder / "reached.csv"
    step = f"{STEP} COPY (SELECT 1) TO '{reached}'; {ENDLESS}"
    lab.configure(FILES)
    lab.process = subprocess.Popen(python(WITH_A_STEP_THAT_STALLS, step), cwd=lab.folder)
    wait_for(lambda: reached.exists() or lab.process.poll() is not None, "the step")
    assert lab.stop(signal.SIGKILL) == -signal.SIGKILL
    assert list(folder.glob("new.*"))
    assert_upgraded(folder, runs)


def test_every_state_on_the_way_can_be_started_from(runs, folder, further_step):
    """After each line that changes the folder, a copy stands for what a kill would leave."""
    states = {}

    def keep_state(frame, *_):
        if frame.f_code.co_filename not in (opening.__file__, migrations.__file__):
            return None
        state = frozenset((path.name, path.stat().st_size) for path in folder.glob("*.duckdb*"))
        if state not in states:
            states[state] = shutil.copytree(folder, folder.with_name(f"state{len(states)}"))
        return keep_state

    tracer = sys.gettrace()
    sys.settrace(keep_state)
    try:
        Store(folder).close()
    finally:
        sys.settrace(tracer)
    assert len(states) >= 4
    for state in states.values():
        assert_upgraded(state, runs)


def test_a_step_that_fails_leaves_the_store_to_the_previous_version(folder, monkeypatch):
    before = contents(folder)
    monkeypatch.setattr(migrations, "STEPS", [*migrations.STEPS, f"{STEP} DROP TABLE absent"])
    with pytest.raises(StoreError, match="previous ddotd") as refusal:
        Store(folder)
    assert is_one_sentence(str(refusal.value))
    assert contents(folder) == before


def test_an_id_is_never_given_twice(folder):
    code = """
import os, sys
from datetime import UTC, datetime
from pathlib import Path
from ddotd.store.store import Store
store = Store(Path(sys.argv[1]))
for _ in range(3):
    print(store.runs.draft("lab", "import", datetime.now(UTC)).id, flush=True)
os.kill(os.getpid(), 9)"""
    killed = subprocess.run(python(code, folder), capture_output=True, text=True)
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    given = [*stored_runs(folder), *map(int, killed.stdout.split())]
    for _ in range(2):
        with closing(Store(folder)) as store:
            given.append(store.runs.draft("lab", "import", START).id)
    assert given == list(range(1, RUNS + 6))
