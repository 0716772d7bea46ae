import numpy as np
import pytest

from ddotd.monitors import Cluster, InputError, analyze, fit_model, prediction_error
from tests.monitors.model.devices import LABELS, STATES, STRUCTURES, full_matrix
from tests.monitors.tomography import brute_force as brute
from tests.monitors.tomography.brute_force import pair, simulate


def shapes(model):
    return [(cluster.qubits, cluster.neighbours) for cluster in model.clusters]


def test_smaller_models_are_products_of_reduced_matrices():
    matrix = full_matrix(STRUCTURES["mutual neighbours"], np.random.default_rng(0))
    recording = brute.recording_of(LABELS, STATES, matrix.T)

    def reduced(*places):
        return np.einsum("xyy->xy", brute.reduce_effects(brute.classical_effects(matrix), places))

    tpn = fit_model(recording).matrix(LABELS)
    assert np.allclose(tpn, brute.kron([reduced(place) for place in range(4)]))
    alone = fit_model(recording, STRUCTURES["mutual neighbours"], neighbours=False)
    assert np.allclose(alone.matrix([2, 4, 7, 30]), np.kron(reduced(1, 3), reduced(0, 2)))


def test_an_uncovered_cluster_loses_its_weakest_neighbour_until_the_next_run_covers_it():
    noise = {"crosstalk": [pair(0, 1, 0.2), pair(2, 1, 0.2), pair(3, 1, 0.02)]}
    clusters = [Cluster((0, 1), (2, 3))]
    recording = simulate(4, **noise)
    model = fit_model(recording.select(recording.prepared.sum(axis=1) < 4), clusters)
    assert shapes(model) == [((0, 1), (2,))]
    assert "falls back to qubits 0 and 1 with neighbouring qubit 2" in model.warnings[0]

    later = fit_model(simulate(4, {"circuits": 8, "cover": model.missing}, **noise), clusters)
    assert shapes(later) == [((0, 1), (2, 3))]
    assert later.warnings == later.missing == ()


def test_a_qubit_never_prepared_in_one_is_unknown_and_not_ideal():
    recording = simulate(3)
    model = fit_model(recording.select(recording.prepared[:, 2] == 0), [Cluster((0, 1, 2))])
    assert shapes(model) == [((0, 1), ())]
    assert {2: 1} in model.missing
    with pytest.raises(InputError, match="Qubit 2 was never prepared in 1"):
        model.matrix([2])


def test_clusters_may_name_qubits_that_the_run_lacks():
    model = fit_model(simulate(3), [Cluster((0, 1, 9), (8,)), Cluster((5, 6))])
    assert shapes(model) == [((0, 1), ())]


@pytest.mark.parametrize(
    "clusters", [[Cluster((0, 1)), Cluster((1, 2))], [Cluster(tuple(range(6)))]]
)
def test_overlapping_or_large_clusters_are_refused(clusters):
    with pytest.raises(InputError):
        fit_model(simulate(6), clusters)


def test_prediction_error_shows_a_stale_model():
    noise = {"error_range": (0.015, 0.015), "crosstalk": [pair(0, 1, 0.1)]}
    model = analyze(simulate(30, **noise)).model
    assert prediction_error(model, simulate(30, seed=1, **noise)) < 0.012
    noise["crosstalk"].append(pair(5, 9, 0.06))
    assert prediction_error(model, simulate(30, seed=1, **noise)) == pytest.approx(0.06, abs=0.012)


def test_prediction_error_uses_the_qubits_in_common():
    model = fit_model(simulate([1, 2, 3]), [Cluster((1, 2))])
    assert prediction_error(model, simulate([3, 2, 8], {"witness_circuits": 8})) < 0.02
    assert prediction_error(model, simulate([7, 8])) is None
