"""The real daemon under real Prometheus and Alertmanager, with a device in each condition."""

from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace

import httpx
import numpy as np

from ddotd.monitors.formats import write_recording
from tests.deploy import servers
from tests.deploy.grafana import Transformer, Viewer
from tests.embedded import recording
from tests.fakes.ibm import FakeIbm
from tests.harness import Lab, pair, simulated, wait_for

TOKEN = "a-token-for-reading"
# Both scrape the one daemon, so every device's name and alert's id occurs at two sites.
SITES = ("north", "south")
# In their natural order, which is not that of plain text. JavaScript reads 1e3 as a number.
NAMES = ["0_1", "1e3", "A2", "A10", "B1"]

_QPU_NOISE = {
    "crosstalk": [pair(0, 1, 0.2), pair(4, 1, 0.06)],
    "joint_flips": [{"qubits": [2, 3], "strength": 0.05}],
}
_FREE_DEVICES = [
    simulated("quiet", qubits=2, protocol="qdot", circuits=216),
    simulated("new"),
    simulated("resting"),
    simulated(
        "faulty",
        qubits=12,
        crosstalk=[pair(2, 10, 0.1), pair(10, 3, 0.1), pair(11, 9, 0.1)],
        faults=[{"kind": "reset", "qubits": [7], "size": 0.1}, {"kind": "stuck", "qubits": [5]}],
    ),
    simulated(
        "named",
        qubits=NAMES[::-1],
        crosstalk=[pair("A2", "A10", 0.1), pair("A10", "1e3", 0.1), pair("0_1", "A2", 0.1)],
        joint_flips=[{"qubits": ["A10", "B1"], "strength": 0.05}],
    ),
    {"name": "rig", "provider": "files"},
]


@dataclass
class Stack:
    lab: Lab
    prometheus: httpx.Client
    alertmanager: httpx.Client
    ibm: FakeIbm
    transformer: Transformer
    alerts: list

    def view(self, dashboard, **chosen):
        return Viewer(self.prometheus, self.transformer, dashboard, **chosen)

    def view_device(self, device):
        return self.view("device", instance="north", device=device)


@contextmanager
def running_stack(folder):
    with ExitStack() as running:
        ibm = running.enter_context(FakeIbm("manila", **_QPU_NOISE))
        manager = running.enter_context(servers.alertmanager(folder))
        manager_url = str(manager.base_url).rstrip("/")
        lab = running.enter_context(closing(Lab(folder)))
        _start_daemon(lab, ibm, manager_url)
        sites = dict.fromkeys(SITES, lab.url)
        prometheus = running.enter_context(
            servers.prometheus(folder, sites, manager_url, TOKEN, ["devices.rules.yml"])
        )
        _measure_free_devices(lab)
        _make_qpu_drift(lab, ibm)
        alerts = lab.api("alerts")
        # Two scrapes of the final state at each site, since a rate needs two.
        series = len(alerts) * len(SITES)
        scraped = f"count(count_over_time(ddot_alert_info[1m]) >= 2) == {series}"
        wait_for(lambda: servers.ask(prometheus, "query", query=scraped)["result"], "the scrapes")
        transformer = running.enter_context(closing(Transformer()))
        yield Stack(lab, prometheus, manager, ibm, transformer, alerts)


def _start_daemon(lab, ibm, manager_url):
    lab.environment = ibm.environment | {"READ_TOKEN": TOKEN}
    paid = {
        "name": "qpu",
        "schedule": "every 1h",
        "poll_every": "50ms",
        "circuits": 32,
        "shots": 512,
        "budget": {"per_run": 100, "per_period": 1000},
        "clustering": {"max_size": 2},
    }
    lab.configure(
        ibm.device | paid,
        *_FREE_DEVICES,
        http={"read_token": {"env": "READ_TOKEN"}},
        notifiers=[{"name": "pager", "type": "alertmanager", "url": manager_url}],
    )
    lab.start()
    lab.headers["Authorization"] = f"Bearer {TOKEN}"


def _measure_free_devices(lab):
    for device in ("quiet", "named", "faulty", "faulty"):
        assert lab.run_now(device)["state"] == "finished"
    lab.post("/api/v1/devices/resting/pause").raise_for_status()
    # A whole run, and then one of fewer qubits with the figures that only a lab's own rig gives.
    extras = {"leakage": np.full(4, 0.01), "separation": np.full(4, 5.0)}
    for run in (recording(0, qubits=6), replace(recording(1, qubits=4), **extras)):
        write_recording(run, lab.folder / "run.npz")
        content = (lab.folder / "run.npz").read_bytes()
        lab.post("/api/v1/devices/rig/imports", content).raise_for_status()


def _make_qpu_drift(lab, ibm):
    lab.wait_for_runs(1, "qpu")
    for run in range(12):
        if run == 2:
            ibm.plant(**_QPU_NOISE | {"crosstalk": [pair(0, 1, 0.2), pair(4, 1, 0.4)]})
        assert lab.run_now("qpu")["state"] == "finished"
        if lab.api("alerts", device="qpu"):
            return
    raise AssertionError("the planted change raised no alert")
