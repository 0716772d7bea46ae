"""Every store that a release wrote opens whole, and the daemon carries on from it."""

import json
import tarfile
from datetime import UTC, datetime
from importlib.metadata import version

import pytest

from ddotd.daemon.runs.results.repair import accept
from tests.fakes.ibm import FakeIbm
from tests.harness import pair, wait_for
from tests.store.released import make

ARCHIVES = sorted(make.FOLDER.glob("*.tar.xz"))


def assert_holds(found, saved, place):
    """Later versions may add keys, but not lose or change any."""
    if isinstance(saved, dict):
        for key, value in saved.items():
            assert_holds(found[key], value, [*place, key])
    elif isinstance(saved, list):
        assert len(found) == len(saved), place
        for number, items in enumerate(zip(found, saved, strict=True)):
            assert_holds(*items, [*place, number])
    else:
        assert found == (pytest.approx(saved) if isinstance(saved, float) else saved), place


def test_this_version_has_a_saved_store():
    assert make.FOLDER / f"{version('ddotd')}.tar.xz" in ARCHIVES, make.__doc__


@pytest.mark.parametrize("ending", ["accepted", "returned"])
@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda path: path.name)
def test_a_saved_store_opens_whole_and_carries_on(archive, ending, embedded, receiver, monkeypatch):
    with tarfile.open(archive) as tar:
        tar.extractall(embedded.folder, filter="data")
    saved = json.loads((embedded.folder / "expected.json").read_text(encoding="utf-8"))
    # Back to that day, or retention and deadlines would have passed.
    age = datetime.now(UTC) - datetime.fromisoformat(saved["time"])
    embedded.clock = lambda: datetime.now(UTC) - age
    with FakeIbm("manila") as cloud:
        for name, value in cloud.environment.items():
            monkeypatch.setenv(name, value)
        # The saved ledger has what the fake charged on that day.
        cloud.overhead = saved.get("overhead", 2)
        for request in saved["submitted"]:
            cloud.hold = request is saved["submitted"][-1]
            cloud._accept(request)
        make.start(embedded, saved["devices"], cloud, receiver)

        for question, answer in saved["answers"]:
            assert_holds(make.answer(embedded, *question), answer, question)
        assert_holds(make.alerts(embedded), saved["alerts"], ["alerts"])
        assert {alert["state"] for alert in saved["alerts"]} == {"firing", "resolved"}
        assert embedded.store.files.load_recording(1).circuits == 256

        wait_for(lambda: len(receiver.messages) == saved["pending_messages"], "the old messages")
        assert receiver.messages[0]["id"] == saved["next_message"]

        cloud.release()
        assert embedded.ended(saved["queued_run"])["state"] == "finished"
        wait_for(lambda: not embedded.store.ledger.unsettled("paid"), "the ledger to settle")
        assert cloud.submissions == 0
        assert embedded.views.device("paid")["budget"]["spent"] == cloud.spent > 0

        last = embedded.views.history("lab")[-1]
        firing = embedded.views.alerts("lab")
        line = embedded.run()["line"]
        assert line["run"] == saved["queued_run"] + 1
        assert (line["clusters"], line["alerts"], line["warnings"]) == (last["clusters"], [], [])
        assert embedded.views.alerts("lab") == firing
        if ending == "accepted":
            ended = [alert.id for alert in accept(embedded.service.worker("lab").context)]
            assert sorted(ended) == sorted(alert["id"] for alert in firing)
        else:
            # The pair that is firing goes away again. The one accepted before the upgrade stays.
            lab = saved["devices"]["lab"]
            gone = {"at_run": 14, "crosstalk": [pair(4, 5, 0)]}
            devices = saved["devices"] | {"lab": lab | {"changes": [*lab["changes"], gone]}}
            make.start(embedded, devices, cloud, receiver)
            changes = [change for _ in range(4) for change in embedded.run()["line"]["alerts"]]
            assert [(change["state"], change["qubits"]) for change in changes] == [
                ("resolved", [4, 5])
            ]
        assert all(embedded.views.alert(alert["id"])["state"] == "resolved" for alert in firing)
        embedded.close()
