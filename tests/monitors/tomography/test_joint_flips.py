import pytest

from tests.monitors.diagnosis.shots import Experiment, counting_order, joint_flips


@pytest.mark.parametrize(
    "design",
    [
        {"qubits": 20},
        {"prepared": [[0] * 6, [1] * 6], "shots": 20_000},
        {"prepared": counting_order(2), "shots": 20_000},
    ],
    ids=["balanced", "all-0 and all-1", "four states"],
)
def test_a_joint_flip_in_one_state_has_that_states_size(design):
    experiment = Experiment(**design)
    outcomes = experiment.draw()
    experiment.add_joint_flips(outcomes, [0, 1], 0.03, experiment.bits[:, :2].all(axis=1))
    analysis = experiment.analyze(outcomes)
    assert joint_flips(analysis) == {(0, 1)}
    assert analysis.joint_flips["strength"][0] == pytest.approx(0.0265, abs=0.005)
    assert [row["qubits"] for row in analysis.to_dict()["joint_flips"]] == [[0, 1]]


def test_a_joint_flip_in_every_state_is_pooled():
    experiment = Experiment(6)
    outcomes = experiment.draw()
    experiment.add_joint_flips(outcomes, [0, 1], 0.03)
    analysis = experiment.analyze(outcomes)
    assert analysis.joint_flips["strength"][0] == pytest.approx(analysis.tallies.covariance[0, 1])


def test_joint_flips_in_a_few_circuits_only_are_scatter():
    experiment = Experiment(6, shots=1000)
    outcomes = experiment.draw()
    experiment.add_joint_flips(outcomes, [0, 1], 0.3, experiment.time < 0.05)
    row = experiment.analyze(outcomes).joint_flips.row(0, named=True)
    assert row["strength"] > 0.008 and row["stderr"] > 0.002
