import io
import json

import numpy as np
import pytest

from ddotd.monitors.core.errors import InputError
from tests.monitors.formats.samples import circuits_of, parse, refusal

STATES = ["00", "01", "10", "11"]
# A column for each prepared state.
COUNTS = np.array([[980, 50, 30, 2], [15, 940, 0, 28], [5, 0, 960, 70], [0, 10, 10, 900]])
MATRIX = COUNTS / 1000
EXPECTED = [
    (state, {outcome: n for outcome, n in zip(STATES, column, strict=True) if n})
    for state, column in zip(STATES, COUNTS.T.tolist(), strict=True)
]


def as_text(matrix, **options):
    file = io.StringIO()
    np.savetxt(file, matrix, **options)
    return file.getvalue()


def as_npy(matrix):
    file = io.BytesIO()
    np.save(file, matrix)
    return file.getvalue()


def labelled(labels, order=range(4), corner=""):
    rows = [[corner, *(labels[k] for k in order)]]
    rows += [[labels[row], *(str(MATRIX[row, k]) for k in order)] for row in order]
    return "".join(",".join(row) + "\n" for row in rows)


FORMS = {
    "savetxt": as_text(MATRIX, header="readout, March"),
    "rows are states": as_text(MATRIX.T, delimiter=","),
    "npy": as_npy(MATRIX),
    "single precision": as_npy(MATRIX.T.astype(np.float32)),
    "decimal commas": as_text(MATRIX, delimiter=";", fmt="%.3f").replace(".", ","),
    "tabs under a title": "Run 7\n\n" + as_text(MATRIX, delimiter="\t"),
    "printed": str(MATRIX),
    "percent": as_text(100 * MATRIX, fmt="%.1f"),
    "counts": as_text(COUNTS, fmt="%d"),
    "json": json.dumps(MATRIX.tolist()),
    "json under a key": json.dumps({"cal_matrix": MATRIX.tolist(), "fidelity": 0.9}),
    "data frame": labelled("0123"),
    "column names only": "0,1,2,3\n" + as_text(MATRIX, delimiter=","),
    "states as labels": labelled(STATES, corner="measured"),
    "labels as numbers": labelled(["0", "1", "10.0", "1.1E+01"]),
    "labels in another order": labelled(STATES, order=[0, 2, 1, 3]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_saving_gives_the_same_counts(form):
    recording = parse(FORMS[form], shots=1000, qubits=["A1", "A2"])
    assert (recording.qubits, recording.warnings) == (("A1", "A2"), ())
    assert circuits_of(recording) == EXPECTED


def test_qiskit_order_puts_the_first_qubit_last():
    swapped = MATRIX[[0, 2, 1, 3]][:, [0, 2, 1, 3]]
    recording = parse(as_npy(swapped), shots=1000, bit_order="qiskit")
    assert dict(circuits_of(recording)) == dict(EXPECTED)


def test_only_probabilities_need_their_shots():
    assert circuits_of(parse(FORMS["counts"])) == EXPECTED
    assert "an assignment matrix" in refusal(FORMS["npy"])
    assert "--shots" in refusal(FORMS["npy"])
    assert "1000 for each state, not the 50 given" in refusal(FORMS["counts"], shots=50)


def test_rounded_entries_still_add_up_to_the_shots():
    recording = parse(as_text(MATRIX, fmt="%.2f"), shots=8192)
    assert recording.shots.tolist() == [8192] * 4
    assert "Check --shots" in parse(FORMS["npy"], shots=10).warnings[0]


def test_a_matrix_that_sums_to_one_both_ways_is_read_by_columns():
    cycle = 0.9 * np.eye(4) + 0.1 * np.roll(np.eye(4), 1, axis=0)
    recording = parse(as_npy(cycle), shots=10)
    assert circuits_of(recording)[0] == ("00", {"00": 9, "01": 1})
    assert "columns were taken" in recording.warnings[0]


REFUSED = {
    "neither the columns nor the rows": as_text(MATRIX * [1, 1, 1, 0.5]),
    "row 1, column 2 .* not its inverse": as_text(np.linalg.inv(MATRIX)),
    "row 1, column 1 of the matrix is nan": as_text(MATRIX * np.nan),
    r"shaped \(3, 3\)": as_text(np.eye(3)),
    r"shaped \(4,\)": as_npy(MATRIX[0]),
    "3 rows of 4 numbers": as_text(MATRIX[:3]),
    "line 4 has 2 numbers": as_text(MATRIX)[:-50],
    "line 1 of the matrix holds 'n/a'": as_text(MATRIX, fmt="%g").replace("0.98", "n/a"),
    "holds complex128": as_npy(MATRIX + 0j),
    "all zeros": as_npy(0 * MATRIX),
    "sum to 0.5": as_npy(MATRIX / 2),
    "pickles": as_npy(np.array([{}])),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_other_arrays_are_refused_with_their_cause(cause):
    with pytest.raises(InputError, match=cause):
        parse(REFUSED[cause], shots=1000)


def test_the_labels_must_fit_the_size():
    assert "for 2 qubits, but 3 labels" in refusal(FORMS["npy"], shots=1000, qubits=[1, 2, 3])
