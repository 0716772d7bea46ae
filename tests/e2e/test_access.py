"""Who may read and change, and where secrets must never turn up."""

import re
import socket
import sys

import polars as pl

from ddotd.daemon.web.api.routing import MAX_BODY_BYTES
from tests.fakes.braket import FakeBraket
from tests.fakes.ibm import FakeIbm
from tests.harness import simulated, wait_for

CHANGES = [
    "devices/lab/runs",
    "devices/lab/imports",
    "devices/lab/accept",
    "test-alert",
    "backup",
    "export",
]


def test_nothing_changes_without_the_token(lab):
    lab.environment["READER"] = "the-reading-token"
    lab.configure(simulated())
    lab.start()
    token = (lab.store / "token").read_text()
    attempts = [
        {},
        {"auth": ("", token)},
        {"headers": {"Authorization": "Bearer"}},
        {"params": {"token": token}},
    ]
    for path in ["/-/reload", *(f"/api/v1/{path}" for path in CHANGES)]:
        assert {lab.request("POST", path, **how).status_code for how in attempts} == {401}
        assert "access-control-allow-origin" not in lab.request("OPTIONS", path).headers
    assert lab.request("GET", "/-/reload").status_code == 405
    assert lab.runs() == []
    assert lab.request("GET", "/api/v1/status", headers={"Host": "evil.example"}).status_code == 421

    for path in (
        "devices/lab/history?limit=0",
        "runs/x",
        "devices/lab/model?at=noon",
        "alerts?typo=1",
    ):
        assert lab.request("GET", f"/api/v1/{path}").status_code == 400
    assert lab.post("/api/v1/devices/lab/imports", b"nonsense").status_code == 400
    assert lab.post("/api/v1/devices/..%2F..%2Fx/runs").status_code == 404
    with socket.create_connection(("127.0.0.1", int(lab.url.rpartition(":")[2]))) as client:
        client.sendall(
            f"POST /api/v1/devices/lab/imports HTTP/1.1\r\nHost: localhost\r\nAuthorization: "
            f"Bearer {token}\r\nContent-Length: {MAX_BODY_BYTES + 1}\r\n\r\n".encode()
        )
        assert b" 413 " in client.recv(99)

    lab.configure(simulated(), http={"read_token": {"env": "READER"}})
    lab.post("/-/reload").raise_for_status()
    bearer = {"Authorization": "Bearer the-reading-token"}
    for path in ("/metrics", "/api/v1/status"):
        assert lab.request("GET", path).status_code == 401
        assert lab.request("GET", path, auth=("anyone", "the-reading-token")).is_success
        assert lab.request("GET", path, headers=bearer).is_success
    assert lab.request("POST", "/api/v1/devices/lab/runs", headers=bearer).status_code == 401
    assert lab.request("GET", "/-/healthy").is_success and lab.request("GET", "/-/ready").is_success
    assert lab.json("status")["daemon"] == lab.url


def test_planted_secrets_turn_up_nowhere(lab, receiver):
    receiver.status = 500
    with FakeIbm("manila") as ibm, FakeBraket() as braket:
        lab.environment = ibm.environment | braket.environment
        lab.environment |= {
            "QISKIT_IBM_TOKEN": "PLANTED-ibm-key",
            "AWS_ACCESS_KEY_ID": "PLANTED-aws-id",
            "AWS_SECRET_ACCESS_KEY": "PLANTED-aws-secret",
            "HOOK": "PLANTED-hook-bearer",
            "READER": "PLANTED-reader",
        }
        (lab.folder / "chat").write_text("json://user:PLANTED-chat@127.0.0.1:9/PLANTED-chat-path")
        print_secrets = [
            sys.executable,
            "-c",
            "import os; exit(os.environ['HOOK'] + os.environ['AWS_SECRET_ACCESS_KEY'])",
        ]
        paid = {
            "budget": {"per_run": 99, "per_period": 99},
            "schedule": "never",
            "failing_after": 1,
        }
        lab.configure(
            {"name": "ibm", **ibm.device, **paid},
            {"name": "braket", **braket.device, **paid},
            simulated(
                "own",
                provider="command",
                command=[*print_secrets, "PLANTED-argument"],
                failing_after=1,
            ),
            http={"read_token": {"env": "READER"}},
            log={"level": "debug"},
            notifiers=[
                receiver.notifier(
                    url=f"{receiver.url}/PLANTED-path?key=PLANTED-query", token={"env": "HOOK"}
                ),
                {
                    "name": "am",
                    "type": "alertmanager",
                    "url": "http://me:PLANTED-password@127.0.0.1:9",
                },
                {"name": "chat", "type": "apprise", "url": {"file": "chat"}},
            ],
        )
        lab.start()
        lab.headers["Authorization"] = "Bearer PLANTED-reader"
        assert [lab.run_now(name)["state"] for name in ("ibm", "braket", "own")] == ["failed"] * 3
        wait_for(
            lambda: all(n["error"] for n in lab.api("status")["notifiers"]), "failed deliveries"
        )
        alerts = [f"/alerts/{alert['id']}" for alert in lab.api("alerts")]
        paths = ["/", "/devices/own", "/devices/ibm", "/metrics", "/api/v1/status", *alerts]
        texts = [lab.request("GET", path).raise_for_status().text for path in paths]
        for command in (["check", "--debug"], ["test-alert"], ["export", "tables"]):
            done = lab.ddotd(*command, status=None)
            texts += [done.stdout, done.stderr]
        assert lab.stop() == 0
    texts += [str(pl.read_parquet(path).to_dicts()) for path in lab.folder.glob("tables/*")]
    texts += [path.read_text("latin-1") for path in lab.store.rglob("*") if path.is_file()]
    assert len(alerts) == 3 and "******" in lab.log
    assert [
        found for text in (*texts, lab.log) for found in re.findall(".{0,99}PLANTED.*", text)
    ] == []
    assert (lab.store / "token").read_text() not in lab.log
