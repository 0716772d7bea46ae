"""Listing and cancelling a device's open jobs."""

import pytest

from ddotd.daemon.runs.paid_jobs import cancel_removed_device, open_jobs
from tests.fakes.paying import CLOUDS, assert_true_ledger, paid, queued, serving
from tests.harness import simulated, wait_for


@pytest.fixture(params=CLOUDS)
def cloud(request, monkeypatch):
    with serving(request.param, monkeypatch) as cloud:
        yield cloud


def cancel(embedded):
    return embedded.service.worker("lab").runner.cancel()


def test_queued_jobs_are_listed_with_their_cost_and_cancelled(embedded, cloud):
    run = queued(embedded.start(paid(cloud)), cloud)
    cost = {"ibm": "7.0 QPU seconds", "braket": "$2.35"}[cloud.device["provider"]]
    phrase = f"1 job of run {run} (up to {cost})"
    assert open_jobs(embedded.store, "lab").summary == f"Queued at the provider: {phrase}."
    assert cancel(embedded).summary == f"Cancelled {phrase}."
    cloud.release()
    assert (embedded.ended(run)["state"], cloud.spent) == ("cancelled", 0)
    assert cancel(embedded).summary == "No job is open."
    assert_true_ledger(embedded, cloud)


def test_a_request_that_cannot_reach_the_provider_is_kept(embedded, cloud):
    run = queued(embedded.start(paid(cloud)), cloud)
    cloud.expired = True
    outcome = cancel(embedded)
    assert not outcome.cancelled and cloud.jobs[0].id in outcome.summary
    assert embedded.ended(run)["state"] == "cancelled"
    embedded.start()
    cloud.expired = False
    wait_for(lambda: cloud.jobs[0].status.upper() == "CANCELLED")
    assert_true_ledger(embedded, cloud)


def test_a_job_that_has_run_already_keeps_its_results(embedded, cloud):
    run = queued(embedded.start(paid(cloud)), cloud)
    embedded.start(simulated("other"))
    cloud.release()
    assert "Too late" in cancel_removed_device(embedded.store, "lab", embedded.clock).summary
    assert embedded.start(paid(cloud)).ended(run)["state"] == "finished"


def test_a_device_that_has_left_the_configuration_is_reached_by_its_stored_keys(embedded, cloud):
    queued(embedded.start(paid(cloud)), cloud)
    embedded.start(simulated("other"))
    assert embedded.store.ledger.devices_with_open_jobs() == ["lab"]
    [record] = embedded.store.ledger.open("lab")

    embedded.store.ledger.update(record, account=None)
    outcome = cancel_removed_device(embedded.store, "lab", embedded.clock)
    assert outcome.remaining and "Put the device back" in outcome.summary

    embedded.store.ledger.update(embedded.store.ledger.get(record.token), account=record.account)
    outcome = cancel_removed_device(embedded.store, "lab", embedded.clock)
    assert outcome.cancelled and not outcome.remaining
    cloud.release()
    assert (cloud.spent, embedded.store.ledger.unsettled("lab")) == (0, [])


def test_jobs_are_cancelled_at_the_provider_that_the_device_had_before(embedded, cloud):
    run = queued(embedded.start(paid(cloud)), cloud)
    embedded.reload(simulated("lab", poll_every="20ms"))
    assert cancel(embedded).cancelled
    assert (embedded.ended(run)["state"], cloud.jobs[0].status.upper()) == (
        "cancelled",
        "CANCELLED",
    )


@pytest.mark.parametrize("cloud", ["braket"], indirect=True)
def test_a_running_task_is_reported_as_not_stopped_and_then_analysed(embedded, cloud):
    run = queued(embedded.start(paid(cloud)), cloud)
    cloud.begin()
    assert "Could not cancel 1 job" in cancel(embedded).summary
    cloud.release()
    wait_for(lambda: embedded.store.runs.get(run).state == "finished")
    assert_true_ledger(embedded, cloud)
