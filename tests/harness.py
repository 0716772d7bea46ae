"""A lab's folder, with the real `ddotd` program run in it."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

DDOTD = str(Path(sys.executable).with_name("ddotd"))


def wait_for(condition, what="", seconds=90):
    """Poll until `condition` gives something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what or condition}"
        time.sleep(0.05)
    return found


def skip_or_fail(what):
    """Skip a test that this machine cannot run; in CI, fail it."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(what)


def program(*names):
    found = next(filter(None, map(shutil.which, names)), None)
    return found or skip_or_fail(f"{names[0]} is not installed; .ci/run lists the packages")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def simulated(name="lab", **keys):
    """A small device that runs only when asked."""
    return {"name": name, "provider": "simulated", "qubits": 6, "schedule": "never"} | keys


def pair(source, target, strength):
    return {"source": source, "target": target, "strength": strength}


def write_config(folder, devices, **sections):
    path = folder / "config.yaml"
    sections["http"] = {"listen": "127.0.0.1:0"} | sections.get("http", {})
    path.write_text(yaml.safe_dump({"devices": list(devices), **sections}, sort_keys=False))
    return path


class Lab:
    def __init__(self, folder):
        self.folder, self.store = folder, folder / "data"
        self.environment = {}
        self.process = self.url = None
        self._http = httpx.Client(trust_env=False, verify=False, timeout=60)
        self.headers = self._http.headers

    def configure(self, *devices, **sections):
        return write_config(self.folder, devices, **sections)

    def ddotd(self, *arguments, status=0):
        """Run a command, and require this exit status unless it is None."""
        done = subprocess.run(
            [DDOTD, *map(str, arguments)],
            cwd=self.folder,
            env=os.environ | self.environment,
            capture_output=True,
            text=True,
            timeout=150,
        )
        assert status in (None, done.returncode), done.stderr
        assert "Traceback" not in done.stderr, done.stderr
        return done

    def lines(self, *arguments):
        return [json.loads(line) for line in self.ddotd(*arguments, "--json").stdout.splitlines()]

    def json(self, *arguments):
        [document] = self.lines(*arguments)
        return document

    def launch(self, *prefix):
        """Start the daemon without waiting for it. `prefix` is a command that wraps it."""
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen(
                [*prefix, DDOTD, "run"],
                cwd=self.folder,
                env=os.environ | self.environment,
                stderr=log,
            )

    def start(self, *prefix):
        def advertised():
            assert self.process.poll() is None, self.log
            with suppress(OSError, ValueError):
                owner = json.loads((self.store / "lock").read_text())
                return owner["pid"] == self.process.pid and owner["url"]

        self.launch(*prefix)
        self.url = wait_for(advertised, "the daemon to listen")
        return self

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(30)

    def kill(self):
        self.stop(signal.SIGKILL)

    def close(self):
        if self.process and self.process.poll() is None:
            self.kill()
        self._http.close()

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def request(self, method, path, **options):
        return self._http.request(method, self.url + path, **options)

    def post(self, path, /, content=b"", **query):
        token = (self.store / "token").read_text()
        headers = {"Authorization": f"Bearer {token}"}
        return self.request("POST", path, headers=headers, params=query, content=content)

    def api(self, path, /, **query):
        return self.request("GET", f"/api/v1/{path}", params=query).raise_for_status().json()

    def runs(self, device="lab", state=None):
        """Oldest first."""
        runs = self.api(f"devices/{device}/runs", limit=10**6)[::-1]
        return [run for run in runs if state in (None, run["state"])]

    def wait_for_runs(self, count, device="lab", state="finished"):
        wait_for(lambda: len(self.runs(device, state)) >= count, f"{count} {state} runs")
        return self.runs(device, state)

    def run_now(self, device="lab"):
        """Have the daemon make one run, and return it once it has ended."""
        run = self.post(f"/api/v1/devices/{device}/runs").raise_for_status().json()["run"]
        wait_for(lambda: self.api(f"runs/{run}", brief=True)["ended_at"], f"run {run} to end")
        return self.api(f"runs/{run}")

    def samples(self, name, **labels):
        text = self.request("GET", "/metrics").raise_for_status().text
        return [
            sample
            for family in text_string_to_metric_families(text)
            for sample in family.samples
            if sample.name == name
            and all(sample.labels.get(k) == str(v) for k, v in labels.items())
        ]

    def metric(self, name, **labels):
        """The value of the one matching series, or None."""
        found = self.samples(name, **labels)
        assert len(found) <= 1, found
        return found[0].value if found else None
