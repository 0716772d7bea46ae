import bz2
import gzip
import io
import json
import lzma
import pickle

import mthree
import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy

from tests.monitors.formats.samples import as_json, refusal


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_pickle_is_named(protocol, pack):
    assert "a Python pickle" in refusal(pack(pickle.dumps({"00": {"00": 5}}, protocol)))


def test_an_mthree_calibration_is_named(tmp_path):
    matrices = [np.array([[0.98, 0.05], [0.02, 0.95]], np.float32), None]
    mitigator = mthree.M3Mitigation()
    mitigator.cals_from_matrices(matrices)
    mitigator.cals_to_file(str(tmp_path / "cals.json"))
    saved = (tmp_path / "cals.json").read_text()
    for text in (saved, json.dumps(json.loads(saved)["cals"][::-1])):
        assert "an mthree calibration" in refusal(text)


def test_other_containers_are_named():
    circuits = io.BytesIO()
    qpy.dump(QuantumCircuit(1), circuits)
    assert "circuits but no results" in refusal(circuits.getvalue())
    assert "bzip2" in refusal(bz2.compress(as_json().encode()))
    assert "xz or LZMA" in refusal(lzma.compress(as_json().encode()))
    assert "ddotd mitigate" in refusal('{"01": 98, "00": 2}')
