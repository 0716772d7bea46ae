"""kill -9 and a full disk while a store is created, or upgraded from the released format 1."""

import json
import logging
import shutil
import signal
import subprocess
import tarfile
from contextlib import ExitStack, closing
from dataclasses import replace

import duckdb
import pytest

from ddotd.monitors.analysis import analyze
from ddotd.store import migrations, opening, pair_files
from ddotd.store.errors import StoreError
from ddotd.store.migrations import result_conversion
from ddotd.store.store import Store
from ddotd.store.tables.fingerprint import fingerprint
from tests.embedded import START
from tests.store.released import make
from tests.store.samples import (
    FILES,
    RUNS,
    contents,
    files_limited_to,
    is_one_sentence,
    python,
    states_during,
    stored_runs,
)

# Each attempt is a forked process, which saves importing everything again.
KILLED_AFTER_EACH_STEP = """
import os, sys
from pathlib import Path
from ddotd.store import migrations
from ddotd.store.store import Store
for steps in range(1, len(migrations.FORMATS[-1]) + 1):
    if os.fork() == 0:
        migrations.FORMATS[-1].insert(steps, lambda *_: os.kill(os.getpid(), 9))
        Store(Path(sys.argv[1]))
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)"""


@pytest.fixture
def released(tmp_path):
    """A store that version 0.1.0 wrote: 12 runs of `lab`, one of `paid`, and one still queued."""
    with tarfile.open(make.FOLDER / "0.1.0.tar.xz") as tar:
        tar.extractall(tmp_path / "released", filter="data")
    return tmp_path / "released" / "data"


def format_of(folder):
    with duckdb.connect(folder / opening.FILE_NAME, read_only=True) as connection:
        return migrations.format_of(connection)


def assert_opens_whole(folder, released):
    saved = json.loads((released.parent / "expected.json").read_text(encoding="utf-8"))
    [series] = [answer for asked, answer in saved["answers"] if asked == ["pair", "lab", 7, 6]]
    with closing(Store(folder)) as store:
        found = store.history.pair_series("lab", 7, 6)
        assert [point["strength"] for point in found] == [point["strength"] for point in series]
        assert store.alerts.outbox.backlog("hook").pending == saved["pending_messages"]
        assert len(store.ledger.unsettled("paid")) == 1
    assert sorted(path.suffix for path in folder.glob("pairs/*")) == [".parquet"] * 2
    assert not list(folder.glob("new.*"))
    assert format_of(folder) == len(migrations.FORMATS)


def test_an_upgrade_killed_after_each_step_leaves_format_1_and_is_done_again(released):
    done = subprocess.run(python(KILLED_AFTER_EACH_STEP, released), capture_output=True, text=True)
    assert done.stdout.split() == ["-9"] * len(migrations.FORMATS[-1]), done.stderr
    assert list(released.glob("new.*"))
    assert format_of(released) == 1
    converted = {path: path.stat().st_ino for path in released.glob("pairs/*.parquet")}
    assert_opens_whole(released, released)
    # The files that the killed upgrades had finished were not written again.
    assert converted == {path: path.stat().st_ino for path in released.glob("pairs/*")}


def test_every_state_on_the_way_of_an_upgrade_can_be_started_from(released):
    states = states_during(lambda: Store(released).close(), released)
    assert len(states) >= 12
    for state in states:
        assert_opens_whole(state, released)


def test_every_state_on_the_way_of_a_creation_can_be_started_from(tmp_path):
    folder = tmp_path / "data"
    folder.mkdir()
    states = states_during(lambda: Store(folder).close(), folder)
    assert len(states) >= 4
    for state in states:
        assert stored_runs(state) == []
        assert not list(state.glob("new.*"))


def test_a_full_disk_at_any_stage_leaves_format_1_and_gives_the_space_back(released, monkeypatch):
    packed = contents(released / "pairs")

    def assert_refused():
        with pytest.raises(StoreError, match="File too large; free some space"):
            Store(released)
        assert format_of(released) == 1
        assert contents(released / "pairs") == packed
        assert not list(released.glob("new.*"))

    with files_limited_to(100_000):
        assert_refused()
    steps = migrations.FORMATS[-1]
    for place in (0, steps.index(result_conversion.convert_results), len(steps)):
        with ExitStack() as stack:
            filling = [*steps[:place], lambda *_: stack.enter_context(files_limited_to(1000))]
            monkeypatch.setattr(migrations, "FORMATS", [[], [*filling, *steps[place:]]])
            assert_refused()
    monkeypatch.undo()
    assert_opens_whole(released, released)


def test_a_step_that_fails_leaves_the_store_to_the_previous_version(folder, monkeypatch):
    before = contents(folder)
    monkeypatch.setattr(migrations, "FORMATS", [*migrations.FORMATS, ["DROP TABLE absent"]])
    with pytest.raises(StoreError, match="previous ddotd") as refusal:
        Store(folder)
    assert is_one_sentence(str(refusal.value))
    assert contents(folder) == before


def test_progress_is_shown_and_a_damaged_run_costs_only_its_own_pairs(
    released, monkeypatch, caplog
):
    monkeypatch.setattr(result_conversion, "_PROGRESS_SECONDS", 0)
    monkeypatch.setattr(pair_files, "RUNS_PER_FILE", 5)
    with (released / "pairs" / "1.bin").open("r+b") as file:
        file.write(b"damage")
    with caplog.at_level(logging.WARNING), closing(Store(released)) as store:
        assert (
            len(store.history.results("lab")) == len(list(store.history.observations("lab"))) == 12
        )
        assert [point["run"] for point in store.history.pair_series("lab", 4, 5)] == [*range(2, 13)]
    for words in ("from format 1 to 2", "5 of 13 runs", "run 1 has lost its pairs", "has format 2"):
        assert words in caplog.text


def test_old_runs_are_replayed_and_recognised_like_new_ones(released):
    with closing(Store(released)) as store:
        last = list(store.history.observations("lab"))[-1]
        assert set(last.estimates.links()) == {(0, 1), (2, 3), (4, 5)}
        assert set(last.estimates.joint_links()) == {(6, 7)}
        [paid] = store.history.observations("paid")
        assert paid.rep_delay == store.runs.plan(paid.run).info.rep_delay > 0
        measured = store.files.load_recording(last.run)
        for time in (measured.started_at, None, START):
            analysis = analyze(replace(measured, started_at=time))
            assert store.history.find_duplicate("lab", fingerprint(analysis))["run"] == last.run


def test_check_announces_the_upgrade_and_leaves_the_store_as_it_is(released, lab):
    shutil.copytree(released, lab.store)
    (lab.store / "token").write_text("secret")
    before = contents(lab.store)
    lab.configure(FILES)
    done = lab.ddotd("check")
    assert "upgrades it for good" in done.stdout + done.stderr
    assert contents(lab.store) == before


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
