"""Saves a small store as this version writes it, for the tests of every later version to open.

python -m tests.store.released.make [--replace]
"""

import argparse
import json
import logging
import shutil
import tarfile
import tempfile
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

import pytest
from pydantic_core import to_jsonable_python

import tests.conftest  # noqa: F401 - It keeps the SDKs away from real clouds.
from ddotd.daemon.runs.results.repair import accept
from ddotd.daemon.views.model import model_view
from tests.embedded import EmbeddedDaemon
from tests.fakes.ibm import FakeIbm
from tests.fakes.receiver import Receiver
from tests.harness import pair, simulated, wait_for

FOLDER = Path(__file__).parent

DEVICES = {
    "lab": simulated(
        crosstalk=[pair(0, 1, 0.1)],
        joint_flips=[{"qubits": [6, 7], "strength": 0.03}],
        qubits=8,
        changes=[
            {"at_run": 5, "crosstalk": [pair(2, 3, 0.15)]},
            {"at_run": 9, "crosstalk": [pair(4, 5, 0.15)]},
        ],
    ),
    "paid": {
        "name": "paid",
        "schedule": "never",
        "poll_every": "20ms",
        "circuits": 16,
        "budget": {"per_run": 100, "per_period": 1000},
    },
}
# Calls of `Views`, whose answers are saved beside the store.
QUESTIONS = [
    ("history", "lab"),
    ("runs", "lab", 100),
    ("run", 1),
    ("run", 12),
    ("run", 13),
    ("pair", "lab", 4, 5),
    ("pair", "lab", 7, 6),
    ("qubit", "lab", 3),
    ("model", "lab"),
    ("diff", "lab", "1", "12"),
]


def start(embedded, devices, cloud, receiver):
    embedded.start(devices["lab"], cloud.device | devices["paid"], notifiers=[receiver.notifier()])


def answer(embedded, name, *arguments):
    if name == "model":
        return to_jsonable_python(model_view(embedded.store, *arguments, None))
    return to_jsonable_python(getattr(embedded.views, name)(*arguments))


def alerts(embedded):
    listed = embedded.views.alerts(None, resolved=True)
    return [{key: value for key, value in a.items() if key != "url"} for a in listed]


def build(embedded, cloud, receiver, target):
    def pending():
        return embedded.store.alerts.outbox.backlog("hook").pending

    start(embedded, DEVICES, cloud, receiver)
    for _ in range(8):
        embedded.run()
    assert accept(embedded.service.worker("lab").context)
    wait_for(lambda: not pending(), "the messages so far")
    # A restart puts all that into the database file; what follows stays in its log.
    start(embedded, DEVICES, cloud, receiver)
    receiver.status = 500
    for _ in range(4):
        embedded.run()
    assert embedded.run("paid")["state"] == "finished"
    cloud.hold = True
    queued = embedded.begin("paid")
    wait_for(lambda: any(job.seen for job in embedded.store.ledger.of_run(queued)), "a queued job")
    assert embedded.daemon.stop(30)
    assert embedded.firing() and pending()
    for run in range(2, 12):  # To keep the archive small.
        embedded.store.files.remove_recording(run)
    expected = {
        "time": embedded.clock().isoformat(),
        "devices": DEVICES,
        "answers": [[question, answer(embedded, *question)] for question in QUESTIONS],
        "alerts": alerts(embedded),
        "pending_messages": pending(),
        "next_message": embedded.store.alerts.outbox.next_messages("hook")[0].key,
        "queued_run": queued,
        "overhead": cloud.overhead,
        "submitted": [job.request for job in cloud.jobs],
    }
    shutil.copytree(
        embedded.store.files.folder, target / "data", ignore=shutil.ignore_patterns("lock", "token")
    )
    (target / "expected.json").write_text(json.dumps(expected), encoding="utf-8")


def _anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def save(archive):
    with (
        tempfile.TemporaryDirectory() as scratch,
        pytest.MonkeyPatch.context() as patch,
        FakeIbm("manila") as cloud,
        closing(Receiver()) as receiver,
        closing(EmbeddedDaemon(Path(scratch))) as embedded,
    ):
        for name, value in cloud.environment.items():
            patch.setenv(name, value)
        build(embedded, cloud, receiver, saved := Path(scratch) / "saved")
        with tarfile.open(archive, "w:xz") as tar:
            for path in sorted(saved.iterdir()):
                tar.add(path, path.name, filter=_anonymous)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replace", action="store_true", help="only until this version is out")
    replace = parser.parse_args().replace
    archive = FOLDER / f"{version('ddotd')}.tar.xz"
    if archive.exists() and not replace:
        parser.error(f"{archive} exists; if that version has not been released, add --replace")
    logging.disable()  # The alerts and the refused deliveries are meant to happen.
    save(archive)
    print(f"Wrote {archive}, {archive.stat().st_size // 1000} kB.")
