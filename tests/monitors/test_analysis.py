import json
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddotd.monitors import InputError, Recording, analyze, benchmark, read_recording
from tests.monitors.tomography import brute_force as brute
from tests.monitors.tomography.brute_force import pair, simulate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
read_once = cache(read_recording)


def printed(recording, all_pairs=True):
    return json.loads(json.dumps(analyze(recording).to_dict(all_pairs=all_pairs), allow_nan=False))


def warned(document, words):
    return any(words in text for text in document["warnings"])


@pytest.mark.parametrize("name", ["ibm_cairo_12q", "ibm_hanoi_10q_first"])
def test_hardware_coefficients_match_the_reference(hardware_data, name):
    document = printed(read_once(hardware_data / f"{name}.json.gz"))
    reference = pl.read_csv(hardware_data / f"{name}.qrem.csv").sort("source", "target")
    found = pl.DataFrame(document["pairs"]).select(reference.columns).sort("source", "target")
    assert found.shape == reference.shape
    assert abs(found.to_numpy() - reference.to_numpy()).max() < 1e-9
    assert warned(document, "with time")


def test_cairo_clusters_16_with_19_and_cn_beats_tpn(hardware_data):
    recording = read_once(hardware_data / "ibm_cairo_12q.json.gz")
    assert any({16, 19} <= set(cluster.qubits) for cluster in analyze(recording).clusters)
    errors = benchmark(recording).to_dict()["mitigation"]
    assert errors["cn"] < 0.7 * errors["tpn"] < errors["raw"] / 5


def test_hanoi_neither_gains_nor_loses_much_from_clusters(hardware_data):
    result = benchmark(read_once(hardware_data / "ibm_hanoi_10q_first.json.gz")).to_dict()
    assert result["mitigation"]["cn"] == pytest.approx(result["mitigation"]["tpn"], rel=0.25)


def test_the_document_lists_what_is_significant():
    flips = [{"qubits": (8, 3), "strength": 0.03}]
    recording = simulate([8, 1, 5, 3], crosstalk=[pair(5, 1, 0.05)], joint_flips=flips)
    document = printed(recording, all_pairs=False)
    assert (document["qubits"], document["circuits"], document["shots"]) == (
        [8, 1, 5, 3],
        256,
        32768,
    )
    [row] = document["pairs"]
    [flip] = document["joint_flips"]
    assert " ".join(row) == "source target coefficient coefficient_ac strength stderr significant"
    assert (row["source"], row["target"], flip["qubits"]) == (5, 1, [3, 8])
    assert [cluster["qubits"] for cluster in document["clusters"]] == [[1, 5], [3, 8]]
    assert document["warnings"] == []
    assert [len(printed(recording)[key]) for key in ("pairs", "joint_flips")] == [12, 6]


def test_raw_coefficients_fill_every_cluster_as_in_the_paper():
    assert analyze(simulate(9)).clusters == ()
    assert [len(c.qubits) for c in analyze(simulate(9), raw_coefficients=True).clusters] == [3] * 3


def test_counting_order_is_confounded_with_time_and_a_shuffle_is_not():
    recording = simulate(8)
    ordered = recording.select(np.lexsort(recording.prepared.T[::-1]))
    assert warned(printed(ordered), "confounds qubits 0, 1 and 2 with time")
    assert not warned(printed(recording), "with time")


def test_a_source_that_always_changes_with_another_qubit_is_doubted():
    recording = simulate(4, crosstalk=[pair(0, 1, 0.1)])
    inseparable = recording.select(recording.prepared[:, 0] == recording.prepared[:, 3])
    assert warned(printed(inseparable), "always changes state together with")


def test_one_qubit():
    document = printed(simulate([42], error_range=(0.02, 0.02)))
    assert document["readout"][0]["p0_given_1"] == pytest.approx(0.02, abs=0.005)
    assert document["pairs"] == document["clusters"] == document["warnings"] == []


def test_one_shot_of_one_circuit():
    document = printed(Recording.from_shots([0, 1], [[0, 1]], np.zeros((1, 1, 1), np.uint8)))
    errors = [(row["p1_given_0"], row["p0_given_1"]) for row in document["readout"]]
    assert errors == [(0, None), (None, 1)]
    assert warned(document, "No circuit prepares qubit 0 in 1")


def test_single_shots_show_pairs_but_no_joint_flips():
    document = printed(
        simulate(4, {"shots": 1, "circuits": 4000}, crosstalk=[pair(0, 1, 0.2)]), False
    )
    assert [(row["source"], row["target"]) for row in document["pairs"]] == [(0, 1)]
    assert warned(document, "Joint flips are missing")


def test_all_zeros_and_all_ones_give_errors_but_no_pairs():
    chances = [[0.9, 0.1, 0, 0], [0, 0.2, 0, 0.8]]
    document = printed(brute.recording_of([4, 6], [[0, 0], [1, 1]], chances, shots=1000))
    errors = [(row["p1_given_0"], row["p0_given_1"]) for row in document["readout"]]
    assert errors == [(0, 0.2), (0.1, 0)]
    assert document["pairs"] == document["clusters"] == []
    assert warned(document, "too few states for 2 of 2 ordered pairs")


def test_a_stuck_qubit_is_named_and_joins_no_cluster():
    stuck = [{"qubit": 2, "p1_given_0": 0, "p0_given_1": 1}]
    document = printed(simulate(5, readout=stuck), all_pairs=False)
    assert document["readout"][2]["p0_given_1"] == 1
    assert document["pairs"] == document["joint_flips"] == document["clusters"] == []
    assert warned(document, "same for 0 and 1 on qubit 2")


def test_a_noiseless_device_has_zeros_with_error_bars():
    document = printed(simulate(5, error_range=(0, 0)))
    for row in document["pairs"] + document["joint_flips"]:
        assert row["strength"] == 0 < row["stderr"] and not row["significant"]
    assert all(row["p1_given_0"] == 0 < row["p1_given_0_stderr"] for row in document["readout"])


def test_a_repeated_state_counts_by_its_shots():
    first = brute.recording_of([0], [[0], [1]], [[0.9, 0.1], [0, 1]], shots=100)
    again = brute.recording_of([0], [[0]], [[0.98, 0.02]], shots=300)
    [row] = printed(Recording.concatenate([first, again]))["readout"]
    assert row["p1_given_0"] == pytest.approx(16 / 400)


def test_unequal_shots_make_no_false_pairs():
    noise = {"crosstalk": [pair(0, 1, 0.05)], "error_range": (0.02, 0.02)}
    parts = [simulate(12, {"shots": n, "circuits": 48}, n, **noise) for n in (1, 30, 5000)]
    assert list(analyze(Recording.concatenate(parts)).estimates.links()) == [(0, 1)]


@given(brute.generators, st.integers(1, 9), st.integers(1, 12), st.sampled_from([1, 2, 6]))
def test_any_small_recording_gives_valid_json(rng, width, circuits, states):
    prepared = rng.integers(states, size=(circuits, width), dtype=np.uint8)
    offsets = np.cumsum([0, *rng.choice([1, 2, 50], circuits)])
    rows = np.packbits(rng.random((offsets[-1], width)) < rng.choice([0, 0.5, 1], width), axis=1)
    recording = Recording(tuple(range(width)), prepared, rows, offsets)
    document = printed(replace(recording, warnings=("From the file.",)))
    assert (document["shots"], len(document["readout"])) == (offsets[-1], width)
    assert document["warnings"][0] == "From the file."


@pytest.mark.parametrize("bad", [-0.1, float("nan")])
def test_a_bad_min_strength_is_refused(bad):
    with pytest.raises(InputError, match="min_strength"):
        analyze(simulate(2), min_strength=bad)


def test_a_ddot_analysis_imports_neither_scipy_stats_nor_pydantic():
    script = (
        "import sys, numpy; from ddotd.monitors import Recording, analyze, read_recording;"
        "analyze(Recording.from_shots([0], [[0]], numpy.zeros((1, 1, 1), 'uint8'))).to_dict();"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "polars" in loaded and not {"scipy.stats", "pydantic"} & set(loaded)
