from itertools import permutations

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import t as student

from ddotd.monitors import make_design, weakest_detectable
from ddotd.monitors.tomography.estimators import estimate
from ddotd.monitors.tomography.significance import p_value
from ddotd.monitors.tomography.tallies import tally
from tests.monitors.tomography import brute_force as brute
from tests.monitors.tomography.brute_force import pair, simulate

LABELS = (7, 2, 30, 4)


def joint_flip_figure(covariances, states):
    """The mean over the pair's four states, unless one has over three times the others' mean."""
    by_state = np.bincount(states @ [2, 1], covariances) / (len(states) / 4)
    largest = by_state[abs(by_state).argmax()]
    others = (by_state.sum() - largest) / 3
    return largest if others / largest < 1 / 3 else by_state.mean()


@settings(max_examples=10)
@given(brute.generators, st.integers(2, 4))
def test_estimates_match_the_full_matrix(rng, width):
    matrix = brute.random_stochastic(rng, width)
    states = np.array(brute.bit_strings(width))
    effects = brute.classical_effects(matrix)
    found = estimate(tally(brute.recording_of(LABELS[:width], states, matrix.T)))
    for place, row in enumerate(found.readout.select("p1_given_0", "p0_given_1").rows()):
        alone = brute.reduce_effects(effects, [place]).real
        assert row == pytest.approx((alone[1, 0, 0], alone[0, 1, 1]), abs=1e-8)
    for j, i in permutations(range(width), 2):
        [row] = found.pairs.filter(source=LABELS[j], target=LABELS[i]).to_dicts()
        for name, case in [("coefficient", "worst"), ("coefficient_ac", "average")]:
            expected = brute.classical_coefficient(effects, j, i, case)
            assert row[name] == pytest.approx(expected, abs=1e-8)
        first, second = sorted([LABELS[i], LABELS[j]])
        covariances = [
            np.cov((states != state)[:, [i, j]].T, aweights=column, ddof=0)[0, 1]
            for state, column in zip(states, matrix.T, strict=True)
        ]
        joint = found.joint_flips.filter(first=first, second=second)["strength"].item()
        allowed = [joint_flip_figure(covariances, states[:, [i, j]])]
        if width > 2:
            # The other qubits' states add scatter, in which one state may not clearly stand out.
            allowed.append(np.mean(covariances))
        assert min(abs(joint - figure) for figure in allowed) < 1e-8


@given(st.floats(2, 12), st.floats(1, 1e4))
def test_p_value_is_students(z, freedom):
    found = p_value(np.array(-z), np.array(freedom), np.array(np.inf))
    assert found == pytest.approx(2 * student.sf(z, freedom), rel=1e-3, abs=0)


def test_detection_false_pairs_and_coverage_on_127_qubits():
    planted = [pair(2 * k, 2 * k + 1, 0.03) for k in range(20)]
    wanted = {(2 * k, 2 * k + 1) for k in range(20)}
    hits = 0
    false = 0
    true_z = []
    null_z = []
    for seed in range(20):
        found = estimate(tally(simulate(127, seed=seed, crosstalk=planted)))
        hits += len(wanted & found.links().keys())
        false += bool(found.links().keys() - wanted or found.joint_links())
        rows = found.pairs.filter(pl.col("source").is_in(range(0, 40, 2)))
        true = pl.col("target") == pl.col("source") + 1
        true_z += rows.filter(true).select((pl.col("strength") - 0.03) / pl.col("stderr")).rows()
        null_z += rows.filter(~true).select(pl.col("effect_0") / pl.col("effect_0_stderr")).rows()
    assert hits >= 0.95 * 400 and false <= 1
    assert 0.93 <= np.mean(np.abs(true_z) < 1.96) <= 0.97
    assert 0.93 <= np.mean(np.abs(null_z) < 1.96) <= 0.97


def test_readout_intervals_cover_under_heavy_scatter():
    recording = simulate(400, {"layout": "random"}, error_range=(0.05, 0.05), scatter=0.5)
    readout = estimate(tally(recording)).readout
    z = [(readout[n] - 0.05) / readout[f"{n}_stderr"] for n in ("p1_given_0", "p0_given_1")]
    assert 0.93 <= np.mean(np.abs(z) < 1.96) <= 0.97


def test_a_random_design_leaks_into_coefficients_but_not_into_strengths():
    design = {"layout": "random", "circuits": 300, "shots": 10_000}
    found = estimate(tally(simulate(79, design, crosstalk=[pair(32, 46, 0.41)])))
    assert found.links() == {(32, 46): pytest.approx(0.41, abs=0.02)}
    assert (found.pairs["coefficient"] > 0.03).sum() > 10
    # The target's own scatter is large, and its other strengths are that noise and no more.
    others = found.pairs.filter(~pl.col("significant"))
    assert others.filter(pl.col("target") != 46)["strength"].max() < 0.01
    assert others["strength"].max() < 0.03
    assert (others["strength"] < 4.5 * others["stderr"]).all()


def test_several_sources_of_one_target_are_all_found():
    planted = [pair(source, 0, 0.06) for source in range(1, 7)]
    found = estimate(tally(simulate(60, {"layout": "random"}, crosstalk=planted)))
    assert found.links() == {(source, 0): pytest.approx(0.06, abs=0.02) for source in range(1, 7)}


def test_effects_keep_their_sign_and_their_target_value():
    planted = [pair(0, 1, -0.05, target_state="1")]
    found = estimate(tally(simulate(4, crosstalk=planted, error_range=(0.08, 0.08))))
    row = found.pairs.select("effect_0", "effect_1", "strength").row(0)
    assert row == pytest.approx((0, -0.05, 0.05), abs=0.012)


def test_joint_flips_show_where_the_coefficient_is_blind():
    found = estimate(
        tally(simulate([9, 4, 6], joint_flips=[{"qubits": (9, 6), "strength": 0.025}]))
    )
    assert found.joint_links() == {(6, 9): pytest.approx(0.023, abs=0.003)}
    assert found.links() == {}


def test_a_certain_pair_below_min_strength_is_not_significant():
    tallies = tally(simulate(4, {"shots": 4000}, crosstalk=[pair(0, 1, 0.006)]))
    assert estimate(tallies).links() == {}
    assert list(estimate(tallies, min_strength=0.003).links()) == [(0, 1)]


def test_the_weakest_detectable_pair_is_found_and_half_of_it_mostly_not():
    limit = weakest_detectable(make_design(range(127)))
    for strength, low, high in [(limit, 0.88, 1), (limit / 2, 0, 0.5)]:
        planted = [pair(2 * k, 2 * k + 1, strength, target_state="1") for k in range(60)]
        recording = simulate(127, crosstalk=planted, error_range=(0.02, 0.02))
        assert low <= len(estimate(tally(recording)).links()) / 60 <= high


def test_some_designs_can_detect_nothing():
    assert weakest_detectable(make_design([0])) is None
    assert weakest_detectable(make_design(range(4), circuits=8, shots=1)) is None


def test_a_rate_that_is_low_by_chance_does_not_pass_for_precise():
    # In QDOT a sixth of the circuits has the source in 0, and here those saw few flips.
    for seed in (28, 49):
        noise = {"crosstalk": [pair(0, 1, 0.05, source_state="+")]}
        found = estimate(tally(simulate(27, {"protocol": "qdot"}, seed, **noise)))
        assert found.pairs["coefficient"].max() > 0.01
        assert found.links() == {}


def test_a_weak_source_is_found_beside_a_strong_one():
    planted = [pair(0, 1, 0.3), pair(2, 1, 0.04)]
    for seed in range(3):
        found = estimate(tally(simulate(27, seed=seed, crosstalk=planted)))
        assert set(found.links()) == {(0, 1), (2, 1)}
