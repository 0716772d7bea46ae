"""Backups of a running daemon."""

import os
import shutil
from contextlib import closing

import pytest

from ddotd.monitors.core.errors import InputError
from ddotd.store.errors import StoreError
from ddotd.store.opening import FILE_NAME, LOG_NAME
from ddotd.store.store import Store
from ddotd.store.tables.ledger import JobRecord
from tests.embedded import START
from tests.harness import pair, simulated
from tests.store.samples import RUNS, is_one_sentence, others_can_open


def open_to_others(folder):
    return [path for path in (folder, *folder.rglob("*")) if path.lstat().st_mode & 0o077]


@pytest.fixture
def careless_umask():
    before = os.umask(0)
    yield
    os.umask(before)


def test_a_busy_daemon_is_backed_up_keeps_its_store_and_is_restored(lab, careless_umask):
    device = simulated(crosstalk=[pair(0, 1, 0.1)])
    lab.configure(device | {"schedule": "every 1s"})
    lab.start().wait_for_runs(1)
    copies = []
    for number in range(3):
        before = len(lab.runs(state="finished"))
        lab.post("/api/v1/devices/lab/runs").raise_for_status()
        copies.append((copy := lab.folder / f"copy {number}", before))
        lab.post("/api/v1/backup", path=str(copy)).raise_for_status()
    assert not others_can_open(lab.store / FILE_NAME)
    said = lab.ddotd("run", status=1).stderr
    assert f"in use by the daemon at {lab.url}" in said and is_one_sentence(said)
    lab.run_now()
    history = lab.api("devices/lab/history")
    series = lab.api("devices/lab/pairs/4/5")
    lab.configure(device)
    lab.post("/-/reload").raise_for_status()
    lab.run_now()
    lab.kill()
    assert (lab.store / LOG_NAME).exists()
    assert open_to_others(lab.store) == []

    for copy, before in copies:
        assert open_to_others(copy) == []
        with closing(Store(copy)) as store:
            runs = [result["run"] for result in store.history.results("lab")]
            assert len(runs) >= before
            assert [run.run for run in store.history.observations("lab")] == runs
            assert all(store.history.pairs(run).height == 30 for run in runs)
            assert all(store.files.load_recording(run).circuits for run in runs)

    shutil.rmtree(lab.store)
    copy.rename(lab.store)
    lab.start()
    assert lab.api("devices/lab/history")[: len(runs)] == history[: len(runs)]
    assert lab.api("devices/lab/pairs/4/5")[: len(runs)] == series[: len(runs)]
    # The first may be the run that the backup caught under way.
    run = [lab.run_now() for _ in range(2)][-1]
    assert run["run"] > runs[-1]
    assert run["line"] | {"run": 0, "started_at": 0} == history[0] | {"run": 0, "started_at": 0}


def test_a_restored_store_does_not_take_a_job_for_unsent(folder, tmp_path):
    with closing(Store(folder)) as store:
        store.ledger.reserve([JobRecord("token", RUNS, "lab", 0, 256, "usd", 1.0, START)])
        store.backup(tmp_path / "copy")
        assert store.ledger.get("token").state == "planned"
    with closing(Store(tmp_path / "copy")) as store:
        assert store.ledger.get("token").state == "unclear"


def test_a_store_copied_in_carelessly_is_made_private(folder):
    for path in (folder, *folder.rglob("*")):
        path.chmod(0o755)
    Store(folder).close()
    assert {folder, folder / FILE_NAME}.isdisjoint(open_to_others(folder))


@pytest.mark.parametrize("method", ["backup", "export"])
def test_a_copy_overwrites_nothing(folder, method):
    with closing(Store(folder)) as store:
        for taken in (folder, folder / FILE_NAME):
            with pytest.raises(InputError, match="exists already"):
                getattr(store, method)(taken)
        with pytest.raises(StoreError, match="choose another place"):
            getattr(store, method)(folder / FILE_NAME / "copy")
        store.require_writable()
