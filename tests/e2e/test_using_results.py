"""From a running daemon to a better experiment: the model, the best qubits and the client."""

import re
from itertools import pairwise

import polars as pl
import pytest

from ddotd import client
from ddotd.monitors import InputError
from tests.harness import Lab, pair, simulated
from tests.test_docs import blocks

# On a ring of 20, the six lowest errors hold cross-talk, and qubits 10 to 15 are clean.
ERRORS = [0.008] * 6 + [0.02] * 4 + [0.011] * 6 + [0.02] * 4
RING = simulated(
    "ring",
    qubits=20,
    coupling_map=[[qubit, (qubit + 1) % 20] for qubit in range(20)],
    readout=[{"qubit": q, "p1_given_0": e, "p0_given_1": e} for q, e in enumerate(ERRORS)],
    crosstalk=[pair(0, 1, 0.03), pair(2, 3, 0.03), pair(4, 5, 0.03)],
    shots=512,
    wander=0,
)
LINE_ERRORS = [(0.1, 0.2), (0.02, 0.06), (0.03, 0.08), (0.1, 0.2)]
LINE = simulated(
    qubits=4,
    coupling_map=[[0, 1], [1, 2], [2, 3]],
    readout=[
        {"qubit": q, "p1_given_0": a, "p0_given_1": b} for q, (a, b) in enumerate(LINE_ERRORS)
    ],
    shots=2000,
    scatter=0,
    wander=0,
)
NAMED = simulated(
    "named",
    qubits=["QB1", "QB2", "0_1"],
    crosstalk=[pair("QB1", "0_1", 0.1)],
    changes=[{"at_run": 4, "readout": [{"qubit": "QB2", "p0_given_1": 0.2}]}],
)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("lab"))
    lab.configure(RING, LINE, NAMED)
    lab.start()
    for device, runs in (("ring", 2), ("lab", 1), ("named", 5)):
        for _ in range(runs):
            lab.run_now(device)
    yield lab
    lab.close()


def test_the_guide_corrects_a_bell_state_on_aer(lab, capsys):
    from qiskit_aer import AerSimulator
    from qiskit_aer.noise import NoiseModel, ReadoutError

    noise = NoiseModel()
    for qubit, (up, down) in enumerate(LINE_ERRORS):
        noise.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])
    backend = AerSimulator(noise_model=noise, coupling_map=LINE["coupling_map"], seed_simulator=1)
    [guide] = blocks("python", "correct-counts.md")
    names = {"URL": lab.url, "backend": backend}
    exec(guide, names)

    assert sorted(names["circuit"].layout.final_index_layout()) == [1, 2]
    counts = names["result"].get_counts()
    assert (counts["00"] + counts["11"] - counts["01"] - counts["10"]) / 10_000 < 0.85
    assert names["zz"].value == pytest.approx(1, abs=3 * names["zz"].stderr)
    assert names["zz"].stderr < 0.01
    assert re.fullmatch(r"[\d.]+ ± [\d.]+\n", capsys.readouterr().out)


def test_the_best_qubits_of_a_ring_avoid_cross_talk(lab):
    choice = lab.json("qubits", "ring", "--best", 6)
    assert sorted(choice["best"]) == list(range(10, 16))
    assert all(abs(a - b) == 1 for a, b in pairwise(choice["best"]))
    assert [row["qubit"] for row in choice["avoid"]] == [1, 3, 5]
    assert "Qubit 0 disturbs its readout" in choice["avoid"][0]["reason"]
    assert {row["qubit"] for row in choice["ranking"][:3]} == {0, 2, 4}
    assert f"initial_layout={choice['best']}" in lab.ddotd("qubits", "ring", "--best", 6).stdout
    with pytest.raises(InputError, match="no 21 connected qubits"):
        client.best_qubits(lab.url, "ring", 21)


def test_mitigate_says_what_it_assumed_averaged_over_and_how_old_the_model_is(lab):
    (lab.folder / "one.json").write_text('{"0": 9850, "1": 150}')
    averaged = lab.json("mitigate", "named", "one.json", "--qubits", "0_1")
    assert averaged["expectations"][0]["qubits"] == averaged["measured_qubits"] == ["0_1"]
    assert averaged["expectations"][0]["value"] > 1.05
    effect = re.search(r"qubit QB1 by (0\.\d+)", averaged["warnings"][0])[1]
    assert float(effect) == pytest.approx(0.1, abs=0.03)
    assert "impossible" in averaged["warnings"][1]
    assert 0 < averaged["model_age_seconds"] < 600
    for option in (["--idle"], ["--given", "QB1=0"]):
        fixed = lab.json("mitigate", "named", "one.json", "--qubits", "0_1", *option)
        assert fixed["expectations"][0]["value"] == pytest.approx(1, abs=0.02)
        assert fixed["warnings"] == []

    (lab.folder / "two.json").write_text('{"00": 80, "10": 20}')
    guessed = lab.ddotd("mitigate", "lab", "two.json", "--expectation", "ZI")
    assert "read as qubits 0, 1, left to right" in guessed.stdout
    assert re.search(r"The model is \S+ old", guessed.stdout) and "Z(0) " in guessed.stdout
    assert "assumed to be 0 and 1" in guessed.stderr and "--bit-order" in guessed.stderr
    assert "as 16=1" in lab.ddotd("mitigate", "lab", "two.json", "--given", "3", status=2).stderr


def test_a_firing_alert_warns_whoever_uses_its_qubits(lab):
    model = client.load_model(lab.url, "named")
    assert model.qubits == tuple(model.measured_at) == ("QB1", "QB2", "0_1")
    [warning] = model.mitigate({"0": 99, "1": 1}, ["QB2"]).warnings
    assert warning.startswith("ReadoutDrift is firing on qubit QB2")
    assert client.load_model(lab.url, "named", at=model.measured_at["QB1"]).alerts == ()
    avoided = {row["qubit"]: row["reason"] for row in lab.api("devices/named/qubits")["avoid"]}
    assert "ReadoutDrift" in avoided["QB2"]


def test_the_client_gives_the_history_as_polars_tables(lab):
    history = client.load_history(lab.url, "named")
    assert len(history) == 5 and history.schema["started_at"] == pl.Datetime("us", "UTC")
    strengths = client.load_pair(lab.url, "named", "QB1", "0_1")["strength"]
    assert strengths.mean() == pytest.approx(0.1, abs=0.02)
    errors = client.load_qubit(lab.url, "named", "QB2")["p0_given_1"]
    assert (errors > 0.1).to_list() == [False, False, False, True, True]
    query = "SELECT count(*) AS n FROM pairs WHERE device = 'ring'"
    token = (lab.store / "token").read_text()
    assert client.sql(lab.url, query, token=token)["n"].to_list() == [2 * 20 * 19]


def test_the_client_explains_failures(lab):
    with pytest.raises(InputError, match="did you mean ring"):
        client.load_model(lab.url, "rnig")
    with pytest.raises(InputError, match="token="):
        client.sql(lab.url, "SELECT 1")
    with pytest.raises(ConnectionError, match="Cannot reach"):
        client.load_model("http://127.0.0.1:9", "ring")


def test_exclude_and_include_from_the_command_line(lab):
    runs = [run["run"] for run in lab.runs("named")][-2:]
    [repair] = lab.json("exclude", *runs)
    assert (repair["device"], repair["runs"]) == ("named", runs)
    assert [(a["name"], a["state"]) for a in repair["alerts"]] == [("ReadoutDrift", "resolved")]
    assert client.load_model(lab.url, "named").errors[1, 1] < 0.05
    assert "no analysed run 999" in lab.ddotd("include", *runs, 999, status=2).stderr
    assert lab.api("alerts") == []
    assert "included runs" in lab.ddotd("include", *runs).stdout
    [alert] = lab.api("alerts")
    [accepted] = lab.json("accept", "named", "--alert", alert["id"])
    assert (accepted["id"], lab.api("alerts")) == (alert["id"], [])
