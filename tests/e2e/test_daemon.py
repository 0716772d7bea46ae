"""The daemon as a process: start, schedule, reload and stop."""

import json
import signal
import socket
from datetime import datetime, timedelta
from itertools import pairwise

import psutil

from tests.harness import simulated, wait_for
from tests.programs import HANG, command_device, is_running, noted, started_processes, write_program


def test_the_starter_shows_clusters_and_then_its_scripted_alerts(lab):
    lab.ddotd("init")
    assert "exists already" in lab.ddotd("init", status=2).stderr
    path = lab.folder / "config.yaml"
    path.write_text(path.read_text().replace(":8737", ":0").replace("every 5s", "every 300ms"))
    lab.start()
    wait_for(lambda: lab.metric("ddot_alert_firing", alert="ReadoutFault"))
    alerts = {alert["name"]: alert["qubits"] for alert in lab.json("alerts")}
    assert alerts == {"ClusterChanged": [7, 10], "ReadoutFault": [12]}
    history = lab.api("devices/demo/history")
    assert [c["qubits"] for c in history[0]["clusters"]] == [[2, 3], [14, 16, 19], [22, 25]]
    assert [number for number, line in enumerate(history, 1) if line["alerts"]] == [10, 12]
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
    hang = write_program(lab.folder, HANG)
    lab.configure(
        simulated(schedule="every 10ms"),
        simulated("hanging", provider="command", command=hang, schedule="every 10ms"),
        log={"format": "json"},
    )
    lab.start()
    runs = lab.wait_for_runs(5)
    times = [datetime.fromisoformat(run[key]) for run in runs for key in ("created_at", "ended_at")]
    assert all(earlier <= later for earlier, later in pairwise(times))
    processes = started_processes(lab.folder)
    assert [run["state"] for run in lab.runs("hanging")] == ["measuring"]
    lab.process.terminate()
    assert lab.process.wait(10) == 0
    assert not any(map(is_running, processes))
    events = [json.loads(line) for line in lab.log.splitlines()]
    assert ("run_analysed", "lab") in [(e.get("event"), e.get("device")) for e in events[1:3]]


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


def test_after_kill_9_the_old_program_is_gone_before_a_new_one_starts(lab):
    count_survivors = """
earlier = open("pids").read().split() if os.path.exists("pids") else []
stats = [open(f"/proc/{pid}/stat").read() for pid in earlier if os.path.exists(f"/proc/{pid}")]
note("survivors", sum(") Z " not in stat for stat in stats))
"""
    device = command_device(lab.folder, count_survivors + HANG, cleanup_time="4s")
    lab.configure(device | {"schedule": "every 1h", "poll_every": "200ms"})
    lab.start()
    old = started_processes(lab.folder)
    lab.kill()
    lab.start()
    new = started_processes(lab.folder, start=2)
    assert noted(lab.folder, "survivors") == ["0", "0"]
    assert not any(map(is_running, old))
    assert [run["state"] for run in lab.runs()] == ["interrupted", "measuring"]
    lab.kill()
    wait_for(lambda: not any(map(is_running, new)), "the program to end without a daemon")


def test_a_long_cleanup_time_does_not_delay_the_daemons_stop(lab):
    lab.configure(command_device(lab.folder, HANG, cleanup_time="10m", schedule="every 1h"))
    lab.start()
    processes = started_processes(lab.folder)
    try:
        assert lab.stop() == 0
        assert all(map(is_running, processes))
    finally:
        for pid in processes:
            psutil.Process(pid).kill()


def test_status_shows_a_refused_reload_and_works_while_the_file_is_not_yaml(lab):
    path = lab.configure(simulated(), store={"path": "elsewhere"})
    good = path.read_text()
    lab.store = lab.folder / "elsewhere"
    lab.start().run_now()
    path.write_text(good.replace("devices:", "devices: [["))
    assert "not valid YAML" in lab.ddotd("reload", status=2).stderr
    assert "not valid YAML" in lab.request("GET", "/").text
    shown = lab.ddotd("status")
    assert "not valid YAML" in shown.stdout + shown.stderr
    path.write_text(good)
    assert lab.json("reload") == {"reloaded": True, "devices": ["lab"]}
    assert "not valid YAML" not in lab.request("GET", "/").text

    lab.stop()
    path.write_text(good.replace("devices:", "devices: [["))
    status = lab.json("status")
    assert [(device["name"], device["state"]) for device in status["devices"]] == [("lab", "ok")]
    assert "not valid YAML" in json.dumps(status)
    assert "not valid YAML" in lab.ddotd("once", "lab", status=2).stderr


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
