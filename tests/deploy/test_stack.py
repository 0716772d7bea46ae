"""The real daemon under real Prometheus and Alertmanager, asked what Grafana would ask."""

import json
import math
import re
import sys
from contextlib import ExitStack, closing
from datetime import datetime
from functools import partial
from types import SimpleNamespace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from ddotd.daemon.metrics.gauges import HELP
from tests.deploy import servers
from tests.deploy.grafana import DASHBOARDS, Viewer, fields
from tests.deploy.servers import DEPLOY, ROOT, ask
from tests.fakes.ibm import FakeIbm
from tests.harness import Lab, pair, program, simulated, wait_for

TOKEN = "a-token-for-reading"
# Both scrape the one daemon, so every device's name and alert's id occurs at two sites.
SITES = ("north", "south")
BUILT_IN = {"barchart", "bargauge", "nodeGraph", "stat", "state-timeline", "table", "timeseries"}


# One test, with one stack: parallel workers would each start a shared fixture again.
def test_the_stack_shows_and_tells_what_the_daemon_measured(stack, subtests):
    for name, dashboard in DASHBOARDS.items():
        chosen = {"instance": "south", "device": "qpu"} if name == "device" else {}
        viewer = Viewer(stack.prometheus, dashboard, **chosen)
        for panel in dashboard["panels"]:
            with subtests.test(f"{name}: {panel['title']}"):
                panel_has_what_it_needs(viewer, panel)
    for check in (
        device_dashboard_shows_the_planted_noise,
        annotations_mark_the_alert_and_the_calibration,
        fleet_keeps_sites_apart,
        quiet_devices_break_no_query,
        either_route_tells_alertmanager_once,
        metrics_are_clean_and_documented,
        image_health_check_needs_no_token,
    ):
        with subtests.test(check.__name__):
            check(stack)


@pytest.fixture
def stack(tmp_path):
    noise = {
        "crosstalk": [pair(0, 1, 0.2), pair(4, 1, 0.06)],
        "joint_flips": [{"qubits": [2, 3], "strength": 0.05}],
    }
    with ExitStack() as running:
        ibm = running.enter_context(FakeIbm("manila", **noise))
        manager = running.enter_context(servers.alertmanager(tmp_path))
        manager_url = str(manager.base_url).rstrip("/")
        lab = running.enter_context(closing(Lab(tmp_path)))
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
            simulated("quiet", qubits=2, protocol="qdot", circuits=216),
            simulated("new"),
            http={"read_token": {"env": "READ_TOKEN"}},
            notifiers=[{"name": "pager", "type": "alertmanager", "url": manager_url}],
        )
        lab.start()
        lab.request = partial(lab.request, headers={"Authorization": f"Bearer {TOKEN}"})
        sites = dict.fromkeys(SITES, lab.url)
        prometheus = running.enter_context(
            servers.prometheus(tmp_path, sites, manager_url, TOKEN, ["devices.rules.yml"])
        )
        lab.run_now("quiet")
        lab.wait_for_runs(1, "qpu")
        for run in range(12):
            if run == 2:
                ibm.plant(**noise | {"crosstalk": [pair(0, 1, 0.2), pair(4, 1, 0.4)]})
            assert lab.run_now("qpu")["state"] == "finished"
            if alerts := lab.api("alerts"):
                break
        [alert] = alerts
        # Two scrapes of the final state at each site, since a rate needs two.
        scraped = "count(count_over_time(ddot_alert_info[1m]) >= 2) == 2"
        wait_for(lambda: ask(prometheus, "query", query=scraped)["result"], "the scrapes")
        yield SimpleNamespace(lab=lab, prometheus=prometheus, manager=manager, alert=alert, ibm=ibm)


def _filled(template, labels):
    """Raises if the template names a label that the series lacks."""
    return re.sub(r"\{\{(\w+)\}\}", lambda match: labels[match[1]], template)


def _panel(viewer, dashboard, title):
    [panel] = [panel for panel in DASHBOARDS[dashboard]["panels"] if panel["title"] == title]
    return viewer.rows(panel)


def _device_viewer(stack, device="qpu"):
    return Viewer(stack.prometheus, DASHBOARDS["device"], instance="north", device=device)


def panel_has_what_it_needs(viewer, panel):
    assert panel["type"] in BUILT_IN
    assert panel["datasource"] == {"type": "prometheus", "uid": "${datasource}"}
    legends = []
    for target in panel["targets"]:
        found = viewer.series(target)
        assert found and all(math.isfinite(one["Value"]) for one in found), target["expr"]
        tabular = panel["type"] in ("table", "barchart", "nodeGraph")
        assert (target.get("format") == "table") == tabular
        assert bool(target.get("instant")) != (panel["type"] in ("timeseries", "state-timeline"))
        legends += [_filled(target.get("legendFormat", ""), one) for one in found]
    if tabular:
        shown = fields(*viewer.rows(panel).values())
    else:
        shown = set(legends)
        assert len(shown) == len(legends), "series that the legend cannot tell apart"
    needed = {panel["options"].get("xField")}
    for override in panel["fieldConfig"]["overrides"]:
        settings = {entry["id"]: entry["value"] for entry in override["properties"]}
        needed |= {override["matcher"]["options"], settings.get("custom.fillBelowTo")}
        for name in re.findall(r"__data\.fields\.(\w+)", str(settings.get("links"))):
            assert name in panel["transformations"][-1]["options"]["renameByName"]
    assert needed - {None} <= shown


def device_dashboard_shows_the_planted_noise(stack):
    viewer, device = _device_viewer(stack), stack.lab.api("devices/qpu")
    strengths = {(str(p["source"]), str(p["target"])): p["strength"] for p in device["pairs"]}
    assert strengths["4", "1"] > 0.2

    matrix = _panel(viewer, "device", "Cross-talk matrix")["A"]
    assert {(row["source\\target"], "1"): row["1"] for row in matrix} == strengths

    graph = _panel(viewer, "device", "Cross-talk graph")
    edges = {(edge["source"], edge["target"]): edge for edge in graph["edges"]}
    assert len({edge["id"] for edge in edges.values()}) == len(graph["edges"]) == 3
    assert sorted(node["id"] for node in graph["nodes"]) == sorted({q for e in edges for q in e})
    assert float(edges["4", "1"]["mainstat"]) == round(strengths["4", "1"], 3)
    assert [ends for ends, edge in edges.items() if "strokedasharray" in edge] == [("2", "3")]

    bars = _panel(viewer, "device", "Readout error P(0|1) by qubit")["merged"]
    assert {int(bar["qubit"]): (bar["measured"], bar["vendor"]) for bar in bars} == {
        row["qubit"]: (row["p0_given_1"], row["p0_given_1_vendor"]) for row in device["readout"]
    }
    [row] = _panel(viewer, "device", "Firing alerts")["A"]
    assert (row["Summary"], row["Page"]) == (stack.alert["summary"], stack.alert["url"])


def annotations_mark_the_alert_and_the_calibration(stack):
    marks = {}
    for annotation in DASHBOARDS["device"]["annotations"]["list"]:
        [mark] = _device_viewer(stack).series(annotation)
        texts = [_filled(annotation[key], mark) for key in ("titleFormat", "textFormat")]
        marks[annotation["name"]] = mark | {"texts": texts}
    assert marks["Alerts"]["texts"] == [stack.alert["name"], stack.alert["summary"]]
    calibrated_at = datetime.fromisoformat(stack.lab.api("devices/qpu")["latest"]["calibrated_at"])
    assert marks["Calibrations"]["Value"] == calibrated_at.timestamp() * 1000


def fleet_keeps_sites_apart(stack):
    states = {"qpu": "drifting", "quiet": "ok", "new": "waiting"}
    for chosen, sites in (({}, SITES), ({"instance": "north"}, ["north"])):
        viewer = Viewer(stack.prometheus, DASHBOARDS["fleet"], **chosen)
        rows = _panel(viewer, "fleet", "Devices")["merged"]
        assert sorted((row["Site"], row["Device"], row["State"]) for row in rows) == sorted(
            (site, *entry) for site in sites for entry in states.items()
        )
        used = [row["Budget used"] for row in rows if "Budget used" in row]
        assert used == [pytest.approx(stack.ibm.spent / 1000)] * len(sites)


def quiet_devices_break_no_query(stack):
    """Nor do they show another device's data."""
    for device in ("quiet", "new"):
        viewer = _device_viewer(stack, device)
        drawn = {
            panel["title"]
            for panel in DASHBOARDS["device"]["panels"]
            if [one for target in panel["targets"] for one in viewer.series(target)]
        }
        assert "State" in drawn
        assert ("Readout error P(1|0) by qubit" in drawn) == (device == "quiet")
        assert not [title for title in drawn if re.search("alert|pair|cross|flips", title, re.I)]


def either_route_tells_alertmanager_once(stack):
    def received():
        alerts = stack.manager.get("/api/v2/alerts").json()
        return len(alerts) >= 1 + len(SITES) and alerts

    alerts = wait_for(received, "the alert by both routes")
    senders = [alert["labels"].get("instance", "the notifier") for alert in alerts]
    assert sorted(senders) == [*SITES, "the notifier"]
    for alert in alerts:
        labels = {key: alert["labels"][key] for key in ("alertname", "severity", "alert_id")}
        assert list(labels.values()) == [stack.alert[key] for key in ("name", "severity", "id")]
        assert stack.alert["summary"] in " ".join(alert["annotations"].values())
    rules = [rule for group in ask(stack.prometheus, "rules")["groups"] for rule in group["rules"]]
    assert {rule["health"] for rule in rules} == {"ok"}
    # Not even pending: the default rules have nothing to add to the daemon's own alert.
    assert [rule["name"] for rule in rules if rule.get("alerts")] == [stack.alert["name"]]


def metrics_are_clean_and_documented(stack):
    text = stack.lab.request("GET", "/metrics").text
    servers.check(program("promtool"), "check", "metrics", input=text)
    served = {
        sample.name: set(sample.labels)
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    assert {f"ddot_{name}" for name in HELP} <= set(served), "give the stack data for every gauge"
    table = re.findall(r"^\| `(ddot_\w+)` \|(.*?)\|", (ROOT / "docs/metrics.md").read_text(), re.M)
    assert {name: set(re.findall(r"`(\w+)`", labels)) for name, labels in table} == served
    for path in DEPLOY.rglob("*.rules.yml"):
        assert set(re.findall(r"\bddot_\w+", path.read_text())) <= set(served), path


def image_health_check_needs_no_token(stack):
    dockerfile = (DEPLOY / "Dockerfile").read_text()
    _, *arguments = json.loads(re.search(r"^HEALTHCHECK .*\s+CMD (.+)", dockerfile, re.M)[1])
    port = stack.lab.url.rpartition(":")[2]
    here = [re.sub(r"(?<='127.0.0.1', )\d+", port, argument) for argument in arguments]
    assert port in here[-1]
    servers.check(sys.executable, *here)
