"""The Compose file as Compose itself reads it, and the manual's examples of AWS credentials."""

import json
import re
import shutil
import subprocess

import pytest

from tests.deploy.servers import DEPLOY, ROOT, check, lacks_conda_program
from tests.fakes.braket import FakeBraket

MANUAL = (ROOT / "docs/deployment.md").read_text()


def example(language):
    [block] = re.findall(rf"```{language}\n(.*?)```", MANUAL, re.S)
    return block


@pytest.fixture
def compose(tmp_path):
    """The command that prints the resolved file, for a copy of it in `tmp_path`."""
    program = shutil.which("docker-compose")
    if not program or check(program, "version", "--short").startswith("1."):
        lacks_conda_program("docker-compose 2 is missing; .ci/install installs it")
    copy = shutil.copy(DEPLOY / "compose.yaml", tmp_path)
    return [program, "--file", copy, "config", "--format", "json"]


def services(compose, folder):
    (folder / ".env").write_text("GRAFANA_PASSWORD=chosen\n")
    # Together with any warning on standard error, the output would not be JSON.
    return json.loads(check(*compose))["services"]


def test_compose_accepts_the_file_once_it_has_a_password(compose, tmp_path):
    refused = subprocess.run(compose, capture_output=True, text=True)
    assert refused.returncode and "put GRAFANA_PASSWORD=... in deploy/.env" in refused.stderr
    grafana = services(compose, tmp_path)["grafana"]
    assert grafana["environment"]["GF_SECURITY_ADMIN_PASSWORD"] == "chosen"


@pytest.fixture
def run_on_braket(embedded, monkeypatch):
    """Makes one run, with no credentials but those that these variables lead to."""
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SHARED_CREDENTIALS_FILE"):
        monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(embedded.folder))

    def run(environment):
        with FakeBraket() as braket:
            braket.access_key = "your-key-id"
            endpoints = {k: v for k, v in braket.environment.items() if "ACCESS_KEY" not in k}
            for name, value in (endpoints | environment).items():
                monkeypatch.setenv(name, value)
            small = {"qubits": [1, 2], "circuits": 4, "poll_every": "20ms", "schedule": "never"}
            budget = {"per_run": 999, "per_period": 999}
            embedded.start({"name": "lab", **braket.device, **small, "budget": budget})
            assert embedded.run()["state"] == "finished"
            return len(braket.jobs)

    return run


def test_the_aws_example_for_compose_works(compose, tmp_path, run_on_braket):
    (tmp_path / "ddotd.env").write_text(example("dotenv"))
    assert run_on_braket(services(compose, tmp_path)["ddotd"]["environment"]) > 0


def test_the_aws_example_for_systemd_works(tmp_path, run_on_braket):
    [home] = re.findall(r"useradd .*--home-dir (\S+)", MANUAL)
    [path] = re.findall(rf"editor {home}/(\S+)", MANUAL)
    (tmp_path / path).parent.mkdir()
    (tmp_path / path).write_text(example("ini"))
    assert run_on_braket({}) > 0
