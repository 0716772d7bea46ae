from collections import Counter

import numpy as np
import pytest

from ddotd.monitors.core.recording import state_strings
from tests.monitors.formats.samples import as_csv, circuits_of, parse, refusal


def measured(prepared, stuck=0):
    """Noisy counts of these states. The last `stuck` qubits always read 0."""
    rng = np.random.default_rng(0)
    circuits = []
    for state, row in zip(state_strings(prepared), prepared, strict=True):
        bits = row ^ (rng.random((50, len(row))) < 0.01)
        bits[:, len(row) - stuck :] = 0
        circuits.append((state, dict(Counter(state_strings(bits)))))
    return circuits


def random_states(width):
    return np.random.default_rng(width).integers(2, size=(20, width), dtype=np.uint8)


def cut(text):
    """As a spreadsheet shows it with a number format that keeps the leading zeros."""
    digits = text.lstrip("0")
    return digits[:15].ljust(len(digits), "0").zfill(len(text))


def cut_number(text):
    return str(int(cut(text)))


def through_float(text):
    return f"{float(text):.0f}"


@pytest.mark.parametrize("width", [16, 17, 20, 40])
@pytest.mark.parametrize("damage", [cut, cut_number])
@pytest.mark.parametrize("columns", [["state"], ["outcome"], ["state", "outcome"]])
def test_strings_cut_to_15_digits_are_refused(width, damage, columns):
    data = as_csv(measured(random_states(width)), **dict.fromkeys(columns, damage))
    assert "spreadsheet has kept only 15 digits" in refusal(data)


@pytest.mark.parametrize("width", [17, 20])
def test_strings_that_went_through_a_float_are_refused(width):
    circuits = measured(random_states(width))
    assert "spreadsheet" in refusal(as_csv(circuits, outcome=through_float))
    assert "spreadsheet" in refusal(as_csv(circuits, state=through_float, outcome=through_float))


def test_all_zeros_and_all_ones_alone_show_the_cut():
    circuits = [(letter * 20, {letter * 20: 100}) for letter in "01"]
    assert "only 15 digits" in refusal(as_csv(circuits, state=cut, outcome=cut))


INTACT = {
    "random": measured(random_states(20)),
    "one excitation": [(state, {state: 9}) for state in state_strings(np.eye(20, dtype=int))],
    "idle last qubits": measured(random_states(20) * (np.arange(20) < 15)),
    "dead last qubit": measured(random_states(16), stuck=1),
}


@pytest.mark.parametrize("name", INTACT)
def test_honest_zeros_are_accepted(name):
    assert circuits_of(parse(as_csv(INTACT[name]))) == INTACT[name]


def test_strings_marked_as_text_are_believed():
    circuits = [("1" * 15 + "0" * 5, {"1" * 15 + "0" * 5: 9})]
    assert (
        circuits_of(parse(as_csv(circuits, state="'{}".format, outcome="'{}".format))) == circuits
    )
