from itertools import combinations, pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddotd.monitors import InputError
from ddotd.monitors.model.graphs import connected_components
from ddotd.monitors.model.selection import QubitQuality, best_qubits, reasons_to_avoid

RING = [(qubit, (qubit + 1) % 20) for qubit in range(20)]


def qualities(errors, variations=()):
    variations = dict(variations)
    return [QubitQuality(q, error, variations.get(q, 0)) for q, error in enumerate(errors)]


def best(errors, count, links=(), edges=RING, avoid=(), variations=()):
    return best_qubits(
        qualities(errors, variations), count, links=links, coupling_map=edges, avoid=avoid
    )


def is_connected(qubits, edges):
    graph = {q: [b for edge in edges for a, b in (edge, edge[::-1]) if a == q] for q in qubits}
    return len(connected_components(qubits, graph)) == 1


def test_a_clean_stretch_beats_lower_errors_with_cross_talk():
    errors = [0.008] * 6 + [0.02] * 4 + [0.011] * 6 + [0.02] * 4
    links = [((0, 1), 0.03), ((2, 3), 0.03), ((4, 5), 0.03)]
    assert sorted(best(errors, 6)) == list(range(6))
    chosen = best(errors, 6, links)
    assert sorted(chosen) == list(range(10, 16))
    assert all(abs(a - b) == 1 for a, b in pairwise(chosen))


def test_an_unsteady_qubit_loses_to_a_steady_one():
    assert best([0.01, 0.012], 1, edges=[]) == [0]
    assert best([0.01, 0.012], 1, edges=[], variations={0: 0.005}) == [1]


def test_an_avoided_qubit_is_taken_only_to_connect():
    line = list(pairwise(range(5)))
    assert sorted(best([0.01, 0.01, 0.001, 0.02, 0.02], 2, edges=line, avoid=[2])) == [0, 1]
    assert sorted(best([0.01, 0.01, 0.001, 0.02, 0.02], 3, edges=line, avoid=[2])) == [0, 1, 2]


def test_a_small_island_of_good_qubits_does_not_trap_the_search():
    edges = [(0, 1), (2, 3), (3, 4)]
    assert sorted(best([0.001, 0.001, 0.03, 0.03, 0.03], 3, edges=edges)) == [2, 3, 4]
    with pytest.raises(InputError, match="no 4 connected qubits"):
        best([0.01] * 5, 4, edges=edges)


@given(
    errors=st.lists(st.floats(0, 0.1), min_size=8, max_size=8),
    chords=st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7)), max_size=4),
    links=st.dictionaries(st.sampled_from(list(combinations(range(8), 2))), st.floats(0, 0.1)),
    count=st.integers(1, 8),
)
def test_small_devices_get_the_cheapest_connected_set(errors, chords, links, count):
    edges = [*pairwise(range(8)), *chords]

    def cost(qubits):
        inside = [strength for pair, strength in links.items() if set(pair) <= set(qubits)]
        return sum(errors[qubit] for qubit in qubits) + sum(inside)

    chosen = best(errors, count, links.items(), edges)
    possible = [qubits for qubits in combinations(range(8), count) if is_connected(qubits, edges)]
    assert tuple(sorted(chosen)) in possible
    assert cost(chosen) == pytest.approx(min(map(cost, possible)), abs=1e-6)


def test_each_reason_names_its_figure():
    figures = qualities([0.01, 0.2, 0.01, 0.01, 0.01, 0.01, 0.01], {2: 0.03})
    reasons = reasons_to_avoid(figures, {(0, 3): 0.05, (0, 6): 0.011}, {(4, 5): 0.025})
    assert reasons == {
        1: ["Its readout error is 0.200, against a median of 0.010."],
        2: ["Its readout error varies by 0.030 from run to run."],
        3: ["Qubit 0 disturbs its readout by 0.050."],
        4: ["It flips together with qubit 5, by 0.025."],
        5: ["It flips together with qubit 4, by 0.025."],
    }
