import json

import pytest
from qiskit import qasm2
from qiskit_aer import AerSimulator

from tests.monitors.formats.native.jobs import (
    QUBITS,
    STATES,
    bell_circuit,
    calibration_circuit,
    encode,
    left_to_right,
    noise_model,
    read_counts,
)
from tests.monitors.formats.samples import circuits_of, parse, refusal


def run(circuits, **options):
    backend = AerSimulator(noise_model=noise_model(), seed_simulator=1)
    return backend.run(circuits, shots=200, **options).result()


def saved(result):
    return json.loads(json.dumps(result.to_dict(), default=str))


NAMED = [calibration_circuit(state, name=f"mcalcal_{state[::-1]}") for state in STATES]
RESULT = run(NAMED)
EXPECTED = list(zip(STATES, map(left_to_right, RESULT.get_counts()), strict=True))
LABELLED = [calibration_circuit(s, metadata={"state_label": s[::-1]}) for s in STATES]
FORMS = {
    "named": json.dumps(saved(RESULT)),
    "state_label": json.dumps(saved(run(LABELLED))),
    "memory": json.dumps(saved(run(NAMED, memory=True))),
    "encoded": encode(RESULT),
    "under a key": json.dumps({"cal_results": saved(RESULT), "fidelity": 0.9}),
    "in two jobs": json.dumps(
        [saved(RESULT) | {"results": saved(RESULT)["results"][k]} for k in (slice(2), slice(2, 5))]
    ),
    "experiment data": json.dumps(
        [
            {"counts": counts, "metadata": {"state_label": state[::-1]}, "shots": 200}
            for state, counts in zip(STATES, RESULT.get_counts(), strict=True)
        ]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_calibration_results_are_read_with_bit_0_first(form):
    recording = parse(FORMS[form], qubits=QUBITS)
    assert (recording.qubits, recording.warnings) == (QUBITS, ())
    assert circuits_of(recording) == EXPECTED


def test_without_labels_the_numbering_is_stated():
    recording = parse(FORMS["named"])
    assert (recording.qubits, recording.device) == ((0, 1, 2), "aer_simulator")
    assert "numbered from 0 by classical bit" in recording.warnings[0]


def test_physical_qubits_come_from_the_metadata_or_the_compiled_circuit():
    noted = saved(RESULT) | {"metadata": {"physical_qubits": QUBITS}}
    compiled = saved(RESULT)
    for experiment, circuit in zip(compiled["results"], NAMED, strict=True):
        experiment["header"] |= {"name": "x", "compiled_circuit_qasm": qasm2.dumps(circuit)}
    for document in (noted, compiled):
        recording = parse(json.dumps(document))
        assert (recording.qubits, circuits_of(recording)) == (QUBITS, EXPECTED)


def test_a_failed_experiment_is_left_out():
    document = saved(RESULT)
    document["results"][1] |= {"success": False, "data": {}}
    recording = parse(json.dumps(document), qubits=QUBITS)
    assert circuits_of(recording) == [EXPECTED[0], *EXPECTED[2:]]
    assert "circuit 2 has no counts" in recording.warnings[0]


def test_names_in_the_other_order_are_refused():
    result = run([calibration_circuit(state, name=f"cal_{state}") for state in STATES])
    assert "not named in Qiskit's order" in refusal(json.dumps(saved(result)))


def test_another_experiment_serves_for_mitigation_only(tmp_path):
    result = run([bell_circuit()])
    data = json.dumps(saved(result))
    assert "a Qiskit result, but circuit 1" in refusal(data)
    reading = read_counts(tmp_path, data, qubits=QUBITS)
    assert circuits_of(reading.recording) == [("000", left_to_right(result.get_counts()))]
    assert (reading.order_from, reading.display_bit_order) == ("file", "qiskit")
