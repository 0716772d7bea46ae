from itertools import combinations, permutations, product

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings

from ddotd.monitors import Povm, analyze
from tests.monitors.tomography import brute_force as brute
from tests.monitors.tomography.brute_force import generators, pair, simulate

QDOT = {"protocol": "qdot"}


def witness_bound(effects):
    """Proposition 1, for the best two products of X and Y eigenstates."""
    width = len(effects).bit_length() - 1
    states = [brute.kron(row) for row in product(brute.DENSITIES[2:], repeat=width)]
    return max(
        abs(brute.born(effects, p - q)).sum() / 2 / len(effects) / np.linalg.norm(p - q)
        for p, q in combinations(states, 2)
    )


def entangling_effects(rng):
    """Coherent as a pair, while each qubit alone is classical."""
    paulis = [2 * brute.DENSITIES[code] - np.eye(2) for code in rng.choice([2, 4], 2)]
    term = rng.uniform(0.02, 0.1) * np.kron(*paulis)
    matrix = 0.5 * np.eye(4) + 0.125
    return brute.classical_effects(matrix) + np.multiply.outer([1, -1, -1, 1], term)


def test_tables_match_the_full_detector():
    labels = (5, 1, 3)
    effects = brute.random_effects(np.random.default_rng(0), 3)
    analysis = analyze(brute.measured(labels, effects))
    povm = Povm(labels, effects)
    for place, found in enumerate(analysis.readout["coherence"]):
        alone = brute.reduce_effects(effects, [place])
        assert found == pytest.approx(brute.worst_case(alone, alone * np.eye(2)))
    for source, target in permutations(labels, 2):
        [row] = analysis.pairs.filter(source=source, target=target).to_dicts()
        for case, suffix in [("worst", ""), ("average", "_ac")]:
            quantum = povm.coefficient(source, target, case=case)
            classical = povm.coefficient(source, target, case=case, quantum=False)
            assert row[f"quantum_coefficient{suffix}"] == pytest.approx(quantum, abs=1e-7)
            assert row[f"coefficient{suffix}"] == pytest.approx(classical, abs=1e-7)


@settings(max_examples=10)
@given(generators)
def test_the_bound_is_the_papers_and_at_most_the_strength(rng):
    for qubits, effects in [([0], brute.random_effects(rng, 1)), ([0, 1], entangling_effects(rng))]:
        bounds = analyze(brute.measured(qubits, effects, repeats=3)).coherence_bounds
        [row] = bounds.filter("significant").to_dicts()
        assert row["qubits"] == qubits
        assert row["bound"] == pytest.approx(witness_bound(effects), abs=1e-5)
        assert row["bound"] <= brute.average_case(effects, effects * np.eye(len(effects))) + 1e-9


def test_a_tilted_axis_shows_in_qdot_and_in_witness_circuits():
    for design in (QDOT, {"witness_circuits": 88}):
        document = analyze(simulate(8, design, readout=[{"qubit": 3, "tilt": 0.3}])).to_dict()
        expected = np.eye(8)[3] * 0.97 * np.sin(0.3) / 2
        assert [row["coherence"] for row in document["readout"]] == pytest.approx(
            expected, abs=0.02
        )
        assert [row["qubits"] for row in document["coherence_bounds"]] == [[3]]
        assert document["pairs"] == document["warnings"] == []


def test_cross_talk_that_only_plus_triggers_is_listed():
    recording = simulate(8, QDOT, crosstalk=[pair(2, 5, 0.1, source_state="+")])
    [row] = analyze(recording).to_dict()["pairs"]
    assert (row["source"], row["target"], row["significant"]) == (2, 5, True)
    assert row["quantum_coefficient"] == pytest.approx(0.1, abs=0.015)
    assert row["coefficient"] < 0.02
    assert analyze(recording, min_strength=0.15).to_dict()["pairs"] == []


def test_shot_noise_does_not_lift_a_weak_pair_over_min_strength():
    recording = simulate(4, QDOT, crosstalk=[pair(0, 1, 0.006)], error_range=(0.001, 0.001))
    assert analyze(recording).pairs.row(0, named=True)["quantum_coefficient"] > 0.01
    assert analyze(recording).to_dict()["pairs"] == []
    assert len(analyze(recording, min_strength=0.001).to_dict()["pairs"]) == 1


def test_a_strong_source_does_not_leak_and_quantum_stays_above_classical():
    pairs = analyze(simulate(20, QDOT, crosstalk=[pair(0, 1, 0.41)])).pairs
    assert pairs.filter("significant").select("source", "target").rows() == [(0, 1)]
    assert pairs.filter(pl.col("source") > 0)["quantum_coefficient"].max() < 0.1
    for name in ("coefficient", "coefficient_ac"):
        assert (pairs[f"quantum_{name}"] >= pairs[name] - 1e-12).all()


@pytest.mark.parametrize(
    ("width", "design"),
    [
        (127, {"witness_circuits": 88}),
        (79, {"witness_circuits": 16, "circuits": 160, "shots": 2000}),
        (30, QDOT),
    ],
)
def test_bounds_stay_silent_on_a_classical_device(width, design):
    noise = {
        "crosstalk": [pair(0, 1, 0.41), pair(4, 9, 0.1)],
        "joint_flips": [{"qubits": (2, 3), "strength": 0.05}],
        "readout": [{"qubit": 6, "p0_given_1": 0.3}],
    }
    for seed in range(2):
        bounds = analyze(simulate(width, design, seed, **noise)).coherence_bounds
        assert len(bounds) == width * (width + 1) // 2
        assert not bounds["significant"].any()


def test_too_few_circuits_give_missing_values_and_warnings():
    analysis = analyze(simulate(3, {**QDOT, "circuits": 5, "layout": "random"}))
    assert analysis.pairs["quantum_coefficient"].null_count() == 6
    assert any("Coherence is missing" in text for text in analysis.warnings)
    assert any("Quantum coefficients are missing for 6" in text for text in analysis.warnings)
