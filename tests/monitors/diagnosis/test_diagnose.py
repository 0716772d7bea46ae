"""Whole analyses: the benchmark's scenarios, real recordings, and faults in combination."""

import json
from dataclasses import asdict, replace

import numpy as np
import pytest

from benchmarks.diagnoses import SCENARIOS, mistakes, run
from ddotd.monitors import analyze, read_recording
from tests.monitors.diagnosis.shots import Experiment, as_counts, joint_flips, named, pairs
from tests.monitors.tomography.brute_force import pair, simulate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("name", SCENARIOS)
def test_each_scenario_is_named_at_its_size_with_nothing_false(name):
    analysis = run(SCENARIOS[name], seed=0)
    assert mistakes(SCENARIOS[name], analysis) == set()
    assert analysis.unusable == (name == "late")
    for diagnosis, printed in zip(analysis.diagnoses, analysis.to_dict()["diagnoses"], strict=True):
        assert " ".join(printed) == "kind qubits sources size stderr summary advice"
        assert diagnosis.stderr > 0 and diagnosis.summary.endswith(".") and diagnosis.advice
        json.dumps(asdict(diagnosis), allow_nan=False)
        if chart := diagnosis.evidence:
            assert all(len(series.y) == len(chart.x) <= 100 for series in chart.series)


@pytest.mark.parametrize(
    "settings",
    [
        {"qubits": 2},
        {"qubits": 27, "error": 0.05},
        {"qubits": 27, "shots": 16},
        {"qubits": 27, "layout": "random"},
        {"qubits": 8, "shots": 2000, "circuits": 64, "error": 0.05},
    ],
    ids=str,
)
def test_healthy_runs_get_no_diagnosis(settings):
    for seed in range(4):
        assert Experiment(seed=seed, **settings).pair(0, 1, 0.12).analyze().diagnoses == ()


def test_cairo_has_two_unstable_qubits_and_no_pair_from_drift(hardware_data):
    analysis = analyze(read_recording(hardware_data / "ibm_cairo_12q.json.gz"))
    assert pairs(analysis) - {(14, 11)} == {(16, 19), (14, 16)}
    unstable = {d.qubits: d.size for d in analysis.diagnoses if d.kind == "unstable"}
    assert unstable == {(11,): pytest.approx(0.06, rel=1 / 3), (16,): pytest.approx(0.04, rel=0.2)}
    assert joint_flips(analysis) == set()


@pytest.mark.parametrize("name", ["10q_first", "10q_second", "12q"])
def test_hanoi_has_one_pair_and_a_failed_reset(hardware_data, name):
    analysis = analyze(read_recording(hardware_data / f"ibm_hanoi_{name}.json.gz"))
    assert pairs(analysis) == {(26, 25)}
    [reset] = [diagnosis for diagnosis in analysis.diagnoses if diagnosis.qubits == (16,)]
    assert (reset.kind, reset.size) == ("reset", pytest.approx(0.02, abs=0.002))
    assert any(
        "26→25 cannot be distinguished from a failed reset" in text for text in analysis.warnings
    )


@pytest.mark.parametrize("form", [lambda recording: recording, as_counts], ids=["shots", "counts"])
def test_eight_faults_at_once_on_named_qubits(form):
    experiment = Experiment(40).pair(0, 1, 0.12).pair(2, 3, 0.04).load(list(range(8, 16)), 0.06)
    experiment.chance[:, 4] += 0.05 * experiment.previous[:, 4]
    experiment.chance[experiment.time > 0.6, 5] += 0.1
    experiment.chance[:, 6] += 0.1 * (experiment.bits[:, 30] ^ experiment.bits[:, 31])
    outcomes = experiment.draw()
    experiment.add_bursts(outcomes, list(range(16, 22)), 0.05)
    experiment.add_joint_flips(outcomes, [32, 33], 0.03)
    outcomes[:, :, 24] ^= True
    outcomes[:, :, 25] = True
    outcomes[10:250:30, :, 27] ^= True
    labels = [f"Q{k}" for k in range(40)]
    recording = form(experiment.recording(outcomes, labels))
    analysis = analyze(replace(recording, lines={"B": tuple(labels[8:16])}))
    assert named(analysis) == [
        ("outage", ["Q27"]),
        ("inverted", ["Q24"]),
        ("stuck", ["Q25"]),
        ("bursts", labels[16:22]),
        ("load", labels[8:16]),
        ("reset", ["Q4"]),
        ("unstable", ["Q5"]),
        ("three_body", ["Q6"]),
    ]
    assert pairs(analysis) == {("Q0", "Q1"), ("Q2", "Q3"), ("Q30", "Q6"), ("Q31", "Q6")}
    assert joint_flips(analysis) == {("Q32", "Q33")}
    assert not analysis.unusable


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "reset", "qubits": [4], "size": 0.05},
        {"kind": "load", "size": 0.15},
        {"kind": "miswired", "qubits": [4, 5]},
        {"kind": "outage", "size": 0.05, "reads": "wrong"},
        {"kind": "bursts", "size": 0.05},
    ],
    ids=lambda fault: fault["kind"],
)
def test_faults_are_named_in_qdot_and_make_no_quantum_pair(fault):
    crosstalk = [pair(0, 1, 0.1, source_state="+")]
    analysis = analyze(simulate(6, {"protocol": "qdot"}, crosstalk=crosstalk, faults=[fault]))
    assert [diagnosis.kind for diagnosis in analysis.diagnoses] == [fault["kind"]]
    assert pairs(analysis) == {(0, 1)}
    [link] = analysis.quantum.links.rows()
    assert link[:3] == (0, 1, pytest.approx(0.1, abs=0.025)) and 0 < link[3] < 0.02


def test_leakage_and_separation_join_the_readout_table():
    details = {"leakage": np.array([0.01, 0]), "separation": np.array([4.5, np.nan])}
    readout = Experiment(2).analyze(**details).readout
    assert readout.select("leakage", "separation").rows() == [(0.01, 4.5), (0, None)]


def test_a_chance_pair_at_five_standard_errors_is_not_reported_beside_a_fault():
    analysis = run(SCENARIOS["rare_bursts"], seed=140)
    [row] = analysis.pairs.filter(source=91, target=107).to_dicts()
    assert row["strength"] > max(0.01, 5 * row["stderr"]) and not row["significant"]
