import base64
import io
import json
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit.circuit import ParameterVector, library
from qiskit.quantum_info import Statevector

from ddotd.monitors.core.errors import InputError
from ddotd.monitors.formats.native.job import reporting_malformed
from ddotd.monitors.formats.native.preparation import trace_circuit
from ddotd.monitors.formats.native.qasm import read_qasm
from ddotd.monitors.formats.native.qpy import read_qpy

ANGLES = st.sampled_from([0, np.pi, -np.pi / 2, np.pi / 2, np.float32(np.pi), 0.3])
GATES = library.get_standard_gate_name_mapping()
NAMES = [
    "id",
    "x",
    "y",
    "z",
    "h",
    "s",
    "sdg",
    "t",
    "tdg",
    "sx",
    "sxdg",
    "rx",
    "ry",
    "rz",
    "p",
    "r",
    "u1",
    "u2",
    "u3",
    "u",
]


def dumped(circuits, version=17):
    file = io.BytesIO()
    qpy.dump(circuits, file, version=version)
    return file.getvalue()


@given(st.lists(st.sampled_from(NAMES), max_size=4), st.data())
def test_the_traced_state_is_the_one_that_qiskit_computes(names, data):
    circuit = QuantumCircuit(3, 2)
    for name in names:
        angles = [data.draw(ANGLES) for _ in GATES[name].params]
        circuit.append(GATES[name].base_class(*angles), [2])
    excited = Statevector(circuit).probabilities([2])[1]
    circuit.measure(2, 1)
    preparation = trace_circuit(read_qpy(dumped(circuit))[0].operations)
    assert preparation.qubit_of_clbit == {1: 2}
    if min(excited, 1 - excited) < 1e-9:
        assert preparation.states == {2: str(round(excited))}
    elif min(excited, 1 - excited) > 1e-4:
        assert preparation.states is None


def example():
    circuit = QuantumCircuit(4, 2, name="näme", global_phase=0.5, metadata={"a": [1]})
    circuit.x(0)
    circuit.reset(0)
    circuit.rx(np.pi / 2, 3)
    circuit.rx(np.pi / 2, 3)
    circuit.barrier()
    circuit.measure([3, 0], [0, 1])
    return circuit


@pytest.mark.parametrize("version", range(qpy.QPY_COMPATIBILITY_VERSION, qpy.QPY_VERSION + 1))
def test_every_version_that_qiskit_writes_is_read(version):
    [program] = read_qpy(dumped(example(), version))
    preparation = trace_circuit(program.operations)
    assert (preparation.states, program.registers) == ({0: "0", 3: "1"}, {"c": [0, 1]})

    custom = QuantumCircuit(2, name="mine")
    custom.cx(0, 1)
    circuit = QuantumCircuit(2, 1)
    circuit.rz(ParameterVector("angles", 2)[1] * 2, 0)
    circuit.append(custom.to_gate(), [0, 1])
    circuit.measure(1, 0)
    preparation = trace_circuit(read_qpy(dumped(circuit, version))[0].operations)
    assert (preparation.states, preparation.qubit_of_clbit) == (None, {0: 1})


@pytest.mark.parametrize("version", ["10", "11", "12"])
def test_versions_that_qiskit_no_longer_writes_are_read(version):
    """Saved by Qiskit 1.1: ry(π) on the first of two qubits, transpiled onto qubits 3 and 0."""
    saved = json.loads(Path(__file__).with_name("old_qpy.json").read_text())[version]
    [program] = read_qpy(zlib.decompress(base64.b64decode(saved)))
    preparation = trace_circuit(program.operations)
    assert (preparation.states, preparation.qubit_of_clbit) == ({0: "0", 3: "1"}, {0: 3, 1: 0})


@pytest.mark.parametrize("write", [qasm2.dumps, qasm3.dumps])
def test_both_versions_of_openqasm_are_read(write):
    preparation = trace_circuit(read_qasm(write(example())).operations)
    assert (preparation.states, preparation.qubit_of_clbit) == ({0: "0", 3: "1"}, {0: 3, 1: 0})


def test_a_newer_version_is_refused_by_its_number():
    with pytest.raises(InputError, match="QPY, 99, that cannot be read"):
        read_qpy(b"QISKIT\x63" + dumped(example())[7:])


@given(st.lists(st.tuples(st.integers(0, 10_000), st.integers(0, 255)), max_size=4))
def test_damaged_circuits_give_a_result_or_a_refusal(edits):
    data = bytearray(dumped(example()))
    for position, value in edits:
        data[position % len(data)] = value
    with suppress(InputError), reporting_malformed():
        for program in read_qpy(bytes(data)):
            assert len(program.operations) < len(data)
            trace_circuit(program.operations)
