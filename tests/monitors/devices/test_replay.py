import json
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from ddotd.monitors.core.errors import InputError
from ddotd.monitors.core.recording import Recording
from ddotd.monitors.devices.replay import ReplayProvider
from ddotd.monitors.formats import write_recording
from ddotd.monitors.tomography.design import make_design

# Qubit 7 is misread a fifth of the time when qubit 4 holds 1, over that state's two circuits.
CIRCUITS = [
    ("11", {"11": 80, "10": 20}),
    ("10", {"10": 300}),
    ("+0", {"11": 100}),
    ("00", {"00": 100}),
    ("01", {"01": 100}),
    ("10", {"10": 100, "11": 100}),
]


def connect(folder, circuits=CIRCUITS, **keys):
    entries = [{"prepared": state, "counts": counts} for state, counts in circuits]
    document = {"qubits": [4, 7], "started_at": "2022-01-01", "circuits": entries}
    (folder / "all.json").write_text(json.dumps(document))
    keys = {"recording": "all.json"} | keys
    return ReplayProvider.model_validate(keys, context={"folder": folder}).connect()


def flips(recording, qubit):
    ones = recording.marginal_counts([[qubit]])[0][:, 1] / recording.shots
    return abs(ones - recording.prepared[:, recording.qubits.index(qubit)])


def test_shots_follow_the_recorded_counts_of_each_state(tmp_path):
    design = make_design([7, 4], circuits=64, shots=500)
    recording = connect(tmp_path).measure(design)
    source_set = design.prepared[:, 1] == 1
    assert flips(recording, 7)[source_set].mean() == pytest.approx(0.2, abs=0.015)
    assert not flips(recording, 7)[~source_set].any()
    assert not flips(recording, 4).any()
    assert (recording.qubits, recording.started_at) == ((7, 4), None)


def test_qubits_left_out_are_prepared_at_random(tmp_path):
    device = connect(tmp_path, qubits=["7"])
    assert device.describe().qubits == (7,)
    assert flips(device.measure(make_design([7])), 7).mean() == pytest.approx(0.1, abs=0.025)


def test_both_seeds_decide_the_shots(tmp_path):
    design = make_design([4, 7])
    device = connect(tmp_path)
    first = device.measure(design).rows
    assert np.array_equal(first, device.measure(design).rows)
    assert not np.array_equal(first, device.measure(replace(design, seed=1)).rows)
    assert not np.array_equal(first, connect(tmp_path, seed="1").measure(design).rows)


def test_the_file_is_read_once_on_first_use(tmp_path):
    device = connect(tmp_path)
    inverted = np.array([[[128]], [[0]]], np.uint8)
    write_recording(Recording.from_shots([2], [[0], [1]], inverted), tmp_path / "all.json")
    assert device.describe().qubits == (2,)
    (tmp_path / "all.json").unlink()
    assert flips(device.measure(make_design([2])), 2).all()


def test_mistakes_are_named(tmp_path):
    with pytest.raises(ValidationError, match="there is no file"):
        connect(tmp_path, recording="absent.json")
    with pytest.raises(InputError, match="01 is missing"):
        connect(tmp_path, CIRCUITS[:4]).describe()
    with pytest.raises(InputError, match="no qubit 5"):
        connect(tmp_path, qubits=[4, 5]).describe()
    with pytest.raises(InputError, match="X or Y states"):
        connect(tmp_path).measure(make_design([4, 7], witness_circuits=4))


def test_cairo_keeps_its_cross_talk(hardware_data):
    device = ReplayProvider(recording=hardware_data / "ibm_cairo_12q.json.gz").connect()
    recording = device.measure(make_design(device.describe().qubits, shots=1000))
    source, target = recording.prepared[:, recording.positions([16, 19])].T
    errors = flips(recording, 19)
    gaps = [
        errors[(source == 1) & (target == bit)].mean()
        - errors[(source == 0) & (target == bit)].mean()
        for bit in (0, 1)
    ]
    assert max(map(abs, gaps)) == pytest.approx(0.1026, abs=0.01)
