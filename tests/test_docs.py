"""The docs' examples run, their links lead somewhere, and nothing public is left out."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from ddotd.alerts.notifiers import Notifier
from ddotd.daemon.cli import app
from ddotd.daemon.config.device import DeviceSettings
from ddotd.daemon.config.error_messages import nested_blocks
from ddotd.daemon.config.loader import load_config
from ddotd.daemon.config.schema import Sections
from ddotd.daemon.web.api import ROUTERS
from ddotd.monitors.devices.registry import load_provider, provider_names
from tests.harness import simulated, wait_for

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in (*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md")))}

# The providers that have a page of their own, in place of a section of providers.md.
PROVIDER_PAGES = {
    "ibm": "ibm.md",
    "braket": "braket.md",
    "command": "own-chip.md",
    "simulated": "simulator.md",
}


def text(page):
    return PAGES[page].read_text()


def blocks(language, *pages):
    pattern = re.compile(f"^```{language}\n(.*?)^```", re.MULTILINE | re.DOTALL)
    return [block for page in pages or PAGES for block in pattern.findall(text(page))]


def keys(model):
    for name, block in nested_blocks(model).items():
        yield name
        yield from keys(block)


def test_every_configuration_key_is_documented():
    common = {*keys(Sections), *keys(DeviceSettings), *keys(Notifier)}
    documented = set(re.findall(r"(?:`|^#+ )(\w+)(?:`|$)", text("configuration.md"), re.MULTILINE))
    assert common - documented == set()
    sections = dict(re.findall(r"^## (\w+)\n(.*?)(?=^## )", text("providers.md"), re.M | re.S))
    for name, page in PROVIDER_PAGES.items():
        sections[name] = sections.get(name, "") + (text(page) if page in PAGES else "")
    for name in provider_names():
        assert {
            key for key in keys(load_provider(name)) if f"`{key}`" not in sections[name]
        } == set()


def test_every_command_and_route_is_documented():
    commands = {command.name for command in app.registered_commands}
    assert commands == set(re.findall(r"^\| `ddotd ([\w-]+)", text("getting-started.md"), re.M))
    routes = {f"{min(r.methods)} {r.path}" for router in ROUTERS for r in router.routes}
    assert routes == set(re.findall(r"`(\w+ /api/v1/\S+)`", text("api.md")))


@pytest.mark.parametrize("example", blocks("yaml"), ids=lambda block: block.split(":")[0])
def test_configuration_examples_load(example, tmp_path, monkeypatch):
    for name in re.findall(r"env: (\w+)", example):
        monkeypatch.setenv(name, "json://127.0.0.1:9/secret")
    devices = "" if "\ndevices:" in f"\n{example}" else yaml.safe_dump({"devices": [simulated()]})
    (tmp_path / "config.yaml").write_text(example + devices)
    assert load_config(tmp_path / "config.yaml").devices


def test_the_walk_through_works(lab):
    lab.ddotd("init")
    path = lab.folder / "config.yaml"
    path.write_text(path.read_text().replace(":8737", ":0").replace("every 5s", "every 300ms"))
    lab.start()
    wait_for(lambda: lab.api("alerts"))
    [session] = blocks("console", "getting-started.md")
    said = "".join(lab.ddotd(*shlex.split(line)[2:]).stdout for line in session.splitlines())
    assert "cluster {7, 10} formed" in said and "Accepted as the new baseline" in said
    [documented] = map(json.loads, blocks("json", "api.md"))
    line = lab.api("devices/demo/history")[9]
    assert (line.keys(), line["alerts"][0].keys()) == (
        documented.keys(),
        documented["alerts"][0].keys(),
    )
    webhook = json.loads(blocks("json", "notifiers.md")[0])
    assert lab.api("alerts", all=True)[0].keys() == webhook["alerts"][0].keys()


def test_the_notebook_example_runs():
    script = "\n".join(blocks("python", "method.md"))
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout


def test_the_example_provider_works_as_a_package(lab):
    package = lab.folder / "site"
    metadata = package / "acme-1.dist-info"
    metadata.mkdir(parents=True)
    (package / "acme_ddotd.py").write_text("\n".join(blocks("python", "providers.md")))
    (metadata / "METADATA").write_text("Name: acme\nVersion: 1\n")
    [entry_point] = blocks("toml", "providers.md")
    (metadata / "entry_points.txt").write_text(
        re.sub(r'project\.entry-points\.|"', "", entry_point)
    )
    lab.environment["PYTHONPATH"] = str(package)
    lab.configure({"name": "lab", "provider": "acme", "width": 8})
    lab.json("once", "lab")
    assert lab.json("model", "lab")["p0_given_1"] == pytest.approx([0.02] * 8, abs=0.005)


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"]\((?:docs/)?(\w[\w-]*\.md)\)", text("README.md")))
    assert listed == PAGES.keys() - {"README.md"}


def test_the_files_that_the_architecture_names_exist():
    named = re.findall(r"`(\w+/[\w/.]+)`", text("architecture.md"))
    assert len(named) > 20 and [path for path in named if not (ROOT / path).exists()] == []


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for link in re.findall(r"]\((?!https?:)([^)]+)\)", text(page)):
        name, _, anchor = link.partition("#")
        target = PAGES[page].parent / name if name else PAGES[page]
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.+)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
            ], link
