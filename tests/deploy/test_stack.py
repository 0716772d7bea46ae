"""The real daemon under real Prometheus and Alertmanager, asked what Grafana would ask."""

import json
import math
import re
import sys
from datetime import datetime

import pytest
from prometheus_client.parser import text_string_to_metric_families

from ddotd.daemon.metrics.gauges import HELP
from tests.deploy import servers
from tests.deploy.grafana import DASHBOARDS
from tests.deploy.servers import DEPLOY, ROOT, ask
from tests.deploy.stack import NAMES, SITES, running_stack
from tests.harness import program, wait_for

BUILT_IN = {"barchart", "bargauge", "nodeGraph", "stat", "state-timeline", "table", "timeseries"}
BAR_CHARTS = {
    "Readout error P(1|0) by qubit": "p1_given_0",
    "Readout error P(0|1) by qubit": "p0_given_1",
}
FAULT_PANELS = ("Diagnoses", "Size of diagnosed faults")


# One test, with one stack: parallel workers would each start a shared fixture again.
def test_the_stack_shows_and_reports_what_the_daemon_measured(tmp_path, subtests):
    with running_stack(tmp_path) as stack:
        for name, dashboard in DASHBOARDS.items():
            for title in (panel["title"] for panel in dashboard["panels"]):
                device = "faulty" if title in FAULT_PANELS else "qpu"
                chosen = {"instance": "south", "device": device} if name == "device" else {}
                with subtests.test(f"{name}: {title}"):
                    panel_has_what_it_needs(stack.view(name, **chosen), title)
        for device in ("quiet", "qpu", "faulty", "named"):
            for check in (
                matrix_shows_the_pairs_in_order,
                graph_shows_every_link_with_a_width,
                bars_show_every_qubit_in_order,
                tables_list_the_links_strongest_first,
                tables_show_the_alerts_and_diagnoses,
            ):
                with subtests.test(f"{device}: {check.__name__}"):
                    check(stack.view_device(device), stack.lab.api(f"devices/{device}"))
        for check in (
            the_devices_have_what_was_planted,
            annotations_mark_the_alert_and_the_calibration,
            fleet_keeps_sites_apart,
            quiet_devices_break_no_query,
            either_route_reaches_alertmanager_once,
            metrics_are_clean_and_documented,
            image_health_check_needs_no_token,
        ):
            with subtests.test(check.__name__):
                check(stack)


def _filled(template, labels):
    """Raises if the template names a label that the series lacks."""
    return re.sub(r"\{\{(\w+)\}\}", lambda match: labels[match[1]], template)


def _rows(viewer, title):
    return [row for table in viewer.tables(title) for row in table]


def _strengths(device, kind):
    """The device's tracked `pairs` or `joint_flips`, by their two labels as text."""
    return {
        tuple(map(str, link.get("qubits") or (link["source"], link["target"]))): link["strength"]
        for link in device[kind]
        if link["tracked"]
    }


def _in_order(labels):
    return sorted(set(labels), key=lambda text: NAMES.index(text) if text in NAMES else int(text))


def panel_has_what_it_needs(viewer, title):
    panel = viewer.panels[title]
    assert panel["type"] in BUILT_IN
    assert panel["datasource"] == {"type": "prometheus", "uid": "${datasource}"}
    is_tabular = panel["type"] in ("table", "barchart", "nodeGraph")
    legends = []
    for target in panel["targets"]:
        found = viewer.series(target)
        assert found and all(math.isfinite(one["Value"]) for one in found), target["expr"]
        assert (target.get("format") == "table") == is_tabular
        assert bool(target.get("instant")) != (panel["type"] in ("timeseries", "state-timeline"))
        legends += [_filled(target.get("legendFormat", ""), one) for one in found]
    if is_tabular:
        shown = {name for row in _rows(viewer, title) for name in row}
    else:
        shown = set(legends)
        assert len(shown) == len(legends), "series that the legend cannot tell apart"
    renamed = {
        old: new
        for step in panel.get("transformations", ())
        for old, new in step["options"].get("renameByName", {}).items()
    }
    needed = {panel["options"].get("xField"), *renamed.values()}
    for override in panel["fieldConfig"]["overrides"]:
        if override["matcher"]["id"] == "byName":
            settings = {entry["id"]: entry["value"] for entry in override["properties"]}
            needed |= {override["matcher"]["options"], settings.get("custom.fillBelowTo")}
            linked = re.findall(r"__data\.fields\.(\w+)", str(settings.get("links")))
            assert set(linked) <= set(renamed)
    assert needed - {None} <= shown


def the_devices_have_what_was_planted(stack):
    """Otherwise the panels could agree with the daemon by showing nothing."""
    devices = {name: stack.lab.api(f"devices/{name}") for name in ("qpu", "faulty", "named")}
    assert _strengths(devices["qpu"], "pairs")["4", "1"] > 0.2
    assert set(_strengths(devices["qpu"], "joint_flips")) == {("2", "3")}
    assert set(_strengths(devices["faulty"], "pairs")) == {("2", "10"), ("10", "3"), ("11", "9")}
    assert {found["kind"] for found in devices["faulty"]["diagnoses"]} == {"reset", "stuck"}
    assert {alert["name"] for alert in devices["faulty"]["alerts"]} == {"ReadoutFault"}
    assert len(_strengths(devices["named"], "pairs")) == 3
    assert len(_strengths(devices["named"], "joint_flips")) == 1


def matrix_shows_the_pairs_in_order(viewer, device):
    strengths = _strengths(device, "pairs")
    targets = _in_order(target for _, target in strengths)
    expected = [
        [("source\\target", source), *((t, strengths.get((source, t))) for t in targets)]
        for source in _in_order(source for source, _ in strengths)
    ]
    assert [list(row.items()) for row in _rows(viewer, "Cross-talk matrix")] == expected


def graph_shows_every_link_with_a_width(viewer, device):
    nodes, *other_tables = viewer.tables("Cross-talk graph")
    edges = [edge for table in other_tables for edge in table]
    drawn = {"pairs": {}, "joint_flips": {}}
    for edge in edges:
        assert 1 <= edge["thickness"] <= 8
        kind = "joint_flips" if edge.get("strokedasharray") else "pairs"
        drawn[kind][edge["source"], edge["target"]] = float(edge["mainstat"])
    for kind, captions in drawn.items():
        assert captions == pytest.approx(_strengths(device, kind), abs=0.00051)
    assert len({edge["id"] for edge in edges}) == len(edges)
    if edges:
        ends = {edge[end] for edge in edges for end in ("source", "target")}
        assert sorted(node["id"] for node in nodes) == sorted(ends)
    else:
        assert [node["subtitle"] for node in nodes] == ["That is good news"]


def bars_show_every_qubit_in_order(viewer, device):
    readout = {str(row["qubit"]): row for row in device["readout"]}
    for title, error in BAR_CHARTS.items():
        expected = [
            (qubit, readout[qubit][error], readout[qubit][f"{error}_vendor"])
            for qubit in _in_order(readout)
            if readout[qubit][error] is not None
        ]
        for old_grafana in (False, True):
            [bars] = viewer.tables(title, old_grafana=old_grafana)
            assert [(bar["qubit"], bar["measured"], bar.get("vendor")) for bar in bars] == expected


def tables_list_the_links_strongest_first(viewer, device):
    for title, kind in (("Tracked pairs", "pairs"), ("Tracked joint flips", "joint_flips")):
        expected = [(*ends, strength) for ends, strength in _strengths(device, kind).items()]
        listed = [tuple(row.values())[:3] for row in _rows(viewer, title)]
        assert listed == sorted(expected, key=lambda link: -link[2])


def tables_show_the_alerts_and_diagnoses(viewer, device):
    alerts = {row["Page"]: row for row in _rows(viewer, "Firing alerts")}
    assert len(alerts) == len(device["alerts"])
    for alert in device["alerts"]:
        row = alerts[alert["url"]]
        assert (row["Summary"], row["Advice"]) == (alert["summary"], alert["advice"])
    rows = _rows(viewer, "Diagnoses")
    assert sorted(
        (row["Cause"], row["Qubits"], row["Size"], row["Advice"]) for row in rows
    ) == sorted(
        (found["kind"], ",".join(map(str, found["qubits"])), found["size"], found["advice"])
        for found in device["diagnoses"]
    )


def annotations_mark_the_alert_and_the_calibration(stack):
    marks = {}
    for annotation in DASHBOARDS["device"]["annotations"]["list"]:
        [mark] = stack.view_device("qpu").series(annotation)
        texts = [_filled(annotation[key], mark) for key in ("titleFormat", "textFormat")]
        marks[annotation["name"]] = mark | {"texts": texts}
    device = stack.lab.api("devices/qpu")
    [alert] = device["alerts"]
    assert marks["Alerts"]["texts"] == [alert["name"], alert["summary"]]
    calibrated_at = datetime.fromisoformat(device["latest"]["calibrated_at"])
    assert marks["Calibrations"]["Value"] == calibrated_at.timestamp() * 1000


def fleet_keeps_sites_apart(stack):
    states = {"qpu": "drifting", "faulty": "faulty", "new": "waiting", "resting": "paused"}
    states |= dict.fromkeys(("quiet", "named", "rig"), "ok")
    diagnoses = len(stack.lab.api("devices/faulty")["diagnoses"])
    for chosen, sites in (({}, SITES), ({"instance": "north"}, ["north"])):
        viewer = stack.view("fleet", **chosen)
        rows = viewer.table("Devices")
        assert sorted((row["Site"], row["Device"], row["State"]) for row in rows) == sorted(
            (site, *entry) for site in sites for entry in states.items()
        )
        used = [row["Budget used"] for row in rows if row["Budget used"] is not None]
        assert used == [pytest.approx(stack.ibm.spent / 1000)] * len(sites)
        assert len(viewer.table("Firing alerts")) == len(stack.alerts) * len(sites)
        assert len(viewer.table("Diagnoses")) == diagnoses * len(sites)
        assert sorted(row["Site"] for row in viewer.table("Daemons")) == sorted(sites)


def quiet_devices_break_no_query(stack):
    """Nor do they show another device's data."""
    for device, note in (("quiet", "That is good news"), ("new", "No successful run yet")):
        viewer = stack.view_device(device)
        drawn = {
            title
            for title, panel in viewer.panels.items()
            if [one for target in panel["targets"] for one in viewer.series(target)]
        }
        assert "State" in drawn
        assert ("Readout error P(1|0) by qubit" in drawn) == (device == "quiet")
        about_trouble = re.compile("alert|diagnos|pair|cross|flips", re.I)
        assert list(filter(about_trouble.search, drawn)) == ["Cross-talk graph"]
        assert [node["subtitle"] for node in viewer.table("Cross-talk graph")] == [note]


def either_route_reaches_alertmanager_once(stack):
    def received():
        copies = stack.alertmanager.get("/api/v2/alerts").json()
        return len(copies) >= len(stack.alerts) * (1 + len(SITES)) and copies

    senders = {alert["id"]: [] for alert in stack.alerts}
    for copy in wait_for(received, "the alerts by both routes"):
        labels = copy["labels"]
        [alert] = [alert for alert in stack.alerts if alert["id"] == labels["alert_id"]]
        senders[alert["id"]].append(labels.get("instance", "the notifier"))
        assert (labels["alertname"], labels["severity"]) == (alert["name"], alert["severity"])
        for key in ("summary", "advice", "url"):
            assert alert[key] in " ".join(copy["annotations"].values())
    assert all(sorted(names) == [*SITES, "the notifier"] for names in senders.values())
    rules = [rule for group in ask(stack.prometheus, "rules")["groups"] for rule in group["rules"]]
    assert {rule["health"] for rule in rules} == {"ok"}
    # Not even pending: the default rules have nothing to add to the daemon's own alerts.
    active = {rule["name"] for rule in rules if rule.get("alerts")}
    assert active == {alert["name"] for alert in stack.alerts}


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
