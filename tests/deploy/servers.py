"""Real Prometheus and Alertmanager on loopback, with the configuration that deploy/ ships."""

import os
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import pytest
import yaml

from tests.harness import free_port, program, skip_or_fail, wait_for

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
QUICK_ROUTE = "group_by: ['...'], group_wait: 0s, group_interval: 100ms"


def read_yaml(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def lacks_conda_program(reason):
    """Skip the test. In CI fail it, unless .ci/run had no conda client to install programs with."""
    (pytest.skip if os.environ.get("DDOTD_NO_CONDA") else skip_or_fail)(reason)


def check(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@contextmanager
def _serve(folder, port, *command):
    address = f"127.0.0.1:{port}"
    log = folder / f"{Path(command[0]).name}.log"

    def ready():
        assert process.poll() is None, log.read_text()
        with suppress(httpx.TransportError):
            return client.get("/-/ready").is_success

    with log.open("w") as output:
        process = subprocess.Popen([*command, f"--web.listen-address={address}"], stderr=output)
    try:
        with httpx.Client(
            base_url=f"http://{address}", trust_env=False, verify=False, timeout=60
        ) as client:
            wait_for(ready, command[0])
            yield client
    finally:
        process.kill()
        process.wait()


def alertmanager(folder, config=DEPLOY / "alertmanager/alertmanager.yml", port=None):
    return _serve(
        folder,
        port or free_port(),
        program("prometheus-alertmanager", "alertmanager"),
        f"--config.file={config}",
        f"--storage.path={folder / 'alertmanager'}",
        "--cluster.listen-address=",
    )


def write_routes(folder, receiver, route):
    path = folder / "routes.yml"
    path.write_text(
        "global: {resolve_timeout: 1s}\n"
        f"route: {{receiver: hook, {route}}}\n"
        f"receivers: [{{name: hook, webhook_configs: [{{url: '{receiver.url}'}}]}}]\n"
    )
    return path


def notifier_for(port):
    url = f"http://127.0.0.1:{port}"
    return {"name": "am", "type": "alertmanager", "url": url, "retry_after": "50ms"}


def prometheus(folder, sites, alertmanager_url, token, more_rules=()):
    """The shipped file, with these addresses and a quicker pace. `sites` maps names to URLs."""
    config = read_yaml("prometheus/prometheus.yml")
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    rules = [*config["rule_files"], *more_rules]
    config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in rules]
    [manager] = config["alerting"]["alertmanagers"]
    [job] = config["scrape_configs"]
    manager["static_configs"] = [{"targets": [alertmanager_url.removeprefix("http://")]}]
    job["authorization"] = {"credentials": token}
    job["static_configs"] = [
        {"targets": [url.removeprefix("http://")], "labels": {"instance": site}}
        for site, url in sites.items()
    ]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    return _serve(
        folder,
        free_port(),
        program("prometheus"),
        f"--config.file={folder / 'prometheus.yml'}",
        f"--storage.tsdb.path={folder / 'prometheus'}",
    )


def ask(client, endpoint, **parameters):
    answer = client.get(f"/api/v1/{endpoint}", params=parameters).json()
    assert answer["status"] == "success", (parameters, answer)
    return answer["data"]
