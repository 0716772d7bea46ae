import numpy as np
import pytest

from ddotd.monitors.core.recording import state_strings
from tests.monitors.formats.samples import (
    CIRCUITS,
    as_csv,
    as_json,
    as_npz,
    backwards,
    circuits_of,
    parse,
    refusal,
)


@pytest.mark.parametrize("write", [as_json, as_csv])
@pytest.mark.parametrize("bit_order", [None, "left", "qiskit"])
def test_reversed_outcomes_are_refused_with_a_remedy_that_works(write, bit_order):
    data = write(outcome=backwards)
    assert '"bit_order": "qiskit_outcomes"' in refusal(data, bit_order=bit_order)
    assert circuits_of(parse(data, bit_order="qiskit_outcomes")) == CIRCUITS


def test_a_needless_reversal_is_refused():
    assert 'bit_order to "left"' in refusal(as_json(bit_order="qiskit_outcomes"))


def test_inverted_qubits_are_not_taken_for_reversed_ones():
    circuits = [("00", {"11": 50}), ("01", {"10": 50}), ("10", {"01": 50}), ("11", {"00": 50})]
    assert circuits_of(parse(as_csv(circuits))) == circuits


def test_rare_outcomes_weigh_only_what_they_count():
    circuits = [("001", {"001": 900, "100": 1, "110": 1})] * 5
    assert circuits_of(parse(as_json(circuits))) == circuits


@pytest.mark.parametrize("width", [11, 16])
def test_packed_shots_are_checked_and_reversed_too(width):
    prepared = np.random.default_rng(1).integers(2, size=(8, width), dtype=np.uint8)
    arrays = {"qubits": np.arange(width), "prepared": prepared}
    data = as_npz(shots=np.packbits(prepared[:, None, ::-1], axis=2), **arrays)
    assert "qiskit_outcomes" in refusal(data)
    found = circuits_of(parse(data, bit_order="qiskit_outcomes"))
    assert found == [(state, {state: 1}) for state in state_strings(prepared)]
    little = as_npz(shots=np.packbits(prepared[:, None], axis=2, bitorder="little"), **arrays)
    assert "numpy.packbits" in refusal(little)
