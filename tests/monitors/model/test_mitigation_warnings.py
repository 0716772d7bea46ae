"""Mitigation says what it assumed, and when its answer cannot be right."""

from dataclasses import replace

import numpy as np
import pytest

from ddotd.monitors import MitigationWarning, NoiseModel, analyze, read_recording
from ddotd.monitors.model.caveats import FiringAlert

UNEVEN = NoiseModel((3, 5), np.array([[0.01, 0.01], [0.01, 0.2]]), np.full((2, 2), 1e6))


def test_an_unmeasured_neighbour_on_cairo_is_named_and_can_be_given(hardware_data):
    recording = read_recording(hardware_data / "ibm_cairo_12q.json.gz")
    model = analyze(recording).model
    all_zero = recording.select(~recording.prepared.any(axis=1))
    [[zeros, ones]] = all_zero.marginal_counts([[19]])[0].tolist()
    counts = {"0": zeros, "1": ones}

    with pytest.warns(MitigationWarning, match="qubit 16 by 0.10"):
        averaged = model.mitigate(counts, [19])
    with pytest.warns(MitigationWarning, match="impossible"):
        assert averaged.expectation([19]).value > 1.1
    assert len(averaged.warnings) == 2

    idle = model.mitigate(counts, [19], idle=True)
    assert idle.expectation([19]).value == pytest.approx(1, abs=0.03)
    assert idle.warnings == ()
    given = model.mitigate(counts, [19], given={14: 0, 16: 0})
    assert given.expectation([19]) == idle.expectation([19])
    excited = model.mitigate(counts, [19], given={16: 1}, idle=True)
    assert excited.expectation([19]).value > 1.2


def test_assumed_labels_and_order_are_reported():
    assumed = UNEVEN.mitigate({"01": 800, "00": 200})
    assert (assumed.qubits, assumed.bit_order) == ((3, 5), "left")
    [labels, order] = assumed.warnings
    assert "assumed to be 3 and 5" in labels and "bit order was assumed" in order
    assert UNEVEN.mitigate({"01": 800, "00": 200}, [3, 5], bit_order="left").warnings == ()
    assert UNEVEN.mitigate({"1": 800, "0": 200}, [5]).warnings == ()


def test_counts_in_the_wrong_order_give_an_impossible_value():
    qubit_3_excited = {"01": 9801, "00": 99, "11": 99, "10": 1}
    right = UNEVEN.mitigate(qubit_3_excited, [3, 5], bit_order="qiskit")
    right.expectation([3]), right.marginal()
    assert right.warnings == ()
    wrong = UNEVEN.mitigate(qubit_3_excited, [3, 5], bit_order="left")
    wrong.expectation([5]), wrong.marginal()
    assert [text.split(" is ")[0] for text in wrong.warnings] == ["⟨Z(5)⟩", "The probability of 00"]


@pytest.mark.parametrize("shots", [10, 100, 10_000])
def test_right_counts_are_never_called_impossible(shots):
    rng = np.random.default_rng(0)
    for state in rng.integers(4, size=100):
        drawn = rng.multinomial(shots, UNEVEN.matrix([3, 5])[:, state])
        counts = {f"{outcome:02b}": int(count) for outcome, count in enumerate(drawn)}
        result = UNEVEN.mitigate(counts, [3, 5], bit_order="left")
        result.marginal(), result.expectation([3, 5]), result.expectation({(5,): 2.0, (): 7.0})
        assert result.warnings == ()


def test_only_alerts_on_the_measured_qubits_warn():
    model = replace(UNEVEN, alerts=(FiringAlert("ReadoutDrift", (5,), "lab: it rose."),))
    assert model.mitigate({"0": 99, "1": 1}, [3]).warnings == ()
    [warning] = model.mitigate({"0": 99, "1": 1}, [5]).warnings
    assert warning.startswith("ReadoutDrift is firing on qubit 5")
