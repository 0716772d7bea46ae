"""A daemon inside the test's own process, on a clock that the test moves."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

from ddotd.daemon.background import Daemon
from ddotd.daemon.config.loader import load_config
from ddotd.daemon.runtime.events import RunDue
from ddotd.daemon.service import Service
from ddotd.monitors.devices.simulated import SimulatedProvider
from ddotd.monitors.tomography.design import make_design
from ddotd.store.store import Store
from tests.harness import wait_for, write_config

START = datetime(2026, 1, 1, tzinfo=UTC)


def recording(hour, qubits=6, **noise):
    """A simulated run at this many hours after the start."""
    device = SimulatedProvider(qubits=qubits, **noise).connect()
    measured = device.measure(make_design(device.describe().qubits, seed=int(hour * 10)))
    return replace(measured, started_at=START + timedelta(hours=hour))


class EmbeddedDaemon:
    def __init__(self, folder):
        self.folder = folder
        self.daemon = None
        self._offset = timedelta(0)

    def clock(self):
        return datetime.now(UTC) + self._offset

    def start(self, *devices, **sections):
        """Without devices, start again on the configuration as it is."""
        self.close()
        path = (
            write_config(self.folder, devices, **sections)
            if devices
            else self.folder / "config.yaml"
        )
        config = load_config(path)
        self.store = Store(config.store.path)
        self.service = Service(config, self.store, self.clock)
        self.daemon = Daemon(self.service)
        self.views = self.daemon.views
        self.daemon.start()
        return self

    def reload(self, *devices, **sections):
        write_config(self.folder, devices, **sections)
        self.daemon.reload()

    def close(self):
        if self.daemon:
            self.daemon.stop(4)
            self.store.close()
        self.daemon = None

    def advance(self, **time):
        self._offset += timedelta(**time)
        for name in self.service.config.devices:
            self.service.tasks.wake(f"clock of {name}")

    def begin(self, device="lab"):
        return self.service.start_run(device).id

    def ended(self, run):
        wait_for(lambda: self.store.runs.get(run).ended_at, f"run {run} to end")
        return self.views.run(run)

    def run(self, device="lab"):
        return self.ended(self.begin(device))

    def run_when_due(self, device="lab"):
        """As the scheduler would."""
        before = len(self.runs(device))

        def begun():
            if not (new := self.runs(device)[before:]):
                self.service.events.publish(RunDue(device, "schedule"))
            return new

        return self.ended(wait_for(begun)[0]["run"])

    def runs(self, device="lab"):
        return self.views.runs(device, 1000)[::-1]

    def add(self, recording, device="lab", announce=False):
        """Import a recording, and return its run line."""
        run, _ = self.service.worker(device).processor.import_recording(
            recording, "import", announce=announce
        )
        return self.views.run_state(run)["line"]

    def firing(self, device="lab"):
        return [alert["name"] for alert in self.views.alerts(device)]

    @property
    def scrape(self):
        return self.daemon.metrics.render().decode()
