import pytest

from ddotd.monitors.core.layout import ChipLayout

EDGES = (("A1", "A2"), ("B1", "A2"), ("C1", "C2"))
LINES = {"A": ("A1", "A2", "A3"), "B": ("B1",)}


@pytest.mark.parametrize(
    ("layout", "pair", "words"),
    [
        (ChipLayout(EDGES, LINES), "A1 A2", "coupled and on the same feed line A"),
        (ChipLayout(EDGES, LINES), "A1 A3", "on the same feed line A but not coupled"),
        (ChipLayout(EDGES, LINES), "A2 B1", "coupled but on different feed lines"),
        (ChipLayout(EDGES, LINES), "A1 B1", "neither coupled nor on the same feed line"),
        (ChipLayout(EDGES, LINES), "C1 C2", "coupled"),
        (ChipLayout(EDGES), "A1 A3", "not coupled"),
        (ChipLayout(lines=LINES), "A1 A3", "on the same feed line A"),
        (ChipLayout(lines=LINES), "A1 B1", "on different feed lines"),
        (ChipLayout(lines=LINES), "C1 C2", None),
        (ChipLayout(), "A1 A2", None),
    ],
)
def test_a_pair_is_described_by_what_is_known_in_either_order(layout, pair, words):
    a, b = pair.split()
    assert layout.describe(a, b) == layout.describe(b, a) == words


def test_without_a_map_coupling_is_unknown_rather_than_absent():
    assert ChipLayout().are_coupled(0, 1) is None
    assert ChipLayout(((1, 0),)).are_coupled(0, 1) is True
    assert ChipLayout(((1, 0),)).are_coupled(0, 2) is False
