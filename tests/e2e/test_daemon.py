"""The daemon as a process: start, schedule, reload and stop."""

import json
import signal
import socket
import sys
from datetime import datetime, timedelta
from itertools import pairwise

import psutil

from tests.harness import simulated, wait_for


def test_the_starter_shows_clusters_and_then_its_scripted_alert(lab):
    lab.ddotd("init")
    assert "exists already" in lab.ddotd("init", status=2).stderr
    path = lab.folder / "config.yaml"
    path.write_text(path.read_text().replace(":8737", ":0").replace("every 5s", "every 300ms"))
    lab.start()
    [alert] = wait_for(lambda: lab.json("alerts") if lab.api("alerts") else None)
    assert (alert["name"], alert["qubits"]) == ("ClusterChanged", [7, 10])
    history = lab.api("devices/demo/history")
    assert [c["qubits"] for c in history[0]["clusters"]] == [[2, 3], [14, 16, 19], [22, 25]]
    assert [number for number, line in enumerate(history, 1) if line["alerts"]] == [10]
    assert lab.metric("ddot_alert_firing", alert="ClusterChanged") == 1
    assert "ClusterChanged firing" in lab.log
    loaded = " ".join(region.path for region in psutil.Process(lab.process.pid).memory_maps())
    assert "duckdb" in loaded and "qiskit" not in loaded and "numba" not in loaded


def test_a_restart_neither_postpones_nor_repeats_a_run(lab):
    lab.configure(simulated(schedule="every 1h"), simulated("cron", schedule="0 6 29 2 *"))
    lab.start()
    [run] = lab.wait_for_runs(1)
    for how in (signal.SIGTERM, signal.SIGKILL):
        lab.stop(how)
        lab.start()
        due = datetime.fromisoformat(lab.api("devices/lab")["next_run_at"])
        gap = due - datetime.fromisoformat(run["created_at"])
        assert timedelta(minutes=59) < gap <= timedelta(hours=1)
        assert len(lab.runs()) == 1
        assert lab.runs("cron") == []


def test_runs_never_overlap_and_sigterm_ends_a_hanging_program(lab):
    hang = [sys.executable, "-c", "import time; time.sleep(600)"]
    lab.configure(
        simulated(schedule="every 10ms"),
        simulated("hanging", provider="command", command=hang, schedule="every 10ms"),
        log={"format": "json"},
    )
    lab.start()
    runs = lab.wait_for_runs(5)
    times = [datetime.fromisoformat(run[key]) for run in runs for key in ("created_at", "ended_at")]
    assert all(earlier <= later for earlier, later in pairwise(times))
    [child] = wait_for(psutil.Process(lab.process.pid).children)
    assert [run["state"] for run in lab.runs("hanging")] == ["measuring"]
    lab.process.terminate()
    assert lab.process.wait(10) == 0
    assert not child.is_running() or child.status() == psutil.STATUS_ZOMBIE
    events = [json.loads(line) for line in lab.log.splitlines()]
    assert {"event": "run_analysed", "device": "lab"}.items() <= events[1].items() | events[
        2
    ].items()


def test_a_bad_reload_keeps_the_old_configuration(lab):
    lab.configure(simulated())
    lab.start()
    lab.configure(simulated(shots="lots"))
    refusal = lab.post("/-/reload")
    assert refusal.status_code == 500 and "devices[0].shots" in refusal.json()["error"]
    assert lab.metric("ddot_config_last_reload_successful") == 0
    assert lab.run_now()["state"] == "finished"
    assert lab.json("status")["devices"][0]["state"] == "ok"

    lab.configure(simulated(), http={"listen": "127.0.0.1:1"})
    assert "only with a restart" in lab.post("/-/reload").json()["error"]

    lab.configure(simulated("new", schedule="every 1h"))
    lab.process.send_signal(signal.SIGHUP)
    wait_for(lambda: lab.metric("ddot_qubits", device="new"))
    assert lab.metric("ddot_config_last_reload_successful") == 1
    assert (
        lab.samples("ddot_runs_total", device="lab")
        == lab.samples("ddot_qubits", device="lab")
        == []
    )


def test_a_taken_port_is_refused_in_one_sentence(lab):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        lab.configure(simulated(), http={"listen": f"127.0.0.1:{taken.getsockname()[1]}"})
        [sentence] = lab.ddotd("run", status=1).stderr.splitlines()
    assert "Cannot listen on" in sentence and "http.listen" in sentence


def test_systemd_hears_that_it_is_ready_and_alive(lab):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")
        systemd.settimeout(90)
        lab.environment["NOTIFY_SOCKET"] = "@" + systemd.getsockname()[1:].decode()
        lab.configure(simulated())
        lab.launch()
        assert [systemd.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
