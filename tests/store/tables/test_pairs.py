"""The files of pairs: merging, crashes and damage."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import polars as pl
import pytest

from ddotd.store import pair_files
from ddotd.store.errors import StoreError
from ddotd.store.opening import LOG_NAME
from ddotd.store.store import Store
from tests.embedded import recording
from tests.store.samples import RUNS, add, is_one_sentence, merge, states_during


@pytest.fixture
def store(folder, monkeypatch):
    with closing(Store(folder)) as store:
        monkeypatch.setattr(pair_files, "RUNS_PER_FILE", 3)
        yield store


def files(store):
    paths = store.files.folder.glob("pairs/*")
    return sorted(path.name.rsplit(".", 2)[0] for path in paths)


def all_pairs(store):
    return [store.history.pairs(run).rows() for run in range(1, RUNS + 1)]


def test_merging_sorts_by_pair_and_changes_no_figure(store):
    before = all_pairs(store), store.history.pair_series("lab", 3, 2)
    for hour in range(2):
        add(store, recording(hour, 2), "other")
    merge(store)
    assert files(store) == ["3.merged", "6.merged", "7", "8", "9"]
    assert (all_pairs(store), store.history.pair_series("lab", 3, 2)) == before
    [path] = store.files.folder.glob("pairs/3.*")
    keys = pl.read_parquet(path).select("source", "target", "run").rows()
    assert keys == sorted(keys)


def test_a_large_device_merges_fewer_runs():
    def sizes(qubits):
        groups = pair_files.group_runs((run, qubits) for run in range(100))
        return [len(runs) for runs, complete in groups if complete]

    assert (sizes(5), sizes(300), sizes(1121)) == ([64], [12] * 8, [1] * 100)


def test_a_store_without_a_daemon_is_merged_when_it_is_closed(folder, monkeypatch):
    monkeypatch.setattr(pair_files, "RUNS_PER_FILE", RUNS)
    (store := Store(folder)).close()
    assert files(store) == [f"{RUNS}.merged"]


def test_a_crash_at_any_point_of_a_merge_loses_nothing(store, folder, monkeypatch):
    monkeypatch.setattr(pair_files, "RUNS_PER_FILE", RUNS - 1)
    before = all_pairs(store)
    states = states_during(lambda: merge(store), folder)
    assert len(states) >= 5
    for state in states:
        with closing(Store(state)) as reopened:
            assert all_pairs(reopened) == before
        assert files(reopened) == ["6.merged", "7"]


def test_a_merged_file_stays_if_the_database_has_lost_the_merge(store, folder):
    merge(store)
    copy = shutil.copytree(folder, folder.with_name("copy"))
    (copy / LOG_NAME).unlink()
    with closing(Store(copy)) as reopened:
        assert files(reopened) == ["3.merged", "6.merged", "7"]


def test_a_reader_keeps_the_files_of_its_moment(store, monkeypatch):
    monkeypatch.setattr("ddotd.store.tables.pairs._READER_WAIT_SECONDS", 0)
    with store.snapshot(), ThreadPoolExecutor() as pool:
        before = all_pairs(store)
        pool.submit(merge, store).result()
        assert all_pairs(store) == before
    merge(store)
    assert files(store) == ["3.merged", "6.merged", "7"]


def test_the_file_of_a_run_that_was_rolled_back_is_removed(store):
    with pytest.raises(KeyError), store.transaction():
        add(store, recording(9))
        raise KeyError
    assert "8" in files(store)
    merge(store)
    assert "8" not in files(store)


@pytest.mark.parametrize("place", [200, -40])
def test_damaged_pairs_are_refused_until_their_file_is_deleted(store, folder, place):
    [path] = folder.glob("pairs/2.*")
    content = bytearray(path.read_bytes())
    content[place : place + 39] = bytes(39)
    path.write_bytes(content)
    merge(store)
    reads = [
        lambda: store.history.pairs(2),
        lambda: list(store.history.observations("lab")),
        lambda: store.export(folder.parent / "tables"),
    ]
    if place < 0:
        reads.append(lambda: store.history.pair_series("lab", 4, 5))
    for read in reads:
        with pytest.raises(StoreError, match=f"{path.name} is damaged") as refusal:
            read()
        assert is_one_sentence(str(refusal.value))
    assert not (folder.parent / "tables").exists()
    store.require_writable()

    path.unlink()
    assert [point["run"] for point in store.history.pair_series("lab", 4, 5)] == [1, 3, 4, 5, 6, 7]
    replayed = [run.estimates for run in store.history.observations("lab")]
    assert [estimates.pairs["effect_0"].null_count() for estimates in replayed[:3]] == [0, 30, 0]
    assert replayed[1].joint_flips.height == 15
    with pytest.raises(StoreError, match=f"has lost .*{path.name}"):
        store.history.pairs(2)
