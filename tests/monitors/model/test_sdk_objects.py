"""Qiskit's and Braket's own results, layouts and observables."""

import subprocess
import sys

import numpy as np
import pytest
from mthree.utils import final_measurement_mapping
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Pauli, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel as AerNoise
from qiskit_aer.noise import ReadoutError
from qiskit_aer.primitives import SamplerV2

from ddotd.monitors import InputError, NoiseModel

# Every qubit has another error, so that a wrong label gives a wrong value.
P0_GIVEN_1 = np.linspace(0.03, 0.3, 10)
MODEL = NoiseModel(tuple(range(10)), np.array([[0.01] * 10, P0_GIVEN_1]), np.full((2, 10), 1e9))
LAYOUT = [9, 2, 6]
SHOTS = 4000


def noise():
    model = AerNoise()
    for qubit, error in enumerate(P0_GIVEN_1):
        model.add_readout_error(ReadoutError([[0.99, 0.01], [error, 1 - error]]), [qubit])
    return model


def sample(*circuits):
    sampler = SamplerV2(seed=1, options={"backend_options": {"noise_model": noise()}})
    return sampler.run(circuits, shots=SHOTS).result()


def placed(circuit):
    line = [[qubit, qubit + 1] for qubit in range(9)]
    return transpile(circuit, coupling_map=line, initial_layout=LAYOUT, optimization_level=0)


def z_by_qubit(result):
    return {qubit: round(result.expectation([qubit]).value) for qubit in result.qubits}


@pytest.fixture(scope="module")
def circuit():
    """Physical qubits 9 and 2 in 1, and 6 in 0."""
    circuit = QuantumCircuit(3)
    circuit.x([0, 1])
    circuit.measure_all()
    return placed(circuit)


@pytest.fixture(scope="module")
def result(circuit):
    return sample(circuit)


@pytest.mark.filterwarnings("ignore::DeprecationWarning:mthree")
def test_every_form_of_a_sampler_result_and_its_layout_agrees(circuit, result):
    bits = result[0].data.meas
    for counts in (result, result[0], result[0].data, bits, bits.get_counts()):
        for layout in (circuit, final_measurement_mapping(circuit)):
            mitigated = MODEL.mitigate(counts, layout)
            assert (mitigated.qubits, mitigated.bit_order) == ((9, 2, 6), "qiskit")
            assert mitigated.marginal()["011"].value == pytest.approx(1, abs=0.04)
            assert mitigated.warnings == ()
    assert MODEL.mitigate(bits, LAYOUT).marginal() == mitigated.marginal()


def test_a_backend_result_and_its_counts_are_in_qiskit_order(circuit):
    result = AerSimulator(noise_model=noise()).run(circuit, shots=SHOTS, seed_simulator=1).result()
    for counts in (result, result.get_counts()):
        mitigated = MODEL.mitigate(counts, LAYOUT)
        assert z_by_qubit(mitigated) == {9: -1, 2: -1, 6: 1}
        assert mitigated.warnings == ()


def test_observables_as_strings_and_operators(circuit, result):
    mitigated = MODEL.mitigate(result, circuit)
    assert mitigated.expectation("IIZ") == mitigated.expectation([9])
    assert mitigated.expectation(Pauli("ZZI")) == mitigated.expectation([2, 6])
    operator = SparsePauliOp(["IIZ", "ZIZ", "III"], [0.5, 2, 1])
    expected = mitigated.expectation({(9,): 0.5, (9, 6): 2, (): 1})
    assert expected.value == pytest.approx(-1.5, abs=0.1)
    assert mitigated.expectation(operator) == expected
    assert mitigated.expectation({"IIZ": 0.5, "ZIZ": 2, "III": 1}) == expected
    laid_out = mitigated.expectation(operator.apply_layout(circuit.layout))
    assert laid_out.value == pytest.approx(expected.value)


def test_a_string_follows_the_counts_but_an_operator_is_always_in_qiskit_order():
    mitigated = MODEL.mitigate({"10": 90, "00": 10}, [1, 0], bit_order="left")
    assert mitigated.expectation("ZI") == mitigated.expectation([1])
    assert mitigated.expectation(SparsePauliOp("IZ")) == mitigated.expectation([1])


def test_several_registers_with_an_unused_bit():
    first = ClassicalRegister(1, "first")
    second = ClassicalRegister(3, "second")
    circuit = QuantumCircuit(QuantumRegister(3), first, second)
    circuit.x([0, 2])
    circuit.measure([1, 2, 0], [first[0], second[0], second[2]])
    circuit = placed(circuit)
    result = sample(circuit)
    for counts in (result, result[0].join_data().get_counts()):
        assert z_by_qubit(MODEL.mitigate(counts, circuit)) == {2: 1, 6: -1, 9: -1}
    assert z_by_qubit(MODEL.mitigate(result[0].data.second, circuit)) == {6: -1, 9: -1}


def test_a_circuit_that_was_not_transpiled_warns(result):
    circuit = QuantumCircuit(3)
    circuit.measure_all()
    assert "no layout" in MODEL.mitigate(result, circuit).warnings[0]


def test_misuse_is_explained(circuit, result):
    swept = QuantumCircuit(1)
    swept.rx(Parameter("angle"), 0)
    swept.measure_all()
    mitigated = MODEL.mitigate(result, circuit)
    for call, message in [
        (lambda: MODEL.mitigate(sample(circuit, circuit), circuit), r"2 circuits.*result\[0\]"),
        (lambda: MODEL.mitigate(sample((swept, [[0], [1]])), [0]), "2 sets of parameters"),
        (lambda: MODEL.mitigate(result, [9, 2]), "3 bits, but 2 qubits"),
        (lambda: MODEL.mitigate(result), "3 bits, but 10 qubits"),
        (lambda: mitigated.expectation(SparsePauliOp("IXZ")), "not a string of I and Z"),
        (lambda: mitigated.expectation(SparsePauliOp("IIZ", 1j)), "real number"),
        (lambda: mitigated.expectation("ZZ"), "2 letters"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


def test_a_braket_result_names_its_own_qubits():
    from braket.circuits import Circuit
    from braket.devices import LocalSimulator

    circuit = Circuit().x(4).i(1).i(7).measure([7, 4])
    result = LocalSimulator().run(circuit, shots=100).result()
    ideal = NoiseModel(MODEL.qubits, 0 * MODEL.errors, MODEL.shots)
    mitigated = ideal.mitigate(result)
    assert z_by_qubit(mitigated) == {7: 1, 4: -1}
    assert (mitigated.bit_order, mitigated.warnings) == ("left", ())


def test_a_recorded_braket_result_is_read_as_the_sdk_reads_it(hardware_data):
    from braket.tasks import GateModelQuantumTaskResult

    text = (hardware_data / "braket" / "results" / "results_1_5.json").read_text()
    result = GateModelQuantumTaskResult.from_string(text)
    ideal = NoiseModel(tuple(range(21)), np.zeros((2, 21)), np.ones((2, 21)))
    mitigated = ideal.mitigate(result)
    assert list(mitigated.qubits) == result.measured_qubits
    found = {key: each.value for key, each in mitigated.marginal().items() if each.value > 1e-9}
    assert found == pytest.approx(result.measurement_probabilities)


def test_mitigating_loads_no_sdk():
    script = (
        "import sys, numpy; from ddotd.monitors import NoiseModel; "
        "model = NoiseModel((0,), numpy.zeros((2, 1)), numpy.ones((2, 1))); "
        "model.mitigate({'0': 1}, {0: 0}).expectation('Z'); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "numpy" in loaded and not {"qiskit", "braket"} & {*loaded}
