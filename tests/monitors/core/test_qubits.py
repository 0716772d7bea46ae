import numpy as np
import pytest
from pydantic import ValidationError

from ddotd.monitors.core.errors import InputError
from ddotd.monitors.core.qubits import parse_label, parse_labels, sort_labels
from ddotd.monitors.core.settings import QubitLabel, Qubits, Settings
from ddotd.monitors.core.text import name_clusters, name_qubits


class Chip(Settings):
    qubits: Qubits
    probe: QubitLabel = 0


@pytest.mark.parametrize(
    ("value", "label"),
    [
        *[(17, 17), ("17", 17), (" 017 ", 17), (3.0, 3), ("3.0", 3), (np.int64(4), 4)],
        *[("QB1", "QB1"), ("0_1", "0_1"), ("1e3", "1e3"), ("q-1", "q-1"), (np.str_("A"), "A")],
        ("A\u030a1", "\u00c51"),
    ],
)
def test_a_label_is_a_plain_number_or_plain_text(value, label):
    found = parse_label(value)
    assert (found, type(found)) == (label, type(label))
    assert parse_label(str(found)) == label


@pytest.mark.parametrize(
    "value", [-1, 2**31, 1.5, "1.5", "0-11", "", "A 1", "<b>", "-A", "A" * 33, True, None, [1]]
)
def test_anything_else_is_refused(value):
    with pytest.raises(InputError, match="not a qubit label; write whole numbers"):
        parse_label(value)


def test_a_device_has_distinct_labels_of_one_kind():
    with pytest.raises(InputError, match="qubit 3 is listed twice"):
        parse_labels([3, "3"])
    with pytest.raises(InputError, match="qubit 2 is a number among names"):
        parse_labels(["A1", 2])


def test_labels_sort_as_people_expect():
    ordered = [2, 10, "0_2", "0_10", "A", "A01", "A1", "A1b", "QB2", "QB10"]
    assert sort_labels(reversed(ordered)) == ordered
    assert name_qubits(["QB10", "QB2"]) == "qubits QB2 and QB10"
    cluster = {"qubits": ["QB10", "QB2"], "neighbours": ["QB11", "QB3"]}
    assert name_clusters([cluster]) == "{QB2, QB10}←QB3←QB11"


def test_settings_take_a_count_numbers_or_names():
    assert Chip.model_validate({"qubits": "3"}).qubits == (0, 1, 2)
    assert Chip.model_validate({"qubits": ["4", 1]}).qubits == (4, 1)
    named = Chip.model_validate({"qubits": ["0_1", "1_0"], "probe": "0_1"})
    assert named.model_dump(mode="json") == {"qubits": ["0_1", "1_0"], "probe": "0_1"}


def test_a_bad_label_in_the_settings_is_reported_once_at_its_place():
    with pytest.raises(ValidationError) as caught:
        Chip.model_validate({"qubits": ["A1", "A 2"]})
    assert [error["loc"] for error in caught.value.errors()] == [("qubits", 1)]
