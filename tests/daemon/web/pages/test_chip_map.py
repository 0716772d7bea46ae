import json
from dataclasses import replace
from importlib.util import find_spec
from itertools import combinations
from math import dist
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddotd.daemon.web.pages.chip_map import chip_map
from ddotd.daemon.web.pages.placement import along_couplers, on_a_grid, planar_couplers
from ddotd.daemon.web.pages.snapshot import ClusterMembers, Link, QubitErrors, Snapshot
from ddotd.monitors.core.layout import ChipLayout
from ddotd.monitors.drift.findings import Subject


def ibm_chip(name):
    # Found without importing the SDK, which takes seconds.
    sdk = Path(find_spec("qiskit_ibm_runtime").origin).parent
    folder = sdk / "fake_provider" / "backends" / name
    configuration = json.loads((folder / f"conf_{name}.json").read_text())
    qubits = tuple(range(configuration["n_qubits"]))
    return qubits, planar_couplers(qubits, configuration["coupling_map"])


def closest(places):
    return min((dist(a, b) for a, b in combinations(places.values(), 2)), default=1)


def measured(errors, pairs=(), clusters=()):
    return Snapshot(
        readout=[QubitErrors(qubit, *both) for qubit, both in errors.items()],
        links=[Link(Subject("crosstalk", (a, b)), strength) for a, b, strength in pairs],
        clusters=[ClusterMembers(qubits) for qubits in clusters],
    )


def point(text):
    return tuple(map(float, text.split(",")))


@st.composite
def graphs(draw):
    qubits = sorted(draw(st.sets(st.integers(0, 30), min_size=2, max_size=14)))
    edges = draw(st.sets(st.sampled_from(list(combinations(qubits, 2))), max_size=20))
    return tuple(qubits), tuple(sorted(edges))


@pytest.mark.parametrize("name", ["manila", "cairo", "sherbrooke", "kingston"])
def test_a_heavy_hex_chip_is_drawn_as_its_exact_lattice(name):
    qubits, couplers = ibm_chip(name)
    places = along_couplers(qubits, couplers)
    assert {dist(places[a], places[b]) for a, b in couplers} == {1}
    assert closest(places) == 1
    width, height = map(max, zip(*places.values(), strict=True))
    assert height <= width


def test_a_lattice_with_shuffled_labels_still_unfolds():
    qubits, couplers = ibm_chip("kingston")
    shuffled = planar_couplers(qubits, [(a * 37 % 156, b * 37 % 156) for a, b in couplers])
    places = along_couplers(qubits, shuffled)
    assert max(dist(places[a], places[b]) for a, b in shuffled) < 2
    assert closest(places) > 0.6


def test_all_to_all_coupling_is_not_drawn():
    assert planar_couplers(range(36), combinations(range(36), 2)) == ()


@given(graphs())
def test_every_qubit_gets_a_place_of_its_own(graph):
    qubits, edges = graph
    for places in (along_couplers(qubits, edges), on_a_grid(qubits, [], list(edges))):
        assert sorted(places) == list(qubits)
        assert closest(places) > 0.5


def test_without_a_coupling_map_clusters_and_their_neighbours_stay_together():
    clusters = [[1, 22, 26], [14, 16, 19]]
    places = on_a_grid(range(27), clusters, [(14, 11)])
    for a, b in [(14, 11), *(pair for members in clusters for pair in combinations(members, 2))]:
        assert dist(places[a], places[b]) < 1.5


def test_an_arrow_points_at_its_target_and_widens_with_strength():
    chip = chip_map(measured(dict.fromkeys(range(4), (0.01, 0.01)), [(3, 0, 0.1), (1, 2, 0.02)]))
    places = {disc.errors.qubit: point(disc.centre) for disc in chip.discs}
    weak, strong = chip.arrows
    tip = point(strong.head.split()[0])
    assert min(places, key=lambda qubit: dist(places[qubit], tip)) == 0
    assert strong.width > weak.width


def test_the_larger_error_gives_the_shade_and_an_unknown_one_gives_none():
    chip = chip_map(measured({0: (0.001, 0.3), 1: (0.001, 0.002), 2: (0.001, None)}), {1})
    assert [(disc.shade, disc.marked) for disc in chip.discs] == [
        (6, False),
        (0, True),
        (None, False),
    ]


def test_a_tracked_qubit_that_the_run_left_out_is_not_drawn():
    chip = chip_map(measured({0: (0.01, 0.01), 1: (0.01, 0.01)}, [(0, 9, None)], [[0, 9]]))
    assert chip.arrows == chip.outlines == []


def test_a_named_square_chip_is_drawn_as_its_lattice():
    names = tuple(f"QB{number}" for number in range(1, 13))
    across = [(names[n], names[n + 1]) for n in range(12) if n % 4 != 3]
    down = [(names[n + 4], names[n]) for n in range(8)]
    places = along_couplers(names, planar_couplers(names, across + down))
    assert [places[name] for name in names] == [(n % 4, n // 4) for n in range(12)]


def test_without_couplers_each_feed_line_is_a_row():
    errors = dict.fromkeys(["A1", "A2", "B1", "B2", "spare"], (0.01, 0.01))
    layout = ChipLayout(lines={"upper": ("B2", "A1", "gone"), "lower": ("A2", "B1")})
    chip = chip_map(replace(measured(errors), layout=layout))
    rows = {disc.errors.qubit: (point(disc.centre)[1], disc.line) for disc in chip.discs}
    assert rows["B2"] == rows["A1"] < rows["A2"] == rows["B1"] < rows["spare"]
    assert (rows["A1"][1], rows["spare"][1]) == ("upper", None)
    assert set(chip.line_tags) == {"upper", "lower"}
