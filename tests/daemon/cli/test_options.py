import pytest

from ddotd.daemon.cli.options import parse_labels
from ddotd.monitors.core.errors import InputError


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("3,5 8;0-2", [3, 5, 8, 0, 1, 2]),
        ("A1,0_1,q-2", ["A1", "0_1", "q-2"]),
        ("['A1', \"A2\"]", ["A1", "A2"]),
        ("(3,)", [3]),
    ],
)
def test_labels_are_numbers_ranges_or_names(text, labels):
    assert parse_labels(text, "--qubits") == labels


@pytest.mark.parametrize("text", ["", "5-3", "0-99999", "1.5", "-1", "A1,<b>"])
def test_anything_else_names_the_option(text):
    with pytest.raises(InputError, match="--marginal: cannot read"):
        parse_labels(text, "--marginal")
