import json
import os

import numpy as np
import pytest

MATRIX = np.kron([[0.99, 0.04], [0.01, 0.96]], [[0.98, 0.1], [0.02, 0.9]])


def test_old_files_get_their_time_labels_and_shots_from_options_and_the_device(lab):
    lab.configure({"name": "lab", "provider": "files", "qubits": ["A1", "0_1"]})
    np.savetxt(lab.folder / "matrix.csv", MATRIX, delimiter=",")
    dated = {"qubits": ["0_1"], "started_at": "2025/02/01 08:00", "0": ["0", "2"], "1": ["1"]}
    (lab.folder / "dated.json").write_text(json.dumps(dated))
    options = ("--shots", 10_000, "--started-at", "2025-03-01_09-15")
    first, second = lab.lines("import", "lab", "matrix.csv", "dated.json", *options)
    assert first["started_at"] == "2025-02-01T08:00:00Z"
    assert second["started_at"] == "2025-03-01T09:15:00Z"

    os.utime(lab.folder / "matrix.csv", (0, 1_750_000_000))
    third = lab.json("import", "lab", "matrix.csv", "--shots", 20_000, "--at", "modified")
    assert third["started_at"] == "2025-06-15T15:06:40Z"
    error = lab.ddotd("import", "lab", "matrix.csv", "--at", "01/02/2025", status=2).stderr
    assert "--started-at is '01/02/2025'" in error


def test_a_matrix_is_analysed_under_the_given_names(lab):
    np.save(lab.folder / "matrix.npy", MATRIX)
    found = lab.json("analyze", "matrix.npy", "--shots", 10_000, "--qubits", "A1,0_1")
    errors = {row["qubit"]: row["p0_given_1"] for row in found["readout"]}
    assert errors == pytest.approx({"A1": 0.04, "0_1": 0.1})
