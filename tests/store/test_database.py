"""The database under strain: no room for a checkpoint, and many threads at once."""

import random
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from ddotd.store import database, opening
from ddotd.store.errors import StoreError
from ddotd.store.store import Store
from tests.store.samples import RUNS, files_limited_to


@pytest.fixture
def store(folder, monkeypatch):
    monkeypatch.setitem(opening._SETTINGS, "checkpoint_threshold", "200kB")
    with closing(Store(folder)) as store:
        yield store


def add_model(store, run):
    with store.transaction():
        store._database.insert(
            "models", [{"run": run, "model": random.Random(run).randbytes(10**5)}]
        )


def models(store):
    return store._database.value("SELECT count(*) FROM models")


def test_what_was_acknowledged_is_what_is_stored_when_checkpoints_fail(store, folder):
    added = 0
    path = folder / opening.FILE_NAME
    with files_limited_to(path.stat().st_size):
        with pytest.raises(StoreError, match="File too large; free some space"):
            while added < 1000:
                add_model(store, 100 + added)
                added += 1
        # Far past the threshold, so checkpoints were tried and failed.
        assert (folder / opening.LOG_NAME).stat().st_size > 10**6
        assert models(store) == RUNS + added
    store.require_writable()
    add_model(store, 99)
    assert models(store) == RUNS + added + 1


@pytest.mark.parametrize("method", ["backup", "export"])
def test_a_copy_without_room_leaves_nothing_and_blames_its_target(store, tmp_path, method):
    target = tmp_path / "copies" / "copy"
    with files_limited_to(1000), pytest.raises(StoreError, match=r"copy: File too large; choose"):
        getattr(store, method)(target)
    assert not list(target.parent.iterdir())
    store.require_writable()


def test_memory_is_handed_back_and_the_limit_stays(store):
    def value(sql):
        return store._database.value(f"SELECT {sql}")

    limit = "current_setting('memory_limit')"
    used = "sum(memory_usage_bytes) FROM duckdb_memory()"
    store._database.execute("CREATE TABLE noise AS SELECT hash(range) AS n FROM range(6_000_000)")
    value("sum(n) FROM noise")
    before = value(limit)
    with store.snapshot():
        store.compact()
    assert value(used) > 40e6
    store.compact()
    assert value(used) <= 2e6
    assert value(limit) == before
    assert not list(store.files.folder.glob("*.tmp"))


@pytest.fixture
def always_reopening(monkeypatch):
    monkeypatch.setattr(database, "_REOPEN_AFTER_USES", 1)


def mark_instance(store):
    """Make a table that lasts only as long as this instance of DuckDB."""
    store._database.execute("CREATE TABLE memory.marker (n INTEGER)")


def is_same_instance(store):
    return store._database.value("SELECT count(*) FROM duckdb_tables() WHERE table_name = 'marker'")


def test_the_file_is_reopened_only_after_many_uses(store, monkeypatch):
    monkeypatch.setattr(database, "_REOPEN_AFTER_USES", 200)
    mark_instance(store)
    add_model(store, 100)
    store.compact()
    assert is_same_instance(store)
    for _ in range(200):
        models(store)
    store.compact()
    assert not is_same_instance(store)
    assert models(store) == RUNS + 1


def test_reopening_without_room_loses_nothing(store, folder, always_reopening):
    mark_instance(store)
    add_model(store, 100)
    with files_limited_to(1000):
        store._database.release_memory()
    assert not is_same_instance(store)
    add_model(store, 101)
    assert models(store) == RUNS + 2


def test_a_file_that_was_moved_is_not_made_anew(store, folder, always_reopening):
    path = folder / opening.FILE_NAME
    path.rename(folder / "moved")
    store.compact()
    assert models(store) == RUNS
    assert not path.exists()


def test_the_file_stays_open_during_a_backup(store, tmp_path, always_reopening, monkeypatch):
    rows = store._database.rows

    def compact_first(*arguments):
        if arguments[0].startswith("CHECKPOINT backup"):
            store.compact()
        return rows(*arguments)

    monkeypatch.setattr(store._database, "rows", compact_first)
    store.backup(tmp_path / "copy")
    with closing(Store(tmp_path / "copy")) as copy:
        assert models(copy) == RUNS


def test_readers_and_backups_see_whole_commits_through_checkpoints(store, tmp_path):
    def write():
        for run in range(100, 140, 2):
            with store.transaction():
                add_model(store, run)
                add_model(store, run + 1)
                store._database.update("devices", "name", "lab", {"runs_begun": models(store)})

    def look(store):
        with store.snapshot():
            assert store.devices.get("lab").runs_begun == models(store)

    def read():
        while not writing.done():
            look(store)

    with ThreadPoolExecutor() as pool:
        writing = pool.submit(write)
        reading = pool.submit(read)
        for number in range(3):
            store.backup(tmp_path / f"copy{number}")
        writing.result(), reading.result()
    for number in range(3):
        with closing(Store(tmp_path / f"copy{number}")) as copy:
            look(copy)
