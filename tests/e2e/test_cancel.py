"""Paid jobs that a user walks away from, and paid runs that keep failing."""

import signal
import subprocess

import pytest

from ddotd.daemon.runs.holds import DevicePaused
from ddotd.daemon.runtime.events import RunDue
from tests.fakes.paying import paid, queued, serving
from tests.harness import DDOTD, simulated, wait_for


@pytest.fixture
def cloud(monkeypatch):
    with serving("ibm", monkeypatch) as cloud:
        yield cloud


def test_ctrl_c_and_a_removed_device_say_what_is_queued_and_cancel_ends_it(lab, cloud):
    cloud.hold = True
    lab.configure(paid(cloud))
    command = [DDOTD, "once", "lab"]
    with subprocess.Popen(command, cwd=lab.folder, stderr=subprocess.PIPE, text=True) as once:
        wait_for(lambda: cloud.jobs)
        once.send_signal(signal.SIGINT)
        said = once.communicate()[1]
    assert once.returncode != 0 and "Traceback" not in said
    assert "1 job of run 1" in said and "QPU seconds" in said and "ddotd cancel lab" in said

    lab.configure(simulated("other"))
    [warning] = lab.json("check")["warnings"]
    assert "no device lab" in warning and "QPU seconds" in warning
    assert "no device lab" in str(lab.json("status"))
    result = lab.json("cancel", "lab")
    assert (result["cancelled_jobs"], result["run_state"]) == (1, "cancelled")
    assert [job.status.upper() for job in cloud.jobs] == ["CANCELLED"]
    assert lab.json("check")["warnings"] == []


def test_a_reload_that_removes_a_device_warns_of_its_jobs(embedded, cloud, caplog):
    run = queued(embedded.start(paid(cloud)), cloud)
    embedded.reload(simulated("other"))
    assert "no device lab" in caplog.text
    assert embedded.service.cancel("lab").cancelled
    assert embedded.store.runs.get(run).state == "cancelled"
    assert embedded.service.unconfigured_jobs() == []


def test_a_cancelled_run_is_no_failure(embedded, cloud):
    run = queued(embedded.start(paid(cloud, failing_after=1)), cloud)
    embedded.service.cancel("lab")
    assert (embedded.ended(run)["state"], embedded.firing()) == ("cancelled", [])


def test_two_paid_failures_in_a_row_pause_the_device(embedded, cloud):
    def run_with(*outcomes):
        for outcome in outcomes:
            cloud.outcome = outcome
            embedded.run()
        return embedded.service.hold("lab")

    # Each job that runs too long raises the next one's estimate.
    device = paid(cloud, per_run=10**4, per_period=10**5)
    embedded.start(device)
    assert run_with("ran_too_long", "completed", "ran_too_long") is None
    hold = run_with("ran_too_long")
    assert hold.kind == "paused" and "RAN TOO LONG" in hold.reason.upper()
    [alert] = embedded.views.alerts("lab")
    assert alert["name"] == "RunFailing" and hold.reason == alert["description"]

    embedded.start()
    runner = embedded.service.worker("lab").runner
    with pytest.raises(DevicePaused):
        embedded.begin()
    embedded.service.events.publish(RunDue("lab", "schedule"))
    runner.work()
    assert cloud.submissions == 4
    runner.requests.clear()
    runner.holds.resume()
    assert run_with("ran_too_long") is None
    assert run_with("ran_too_long").kind == "paused"
    embedded.reload(device | {"usage_margin": 2})
    assert run_with("completed") is None
    assert embedded.firing() == []


def test_failures_that_cost_nothing_do_not_pause_the_device(embedded, cloud):
    cloud.submit_faults = ["refuse"] * 3
    embedded.start(paid(cloud))
    assert [embedded.run()["state"] for _ in range(3)] == ["failed"] * 3
    assert embedded.service.hold("lab") is None
