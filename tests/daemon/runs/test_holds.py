"""Pauses, allowed hours and busy instruments, in a daemon whose clock the test moves."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest

from ddotd.daemon.config.loader import load_config
from ddotd.daemon.runs.holds import DevicePaused
from ddotd.daemon.runs.requests import DeviceBusy
from ddotd.daemon.runs.staleness import stale_at
from ddotd.daemon.runtime.events import RunDue
from ddotd.store.tables.controls import DeviceControls
from tests.harness import pair, simulated, wait_for, write_config
from tests.programs import BUSY_WHILE_BOOKED, command_device, noted

HOUR = timedelta(hours=1)
MONDAY = datetime(2026, 3, 2, tzinfo=UTC)


def runner(embedded):
    return embedded.service.worker("lab").runner


def make_due(embedded, trigger="schedule"):
    """Ask for a run, and let the runner take a whole step."""
    embedded.service.events.publish(RunDue("lab", trigger))
    runner(embedded).work()


def window(embedded, start_hours, end_hours):
    now = embedded.clock()
    return f"{now + start_hours * HOUR:%H:%M}-{now + end_hours * HOUR:%H:%M}"


def test_a_pause_outlasts_a_restart_and_the_missed_runs_are_made_up_for_once(embedded):
    embedded.start(simulated(schedule="every 1h"))
    wait_for(lambda: embedded.views.history("lab"))
    runner(embedded).holds.pause()
    embedded.start()
    embedded.advance(days=3)
    for trigger in ("schedule", "schedule", "confirmation", "calibration"):
        make_due(embedded, trigger)
    with pytest.raises(DevicePaused, match="ddotd resume lab"):
        embedded.begin()
    assert len(embedded.runs()) == 1
    assert embedded.service.hold("lab").kind == "paused"
    assert embedded.service.stale_at("lab") is None
    runner(embedded).holds.resume()
    assert embedded.service.stale_at("lab") > embedded.clock() + 2 * HOUR
    wait_for(lambda: len(embedded.views.history("lab")) == 2)
    runner(embedded).work()
    assert len(embedded.runs()) == 2
    assert embedded.views.alerts("lab", resolved=True) == []


def test_a_pause_with_an_end_ends_by_itself(embedded):
    embedded.start(simulated())
    runner(embedded).holds.pause(embedded.clock() + HOUR)
    make_due(embedded)
    assert embedded.runs() == []
    embedded.advance(minutes=61)
    wait_for(lambda: embedded.views.history("lab"))
    assert embedded.service.hold("lab") is None


def test_a_cron_time_missed_in_a_pause_is_not_made_up_for(embedded):
    embedded.start(simulated(schedule="0 6 29 2 *"))
    runner(embedded).holds.pause()
    make_due(embedded)
    embedded.advance(hours=1)
    runner(embedded).holds.resume()
    runner(embedded).work()
    assert embedded.runs() == []
    assert embedded.run_when_due()["state"] == "finished"


def test_a_jump_of_the_clock_starts_no_cron_run_outside_its_time(embedded):
    slot = embedded.clock() + 12 * HOUR
    embedded.start(simulated(schedule=f"{slot.minute} {slot.hour} * * *")).run()
    embedded.advance(days=3)
    embedded.daemon.clock_jumped(timedelta(days=3))
    expected = slot.replace(second=0, microsecond=0) + timedelta(days=3)
    assert embedded.views.device("lab")["next_run_at"] == expected


def test_pausing_resolves_a_stale_alert(embedded):
    embedded.start(simulated(stale_after="1h"))
    embedded.advance(hours=2)
    assert wait_for(embedded.firing) == ["DeviceStale"]
    runner(embedded).holds.pause()
    assert embedded.firing() == []


def test_outside_its_hours_a_device_runs_only_when_a_user_asks(embedded):
    embedded.start(simulated(schedule="every 1h", allowed_hours=window(embedded, 2, 4)))
    hold = embedded.service.hold("lab")
    assert hold.kind == "outside_hours"
    assert embedded.views.device("lab")["next_run_at"] == hold.until
    make_due(embedded)
    assert embedded.runs() == []
    assert embedded.run()["state"] == "finished"


def test_a_confirmation_waits_for_the_allowed_hours(embedded):
    changes = [{"at_run": 4, "crosstalk": [pair(0, 1, 0.08)]}]
    embedded.start(simulated(changes=changes))
    for _ in range(3):
        embedded.run()
    embedded.run_when_due()
    embedded.reload(simulated(changes=changes, allowed_hours=window(embedded, 2, 4)))
    embedded.advance(hours=1)
    make_due(embedded, "confirmation")
    assert len(embedded.runs()) == 4
    embedded.advance(hours=2)
    wait_for(lambda: len(embedded.runs()) > 4)
    assert embedded.runs()[4]["trigger"] == "confirmation"


@pytest.mark.parametrize("manual", [False, True])
def test_a_confirmation_that_waits_swallows_no_other_run(embedded, manual):
    embedded.start(simulated(allowed_hours=window(embedded, 2, 4)))
    runner(embedded).requests.begin("confirmation")
    assert embedded.store.devices.get("lab").last_due_at is None
    make_due(embedded, "schedule")
    if manual:
        with pytest.raises(DeviceBusy):
            embedded.begin()
        assert embedded.ended(1)["state"] == "cancelled"
        embedded.run()
    else:
        embedded.advance(hours=3)
        embedded.service.wake_device("lab")
        wait_for(lambda: embedded.views.history("lab"))
    expected = ["confirmation", "manual" if manual else "schedule"]
    assert [run["trigger"] for run in embedded.runs()] == expected


def test_a_busy_instrument_is_asked_less_and_less_often_and_nothing_fails(embedded):
    instrument_busy = embedded.folder / "instrument_busy"
    instrument_busy.touch()
    keys = {"poll_every": "1h", "stale_after": "1m", "failing_after": 1, "deadline": "10m"}
    embedded.start(command_device(embedded.folder, BUSY_WHILE_BOOKED, **keys))
    run = embedded.begin()
    retries = [wait_for(lambda: embedded.service.hold("lab")).until]
    embedded.start()
    while len(retries) < 11:
        embedded.advance(seconds=(retries[-1] - embedded.clock()).total_seconds())
        runner(embedded).work()
        retries.append(embedded.service.hold("lab").until)
    waits = [(later - earlier).total_seconds() for earlier, later in pairwise(retries)]
    assert all(later > 1.5 * earlier or later >= 900 for earlier, later in pairwise(waits))
    assert 900 <= waits[-1] < 960
    assert len(noted(embedded.folder, "tries")) == 11
    assert "cooldown team" in embedded.store.runs.get(run).note
    embedded.advance(hours=1)
    assert wait_for(embedded.firing) == ["DeviceStale"]
    [alert] = embedded.views.alerts("lab")
    assert datetime.fromisoformat(alert["fired_at"]) > retries[0] + 0.99 * HOUR
    instrument_busy.unlink()
    embedded.advance(minutes=16)
    runner(embedded).work()
    assert [(each["run"], each["state"]) for each in embedded.runs()] == [(run, "finished")]
    assert (embedded.service.hold("lab"), embedded.firing()) == (None, [])


@pytest.mark.parametrize(
    ("keys", "controls", "expected_hours"),
    [
        ({"schedule": "every 1m"}, {"busy_since": MONDAY}, 1),
        ({"stale_after": "5h"}, {"busy_since": MONDAY}, 5),
        ({"stale_after": "5h"}, {"paused_at": MONDAY, "paused_until": MONDAY + 9 * HOUR}, 14),
        ({"stale_after": "5h", "allowed_hours": "22:00-02:00"}, {}, 23),
        ({"schedule": "every 1h", "allowed_hours": "22:00-02:00"}, {}, 23),
    ],
)
def test_when_a_shared_instrument_turns_stale(tmp_path, keys, controls, expected_hours):
    device = load_config(write_config(tmp_path, [simulated(**keys)])).devices["lab"]
    limit = stale_at(device, MONDAY, DeviceControls("lab", **controls))
    assert limit == MONDAY + expected_hours * HOUR
