"""The files in deploy/ are valid, and agree with each other, the daemon and the docs."""

import configparser
import json
import re
import shutil
import tomllib
from datetime import timedelta
from pathlib import PurePosixPath
from typing import get_args
from urllib.parse import urlsplit

import pytest

from ddotd.alerts.alert import SEVERITIES
from ddotd.daemon.config.loader import load_config
from ddotd.daemon.views.devices import DeviceState
from deploy.grafana.build import dashboard_files
from deploy.grafana.health import STATE_COLORS
from tests.deploy.grafana import DASHBOARDS
from tests.deploy.servers import DEPLOY, ROOT, check, read_yaml
from tests.harness import DDOTD, program

COMPOSE = read_yaml("compose.yaml")
SERVICES = COMPOSE["services"]
PROMETHEUS = read_yaml("prometheus/prometheus.yml")
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
UNIT = (DEPLOY / "systemd/ddotd.service").read_text()
USUAL_PORTS = {"prometheus": 9090, "alertmanager": 9093, "grafana": 3000}


def alert_rules(name):
    [group] = read_yaml(f"prometheus/{name}.rules.yml")["groups"]
    return {rule["alert"]: rule for rule in group["rules"] if "alert" in rule}


def instruction(word):
    return re.findall(rf"^{word} (.+)", DOCKERFILE, re.M)[-1]


def flag(service, name):
    return dict(word.split("=", 1) for word in SERVICES[service]["command"])[f"--{name}"]


def mounted(service, inside):
    """What a path in a container is outside it: a path in deploy/, or a volume's name."""
    path = PurePosixPath(inside)
    for volume in SERVICES[service]["volumes"]:
        source, target, *_ = volume.split(":")
        if path.is_relative_to(target):
            return DEPLOY / source / path.relative_to(target) if "/" in source else source
    raise AssertionError(f"{service} mounts nothing at {inside}")


@pytest.fixture
def config():
    return load_config(mounted("ddotd", f"{instruction('WORKDIR')}/config.yaml"))


@pytest.mark.parametrize("name", ["daemon", "devices"])
def test_every_rule_has_a_case_that_fires_it(name):
    cases = read_yaml(f"prometheus/{name}.test.yml")["tests"]
    fired = {t["alertname"] for case in cases for t in case["alert_rule_test"] if t["exp_alerts"]}
    assert fired == set(alert_rules(name))
    check(program("promtool"), "test", "rules", DEPLOY / f"prometheus/{name}.test.yml")


@pytest.mark.parametrize("name", ["daemon", "devices"])
def test_every_rule_links_to_its_runbook(name):
    for alert, rule in alert_rules(name).items():
        page, anchor = rule["annotations"]["runbook_url"].split("#")
        assert anchor == alert.lower()
        assert f"\n### {alert}\n" in (ROOT / page).read_text()


def test_rules_repeat_each_of_the_daemons_alerts_at_its_severity():
    severities = {
        name: rule.get("labels", {}).get("severity")
        for name, rule in alert_rules("devices").items()
    }
    # A fault's severity varies, so its rule must leave the daemon's own label as it is.
    assert severities == SEVERITIES | {"ReadoutFault": None}


def test_only_one_route_to_alertmanager_is_on(config):
    assert [notifier.type for notifier in config.notifiers.values()] == ["alertmanager"]
    assert PROMETHEUS["rule_files"] == ["daemon.rules.yml"]
    assert not alert_rules("daemon").keys() & SEVERITIES.keys()


def test_the_servers_accept_the_files_that_compose_gives_them():
    prometheus = mounted("prometheus", flag("prometheus", "config.file"))
    manager = mounted("alertmanager", flag("alertmanager", "config.file"))
    check(program("promtool"), "check", "config", prometheus)
    check(program("amtool"), "check-config", manager)


def test_ports_are_published_on_loopback_where_the_links_point(config):
    ports = USUAL_PORTS | {"ddotd": config.http.listen.port}
    assert {name: service["ports"] for name, service in SERVICES.items()} == {
        name: [f"127.0.0.1:{port}:{port}"] for name, port in ports.items()
    }
    links = {name: flag(name, "web.external-url") for name in ("prometheus", "alertmanager")}
    for name, url in (links | {"ddotd": config.http.external_url}).items():
        assert url == f"http://localhost:{ports[name]}"


def test_services_find_each_other(config):
    [job] = PROMETHEUS["scrape_configs"]
    [manager] = PROMETHEUS["alerting"]["alertmanagers"]
    [source] = read_yaml("grafana/provisioning/datasources/prometheus.yaml")["datasources"]
    [notifier] = config.notifiers.values()
    address = {
        name: f"{name}:{service['ports'][0].split(':')[-1]}" for name, service in SERVICES.items()
    }
    assert config.http.listen.host == "0.0.0.0"
    assert job["static_configs"][0]["targets"] == [address["ddotd"]]
    assert manager["static_configs"][0]["targets"] == [address["alertmanager"]]
    assert urlsplit(notifier.url.get_secret_value()).netloc == address["alertmanager"]
    assert urlsplit(source["url"]).netloc == address["prometheus"]
    assert source["jsonData"]["timeInterval"] == PROMETHEUS["global"]["scrape_interval"]
    queries = f"{alert_rules('daemon')} {DASHBOARDS}"
    assert set(re.findall(r'job="(\w+)"', queries)) == {job["job_name"]}


def test_state_is_kept_in_volumes(config):
    assert {
        mounted("ddotd", config.store.path),
        mounted("prometheus", flag("prometheus", "storage.tsdb.path")),
        mounted("alertmanager", flag("alertmanager", "storage.path")),
        mounted("grafana", "/var/lib/grafana"),
    } == set(COMPOSE["volumes"])


def test_nothing_in_the_demos_grows_without_bound(config):
    for store in (config.store, load_config(DEPLOY / "systemd/config.yaml").store):
        assert store.keep_recordings <= timedelta(hours=1)
        assert store.keep_history <= timedelta(days=2)
        assert store.path == config.store.path
    assert flag("prometheus", "storage.tsdb.retention.size")
    for service in SERVICES.values():
        assert service["logging"]["options"].keys() == {"max-size", "max-file"}


def test_the_dashboards_are_current():
    stale = [path.name for path, text in dashboard_files().items() if path.read_text() != text]
    assert stale == [], "run `make dashboards`"


def test_every_panel_says_what_it_means_when_it_is_empty():
    for board in DASHBOARDS.values():
        for panel in board["panels"]:
            assert panel["fieldConfig"]["defaults"]["noValue"], panel["title"]


def test_the_dashboards_know_every_state():
    assert set(STATE_COLORS) == set(get_args(DeviceState))


def test_grafana_is_given_the_dashboards_that_link_to_each_other():
    provisioning = mounted("grafana", "/etc/grafana/provisioning")
    assert (provisioning / "datasources/prometheus.yaml").is_file()
    [provider] = read_yaml(provisioning / "dashboards/ddotd.yaml")["providers"]
    folder = mounted("grafana", provider["options"]["path"])
    assert {path.stem for path in folder.iterdir()} == set(DASHBOARDS) == {"fleet", "device"}
    home = SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert mounted("grafana", home).is_file()
    variables = {
        board["uid"]: {variable["name"] for variable in board["templating"]["list"]}
        for board in DASHBOARDS.values()
    }
    assert all("datasource" in names for names in variables.values())
    links = re.findall(r'"/d/([\w-]+)\?([^"]*)"', json.dumps(DASHBOARDS))
    assert {uid for uid, _ in links} == set(variables)
    for uid, query in links:
        assert set(re.findall(r"var-(\w+)=", query)) <= variables[uid]


def test_the_image_is_built_from_files_that_docker_is_sent():
    build = SERVICES["ddotd"]["build"]
    assert (DEPLOY / build["context"] / build["dockerfile"]).samefile(DEPLOY / "Dockerfile")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = {
        "pyproject.toml",
        project["project"]["readme"],
        *project["tool"]["setuptools"]["package-dir"].values(),
        *re.findall(r"(?:/source/|^COPY (?=\w))(\S+)", DOCKERFILE, re.M),
    }
    assert set(re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.M)) == needed
    assert [name for name in needed if not (ROOT / name).exists()] == []


def test_the_image_runs_as_the_owner_of_its_store(config):
    uid, home = re.search(r"useradd --uid (\d+) .*--home-dir (\S+)", DOCKERFILE).groups()
    assert instruction("USER").split(":")[0] == uid != "0"
    assert str(config.store.path.parent) == home == instruction("VOLUME")
    assert instruction("EXPOSE") == str(config.http.listen.port)
    assert f"'127.0.0.1', {config.http.listen.port})" in instruction(" +CMD")


def test_the_unit_waits_for_readiness_and_can_write_the_store(config):
    unit = configparser.ConfigParser(interpolation=None)
    unit.read_string(UNIT)
    service = unit["Service"]
    assert service["Type"] == "notify" and int(service["WatchdogSec"]) > 0
    assert str(config.store.path.parent) == f"/var/lib/{service['StateDirectory']}"
    manual = (ROOT / "docs/deployment.md").read_text()
    for path in re.findall(r"/\S+", f"{service['ExecStart']} {service['EnvironmentFile']}"):
        assert path in manual


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / "ddotd.service"
    unit.write_text(UNIT.replace("/opt/ddotd/bin/ddotd", DDOTD))
    # An unknown key is only a warning, which names the unit.
    assert unit.name not in check("systemd-analyze", "verify", unit)


def test_the_manuals_example_sends_both_kinds_of_alert_to_their_site(tmp_path):
    manual = (ROOT / "docs/deployment.md").read_text()
    scrapes = tmp_path / "prometheus.yml"
    routes = tmp_path / "alertmanager.yml"
    blocks = re.findall(r"```yml\n(.*?)```", manual, re.S)
    for path, block in zip((scrapes, routes), blocks, strict=True):
        path.write_text(block)
    check(program("promtool"), "check", "config", "--syntax-only", scrapes)

    def receivers(*labels):
        test = ("config", "routes", "test", f"--config.file={routes}")
        return check(program("amtool"), *test, *labels).splitlines()[0]

    assert receivers("device=north-chip") == receivers("instance=north") == "north"
    assert receivers("device=north-chip", "instance=north") == "north"
    assert receivers("device=south-chip") == "lab"
