import json

import pytest
from braket.circuits import Circuit
from braket.circuits.serialization import IRType
from braket.tasks import GateModelQuantumTaskResult

from ddotd.monitors.core.errors import InputError
from ddotd.monitors.formats import read_counts_file
from tests.monitors.formats.native.jobs import read_counts, zipped
from tests.monitors.formats.samples import circuits_of, parse, refusal


@pytest.fixture
def results(hardware_data):
    return hardware_data / "braket" / "results"


@pytest.mark.parametrize("name", ["results_1_5.json", "results_3_12.json"])
def test_real_results_match_the_sdk(results, name):
    expected = GateModelQuantumTaskResult.from_string((results / name).read_text())
    reading = read_counts_file(results / name)
    assert (reading.labels_from, reading.order_from, reading.bit_order) == ("file", "file", "left")
    assert list(reading.recording.qubits) == expected.measured_qubits
    assert circuits_of(reading.recording) == [("0000", expected.measurement_counts)]
    assert reading.recording.warnings == ()
    assert "a Braket result, but" in refusal((results / name).read_bytes())


def test_a_real_program_set_is_read_from_its_folder_or_a_zip_of_it(results, tmp_path):
    folder = results / "program_set"
    shots = json.loads((folder / "programs/0/executables/0.json").read_text())["measurements"]
    expected = [("0", {"0": shots.count([0]), "1": shots.count([1])})]
    assert circuits_of(read_counts_file(folder / "results.json").recording) == expected
    members = {f"task/{p.relative_to(folder)}": p.read_text() for p in folder.rglob("*.json")}
    assert circuits_of(read_counts(tmp_path, zipped(members)).recording) == expected
    with pytest.raises(InputError, match="index of a Braket program set"):
        read_counts(tmp_path, (folder / "results.json").read_text())


def task(circuit, **results):
    source = circuit.to_ir(IRType.OPENQASM).source
    metadata = {"taskMetadata": {"shots": 3}, "additionalMetadata": {"action": {"source": source}}}
    return json.dumps({"measuredQubits": [7, 2], **metadata, **results})


def test_a_task_that_prepares_a_basis_state_is_a_recording():
    box = Circuit().prx(7, 3.141592653589793, 0).gpi(2, 0).gpi(2, 0)
    data = task(Circuit().add_verbatim_box(box).measure([7, 2]), measurements=[[1, 0], [0, 0]])
    recording = parse(zipped({"results.json": data}))
    assert (recording.qubits, circuits_of(recording)) == ((7, 2), [("10", {"10": 1, "00": 1})])


def test_probabilities_become_counts_that_add_up_to_the_shots(tmp_path):
    data = task(Circuit().h(7).h(2), measurementProbabilities={"10": 0.667, "00": 0.333})
    recording = read_counts(tmp_path, data).recording
    assert circuits_of(recording) == [("00", {"10": 2, "00": 1})]
    assert "probabilities instead of shots" in recording.warnings[0]


def test_qubits_that_the_service_may_have_moved_can_be_named(tmp_path):
    data = task(Circuit().h(7).h(2), measurements=[[1, 0]])
    assert "did not fix its qubits" in read_counts(tmp_path, data).recording.warnings[0]
    reading = read_counts(tmp_path, data, qubits=[10, 11])
    assert (reading.recording.qubits, reading.labels_from) == ((10, 11), "caller")
    assert circuits_of(reading.recording) == [("00", {"10": 1})]


def test_a_path_in_the_file_cannot_leave_its_folder(tmp_path):
    (tmp_path / "outside.json").write_text(task(Circuit().h(7), measurements=[[1, 0]]))
    (tmp_path / "task").mkdir()
    header = {"name": "braket.task_result.program_set_task_result"}
    index = {"braketSchemaHeader": header, "programResults": ["../outside.json"]}
    with pytest.raises(InputError, match="results are in other files"):
        read_counts(tmp_path / "task", json.dumps(index))
