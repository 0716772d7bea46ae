from itertools import pairwise

import pytest

from tests.monitors.diagnosis.shots import Experiment, joint_flips, named, pairs

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_two_groups_are_two_entries_with_their_own_shares():
    experiment = Experiment(24)
    outcomes = experiment.draw()
    experiment.add_bursts(outcomes, list(range(8)), 0.06)
    experiment.add_bursts(outcomes, list(range(12, 17)), 0.02)
    analysis = experiment.analyze(outcomes)
    assert {diagnosis.qubits: diagnosis.size for diagnosis in analysis.diagnoses} == {
        tuple(range(8)): pytest.approx(0.06, rel=0.1),
        tuple(range(12, 17)): pytest.approx(0.02, rel=0.2),
    }
    assert joint_flips(analysis) == set()


def test_a_joint_flip_inside_a_burst_is_still_found():
    experiment = Experiment(12)
    outcomes = experiment.draw()
    experiment.add_joint_flips(outcomes, [3, 7], 0.03)
    experiment.add_bursts(outcomes, list(range(12)), 0.05)
    analysis = experiment.analyze(outcomes)
    assert named(analysis) == [("bursts", list(range(12)))]
    assert analysis.diagnoses[0].size == pytest.approx(0.05, rel=0.1)
    assert joint_flips(analysis) == {(3, 7)}


def test_bursts_that_only_relax_qubits_make_no_joint_flips():
    experiment = Experiment(16)
    outcomes = experiment.draw()
    outcomes[experiment.rng.random(outcomes.shape[:2]) < 0.04] = False
    analysis = experiment.analyze(outcomes)
    assert named(analysis) == [("bursts", list(range(16)))]
    assert joint_flips(analysis) == pairs(analysis) == set()


@pytest.mark.parametrize(
    "links",
    [
        list(pairwise(range(7))),
        [(0, 1), (1, 2), (2, 3), (0, 3)],
        [(0, k) for k in range(1, 6)],
        [(0, 1), (1, 2), (0, 2)],
    ],
    ids=["chain", "ring", "star", "triangle"],
)
def test_a_few_joint_flips_are_no_burst(links):
    experiment = Experiment(8)
    outcomes = experiment.draw()
    for link in links:
        experiment.add_joint_flips(outcomes, list(link), 0.02)
    analysis = experiment.analyze(outcomes)
    assert analysis.diagnoses == () and joint_flips(analysis) == set(links)


def test_rare_bursts_show_in_a_run_with_an_eighth_of_the_shots():
    experiment = Experiment(27, shots=16)
    outcomes = experiment.draw()
    experiment.add_bursts(outcomes, list(range(27)), 0.01)
    assert named(experiment.analyze(outcomes)) == [("bursts", list(range(27)))]
