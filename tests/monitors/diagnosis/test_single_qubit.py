"""Failed resets, unstable qubits and three-body effects."""

import numpy as np
import pytest

from ddotd.monitors import Cluster
from tests.monitors.diagnosis.shots import Experiment, counting_order, named, pairs

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_a_reset_has_the_size_of_its_larger_value_and_a_chart_that_shows_it():
    experiment = Experiment(6, shots=1000)
    experiment.chance[:, 2] += experiment.previous[:, 2] * (0.04 - 0.03 * experiment.bits[:, 2])
    [reset] = experiment.analyze().diagnoses
    assert (reset.kind, reset.qubits) == ("reset", (2,))
    assert reset.size == pytest.approx(0.04, abs=3 * reset.stderr)
    assert np.diff(reset.evidence.series[0].y) == pytest.approx(0.04, abs=0.005)


def test_a_reset_that_fails_on_the_whole_chip_is_one_entry():
    experiment = Experiment(12)
    experiment.chance += 0.05 * experiment.previous
    assert named(experiment.analyze()) == [("reset", list(range(12)))]


@pytest.mark.parametrize(("qubits", "circuits"), [(2, 8), (3, 8), (4, 8), (4, 16), (8, 16)])
def test_a_failed_reset_makes_no_pair_in_a_small_design(qubits, circuits):
    for seed in range(5):
        experiment = Experiment(qubits, seed, circuits=circuits, shots=4000)
        experiment.chance[:, 1] += 0.04 * experiment.previous[:, 1]
        assert pairs(experiment.analyze(experiment.draw(scatter=0))) == set()


def test_where_a_reset_equals_a_pair_the_pair_is_kept_with_a_warning():
    experiment = Experiment(prepared=counting_order(7), shots=1000)
    experiment.chance[:, 5] += 0.05 * experiment.previous[:, 5]
    analysis = experiment.analyze()
    assert analysis.diagnoses == () and pairs(analysis) == {(6, 5)}
    assert any(
        "6→5 cannot be distinguished from a failed reset" in text for text in analysis.warnings
    )


@pytest.mark.parametrize(
    "is_worse",
    [lambda t: t > 0.8, lambda t: (t > 0.4) & (t < 0.5), lambda t: (7 * t).astype(int) % 2 == 1],
    ids=["step", "brief", "switching"],
)
def test_an_unstable_qubit_has_the_gap_between_its_levels(is_worse):
    experiment = Experiment(12).pair(0, 5, 0.04)
    experiment.chance[is_worse(experiment.time), 5] += 0.1
    analysis = experiment.analyze()
    assert named(analysis) == [("unstable", [5])] and pairs(analysis) == {(0, 5)}
    assert analysis.diagnoses[0].size == pytest.approx(0.1, rel=1 / 3)


def test_in_counting_order_a_step_is_no_pair_and_a_pair_is_no_step():
    experiment = Experiment(prepared=counting_order(9), shots=500).pair(0, 6, 0.06)
    experiment.chance[experiment.time > 0.44, 4] += 0.06
    analysis = experiment.analyze()
    assert named(analysis) == [("unstable", [4])] and pairs(analysis) == {(0, 6)}


def test_small_steps_and_interactions_are_not_reported():
    experiment = Experiment(6, shots=2000)
    experiment.chance[experiment.time > 0.5, 0] += 0.02
    experiment.chance[:, 1] += 0.01 * (experiment.bits[:, 2] ^ experiment.bits[:, 3])
    analysis = experiment.analyze()
    assert analysis.diagnoses == () and pairs(analysis) == set()


def test_sources_with_no_effect_on_average_still_join_the_cluster():
    experiment = Experiment(8)
    experiment.chance[:, 4] += 0.1 * (experiment.bits[:, 1] ^ experiment.bits[:, 6])
    analysis = experiment.analyze()
    [diagnosis] = analysis.diagnoses
    assert (diagnosis.sources, diagnosis.size) == ((1, 6), pytest.approx(-0.2, abs=0.02))
    assert analysis.pairs.filter("significant")["strength"].max() < 0.015
    assert analysis.clusters == (Cluster((1, 4, 6)),)


@pytest.mark.parametrize("qubits", [3, 5])
def test_in_a_full_factorial_a_modulated_strength_equals_the_coefficient(qubits):
    experiment = Experiment(prepared=counting_order(qubits), shots=20_000, error=0.005)
    experiment.chance[:, 2] += 0.07 * experiment.bits[:, 0] * experiment.bits[:, 1]
    analysis = experiment.analyze(experiment.draw(scatter=0))
    assert named(analysis) == [("three_body", [2])]
    assert analysis.pairs["strength"].to_list() == pytest.approx(analysis.pairs["coefficient"])
    found = analysis.pairs.filter("significant")["strength"].to_list()
    assert found == pytest.approx([0.035, 0.035], abs=0.003)
