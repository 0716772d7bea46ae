import pytest

from tests.monitors.diagnosis.shots import Experiment, named, pairs

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
LINES = {"A": tuple(range(8)), "B": tuple(range(8, 16))}


def test_a_load_on_a_small_chip_takes_over_its_pairs_but_not_a_real_one():
    analysis = Experiment(5, shots=1000).load(list(range(5)), 0.12).pair(0, 1, 0.08).analyze()
    assert named(analysis) == [("load", list(range(5)))]
    assert analysis.diagnoses[0].size == pytest.approx(0.12, rel=0.1)
    assert analysis.estimates.links() == {(0, 1): pytest.approx(0.08, abs=0.015)}


def test_loads_on_both_lines_are_not_one_of_the_chip():
    experiment = Experiment(16).load(list(LINES["A"]), 0.05).load(list(LINES["B"]), 0.08)
    analysis = experiment.analyze(lines=LINES)
    assert named(analysis) == [("load", list(LINES["A"])), ("load", list(LINES["B"]))]
    assert "feed line B" in analysis.diagnoses[1].summary and pairs(analysis) == set()


def test_a_load_of_the_chip_is_not_repeated_for_its_lines():
    analysis = Experiment(16).load(list(range(16)), 0.1).analyze(lines=LINES)
    assert named(analysis) == [("load", list(range(16)))]


def test_a_chip_with_one_line_has_its_load_named_once():
    analysis = Experiment(8).load(list(range(8)), 0.06).analyze(lines={"A": LINES["A"]})
    assert named(analysis) == [("load", list(range(8)))]


@pytest.mark.parametrize(
    "links",
    [
        [(0, k) for k in range(1, 6)],
        [(k, 0) for k in range(1, 4)],
        [(k, (k + step) % 6) for k in range(6) for step in (1, -1)],
    ],
    ids=["one source", "one target", "ring"],
)
def test_many_pairs_are_no_load(links):
    experiment = Experiment(6)
    for source, target in links:
        experiment.pair(source, target, 0.04)
    analysis = experiment.analyze()
    assert analysis.diagnoses == () and pairs(analysis) == set(links)
