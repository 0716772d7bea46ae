"""What retention removes, and what it must not."""

from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from ddotd.daemon.runs.results.repair import accept
from ddotd.daemon.runtime.events import RunAnalysed
from ddotd.monitors.tomography.design import make_design
from ddotd.store import pair_files
from ddotd.store.store import Store
from ddotd.store.tables.ledger import JobRecord
from tests.embedded import START, recording
from tests.store.samples import FILES, RUNS, add, drifting

HOUR = timedelta(hours=1)
YEAR = timedelta(days=365)


@pytest.fixture
def store(folder):
    with closing(Store(folder)) as store:
        yield store


def sweep(store, now, recordings=None, history=None, notifiers=()):
    store.apply_retention(now, recordings=recordings, history=history, notifiers=list(notifiers))


def stored_at(store):
    return store.runs.get(RUNS).ended_at


def with_recording(store):
    return sorted(run for run, _ in store.files.by_run("recordings"))


def with_result(store):
    return [result["run"] for result in store.history.results("lab")]


def test_recordings_go_by_when_they_were_stored_and_leave_the_history(store):
    sweep(store, stored_at(store) + HOUR, recordings=2 * HOUR)
    assert with_recording(store) == list(range(1, RUNS + 1))
    sweep(store, stored_at(store) + 3 * HOUR, recordings=2 * HOUR)
    assert with_recording(store) == [RUNS]
    assert len(store.history.pair_series("lab", 4, 5)) == RUNS
    assert store.runs.plan(1).info.qubits == tuple(range(6))


def test_history_goes_by_when_it_was_measured_and_takes_its_recordings(store):
    sweep(store, START + 10 * HOUR, history=6 * HOUR)
    assert with_result(store) == with_recording(store) == [5, 6, 7]
    assert [point["run"] for point in store.history.qubit_series("lab", 0)] == [5, 6, 7]
    assert store.runs.get(4) is None and store.history.links(4) == []


def test_a_device_goes_on_from_its_baseline_after_all_else_has_expired(folder, embedded):
    store = embedded.start().store
    firing = embedded.firing()
    embedded.add(drifting(0.5))
    sweep(store, stored_at(store) + YEAR, HOUR, HOUR)
    assert with_result(store) == with_recording(store) == [RUNS]
    line = embedded.add(drifting(RUNS))
    assert (line["run"], line["alerts"], line["warnings"]) == (RUNS + 2, [], [])
    assert embedded.firing() == firing
    accept(embedded.service.worker("lab").context)
    sweep(store, stored_at(store), history=HOUR)
    assert len(store.alerts.latest("lab", 10)) == len(firing)
    sweep(store, embedded.clock() + YEAR, history=HOUR)
    assert store.alerts.latest("lab", 10) == []


@pytest.mark.parametrize(
    ("run_ended", "job"),
    [
        (False, {"state": "ended", "charged": 1.0}),
        (True, {"state": "ended"}),
        (True, {"state": "cancelling", "charged": 1.0}),
    ],
)
def test_an_unfinished_or_unsettled_run_keeps_all_it_has(store, run_ended, job):
    plan = replace(store.runs.plan(1), design=make_design(range(6)))
    run = store.runs.draft("lab", "schedule", START)
    store.runs.add(run)
    store.runs.save_plan(run, plan)
    store.ledger.reserve([entry := JobRecord("t", run.id, "lab", 0, 256, "usd", 1.0, START, **job)])
    store.files.save_reply(run.id, "t", b"reply")
    store.files.save_recording(run.id, drifting(0))
    if run_ended:
        store.runs.move(run, "failed", ended_at=START)
    store.runs.add(replace(store.runs.draft("lab", "schedule", START), ended_at=START))
    now = stored_at(store) + YEAR

    sweep(store, now, HOUR, HOUR)
    assert np.array_equal(store.runs.plan(run.id).design.prepared, plan.design.prepared)
    assert store.files.load_reply(run.id, "t") == b"reply"
    assert with_recording(store) == [RUNS, run.id]

    store.ledger.update(entry, state="ended", charged=1.0, ended_at=START)
    store.runs.move(run, "failed", ended_at=START)
    sweep(store, now, HOUR, HOUR)
    assert (store.runs.get(run.id), store.files.load_reply(run.id, "t")) == (None, None)
    assert store.ledger.committed("lab", "usd", START - HOUR) == (1, 0)


def test_a_message_waits_for_as_long_as_its_notifier_is_configured(embedded, receiver):
    receiver.status = 500
    embedded.start(FILES, notifiers=[receiver.notifier(retry_after="1h")])
    alert_changes = embedded.store.alerts.begin_changes("lab", START)
    alert_changes.fire("RunFailing", "Failing.", "")
    embedded.store.alerts.save(
        alert_changes, embedded.service.config.notifiers.values(), embedded.clock()
    )
    for notifiers, pending in ((["hook"], 1), ([], 0)):
        sweep(embedded.store, embedded.clock() + YEAR, HOUR, HOUR, notifiers)
        assert embedded.store.alerts.outbox.backlog("hook").pending == pending


def test_the_size_levels_off(embedded, monkeypatch):
    """Each run is swollen with noise, so that a few of them outweigh DuckDB's large blocks."""
    monkeypatch.setattr(pair_files, "RUNS_PER_FILE", 4)
    results = []
    rng = np.random.default_rng(0)
    measured = drifting(0)
    embedded.start(FILES).service.events.subscribe(RunAnalysed, lambda e: results.append(e.result))
    embedded.add(measured)
    embedded.close()
    database_sizes = []
    file_sizes = []
    with closing(Store(embedded.folder / "data")) as store:
        plan = store.runs.plan(1)
        for hour in range(1, 61):
            now = START + hour * HOUR
            run = store.runs.draft("lab", "schedule", now)
            noise = [rng.bytes(100_000).hex()]
            store.files.save_recording(run.id, measured)
            with store.transaction():
                store.runs.add(replace(run, state="finished", ended_at=now))
                store.runs.save_plan(run, plan)
                store.save_result(replace(results[0], run=run, started_at=now, warnings=noise))
            if hour % 4 == 0:
                sweep(store, now, recordings=2 * HOUR, history=6 * HOUR)
                store._database.execute("CHECKPOINT")
                database_sizes.append((store.files.folder / "history.duckdb").stat().st_size)
                file_sizes.append(store.files.size() - database_sizes[-1])
        assert len(store.history.pair_series("lab", 0, 1)) == 7
    # Left alone, the last third of the runs would add half as much again.
    assert max(database_sizes[10:]) <= 1.1 * max(database_sizes[:10])
    assert max(file_sizes[10:]) <= 1.1 * max(file_sizes[:10])


def test_each_qubits_latest_figures_outlast_the_history(empty):
    add(empty, recording(0, 3))
    whole = add(empty, recording(1, 3))
    trusted = add(empty, recording(2, 2))
    add(empty, recording(3, 2), untrusted=[0, 1])
    newest = add(empty, recording(4, 2), untrusted=[1])
    before = empty.history.latest_readout("lab")
    sweep(empty, START + YEAR, history=HOUR)
    assert with_result(empty) == [whole, trusted, newest]
    assert empty.history.latest_readout("lab") == before
