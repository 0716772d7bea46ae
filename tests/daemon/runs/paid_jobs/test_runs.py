"""Budgets, deadlines and unclear replies, through IBM's real SDK and a fake service."""

import threading

import pytest

from ddotd.daemon.runs.paid_jobs.timing import JobTiming
from ddotd.daemon.runs.requests import DeviceBusy
from ddotd.monitors.devices.ibm.device import IbmDevice
from ddotd.store.errors import StoreError
from tests.fakes.paying import assert_true_ledger, paid, queued, serving, spending
from tests.harness import pair, wait_for


@pytest.fixture
def cloud(monkeypatch):
    with serving("ibm", monkeypatch) as cloud:
        yield cloud


def test_money_is_reserved_first_and_settled_from_the_usage(embedded, cloud):
    run = queued(embedded.start(paid(cloud)), cloud)
    spent, reserved = spending(embedded)
    cloud.usage_pending = True
    cloud.release()
    assert embedded.ended(run)["state"] == "finished"
    assert spent == 0 and reserved > cloud.spent > 0
    assert spending(embedded) == (0, reserved)
    embedded.start()
    cloud.usage_pending = False
    assert_true_ledger(embedded, cloud)
    assert len(list((embedded.folder / "data" / "replies").iterdir())) == 1


def test_a_run_dearer_than_per_run_is_skipped_with_one_alert(embedded, cloud):
    embedded.start(paid(cloud, per_run=0.1))
    assert [embedded.run()["state"] for _ in range(4)] == ["skipped"] * 4
    assert embedded.firing() == ["BudgetExhausted"]
    assert cloud.submissions == 0


def test_the_period_counts_every_kind_of_run_and_rolls_on(embedded, cloud):
    embedded.start(paid(cloud))
    reserved = embedded.run()["jobs"][0]["reserved"]
    embedded.ended(embedded.service.start_run("lab", instances=2).id)
    assert_true_ledger(embedded, cloud)
    embedded.reload(paid(cloud, per_period=cloud.spent + 0.9 * reserved))
    assert embedded.run_when_due()["state"] == "skipped"
    embedded.advance(days=29)
    assert embedded.run()["state"] == "finished"
    assert (len(cloud.jobs), embedded.firing()) == (3, [])
    assert len(embedded.views.history("lab")) == 2


def test_a_confirmation_stays_within_the_budget(embedded, cloud):
    embedded.start(paid(cloud, circuits=64, shots=512))
    for _ in range(3):
        embedded.run()
    cloud.plant(crosstalk=[pair(0, 1, 0.2)])
    embedded.run_when_due()
    assert_true_ledger(embedded, cloud)
    embedded.reload(paid(cloud, circuits=64, shots=512, per_period=cloud.spent + 1))
    embedded.advance(minutes=6)
    wait_for(embedded.firing)
    assert [(run["trigger"], run["state"]) for run in embedded.runs()[4:]] == [
        ("confirmation", "skipped")
    ]
    assert len(cloud.jobs) == 4


def test_a_job_that_is_listed_late_is_adopted(embedded, cloud):
    cloud.submit_faults = ["accepted_then_502"]
    cloud.hidden_listings = 6
    assert embedded.start(paid(cloud)).run()["state"] == "finished"
    assert cloud.submissions == 1
    assert_true_ledger(embedded, cloud)


def test_a_broken_listing_bounds_what_is_paid_and_counts_the_reservation(embedded, cloud):
    embedded.start(paid(cloud)).run()
    assert_true_ledger(embedded, cloud)
    spent = cloud.spent
    cloud.submit_faults = ["accepted_then_502"] * 9
    cloud.hidden_listings = 10**6
    run = embedded.run()
    assert run["state"] == "failed" and "lists no job" in run["note"]
    assert cloud.submissions == 1 + 2
    # The list does not show the first run's job either, so its silence proves nothing.
    embedded.advance(days=1)
    searches_left = cloud.hidden_listings
    wait_for(lambda: cloud.hidden_listings < searches_left - 4)
    assert spending(embedded) == (spent, 2 * run["jobs"][0]["reserved"])
    cloud.hidden_listings = 0
    assert_true_ledger(embedded, cloud)
    wait_for(lambda: embedded.store.runs.get(run["run"]).state == "finished")


def test_a_refused_job_fails_the_run_and_costs_nothing(embedded, cloud):
    cloud.submit_faults = ["refuse"]
    run = embedded.start(paid(cloud)).run()
    assert run["state"] == "failed" and "refused" in run["note"]
    assert (cloud.submissions, spending(embedded)) == (1, (0, 0))


def test_polling_errors_and_expired_credentials_are_not_a_failed_job(embedded, cloud):
    run = queued(embedded.start(paid(cloud)), cloud)
    cloud.expired = True
    wait_for(lambda: "QUEUED" not in (embedded.store.runs.get(run).note or "QUEUED"))
    cloud.poll_faults = ["502", "throttle"]
    cloud.expired = False
    cloud.release()
    assert embedded.ended(run)["state"] == "finished"
    assert cloud.submissions == 1


def test_a_job_queues_for_days_across_restarts_holding_no_thread(embedded, cloud):
    run = queued(embedded.start(paid(cloud)), cloud)
    embedded.advance(days=3)
    embedded.start(paid(cloud, poll_every="1h"))
    wait_for(lambda: not any(t.name == "device lab" for t in threading.enumerate()))
    embedded.close()
    cloud.release()
    # Past its deadline too, but finished while the daemon was down.
    embedded.advance(days=30)
    assert embedded.start().ended(run)["state"] == "finished"
    assert cloud.submissions == 1


def test_an_unknown_status_ends_at_the_deadline_as_seen_and_is_cancelled(embedded, cloud):
    cloud.shown_status = "Pondering"
    run = queued(embedded.start(paid(cloud)), cloud)
    embedded.advance(days=8)
    ended = embedded.ended(run)
    assert ended["state"] == "failed" and "PONDERING" in ended["note"]
    assert_true_ledger(embedded, cloud)
    assert cloud.jobs[0].status.upper() == "CANCELLED"


def test_a_provider_out_of_reach_for_good_ends_the_run_and_keeps_the_reservation(embedded, cloud):
    run = queued(embedded.start(paid(cloud)), cloud)
    _, reserved = spending(embedded)
    cloud.expired = True
    wait_for(lambda: "QUEUED" not in (embedded.store.runs.get(run).note or "QUEUED"))
    embedded.advance(days=15)
    assert "out of reach" in embedded.ended(run)["note"]
    assert spending(embedded) == (0, reserved)
    embedded.advance(days=15)
    wait_for(lambda: spending(embedded) == (reserved, 0))


def test_an_offline_device_defers_the_run_and_a_retired_one_says_so(embedded, cloud):
    cloud.availability = "offline"
    run = embedded.start(paid(cloud)).begin()
    assert "offline" in wait_for(lambda: embedded.store.runs.get(run).note)
    assert cloud.submissions == 0
    cloud.availability = "online"
    assert embedded.ended(run)["state"] == "finished"
    cloud.availability = "retired"
    assert "retired" in embedded.run()["note"]


def test_a_call_that_outlasts_its_deadline_is_not_repeated_while_it_hangs(embedded, cloud):
    release = threading.Event()
    embedded.start(paid(cloud)).run()
    embedded.reload(paid(cloud, call_timeout="3s"))
    cloud.before_accept = release.wait
    run = embedded.begin()
    wait_for(lambda: "still not returned" in (embedded.store.runs.get(run).note or ""))
    release.set()
    assert embedded.ended(run)["state"] == "finished"
    assert cloud.submissions == 2


def test_nothing_is_submitted_while_the_result_could_not_be_stored(embedded, cloud, monkeypatch):
    refusals = []

    def full(size):
        if size:
            refusals.append(size)
            raise StoreError("The disk is full.")

    embedded.start(paid(cloud))
    with monkeypatch.context() as patch:
        patch.setattr(embedded.store.files, "require_free_space", full)
        run = embedded.begin()
        wait_for(lambda: refusals)
        assert cloud.submissions == 0
        assert wait_for(lambda: embedded.store.runs.get(run).note) == "The disk is full."
        embedded.service.tasks.wake("disk")
        wait_for(lambda: "ddot_store_writable 0.0" in embedded.scrape)
    embedded.service.tasks.wake("device lab")
    assert embedded.ended(run)["state"] == "finished"


def test_a_new_calibration_triggers_one_run_and_is_exported(embedded, cloud):
    embedded.start(paid(cloud, run_on_calibration=True, min_calibration_interval="1ms")).run()
    figures = {entry["name"]: entry for entry in cloud.properties["qubits"][0]}
    figures["readout_error"]["date"] = "2026-05-05T05:05:05+00:00"
    wait_for(lambda: len(embedded.views.history("lab")) == 2)
    assert [run["trigger"] for run in embedded.runs()] == ["manual", "calibration"]
    exported = 'ddot_calibration_timestamp_seconds{device="lab"} 1.777957505e+09'
    wait_for(lambda: exported in embedded.scrape)
    assert "ddot_vendor_readout_error_ratio{" in embedded.scrape


def test_a_job_that_finishes_in_spite_of_its_cancellation_is_analysed(embedded, cloud, monkeypatch):
    monkeypatch.setattr(IbmDevice, "cancel", lambda *_: cloud.release())
    run = queued(embedded.start(paid(cloud)), cloud)
    embedded.advance(days=8)
    assert embedded.ended(run)["state"] == "finished"


def test_a_call_that_hangs_for_another_job_does_not_lose_a_result(embedded, cloud, monkeypatch):
    cloud.usage_pending = True
    [unbilled] = embedded.start(paid(cloud, call_timeout="3s")).run()["jobs"]
    release = threading.Event()
    poll = IbmDevice.poll

    def stalling(device, job):
        if job.id == unbilled["job_id"] and len(list(embedded.folder.glob("data/replies/*"))) == 2:
            release.wait()
        return poll(device, job)

    monkeypatch.setattr(IbmDevice, "poll", stalling)
    # The unbilled job must be polled in the very pass that downloads the other, and after it.
    monkeypatch.setattr(JobTiming, "take_turn", lambda *_: True)
    monkeypatch.setattr(
        embedded.store.ledger, "unsettled", newest_first(embedded.store.ledger.unsettled)
    )
    run = embedded.begin()
    wait_for(lambda: "still not returned" in (embedded.store.runs.get(run).note or ""))
    release.set()
    assert embedded.ended(run)["state"] == "finished"


def newest_first(unsettled):
    return lambda device: unsettled(device)[::-1]


def test_a_benchmark_is_joined_by_its_like_and_makes_other_runs_wait(embedded, cloud):
    cloud.hold = True
    first = embedded.start(paid(cloud)).service.start_run("lab", instances=2)
    assert embedded.service.start_run("lab", instances=2).id == first.id
    with pytest.raises(DeviceBusy):
        embedded.begin()
