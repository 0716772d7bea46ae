import base64
import json
import subprocess
import sys
import tracemalloc
import zlib
from datetime import UTC, datetime

import numpy as np
import pytest
from ibm_quantum_schemas.common import CompressedQpyDataModel, CompressedTensorModel
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm3, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import BitArray, PrimitiveResult, StatevectorEstimator
from qiskit.transpiler import CouplingMap
from qiskit_ibm_runtime.execution_span import ExecutionSpans, SliceSpan

from ddotd.monitors.core.errors import InputError
from tests.monitors.formats.native.jobs import (
    QUBITS,
    STATES,
    bell_circuit,
    calibration_circuit,
    download,
    encode,
    info,
    left_to_right,
    read_counts,
    sample,
    zipped,
)
from tests.monitors.formats.samples import circuits_of, parse, refusal

CIRCUITS = [calibration_circuit(state) for state in STATES]
RESULT = sample(CIRCUITS)
EXPECTED = [
    (state, left_to_right(pub.data.c.get_counts()))
    for state, pub in zip(STATES, RESULT, strict=True)
]
BITS = [pub.data.c.to_bool_array(order="little") for pub in RESULT]


def tensor(bits):
    return CompressedTensorModel.from_numpy(np.asarray(bits)).model_dump()


def rest_layout():
    pubs = [[hex(int(shot, 2)) for shot in pub.data.c.get_bitstrings()] for pub in RESULT]
    return {"results": [{"data": {"c": {"samples": shots, "num_bits": 3}}} for shots in pubs]}


RESULTS = {
    "encoded": RESULT,
    "rest": rest_layout(),
    "executor": {"data": [{"results": {"c": tensor(bits)}} for bits in BITS]},
}
QPY = CompressedQpyDataModel.from_python(CIRCUITS, qpy_version=17).model_dump()
INFOS = {
    "pubs": info(CIRCUITS),
    "qasm": info([]) | {"params": {"pubs": [[qasm3.dumps(circuit)] for circuit in CIRCUITS]}},
    "executor": info([]) | {"params": {"quantum_program": {"circuits": QPY}}},
}


@pytest.mark.parametrize("result", RESULTS)
@pytest.mark.parametrize("circuits", INFOS)
def test_a_download_gives_states_and_physical_qubits_from_its_circuits(circuits, result):
    recording = parse(download(INFOS[circuits], RESULTS[result]))
    assert (recording.qubits, recording.device, recording.warnings) == (QUBITS, "ibm_fez", ())
    assert recording.started_at == datetime(2025, 3, 1, 9, 15, 0, 500_000, UTC)
    assert circuits_of(recording) == EXPECTED


def test_a_download_is_read_without_loading_an_sdk(tmp_path):
    (tmp_path / "job.zip").write_bytes(download(INFOS["pubs"], RESULT))
    program = (
        "import sys; from ddotd.monitors import read_recording; read_recording(sys.argv[1]);"
        "sys.exit('qiskit' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program, tmp_path / "job.zip"], check=True)


def test_transpiled_circuits_with_a_layout_and_measure_all_are_followed():
    circuits = []
    for state in STATES:
        circuit = QuantumCircuit(3, 2)
        for qubit in np.flatnonzero([letter == "1" for letter in state]):
            circuit.ry(np.pi, int(qubit))
        circuit.measure_all()
        circuits.append(circuit)
    options = {"basis_gates": ["rz", "sx", "cz"], "coupling_map": CouplingMap.from_line(6)}
    circuits = transpile(circuits, initial_layout=list(QUBITS), **options)
    result = sample(circuits)
    recording = parse(download(info(circuits), result))
    assert recording.qubits == QUBITS
    counts = [left_to_right(pub.data.meas.get_counts()) for pub in result]
    assert circuits_of(recording) == list(zip(STATES, counts, strict=True))


def test_registers_and_bit_orders_that_differ_between_circuits_are_aligned():
    split = QuantumCircuit(QuantumRegister(5), ClassicalRegister(1, "z"), ClassicalRegister(2, "a"))
    split.x(1)
    split.measure([3, 4, 1], range(3))
    circuits = [CIRCUITS[0], split]
    result = json.dumps(json.loads(encode(sample(circuits))), sort_keys=True)
    state, counts = circuits_of(parse(download(info(circuits), result)))[1]
    assert (state, set(counts)) == ("010", {"010", "110"})


def test_the_run_is_dated_by_its_first_shot_and_keeps_its_delay():
    start = datetime(2025, 3, 4, 1, 2, tzinfo=UTC)
    spans = ExecutionSpans([SliceSpan(start, start, {0: ((200,), slice(200))})])
    result = PrimitiveResult(list(RESULT), {"execution": {"execution_spans": spans}})
    recording = parse(download(info(CIRCUITS, execution={"rep_delay": 0.0005}), result))
    assert (recording.started_at, recording.rep_delay) == (start, 0.0005)


def test_several_jobs_in_folders_make_one_run_in_time_order():
    members = {"__MACOSX/a/._job-a-info.json": b"\0\5"}
    for name, created, part in (("a", "2025-03-02", slice(2, 5)), ("b", "2025-03-01", slice(2))):
        members[f"{name}/job-{name}-info.json"] = info(CIRCUITS[part]) | {"created": created}
        members[f"{name}/job-{name}-result.json"] = PrimitiveResult(list(RESULT)[part])
    recording = parse(zipped(members))
    assert circuits_of(recording) == EXPECTED
    assert "2 jobs were read as one run" in recording.warnings[0]


def edited(edit):
    circuit = QuantumCircuit(5, 3)
    edit(circuit)
    circuit.measure(QUBITS, range(3))
    return circuit


def with_feedback(circuit):
    with circuit.if_test((0, True)):
        circuit.x(1)


NOT_BASIS_STATES = {
    "it has 'cx'": bell_circuit(),
    "leaves qubit 4 in a superposition": edited(lambda circuit: circuit.sx(4)),
    "leaves qubit 1 in a superposition": edited(lambda circuit: circuit.rx(3.0, 1)),
    "has many gates": edited(lambda circuit: circuit.x([1] * 6)),
    "measures qubit 1 twice": edited(lambda circuit: circuit.measure(1, 0)),
    "has parameters": (edited(lambda circuit: circuit.rx(Parameter("t"), 1)), [[0], [np.pi]]),
    "it has 'control flow'": edited(with_feedback),
}


@pytest.mark.parametrize("cause", NOT_BASIS_STATES)
def test_a_job_of_other_circuits_is_named_and_refused(cause):
    pubs = [NOT_BASIS_STATES[cause]]
    message = refusal(download(info(pubs), sample(pubs, shots=4)))
    assert all(part in message for part in ("an IBM job", cause, "basis states", "ddotd mitigate"))


def test_an_experiment_beside_its_calibration_is_left_out_but_can_be_mitigated(tmp_path):
    circuits = [*CIRCUITS, bell_circuit()]
    result = sample(circuits)
    data = download(info(circuits), result)
    assert [state for state, _ in circuits_of(parse(data))] == STATES
    assert "Left out 1 of 6 circuits; the first, circuit 6" in parse(data).warnings[0]
    reading = read_counts(tmp_path, data, circuit=5)
    assert (reading.recording.qubits, reading.labels_from) == (QUBITS, "file")
    assert circuits_of(reading.recording)[0][1] == left_to_right(result[5].data.c.get_counts())


def wait_in_one(circuit):
    circuit.x(1)
    circuit.delay(800, 1)


@pytest.mark.parametrize(
    ("edit", "options", "warning"),
    [
        (lambda circuit: circuit.x(0), {}, "excite qubits that they do not measure"),
        (wait_in_one, {}, "Decay in that time"),
        (lambda circuit: None, {"twirling": {"enable_measure": True}}, "twirled"),
    ],
)
def test_what_biases_the_figures_is_a_warning(edit, options, warning):
    circuits = [edited(edit)]
    recording = parse(download(info(circuits, **options), sample(circuits, shots=4)))
    assert warning in recording.warnings[0]


OTHER_QUBITS = [CIRCUITS[0], calibration_circuit("00", (0, 2))]
ESTIMATE = StatevectorEstimator().run([(QuantumCircuit(1), "Z")]).result()
REFUSED = {
    "5 circuits but 2 results": download(INFOS["pubs"], PrimitiveResult(list(RESULT)[:2])),
    "measure different qubits": download(info(OTHER_QUBITS), sample(OTHER_QUBITS)),
    "has no -result.json": zipped({"job-info.json": INFOS["pubs"]}),
    "info file of an IBM job": encode(INFOS["pubs"]),
    "Sampler result.*the zip with its -info.json": encode(RESULT),
    "Estimator result": encode(ESTIMATE),
    "first Sampler": json.dumps({"quasi_dists": [{"0": 1.0}], "metadata": [{}]}),
    "member 'job-d1-result.json': the file is cut off": download(INFOS["pubs"], '{"a": 1'),
    "no result of IBM's Sampler": download(INFOS["pubs"], {"error": "failed"}),
    "damaged or has an unknown layout": download({"params": {"pubs": [["AAAA"]]}}, RESULT),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_files_that_cannot_serve_say_what_they_are(cause):
    with pytest.raises(InputError, match=cause):
        parse(REFUSED[cause])


def test_labels_that_are_given_must_be_those_of_the_job():
    data = download(INFOS["pubs"], RESULT)
    assert "Leave out --qubits" in refusal(data, qubits=[0, 1, 2])
    reordered = circuits_of(parse(data, qubits=QUBITS[::-1]))
    assert reordered == [(state[::-1], left_to_right(counts)) for state, counts in EXPECTED]


@pytest.mark.parametrize("result", RESULTS)
def test_a_result_alone_gives_the_counts_of_the_chosen_circuit(tmp_path, result):
    data = encode(RESULTS[result])
    reading = read_counts(tmp_path, data, circuit=2, qubits=QUBITS)
    assert (reading.labels_from, reading.order_from) == ("caller", "file")
    assert circuits_of(reading.recording) == [("000", EXPECTED[2][1])]
    assert read_counts(tmp_path, data, circuit=0).labels_from == "assumed"
    for options, cause in [
        ({}, "5 circuits. Choose one with --circuit, from 0 to 4"),
        ({"circuit": 5}, "no circuit 5"),
        ({"circuit": 0, "qubits": [1, 2]}, "3 bits, but 2 labels"),
        ({"circuit": 0, "bit_order": "left"}, "bit order is qiskit"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_counts(tmp_path, data, **options)


@pytest.mark.parametrize("width", [1, 8, 9, 70])
def test_wide_registers_and_parameter_sweeps_match_qiskit(tmp_path, width):
    bits = np.random.default_rng(width).random((2, 9000, width)) < 0.01
    array = BitArray.from_bool_array(bits, order="little")
    for document in (array, {"data": [{"results": {"c": tensor(bits)}}]}):
        recording = read_counts(tmp_path, encode(document), circuit=1).recording
        assert circuits_of(recording)[0][1] == left_to_right(array.get_counts(1))


def test_the_flips_of_twirling_are_undone(tmp_path):
    flips = np.random.default_rng(0).random((4, 1, 3)) < 0.5
    results = {"c": tensor(BITS[1].reshape(4, 50, 3) ^ flips), "measurement_flips.c": tensor(flips)}
    recording = read_counts(tmp_path, encode({"data": [{"results": results}]})).recording
    assert circuits_of(recording)[0][1] == EXPECTED[1][1]
    assert "twirled" in recording.warnings[0]


def test_a_register_that_measure_all_left_unused_is_dropped(tmp_path):
    circuit = QuantumCircuit(2, 2)
    circuit.x(0)
    circuit.measure_all()
    recording = read_counts(tmp_path, encode(sample([circuit]))).recording
    assert circuits_of(recording) == [("00", {"10": 200})]


def test_a_saved_reply_that_notes_its_states_is_a_recording():
    notes = [{"ddotd": {"prepared": state}} for state in STATES]
    notes[0]["ddotd"]["qubits"] = QUBITS
    passthrough = {"passthrough_data": {"post_processor": {"circuits_metadata": notes}}}
    recording = parse(json.dumps(RESULTS["executor"] | passthrough))
    assert (recording.qubits, circuits_of(recording)) == (QUBITS, EXPECTED)


def test_compression_inside_an_archive_counts_towards_the_limit():
    packer = zlib.compressobj(1)
    zeros = b"".join(packer.compress(bytes(1 << 20)) for _ in range(300)) + packer.flush()
    shots = {"data": base64.b64encode(zeros).decode(), "shape": [300 << 20, 8], "dtype": "bool"}
    data = download(info(CIRCUITS[:1]), {"data": [{"results": {"c": shots}}]})
    tracemalloc.start()
    try:
        assert "bytes when unpacked" in refusal(data)
        assert tracemalloc.get_traced_memory()[1] < 60e6
    finally:
        tracemalloc.stop()
