"""The programs that `ddotd init --rig` writes, run as the command provider runs them."""

import ast
import json
import os
import sys

import pytest

from ddotd.daemon.config.loader import load_config
from ddotd.daemon.config.rigs import rig_configuration, rig_program
from ddotd.monitors import analyze
from ddotd.monitors.core.recording import state_strings
from ddotd.monitors.devices.command import CommandProvider
from ddotd.monitors.devices.protocol import DeviceError
from ddotd.monitors.tomography.design import make_design

# While physical qubit 3 gets an X, qubit 1 flips in 20% of shots. Qubit 4 misreads 10% of its 0s.
NOISY_BACKEND = """
import json, math
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError

class SmallBackend(AerSimulator):
    max_circuits = 24
    max_shots = 200

    def run(self, circuits, shots):
        with open("jobs", "a") as jobs:
            print(json.dumps([len(circuits), shots]), file=jobs)
        return super().run(list(map(disturbed, circuits)), shots=shots, seed_simulator=shots)

def backend():
    print("Welcome to the lab's control library!")
    noise = NoiseModel(basis_gates=["x", "rx", "rz", "sx", "cx"])
    noise.add_readout_error(ReadoutError([[0.9, 0.1], [0, 1]]), [4])
    return SmallBackend(noise_model=noise)

def disturbed(circuit):
    excited = [circuit.find_bit(step.qubits[0]).index for step in circuit if step.name == "x"]
    result = circuit.copy_empty_like()
    for step in circuit:
        result.append(step)
        if step.name == "barrier" and 3 in excited:
            result.rx(2 * math.asin(math.sqrt(0.2)), 1)
    return result
"""


def connect(folder, kind, *arguments, qubits, python=sys.executable):
    (folder / "rig.py").write_text(rig_program(kind))
    keys = {"command": [python, "rig.py", *arguments], "qubits": qubits}
    return CommandProvider.model_validate(keys, context={"folder": folder}).connect()


def other_python(variable, package):
    """Control stacks pin versions that clash with ddotd's, so each has its own environment."""
    return os.environ.get(variable) or pytest.skip(f"set {variable} to a Python with {package}")


@pytest.mark.parametrize("kind", ["qiskit", "qibolab", "plain"])
def test_each_program_imports_nothing_of_ddotd_and_has_a_valid_device(tmp_path, kind):
    nodes = ast.walk(ast.parse(rig_program(kind), feature_version=(3, 10)))
    imports = [ast.unparse(node) for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    assert imports and not [line for line in imports if "ddotd" in line or "from ." in line]
    (tmp_path / "config.yaml").write_text(rig_configuration(kind))
    device = load_config(tmp_path / "config.yaml").devices["fridge"]
    assert device.provider_settings.command[:2] == (sys.executable, "rig.py")


def test_a_nan_among_a_rigs_iq_points_is_named(tmp_path):
    device = connect(tmp_path, "plain", "--iq", qubits=["A1", "B1"])
    program = tmp_path / "rig.py"
    program.write_text(program.read_text().replace("random.gauss(0, 0.2)", 'float("nan")'))
    with pytest.raises(DeviceError, match=r"(?i)iq.*A1"):
        device.measure(make_design(["A1", "B1"], circuits=8, shots=10))


@pytest.mark.parametrize(
    ("configured", "measured"),
    [([4, 1, 3], [4, 1, 3]), (["A0", "A1", "A2", "B3", "B4"], ["B4", "A1", "B3"])],
    ids=["numbers", "some names"],
)
def test_qiskit_keeps_physical_qubits_and_the_backends_limits(tmp_path, configured, measured):
    (tmp_path / "chip.py").write_text(NOISY_BACKEND)
    device = connect(tmp_path, "qiskit", "chip:backend", qubits=configured)
    recording = device.measure(make_design(measured, circuits=32, shots=300))
    found = analyze(recording).to_dict()
    [pair] = [pair for pair in found["pairs"] if pair["significant"]]
    assert (pair["source"], pair["target"]) == (measured[2], measured[1])
    assert pair["strength"] == pytest.approx(0.2, abs=0.03)
    readout = {row["qubit"]: row for row in found["readout"]}[measured[0]]
    assert (readout["p1_given_0"], readout["p0_given_1"]) == pytest.approx((0.1, 0), abs=0.02)
    jobs = [json.loads(line) for line in (tmp_path / "jobs").read_text().splitlines()]
    assert jobs == [[24, 200], [24, 100], [8, 200], [8, 100]]
    assert set(recording.shots) == {300}


@pytest.mark.parametrize(
    ("backend", "stated_errors"),
    [("fake_adonis:IQMFakeAdonis", [0.023, 0.056, 0.018]), ("fake_deneb:IQMFakeDeneb", [0.02] * 3)],
)
def test_qiskit_runs_on_iqms_fake_devices_under_their_own_names(tmp_path, backend, stated_errors):
    python = other_python("DDOTD_TEST_IQM_PYTHON", "iqm-client[qiskit]")
    qubits = ["QB5", "QB3", "QB2"]
    factory = f"iqm.qiskit_iqm.fake_backends.{backend}"
    device = connect(tmp_path, "qiskit", factory, qubits=qubits, python=python)
    found = analyze(device.measure(make_design(qubits, circuits=32, shots=500))).to_dict()
    errors = {row["qubit"]: row["p1_given_0"] for row in found["readout"]}
    assert [errors[qubit] for qubit in qubits] == pytest.approx(stated_errors, abs=0.012)


@pytest.mark.parametrize("arguments", [[], ["--iq"]])
def test_qibolab_runs_on_its_dummy_platform(tmp_path, arguments):
    python = other_python("DDOTD_TEST_QIBOLAB_PYTHON", "qibolab")
    device = connect(tmp_path, "qibolab", "dummy", *arguments, qubits=5, python=python)
    design = make_design([4, 0, 2], circuits=24, shots=50, witness_circuits=24)
    recording = device.measure(design)
    assert recording.qubits == design.qubits
    assert state_strings(recording.prepared) == state_strings(design.prepared)
    assert set(recording.shots) == {50}
    assert (recording.separation is not None) == bool(arguments)
    with pytest.raises(DeviceError, match="no qubit 7; its qubits are 0, 1, 2, 3, 4"):
        device.measure(make_design([0, 7]))
