"""A renamed device keeps its past, and pays for nothing twice."""

from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import pytest

from ddotd.monitors.core.errors import InputError
from ddotd.store.store import Store
from tests.embedded import START, recording
from tests.fakes.ibm import FakeIbm
from tests.harness import wait_for
from tests.store.samples import FILES, RUNS, add, drifting, query


def rename(embedded, old, new):
    with embedded.service.renaming(old, new):
        is_configured = old in embedded.service.config.devices
        return embedded.store.rename(old, new, old_is_configured=is_configured)


def test_history_and_alerts_go_on_under_the_new_name(folder, embedded):
    views = embedded.start().views
    history = views.history("lab")
    series = views.pair("lab", 2, 3)
    alerts = views.alerts("lab")
    renamed = rename(embedded, "lab", "chip")
    assert (renamed.runs, renamed.alerts) == (RUNS, len(alerts))
    assert embedded.store.controls.get("lab").is_paused(embedded.clock())
    embedded.reload(FILES | {"name": "chip"})
    assert (views.history("chip"), views.pair("chip", 2, 3)) == (history, series)
    moved = views.alerts("chip")
    assert [alert["id"] for alert in moved] == [alert["id"] for alert in alerts]
    assert all(alert["device"] == "chip" and "lab" not in str(alert).split() for alert in moved)
    assert all(alert["summary"].startswith("chip: ") for alert in moved)
    assert query(embedded.store, "SELECT DISTINCT device FROM pairs") == [["chip"]]
    line = embedded.add(drifting(RUNS), "chip")
    assert (line["clusters"], line["alerts"], line["warnings"]) == (history[-1]["clusters"], [], [])


def test_waiting_messages_get_the_new_name_but_no_other_word_changes(embedded, receiver):
    receiver.status = 500
    store = embedded.start(FILES | {"name": "run"}, notifiers=[receiver.notifier()]).store
    changes = store.alerts.begin_changes("run", START)
    changes.fire("RunFailing", "run: a run failed.", "See `ddotd status run`; then run again.")
    store.alerts.save(changes, embedded.service.config.notifiers.values(), embedded.clock())
    rename(embedded, "run", "chip")
    [message] = store.alerts.outbox.next_messages("hook")
    for alert in (*message.alerts, *store.alerts.firing("chip")):
        assert (alert.device, alert.summary) == ("chip", "chip: a run failed.")
        assert alert.description == "See `ddotd status chip`; then run again."


@pytest.mark.parametrize("edit_first", [True, False])
def test_a_queued_job_is_collected_and_charged_once(embedded, monkeypatch, edit_first):
    with FakeIbm("manila") as cloud:
        for name, value in cloud.environment.items():
            monkeypatch.setenv(name, value)
        budget = {"per_run": 100, "per_period": 1000}
        keys = {"schedule": "never", "poll_every": "20ms", "circuits": 16, "budget": budget}
        old, new = (cloud.device | keys | {"name": name} for name in ("lab", "chip"))
        cloud.hold = True
        run = embedded.start(old).begin()
        wait_for(lambda: any(job.seen for job in embedded.store.ledger.of_run(run)), "the job")
        if edit_first:
            embedded.reload(new)
        assert rename(embedded, "lab", "chip").jobs == 1
        embedded.reload(new)
        cloud.release()
        assert embedded.ended(run)["state"] == "finished"
        wait_for(lambda: not embedded.store.ledger.unsettled("chip"), "the ledger to settle")
        assert embedded.views.device("chip")["budget"]["spent"] == cloud.spent > 0
        assert cloud.submissions == 1
        embedded.close()


def test_runs_made_under_the_new_name_before_the_rename_continue_the_history(folder, embedded):
    embedded.start(FILES | {"name": "chip"}).add(drifting(RUNS), "chip")
    wait_for(lambda: not embedded.store.alerts.firing("lab"), "the removed name's alerts to end")
    assert rename(embedded, "lab", "chip").joined_runs == 1
    assert [line["run"] for line in embedded.views.history("chip")] == [*range(1, RUNS + 2)]
    assert embedded.store.devices.get("chip").runs_begun == RUNS + 1
    assert embedded.add(drifting(RUNS + 1), "chip")["alerts"] == []
    assert embedded.firing("chip") == ["ClusterChanged"]


@pytest.mark.parametrize(
    ("old_hours", "new_hours", "hours"), [(0, 99, 99), (99, 0, 99), (2, 1, 2), (1, 2, 2), (0, 0, 0)]
)
def test_the_longer_pause_of_either_name_stays(empty, old_hours, new_hours, hours):
    """99 hours stands for a pause without an end."""
    for name, length in (("a", old_hours), ("b", new_hours)):
        empty.devices.register(name)
        if length:
            until = None if length == 99 else START + timedelta(hours=length)
            empty.controls.update(name, paused_at=START, paused_until=until)
    empty.rename("a", "b")
    controls = empty.controls.get("b")
    assert sum(controls.is_paused(START + timedelta(hours=hour)) for hour in range(99)) == hours


def test_an_alert_that_comes_back_after_the_rename_has_the_new_name(folder, embedded):
    embedded.start(FILES | {"name": "chip"})
    wait_for(lambda: not embedded.store.alerts.firing("lab"), "the removed name's alerts to end")
    rename(embedded, "lab", "chip")
    embedded.add(drifting(RUNS), "chip")
    [alert] = embedded.store.alerts.firing("chip")
    assert alert.summary.startswith("chip: ")
    assert "ddotd accept chip" in str(alert) and "ddotd accept lab" not in str(alert)


def test_two_devices_are_never_mixed(empty):
    add(empty, recording(0, 2), "a")
    add(empty, recording(1, 2), "b")
    add(empty, recording(2, [7, 8]), "c")
    empty.devices.register("unused")
    for old, new, is_configured, reason in [
        ("a", "b", True, "another device"),
        ("b", "a", False, "another device"),
        ("a", "c", False, "another device"),
        ("unused", "a", False, "nothing to rename"),
        ("a", "a", False, "already"),
        ("absent", "d", False, "it has a, b, c, unused"),
    ]:
        with pytest.raises(InputError, match=reason):
            empty.rename(old, new, old_is_configured=is_configured)
    for name in ("a", "b"):
        empty.runs.add(replace(empty.runs.draft(name, "manual", START), id={"a": 0, "b": 9}[name]))
    with pytest.raises(InputError, match="ddotd cancel b"):
        empty.rename("a", "b")
    assert [len(empty.history.results(name)) for name in "abc"] == [1, 1, 1]


def test_the_command_works_without_the_daemon(folder, lab):
    lab.configure(FILES | {"name": "chip"})
    assert "to:" in lab.ddotd("rename", "lab", "no/name", status=2).stderr
    assert lab.json("rename", "lab", "chip")["runs"] == RUNS
    with closing(Store(folder)) as store:
        assert len(store.history.results("chip")) == RUNS
