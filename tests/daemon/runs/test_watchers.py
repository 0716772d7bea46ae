import sys
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from ddotd.daemon.config.loader import load_config
from ddotd.daemon.runs.staleness import stale_at
from ddotd.daemon.views.model import model_view
from ddotd.monitors.formats import write_recording
from tests.embedded import recording
from tests.harness import pair, simulated, wait_for, write_config


def command(code, **keys):
    program = [sys.executable, "-c", code]
    return simulated(provider="command", command=program, **keys)


def suspect(embedded, **drift):
    embedded.start(simulated(changes=[{"at_run": 4, "crosstalk": [pair(0, 1, 0.08)]}], drift=drift))
    for _ in range(3):
        embedded.run()
    assert embedded.store.devices.get("lab").confirm_at is None
    assert embedded.run_when_due()["line"]["alerts"] == []


def test_a_suspicion_is_confirmed_soon_even_across_a_restart_and_only_once(embedded):
    suspect(embedded)
    embedded.start()
    assert len(embedded.runs()) == 4
    embedded.advance(minutes=6)
    wait_for(embedded.firing)
    assert [run["trigger"] for run in embedded.runs()[4:]] == ["confirmation"]
    assert embedded.store.devices.get("lab").confirm_at is None


def test_confirmation_can_be_switched_off(embedded):
    suspect(embedded, confirm=False)
    assert embedded.store.devices.get("lab").confirm_at is None


def test_three_failures_fire_once_with_the_error_and_a_success_resolves(embedded, receiver):
    embedded.start(command("exit('the fridge is warm')"), notifiers=[receiver.notifier()])
    assert [(embedded.run()["state"], len(embedded.firing())) for _ in range(4)] == [
        ("failed", firing) for firing in (0, 0, 1, 1)
    ]
    embedded.reload(simulated(), notifiers=[receiver.notifier()])
    assert embedded.run()["line"]["alerts"][0]["state"] == "resolved"
    wait_for(lambda: len(receiver.alerts) == 2)
    assert receiver.alerts == [("RunFailing", "firing"), ("RunFailing", "resolved")]
    assert "the fridge is warm" in receiver.messages[0]["alerts"][0]["description"]


def test_a_hanging_device_goes_stale_and_delays_no_other(embedded):
    embedded.start(command("import time; time.sleep(600)", stale_after="1h"), simulated("other"))
    hanging = embedded.begin()
    wait_for(lambda: embedded.store.runs.get(hanging).state == "measuring")
    assert embedded.begin() == hanging
    assert embedded.run("other")["state"] == "finished"
    assert embedded.firing() == []
    embedded.advance(minutes=61)
    assert wait_for(embedded.firing) == ["DeviceStale"]
    embedded.start()
    assert embedded.ended(hanging)["state"] == "interrupted"


def test_a_downtime_does_not_page_before_the_overdue_run_has_had_its_chance(embedded):
    embedded.start(simulated(stale_after="1h")).run()
    embedded.close()
    embedded.advance(days=3)
    embedded.start().run()
    assert embedded.views.alerts("lab", resolved=True) == []


def test_a_weekend_without_runs_is_not_stale(tmp_path):
    config = load_config(write_config(tmp_path, [simulated(schedule="0 6 * * 1-5")]))
    friday = datetime(2026, 3, 6, 6, 1, tzinfo=UTC)
    assert stale_at(config.devices["lab"], friday) == datetime(2026, 3, 11, 6, tzinfo=UTC)


def test_the_inbox_takes_files_in_order_of_time_and_sets_bad_ones_aside(embedded, receiver):
    inbox = embedded.folder / "inbox"
    inbox.mkdir()
    (inbox / "bad.json").write_text('{"qubits": [0, 0], "circuits": []}')
    for hour in range(6):
        measured = recording(hour, crosstalk=[pair(0, 1, 0.08 * (hour > 3))])
        fresh = replace(measured, started_at=embedded.clock() + timedelta(hours=hour - 6))
        write_recording(fresh, inbox / f"{9 - hour}.npz")
    device = {"name": "lab", "provider": "files", "inbox": "inbox"}
    embedded.start(device, notifiers=[receiver.notifier()])
    wait_for(lambda: len(list(inbox.glob("done/*"))) == 6)
    assert [line["run"] for line in embedded.views.history("lab")] == [1, 2, 3, 4, 5, 6]
    assert wait_for(lambda: receiver.alerts) == [("ClusterChanged", "firing")]
    assert "bad.json" in (inbox / "rejected" / "bad.json.reason.txt").read_text()


@pytest.mark.parametrize(("strength", "states"), [(0.08, ["firing"]), (0, [])])
def test_an_alert_from_the_past_is_sent_once_if_live_runs_show_it(
    embedded, receiver, strength, states
):
    embedded.start(simulated(crosstalk=[pair(0, 1, strength)]), notifiers=[receiver.notifier()])
    for hour in range(6):
        embedded.add(recording(hour, crosstalk=[pair(0, 1, 0.08 * (hour > 3))]))
    assert embedded.firing() == ["ClusterChanged"] and not receiver.alerts
    for _ in range(3):
        embedded.run()
    wait_for(lambda: not embedded.store.alerts.outbox.backlog("hook").pending)
    assert receiver.alerts == [("ClusterChanged", state) for state in states]


def test_the_model_warns_of_a_pair_that_awaits_its_confirmation(embedded):
    suspect(embedded)
    [warning] = model_view(embedded.store, "lab", None)["warnings"]
    assert "qubits 0 and 1" in warning
    embedded.run()
    assert model_view(embedded.store, "lab", None)["warnings"] == []


def test_an_imported_file_does_not_resolve_the_alert_of_a_failing_device(embedded):
    embedded.start(command("exit(1)", failing_after=1)).run()
    embedded.add(recording(0))
    assert embedded.firing() == ["RunFailing"]
    assert embedded.views.device("lab")["last_success_at"] is None


def test_an_interrupted_scheduled_run_is_made_up_for_once(embedded):
    embedded.start(command("import time; time.sleep(600)", schedule="every 7d"))
    for count in (1, 2):
        wait_for(lambda: [run["state"] for run in embedded.runs()][count - 1 :] == ["measuring"])  # noqa: B023
        embedded.start()
    assert embedded.ended(2)["state"] == "interrupted"
    assert embedded.daemon.stop(30)
    assert len(embedded.runs()) == 2
