"""A store that cannot be trusted is refused in one sentence, and left as it is."""

import random
import shutil
from contextlib import closing

import duckdb
import pytest

from ddotd.monitors.core.errors import InputError
from ddotd.store import opening
from ddotd.store.errors import StoreError
from ddotd.store.opening import FILE_NAME, LOG_NAME
from ddotd.store.store import Store
from tests.store.samples import RUNS, contents, drifting, is_one_sentence, stored_runs

HEADERS = 3 * 4096
BLOCK = 256 * 1024


def overwrite(path, place):
    with path.open("r+b") as file:
        file.seek(place)
        file.write(random.Random(0).randbytes(64))


def damage_readout(path):
    with duckdb.connect(path, read_only=True) as connection:
        sql = "SELECT max(block_id) FROM pragma_storage_info('readout')"
        [(block,)] = connection.execute(sql).fetchall()
    overwrite(path, HEADERS + block * BLOCK + 100)


def run_sql(path, sql):
    with duckdb.connect(path) as connection:
        connection.execute(sql)


def from_the_future(path):
    run_sql(path, "UPDATE store_state SET format = 99")


FAULTS = {
    "empty": (lambda path: path.write_bytes(b""), "is damaged"),
    "zeros": (lambda path: path.write_bytes(bytes(path.stat().st_size)), "is damaged"),
    "garbage": (lambda path: path.write_bytes(random.Random(0).randbytes(10**5)), "is damaged"),
    "headers only": (lambda path: path.write_bytes(path.read_bytes()[:HEADERS]), "is damaged"),
    "last byte cut": (lambda path: path.write_bytes(path.read_bytes()[:-1]), "is damaged"),
    "middle": (damage_readout, "is damaged"),
    "another program's": (lambda path: run_sql(path, "DROP TABLE store_state"), "is damaged"),
    "lost": (lambda path: path.unlink(), f"has lost its {FILE_NAME}"),
    "newer": (from_the_future, "format 99, from a newer ddotd"),
}


def assert_refused(folder, words):
    before = contents(folder)
    for _ in range(2):  # The first refusal has given up the lock.
        with pytest.raises(StoreError, match=words) as refusal:
            Store(folder)
    assert str(folder) in str(refusal.value) and is_one_sentence(str(refusal.value))
    assert contents(folder) == before


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_database_is_refused(folder, fault):
    spoil, words = FAULTS[fault]
    spoil(folder / FILE_NAME)
    assert_refused(folder, words)


@pytest.mark.parametrize("fault", ["middle", "newer"])
def test_the_daemon_does_not_start_on_one(folder, lab, fault):
    spoil, words = FAULTS[fault]
    spoil(folder / FILE_NAME)
    before = contents(folder)
    said = lab.ddotd("run", status=1).stderr
    assert words in said and is_one_sentence(said)
    assert contents(folder) == before


@pytest.fixture
def crashed(folder, embedded):
    """The store as a crash would leave it, with its last run in the log alone."""
    embedded.start().add(drifting(RUNS))
    with embedded.store._database.paused():
        return shutil.copytree(folder, embedded.folder / "crashed")


def test_a_log_that_ends_in_half_a_commit_loses_nothing(crashed):
    with (crashed / LOG_NAME).open("ab") as log:
        log.write((5000).to_bytes(8, "little") + bytes(20))
    assert len(stored_runs(crashed)) == RUNS + 1


def test_a_lost_log_is_refused(crashed):
    (crashed / LOG_NAME).unlink()
    assert_refused(crashed, f"ends at run {RUNS} though there is a recordings/{RUNS + 1}.npz")


def test_a_damaged_log_is_refused(crashed):
    overwrite(crashed / LOG_NAME, (crashed / LOG_NAME).stat().st_size // 2)
    assert_refused(crashed, "is damaged")


def test_damage_that_shows_only_on_reading_stops_all_writing(folder, monkeypatch):
    with closing(Store(folder)) as store:
        # Enough rows for blocks of their own.
        store._database.execute(
            """INSERT INTO models SELECT 1000 + range, repeat(sha256(range::VARCHAR), 2)::BLOB
               FROM range(20000)"""
        )
    with duckdb.connect(folder / FILE_NAME, read_only=True) as connection:
        [(block,)] = connection.execute(
            """SELECT max(block_id) FROM pragma_storage_info('models')
               WHERE row_group_id = 1 AND segment_type = 'BLOB'"""
        ).fetchall()
    overwrite(folder / FILE_NAME, HEADERS + block * BLOCK + 100)
    monkeypatch.setattr(opening, "_READ_WHOLE_BYTES", 0)
    before = contents(folder)
    with closing(Store(folder)) as store:
        for use in (
            lambda: store.backup(folder.parent / "copy"),
            store.require_writable,
            lambda: store.devices.register("new"),
        ):
            with pytest.raises(StoreError, match=f"{FILE_NAME} is damaged") as refusal:
                use()
            assert is_one_sentence(str(refusal.value))
        assert len(store.history.results("lab")) == RUNS
    assert contents(folder) == before
    assert not (folder.parent / "copy").exists()


def test_words_in_the_folders_name_are_only_a_name(tmp_path):
    folder = tmp_path / "it's corrupt: No space [ü*]"
    assert stored_runs(folder) == []
    (folder / FILE_NAME).write_bytes(b"nonsense")
    with pytest.raises(StoreError, match="is damaged"):
        Store(folder)
    with pytest.raises(InputError, match="question mark"):
        Store(tmp_path / "what?")
