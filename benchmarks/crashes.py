"""Kills the daemon at random moments and checks its store after each.

python -m benchmarks.crashes [--kills 100] [--seed 0]
"""

import argparse
import random
import tempfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

from ddotd.store.store import Store
from tests.fakes.receiver import Receiver
from tests.harness import Lab, pair, simulated, wait_for

NAMES = ("a", "b", "c")


def flapping(name):
    """A pair comes and goes every five runs, so that some kills come while alerts change."""
    changes = [
        {"at_run": run, "crosstalk": [pair(0, 1, 0.1 * (run // 5 % 2))]}
        for run in range(5, 3000, 5)
    ]
    # With the default, all these changes would be one intermittent alert.
    drift = {"settle_runs": 2}
    return simulated(name, schedule="every 50ms", changes=changes, drift=drift)


def check_store(folder, seen):
    """`seen` holds the runs that the daemon has ever reported. Returns all transitions."""
    transitions = []
    with closing(Store(folder)) as store:
        for name in NAMES:
            results = store.history.results(name)
            stored = [result["run"] for result in results]
            runs = store.runs.recent(name, 10**6)
            shots = {str(store.history.readout(run)["p1_given_0"].to_list()) for run in stored}
            assert len(set(stored)) == len(stored) == len(shots)
            assert seen[name] <= set(stored) == {r.id for r in runs if r.state == "finished"}
            assert sum(run.ended_at is None for run in runs) <= 1
            for run in stored[-3:]:
                assert len(store.history.readout(run)) == 6 and len(store.history.pairs(run)) == 30
                assert store.history.model(run) and store.files.load_recording(run).circuits == 256
            own = [(a["id"], a["state"]) for result in results for a in result["alerts"]]
            firing = {alert for alert, _ in own} - {a for a, state in own if state == "resolved"}
            assert len(set(own)) == len(own)
            assert firing == {alert.id for alert in store.alerts.firing(name)}
            if results:
                latest = store.detector.checkpoints(name)[0]
                assert latest.after == (results[-1]["started_at"], results[-1]["run"])
                assert latest.file in store.files.checkpoints(name)
            transitions += own
    return transitions


def survive(lab, receiver, kills, seed):
    rng = random.Random(seed)
    seen = {name: set() for name in NAMES}
    moments = Counter()
    lab.configure(*map(flapping, NAMES), notifiers=[receiver.notifier()])
    for kill in range(kills):
        if kill % 4 == 0:
            # From the moment it takes the store: opening, replaying the log, resuming runs.
            lock = lab.store / "lock"
            lab.launch()
            wait_for(lambda: lock.exists() and str(lab.process.pid) in lock.read_text())  # noqa: B023
            time.sleep(rng.uniform(0, 0.2))
            moments["starting"] += 1
        else:
            lab.start()
            lab.wait_for_runs(len(seen["a"]) + rng.randint(1, 5), "a")
            for name in NAMES:
                seen[name] |= {run["run"] for run in lab.runs(name, "finished")}
            time.sleep(rng.uniform(0, 0.3))
            moments["running"] += 1
        lab.kill()
        # Every other time the daemon itself is the first to open what the crash left.
        if kill % 2:
            check_store(lab.store, seen)
    lab.configure(*(simulated(name) for name in NAMES), notifiers=[receiver.notifier()])
    lab.start()

    def settled():
        status = lab.api("status")
        return not any(
            [status["notifiers"][0]["pending"], *(d["active_run"] for d in status["devices"])]
        )

    wait_for(settled)
    assert lab.stop() == 0
    transitions = check_store(lab.store, seen)
    messages = {message["id"]: message for message in receiver.messages}
    delivered = [(a["id"], a["state"]) for message in messages.values() for a in message["alerts"]]
    assert sorted(delivered) == sorted(transitions)
    return {
        "kills": dict(moments),
        "runs": sum(map(len, seen.values())),
        "transitions": len(transitions),
        "messages sent again under the same id": len(receiver.messages) - len(messages),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Lab(Path(folder))) as lab,
        closing(Receiver()) as receiver,
    ):
        print(survive(lab, receiver, options.kills, options.seed))


if __name__ == "__main__":
    main()
