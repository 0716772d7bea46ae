"""Misaligned results, faults of wiring, and outages."""

import numpy as np
import polars as pl
import pytest

from ddotd.monitors import analyze, benchmark, fit_model
from tests.monitors.diagnosis.shots import Experiment, counting_order, named, pairs

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize(
    ("shift", "words"), [(1, "one circuit late"), (-1, "one circuit early"), (2, "two circuits")]
)
@pytest.mark.parametrize("design", [{"qubits": 6}, {"prepared": counting_order(6)}])
def test_shifted_results_are_misaligned_and_still_show_their_pair(design, shift, words):
    experiment = Experiment(**design).pair(0, 1, 0.1)
    analysis = experiment.analyze(np.roll(experiment.draw(), shift, axis=0))
    assert named(analysis) == [("misaligned", list(range(6)))]
    assert words in analysis.diagnoses[0].summary
    assert analysis.unusable and pairs(analysis) == {(0, 1)}
    assert analysis.readout["p1_given_0"].max() < 0.1


def test_a_buffer_that_slips_in_the_middle_of_the_run_is_misaligned():
    experiment = Experiment(12)
    outcomes = experiment.draw()
    outcomes[150:] = outcomes[149:-1].copy()
    assert named(experiment.analyze(outcomes)) == [("misaligned", list(range(12)))]


def test_one_late_instrument_leaves_the_other_qubits_usable():
    experiment = Experiment(12).pair(0, 1, 0.1)
    outcomes = experiment.draw()
    outcomes[:, :, 9:] = np.roll(outcomes[:, :, 9:], 1, axis=0)
    analysis = experiment.analyze(outcomes)
    assert named(analysis) == [("misaligned", [9, 10, 11])]
    assert pairs(analysis) == {(0, 1)} and not analysis.unusable


def test_on_a_late_chip_the_qubits_that_are_on_time_get_no_diagnosis():
    experiment = Experiment(12).pair(0, 1, 0.1)
    outcomes = experiment.draw()
    outcomes[:, :, :9] = np.roll(outcomes[:, :, :9], 1, axis=0)
    analysis = experiment.analyze(outcomes)
    assert named(analysis) == [("misaligned", list(range(9)))]
    assert pairs(analysis) == {(0, 1)} and analysis.unusable


def test_the_last_qubit_in_counting_order_is_inverted_and_not_late():
    experiment = Experiment(prepared=counting_order(5))
    outcomes = experiment.draw()
    outcomes[:, :, 4] ^= True
    assert named(experiment.analyze(outcomes)) == [("inverted", [4])]


def test_a_reversed_bit_order_is_one_entry_with_each_qubits_source():
    experiment = Experiment(5)
    analysis = experiment.analyze(experiment.draw()[:, :, ::-1])
    [diagnosis] = analysis.diagnoses
    assert (diagnosis.kind, diagnosis.qubits) == ("miswired", (0, 1, 3, 4))
    assert diagnosis.sources == (4, 3, 1, 0) and analysis.unusable


def test_a_qubit_that_copies_another_has_no_pair_or_joint_flip():
    experiment = Experiment(6)
    outcomes = experiment.draw()
    outcomes[:, :, 2] = outcomes[:, :, 5]
    analysis = experiment.analyze(outcomes)
    assert [(d.kind, d.qubits, d.sources) for d in analysis.diagnoses] == [("miswired", (2,), (5,))]
    with_it = analysis.pairs.filter((pl.col("source") == 2) | (pl.col("target") == 2))
    assert with_it["strength"].count() == 0 and with_it["coefficient"].max() > 0.9
    assert analysis.clusters == () and analysis.warnings[0].startswith("The outcome is almost")


@pytest.mark.parametrize("ones", [0, 0.5, 1])
def test_a_dead_chip_is_one_entry_and_unusable(ones):
    experiment = Experiment(12)
    analysis = experiment.analyze(experiment.rng.random((256, 128, 12)) < ones)
    assert named(analysis) == [("stuck", list(range(12)))] and analysis.unusable


def test_an_inverted_qubit_shows_in_all_zeros_and_all_ones_alone():
    experiment = Experiment(prepared=[[0] * 4, [1] * 4])
    outcomes = experiment.draw()
    outcomes[:, :, 1] ^= True
    assert named(experiment.analyze(outcomes)) == [("inverted", [1])]


def with_outage(experiment):
    outcomes = experiment.draw()
    broken = experiment.rng.choice(len(outcomes), 8, replace=False)
    for circuit in broken:
        qubits = experiment.rng.choice(4, experiment.rng.integers(1, 4), replace=False)
        outcomes[circuit][:, qubits] = experiment.bits[circuit, qubits] == 0
    recording = experiment.recording(outcomes)
    return recording, recording.select(np.setdiff1d(range(len(outcomes)), broken))


def test_broken_circuits_are_left_out_of_all_but_the_papers_coefficient():
    recording, clean = with_outage(Experiment(4, error=0.03).pair(0, 1, 0.045))
    analysis = analyze(recording)
    expected = analyze(clean)
    [diagnosis] = analysis.diagnoses
    assert (diagnosis.kind, diagnosis.size) == ("outage", 8 / 256)
    assert pairs(analysis) == pairs(expected) == {(0, 1)}
    assert np.allclose(analysis.readout, expected.readout)
    assert np.allclose(analysis.pairs["strength"], expected.pairs["strength"])
    assert np.allclose(analysis.joint_flips["strength"], expected.joint_flips["strength"])
    for model in (analysis.model, fit_model(recording, analysis.clusters)):
        assert np.allclose(model.matrix([0, 1, 2]), expected.model.matrix([0, 1, 2]))
    assert benchmark(recording, instances=20).to_dict() == benchmark(clean, instances=20).to_dict()

    rates = analysis.tallies.flips[:, 1] / 128
    state = recording.prepared[:, [1, 0]] @ [2, 1]
    means = np.bincount(state, rates) / np.bincount(state)
    coefficient = max(abs(means[1] - means[0]), abs(means[3] - means[2]))
    assert analysis.pairs["coefficient"][0] == pytest.approx(coefficient)


def test_circuits_that_read_at_random_are_an_outage_and_no_burst():
    experiment = Experiment(12)
    outcomes = experiment.draw()
    outcomes[100:110] = experiment.rng.random((10, 128, 12)) < 0.5
    assert named(experiment.analyze(outcomes)) == [("outage", list(range(12)))]


def test_a_run_with_most_circuits_broken_is_unusable():
    experiment = Experiment(12)
    outcomes = experiment.draw()
    outcomes[100:] = False
    analysis = experiment.analyze(outcomes)
    assert named(analysis) == [("outage", list(range(12)))] and analysis.unusable


def test_one_qubit_that_is_mostly_out_does_not_cost_the_others_their_circuits():
    experiment = Experiment(12).pair(0, 1, 0.04)
    outcomes = experiment.draw()
    outcomes[90:, :, 7] = experiment.rng.random((166, 128)) < 0.5
    analysis = experiment.analyze(outcomes)
    assert named(analysis) == [("outage", [7])] and not analysis.unusable
    assert len(analysis.usable_tallies.circuits) == 256 and pairs(analysis) == {(0, 1)}


@pytest.mark.parametrize("shots", [128, 1000])
def test_strong_pairs_and_poor_qubits_are_no_outage(shots):
    experiment = Experiment(10, shots=shots)
    for target, strength in enumerate([0.2, 0.3, 0.45, 0.6], start=1):
        experiment.pair(0, target, strength)
    experiment.chance[:, 5:8] += experiment.bits[:, 5:8] * [0.25, 0.4, 0.55]
    experiment.chance[:, 8] += 0.45 * experiment.bits[:, 1] * experiment.bits[:, 2]
    experiment.chance[experiment.time > 0.7, 9] += 0.2
    assert named(experiment.analyze()) == [("unstable", [9]), ("three_body", [8])]
