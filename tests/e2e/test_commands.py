"""The commands, with the daemon and without."""

import json
import subprocess
import sys

import pytest

from ddotd.monitors.formats import write_recording
from tests.embedded import recording
from tests.fakes.ibm import FakeIbm
from tests.harness import pair, simulated

PAIR = {"crosstalk": [pair(1, 4, 0.1)]}


def saved(lab, hour, **noise):
    path = lab.folder / f"{hour}.npz"
    write_recording(recording(hour, **noise), path)
    return path.name


def test_help_imports_nothing_heavy():
    code = "import sys, ddotd.daemon.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "typer" in loaded.split()
    assert not {"numpy", "polars", "duckdb", "pydantic", "httpx", "rich"} & set(loaded.split())


@pytest.mark.parametrize("daemon", [False, True], ids=["alone", "with the daemon"])
def test_import_and_look_up(lab, receiver, daemon):
    lab.configure({"name": "lab", "provider": "files"}, notifiers=[receiver.notifier()])
    if daemon:
        lab.start()
    files = [saved(lab, hour, **(PAIR if hour > 3 else {})) for hour in (5, 0, 3, 1, 4, 2)]
    (lab.folder / "bad.json").write_text('{"qubits": [0], "circuits": [')
    done = lab.ddotd(
        "import", "lab", "bad.json", *files, "missing.csv", files[0], "--json", status=2
    )
    assert "bad.json" in done.stderr and "missing.csv" in done.stderr
    *lines, again = map(json.loads, done.stdout.splitlines())
    assert [line["started_at"][11:13] for line in lines] == ["00", "01", "02", "03", "04", "05"]
    [alert] = lines[-1]["alerts"]
    assert (alert["name"], alert["state"], alert["qubits"]) == ("ClusterChanged", "firing", [1, 4])
    assert (again["run"], again["alerts"]) == (lines[-1]["run"], [])
    assert lab.lines("history", "lab") == lines
    assert alert["summary"] in lab.ddotd("status").stdout
    assert "cross-talk 1→4" in lab.ddotd("diff", "lab", lines[0]["run"]).stdout
    assert [a["state"] for a in lab.json("accept", "lab")] == ["resolved"]
    assert receiver.messages == []
    lab.ddotd("test-alert")
    assert receiver.alerts == [("TestAlert", "firing")]
    assert "did you mean lab?" in lab.ddotd("history", "lap", status=2).stderr
    assert "ddotd import" in lab.ddotd("once", "lab", status=2).stderr


def test_undated_tables_go_in_by_number_and_never_under_guessed_labels(lab):
    lab.configure({"name": "lab", "provider": "files"})
    for number in (1, 2, 10):
        rows = f"00,00,{100 - number}\n00,10,{number}\n11,11,100\n"
        (lab.folder / f"run{number}.csv").write_text(f"prepared,outcome,count\n{rows}")
    done = lab.ddotd("import", "lab", "run1.csv", "run10.csv", "run2.csv", "--qubits", "3,5")
    assert "dated now" in done.stderr
    assert "--qubits" in lab.ddotd("import", "lab", "run1.csv", status=2).stderr
    errors = [row["p1_given_0"] for row in lab.start().api("devices/lab/qubits/3")]
    assert errors == pytest.approx([0.01, 0.02, 0.1])


def test_check_warns_of_a_missing_program(lab):
    lab.configure(simulated(provider="command", command=["./absent"]))
    assert "./absent is not a program" in lab.json("check")["devices"][0]["warnings"][0]


def test_once_alone_delivers_its_alert_and_fails_with_the_reason(lab, receiver):
    failing = [sys.executable, "-c", "exit('\\x1b[31mno helium')"]
    lab.configure(
        simulated(provider="command", command=failing, failing_after=1),
        notifiers=[receiver.notifier()],
    )
    error = lab.ddotd("once", "lab", status=1).stderr
    assert "no helium" in error and "\x1b" not in error
    assert receiver.alerts == [("RunFailing", "firing")]


def test_a_slow_answer_from_the_daemon_is_waited_for(lab, receiver):
    receiver.answering.clear()
    lab.configure(simulated(), notifiers=[receiver.notifier()])
    assert (
        "hook: the request failed (ReadTimeout)" in lab.start().ddotd("test-alert", status=1).stdout
    )


def test_a_model_corrects_counts_in_either_bit_order(lab):
    errors = [
        {"qubit": 3, "p1_given_0": 0.2, "p0_given_1": 0},
        {"qubit": 7, "p1_given_0": 0, "p0_given_1": 0},
    ]
    lab.configure(simulated(qubits=[3, 7], readout=errors, wander=0, scatter=0, shots=1000))
    lab.start()
    assert lab.json("once", "lab")["clusters"] == []
    lab.ddotd("model", "lab", "-o", "model.json")
    assert lab.json("model", "lab", "--format", "mthree")["cals"][3][1][0] == pytest.approx(
        0.2, abs=0.01
    )
    (lab.folder / "left.json").write_text('{"01": 800, "11": 200}')
    (lab.folder / "qiskit.json").write_text('{"10": 800, "11": 200}')
    left = lab.json("mitigate", "lab", "left.json", "--expectation", "3,7")
    qiskit = lab.json(
        "mitigate", "model.json", "qiskit.json", "--qubits", "3,7", "--bit-order", "qiskit"
    )
    assert left["distribution"]["01"]["value"] == pytest.approx(1, abs=0.01)
    assert left["expectations"][0]["value"] == pytest.approx(-1, abs=0.02)
    assert qiskit["distribution"]["10"] == left["distribution"]["01"]
    assert (
        "--qubits" in lab.ddotd("mitigate", "lab", "left.json", "--qubits", "3,4", status=2).stderr
    )


def test_a_benchmark_on_a_device_scores_fresh_ground_states(lab):
    lab.configure(simulated(crosstalk=[pair(1, 4, 0.3)], shots=2000, scatter=0))
    found = lab.json("benchmark", "lab", "--instances", 40)
    assert found["held_out_circuits"] == 40
    assert 3 * found["mitigation"]["cn"] < min(
        found["mitigation"]["tpn"], found["mitigation"]["raw"]
    )


def test_analyze_needs_no_configuration_and_stores_nothing(lab):
    name = saved(lab, 0, **PAIR)
    found = lab.json("analyze", name)
    assert [(row["source"], row["target"]) for row in found["pairs"]] == [(1, 4)]
    assert "1→4" in lab.ddotd("analyze", name).stdout
    assert "overwrite" in lab.ddotd("analyze", name, "--report", name, status=2).stderr
    assert "nothing.json" in lab.ddotd("analyze", "nothing.json", status=2).stderr
    assert "ddotd init" in lab.ddotd("status", status=2).stderr
    assert [path.name for path in lab.folder.iterdir()] == [name]


def test_tables_print_on_a_terminal_without_arrows(lab):
    lab.environment["PYTHONIOENCODING"] = "ascii"
    assert "1?4" in lab.ddotd("analyze", saved(lab, 0, **PAIR)).stdout


def test_check_prices_a_schedule_without_spending(lab):
    with FakeIbm("manila") as cloud:
        lab.environment = cloud.environment
        budget = {"per_run": 60, "per_period": 600}
        lab.configure({"name": "lab", "budget": budget, "schedule": "every 1h", **cloud.device})
        [device] = lab.json("check")["devices"]
    assert device["cost"]["per_month"] == pytest.approx(720 * device["cost"]["per_run"])
    assert 0.005 < device["weakest_detectable"] < 0.03 and device["sample_complexity"]
    assert any("runs will be skipped" in text for text in device["warnings"])
    assert cloud.submissions == 0 and not lab.store.exists()
