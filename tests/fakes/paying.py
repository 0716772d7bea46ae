"""A paid device called `lab` in an embedded daemon, and its ledger beside a fake cloud's."""

from contextlib import contextmanager

import pytest

from tests.fakes.braket import FakeBraket
from tests.fakes.ibm import FakeIbm
from tests.harness import wait_for

CLOUDS = {"ibm": lambda: FakeIbm("manila"), "braket": FakeBraket}


@contextmanager
def serving(provider, monkeypatch):
    """A small fake of this provider, with this process's environment pointed at it."""
    with CLOUDS[provider]() as cloud:
        for name, value in cloud.environment.items():
            monkeypatch.setenv(name, value)
        yield cloud


def paid(cloud, per_run=100, per_period=1000, **keys):
    """The device's configuration. It runs only when asked."""
    budget = {"per_run": per_run, "per_period": per_period, "period": "28d"}
    common = {"name": "lab", "schedule": "never", "poll_every": "20ms", "circuits": 16}
    return cloud.device | common | {"budget": budget} | keys


def spending(embedded):
    """What the budget shows as spent, and as reserved."""
    budget = embedded.views.device("lab")["budget"]
    return budget["spent"], budget["reserved"]


def assert_true_ledger(embedded, cloud):
    """Wait until nothing is reserved, and the ledger equals the cloud's charges."""
    wait_for(lambda: spending(embedded) == (pytest.approx(cloud.spent), 0), "the ledger to settle")


def queued(embedded, cloud):
    """Start a run whose jobs the cloud holds, and return its id once all have been polled."""
    cloud.hold = True
    run = embedded.begin()

    def polled():
        records = embedded.store.ledger.of_run(run)
        return records and all(record.seen for record in records)

    wait_for(polled, "a queued job")
    return run
