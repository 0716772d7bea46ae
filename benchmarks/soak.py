"""Thousands of runs on twenty devices, with faults and constant scraping. Takes twenty minutes.

python -m benchmarks.soak [--runs 5000] [--chips 16]

It fails unless each ledger equals its fake cloud's charges, every paid result was analysed, and
every alert transition was delivered.
"""

import argparse
import os
import statistics
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

import polars as pl
import psutil

from benchmarks.crashes import flapping
from benchmarks.soak_faults import (
    AlertmanagerFaults,
    BraketFaults,
    DeliveryFaults,
    IbmFaults,
    RestartableAlertmanager,
)
from tests.fakes.braket import PROGRAM_SET, FakeBraket, small_device
from tests.fakes.ibm import FakeIbm
from tests.fakes.mail_server import MailServer
from tests.fakes.receiver import Receiver
from tests.harness import Lab, simulated, wait_for

WARM_UP_TENTHS = 3
GOOD_ADDRESS = "good@example.org"
BAD_ADDRESS = "gone@example.org"
PAID = {
    "budget": {"per_run": 60, "per_period": 10**6},
    "poll_every": "100ms",
    "deadline": "7s",
    "circuits": 32,
}


class Reading(NamedTuple):
    progress: float
    scrape_seconds: float
    memory_mb: float
    threads: int
    open_files: int


def devices(clouds, chips, schedule):
    listed = [
        *(flapping(f"chip{number}") | {"qubits": 12} for number in range(chips)),
        *({"name": name, **cloud.device, **PAID} for name, cloud in clouds.items()),
        simulated("broken", provider="command", command=["false"]),
        simulated("hanging", provider="command", command=["sleep", "60"], timeout="1s"),
    ]
    return [device | {"schedule": schedule} for device in listed]


def soak(lab, clouds, receiver, mail, manager, options):
    """Run the daemon under faults, let it come to rest, and check what it stored and sent."""
    lab.environment = {"AWS_CONFIG_FILE": os.devnull, "AWS_SHARED_CREDENTIALS_FILE": os.devnull}
    for cloud in clouds.values():
        lab.environment |= cloud.environment
    mail.replies[BAD_ADDRESS] = "550 No such user"
    recipients = f"to={GOOD_ADDRESS},{BAD_ADDRESS}"
    notifiers = [receiver.notifier(), mail.notifier(recipients), manager.notifier]
    sections = {"notifiers": notifiers, "store": {"keep_recordings": "1m"}}
    lab.configure(*devices(clouds, options.chips, "every 2s"), **sections)
    lab.start()
    show_usage(run_with_faults(lab, clouds, receiver, manager, options.runs))

    idle = devices(clouds, options.chips, "never")
    lab.configure(*(device | {"drift": {"confirm": False}} for device in idle), **sections)
    lab.post("/-/reload").raise_for_status()
    for name in clouds:
        lab.post(f"/api/v1/devices/{name}/resume").raise_for_status()
    wait_for(lambda: is_idle(lab), "the runs to end and the outbox to drain", seconds=700)
    for name, cloud in clouds.items():
        check_paid_device(lab, name, cloud)
    wait_for(lambda: is_idle(lab), "the last alerts to go out", seconds=700)
    check_runs(lab, [device["name"] for device in idle])
    check_alerts(lab, receiver, mail)
    check_alertmanager(lab, manager.receiver)


def run_with_faults(lab, clouds, receiver, manager, runs):
    """Play faults until this many runs have finished, and return the readings taken meanwhile."""
    done = threading.Event()
    players = {
        "ibm": IbmFaults(seed=0, done=done, cloud=clouds["ibm"], lab=lab, device="ibm"),
        "braket": BraketFaults(seed=1, done=done, cloud=clouds["braket"], lab=lab, device="braket"),
        "delivery": DeliveryFaults(seed=2, done=done, receiver=receiver, lab=lab),
        "alertmanager": AlertmanagerFaults(seed=3, done=done, manager=manager),
    }
    for player in players.values():
        player.start()
    try:
        readings = scrape_until(lab, runs)
    finally:
        done.set()
        for player in players.values():
            player.join()
    for name, player in players.items():
        if player.error:
            raise player.error
        print(f"faults of {name}: {player.played.total()} played, of {len(player.played)} kinds")
    return readings


def scrape_until(lab, runs):
    """Scrape with hardly a pause until enough runs have finished."""
    process = psutil.Process(lab.process.pid)
    readings = []
    finished = 0
    while finished < runs:
        start = time.monotonic()
        text = lab.request("GET", "/metrics").raise_for_status().text
        seconds = time.monotonic() - start
        counters = [line for line in text.splitlines() if 'outcome="finished"' in line]
        before = finished
        finished = sum(float(line.split()[-1]) for line in counters)
        if finished // 500 > before // 500:
            print(f"{finished:.0f} of {runs} runs", file=sys.stderr, flush=True)
        readings.append(
            Reading(
                progress=finished / runs,
                scrape_seconds=seconds,
                memory_mb=process.memory_info().rss / 1e6,
                threads=process.num_threads(),
                open_files=process.num_fds(),
            )
        )
        time.sleep(0.05)
    return readings


def is_idle(lab):
    status = lab.api("status")
    running = any(device["active_run"] for device in status["devices"])
    return not running and not any(notifier["pending"] for notifier in status["notifiers"])


def check_runs(lab, names):
    """The runs, the history and the metrics agree, and no simulated chip has failed a run."""
    print("runs:", dict(Counter(run["state"] for name in names for run in lab.runs(name))))
    for name in names:
        history = lab.api(f"devices/{name}/history", limit=10**6)
        assert len(history) == len(lab.runs(name, "finished")), name
        assert len(history) == lab.metric("ddot_runs_total", device=name, outcome="finished"), name
    assert all(not lab.runs(name, "failed") for name in names if name.startswith("chip"))


def check_paid_device(lab, name, cloud):
    """The ledger equals the cloud's charges, job by job, and every circuit bought was analysed."""
    # A duplicate repeats its job's circuits, so each token counts once.
    bought = {job.tag: len(job.prepared) for job in cloud.jobs if job.status == "COMPLETED"}
    expected = {"spent": round(cloud.spent, 6), "reserved": 0, "circuits": sum(bought.values())}

    def found():
        budget = lab.api(f"devices/{name}")["budget"]
        circuits = analysed_circuits(lab, name)
        spent = round(budget["spent"], 6)
        return {"spent": spent, "reserved": budget["reserved"], "circuits": circuits}

    # A job in doubt is looked at only now and then.
    with suppress(AssertionError):
        wait_for(lambda: found() == expected, seconds=120)
    assert found() == expected, (name, found(), expected)

    runs = [lab.api(f"runs/{run['run']}") for run in lab.runs(name)]
    tag_of = {job.id: job.tag for job in cloud.jobs}
    charges = Counter()
    for job in cloud.jobs:
        charges[job.tag] += job.cost
    for job in (job for run in runs for job in run["jobs"]):
        assert abs(job["charged"] - charges[tag_of.get(job["job_id"])]) < 1e-6, job
    late = sum("came after run" in str(run["line"]) for run in runs)
    print(
        f"{name}: {len(cloud.paid_jobs)} paid jobs, charged {cloud.spent:.2f} as in the ledger; "
        f"{len(cloud.jobs) - len(charges)} duplicates; all {expected['circuits']} circuits "
        f"analysed, in {late} runs late; {dict(Counter(run['state'] for run in runs))}"
    )


def analysed_circuits(lab, name):
    with tempfile.TemporaryDirectory() as folder:
        lab.ddotd("export", Path(folder) / "tables")
        runs = pl.read_parquet(Path(folder) / "tables" / "runs.parquet")
    return runs.filter(device=name)["circuits"].sum()


def check_alerts(lab, receiver, mail):
    """Every transition reached the webhook, and the good address got each message once."""
    alerts = lab.api("alerts", all=True, limit=10**6)
    stored = {(alert["id"], state) for alert in alerts for state in ("firing", alert["state"])}
    print(f"transitions stored: {len(stored)}; attempts to deliver: {receiver.attempts}")
    assert stored == {(a["id"], a["state"]) for m in receiver.messages for a in m["alerts"]}
    messages = {message["id"] for message in receiver.messages}
    print(f"messages: {len(messages)}; e-mails: {len(mail.mailboxes[GOOD_ADDRESS])}")
    assert len(mail.mailboxes[GOOD_ADDRESS]) == len(messages)


def check_alertmanager(lab, receiver):
    """Every alert reached the receiver behind Alertmanager.

    Resolutions are only counted, since a killed Alertmanager forgets what it had announced.
    """
    alerts = lab.api("alerts", all=True, limit=10**6)

    def received(status):
        sent = [alert for message in receiver.messages for alert in message["alerts"]]
        return {alert["labels"]["alert_id"] for alert in sent if alert["status"] == status}

    stored = {alert["id"] for alert in alerts}
    with suppress(AssertionError):
        wait_for(lambda: received("firing") == stored, seconds=10)
    resolved = sum(alert["state"] == "resolved" for alert in alerts)
    print(
        f"behind Alertmanager: {len(received('firing'))} of {len(stored)} alerts, "
        f"{len(received('resolved'))} of {resolved} resolutions"
    )
    assert received("firing") == stored


def show_usage(readings):
    scrapes = [reading.scrape_seconds for reading in readings]
    median = statistics.median(scrapes)
    print(f"scrapes: {len(scrapes)}, median {median:.3f} s, worst {max(scrapes):.2f} s")
    for name in ("memory_mb", "threads", "open_files"):
        tenths = [
            statistics.median(getattr(r, name) for r in readings if int(10 * r.progress) == tenth)
            for tenth in range(10)
        ]
        growth = tenths[-1] / tenths[WARM_UP_TENTHS - 1] - 1
        print(f"{name}, by tenths: {[round(v) for v in tenths]}; {growth:+.1%} after warm-up")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5000)
    parser.add_argument("--chips", type=int, default=16, help="how many simulated devices")
    options = parser.parse_args()
    # Two tasks a run, so that a run can also get some of its results and not others.
    capabilities = small_device()
    capabilities["action"][PROGRAM_SET]["maximumExecutables"] = PAID["circuits"] // 2
    with (
        tempfile.TemporaryDirectory() as folder,
        FakeIbm("manila") as ibm,
        FakeBraket(capabilities) as braket,
        closing(Receiver()) as receiver,
        closing(MailServer()) as mail,
        closing(RestartableAlertmanager(Path(folder))) as manager,
        closing(Lab(Path(folder))) as lab,
    ):
        soak(
            lab,
            clouds={"ibm": ibm, "braket": braket},
            receiver=receiver,
            mail=mail,
            manager=manager,
            options=options,
        )


if __name__ == "__main__":
    main()
