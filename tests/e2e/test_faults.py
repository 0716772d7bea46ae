"""Crashes, full disks and clock jumps, against the real process."""

import resource
import subprocess
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from benchmarks.crashes import survive
from tests.fakes.ibm import FakeIbm
from tests.harness import simulated, skip_or_fail, wait_for


def test_kill_9_loses_and_doubles_nothing(lab, receiver):
    assert survive(lab, receiver, kills=6, seed=1)["runs"] > 0


class SmallDisk:
    def __init__(self, folder):
        self.folder = folder

    def fill(self):
        with (
            pytest.raises(OSError, match="No space"),
            (self.folder / "ballast").open("wb", 0) as file,
        ):
            while True:
                file.write(bytes(1 << 20))

    def free(self):
        (self.folder / "ballast").unlink()

    def remount(self, mode):
        subprocess.run(["mount", "-o", f"remount,{mode}", self.folder], check=True)


@pytest.fixture
def disk(lab):
    lab.store.mkdir()
    command = ["mount", "-t", "tmpfs", "-o", "size=96m", "ddotd-test", lab.store]
    if subprocess.run(command, capture_output=True).returncode:
        pytest.skip("this user may not mount a small file system")
    yield SmallDisk(lab.store)
    lab.close()
    subprocess.run(["umount", lab.store], check=True)


def run_through_outage(lab, break_disk, repair_disk, message):
    """A free and a paid device go through a time in which nothing can be written."""
    with FakeIbm("manila") as cloud:
        lab.environment = cloud.environment
        budget = {"per_run": 99, "per_period": 9999}
        paid = {"budget": budget, "schedule": "every 200ms", "poll_every": "20ms", "circuits": 16}
        lab.configure(simulated(schedule="every 100ms"), {"name": "paid", **cloud.device, **paid})
        lab.start()
        lab.wait_for_runs(2, "paid")
        finished = lab.wait_for_runs(2)
        break_disk()
        wait_for(lambda: lab.metric("ddot_store_writable") == 0, "the metric to fall")
        submissions = cloud.submissions
        refusal = lab.post("/api/v1/backup", path=str(lab.store / "copy"))
        assert not refusal.is_success and message in refusal.text
        cloud.hold = True
        scrapes = iter(range(40))
        wait_for(lambda: lab.metric("ddot_qubits", device="lab") and next(scrapes, None) is None)
        assert cloud.submissions == submissions

        repair_disk()
        cloud.release()
        wait_for(lambda: lab.metric("ddot_store_writable") == 1, "the metric to rise")
        lab.wait_for_runs(len(lab.runs()) + 2)
        lab.wait_for_runs(len(lab.runs("paid")) + 2, "paid")
        assert lab.runs(state="finished")[: len(finished)] == finished
        cloud.availability = "offline"
        wait_for(lambda: len(lab.runs("paid", "finished")) == len(cloud.jobs), "every paid result")
        assert lab.runs("paid", "failed") == lab.runs(state="failed") == []
        assert lab.stop() == 0


def test_a_full_disk(lab, disk):
    run_through_outage(lab, disk.fill, disk.free, "No space")
    assert "free some space" in lab.log


def test_a_disk_that_refuses_every_write(lab):
    def limit(size):
        resource.prlimit(lab.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    run_through_outage(lab, lambda: limit(0), lambda: limit(resource.RLIM_INFINITY), "too large")


def test_a_read_only_store_is_refused_at_start(lab, disk):
    lab.configure(simulated())
    lab.json("once", "lab")
    disk.remount("ro")
    [sentence] = lab.ddotd("run", status=1).stderr.splitlines()
    assert "Read-only" in sentence and "store.path" in sentence


@pytest.fixture
def set_clock(lab):
    """Moves the daemon's wall clock, and not its monotonic one, with libfaketime."""
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
    if library is None:
        skip_or_fail("libfaketime is not installed")
    offset = lab.folder / "offset"
    lab.environment |= {
        "LD_PRELOAD": str(library),
        "FAKETIME_TIMESTAMP_FILE": str(offset),
        "FAKETIME_NO_CACHE": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
    }

    def move(seconds):
        (lab.folder / "next").write_text(f"{seconds:+.0f}")
        (lab.folder / "next").replace(offset)

    move(0)
    return move


def test_clock_jumps_cause_no_gap_loop_or_doubled_run(lab, set_clock):
    def until_next():
        status = lab.api("status")
        due = status["devices"][0]["next_run_at"]
        return datetime.fromisoformat(due) - datetime.fromisoformat(status["time"])

    lab.configure(simulated(schedule="every 1h"), simulated("quick", schedule="every 300ms"))
    lab.start()
    lab.wait_for_runs(1)
    lab.wait_for_runs(len(lab.runs("quick")) + 3, "quick")
    for jumps, (days, runs) in enumerate([(400, 2), (-30, 2)], 1):
        set_clock(days * 86400)
        wait_for(lambda jumps=jumps: lab.log.count("The clock jumped") == jumps, "the jump")
        lab.wait_for_runs(runs)
        lab.wait_for_runs(len(lab.runs("quick")) + 3, "quick")
        assert len(lab.runs()) == runs
        assert timedelta(minutes=55) < until_next() <= timedelta(hours=1)
    assert lab.api("alerts", all=True) == []
