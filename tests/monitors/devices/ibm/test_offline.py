"""The parts of the IBM provider that need no server."""

import json
import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ibm_quantum_schemas.common import CompressedTensorModel
from pydantic import ValidationError
from qiskit.quantum_info import Statevector

from ddotd.monitors.core.recording import STATES
from ddotd.monitors.devices.ibm import IbmProvider
from ddotd.monitors.devices.ibm.circuits import build_circuits
from ddotd.monitors.devices.ibm.results import parse_results
from ddotd.monitors.devices.ibm.usage import split_design, with_learnt_usage
from ddotd.monitors.devices.protocol import Charge, Device, DeviceError, DeviceInfo, Job, JobRefused
from ddotd.monitors.tomography.design import Design, make_design
from tests.fakes.driving import ones
from tests.fakes.ibm import INSTANCE


@pytest.fixture(autouse=True)
def no_account(monkeypatch):
    monkeypatch.delenv("QISKIT_IBM_TOKEN", raising=False)
    monkeypatch.delenv("QISKIT_IBM_INSTANCE", raising=False)


def blank(circuits, width, shots):
    return Design(tuple(range(width)), np.zeros((circuits, width), np.uint8), shots)


@pytest.mark.parametrize("state", STATES)
def test_each_state_is_what_it_claims(state):
    (circuit,) = build_circuits(Design((1,), np.array([[STATES.index(state)]], np.uint8), 1), 3)
    circuit.remove_final_measurements()
    assert Statevector(circuit).equiv(Statevector.from_label(f"0{state}0"))
    # With no net change of frame, the pulses alone make the state.
    assert sum(step.params[0] for step in circuit.data if step.name == "rz") == 0


def test_reading_the_settings_loads_no_sdk():
    script = (
        "import sys; from ddotd.monitors.devices.ibm import IbmProvider;"
        "assert IbmProvider(backend='ibm_fez').cost_unit == 'qpu_seconds';"
        "assert not [name for name in sys.modules if name.startswith(('qiskit', 'ibm_'))]"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"instance": "my-instance"}, "CRN"),
        ({"instance": "auto"}, "CRN"),
        ({"token": "written-in-the-file"}, "keep secrets out"),
        ({"rep_delay": "250"}, "with its unit"),
        ({"url": "http://example.invalid/api"}, "https"),
        ({"qubits": ["A1", "A2"]}, "numbers its qubits"),
        ({"backend": "../jobs"}, "backend's name"),
    ],
)
def test_bad_settings_name_their_remedy(keys, message):
    with pytest.raises(ValidationError, match=message):
        IbmProvider.model_validate({"backend": "ibm_fez"} | keys)


def test_neither_key_nor_instance_is_left_to_the_sdk(monkeypatch):
    device = IbmProvider(backend="ibm_fez", instance=INSTANCE).connect()
    with pytest.raises(DeviceError, match="QISKIT_IBM_TOKEN"):
        device.describe()
    monkeypatch.setenv("QISKIT_IBM_TOKEN", "some-api-key")
    with pytest.raises(DeviceError, match="QISKIT_IBM_INSTANCE"):
        IbmProvider(backend="ibm_fez").connect().describe()


@given(
    st.integers(1, 5000),
    st.integers(1, 156),
    st.integers(1, 500_000),
    st.sampled_from([0.0, 250e-6, 4e-3]),
)
def test_parts_cover_the_design_within_the_limits(circuits, width, shots, delay):
    parts = split_design(blank(circuits, width, shots), DeviceInfo((), rep_delay=delay), 1.2)
    assert [index for part in parts for index in part.circuits] == list(range(circuits))
    for part in parts:
        executions = len(part.circuits) * shots
        assert 0 < executions <= 10_000_000 and executions * width <= 160_000_000
        assert 3 + 3 + executions * delay < part.cost <= 10800


def test_an_unknown_delay_has_no_price_and_too_many_shots_no_job():
    assert split_design(blank(4, 2, 10), DeviceInfo(()), 1.2)[0].cost is None
    with pytest.raises(JobRefused, match="lower shots"):
        split_design(blank(1, 1, 20_000_000), DeviceInfo((), rep_delay=250e-6), 1.2)


INFO = DeviceInfo((0,), rep_delay=250e-6, settings={"backend": "ibm_fez"})


def time_limit(shots, *charges):
    (part,) = split_design(blank(1, 1, shots), with_learnt_usage(INFO, charges), 1.2)
    return part.cost


def test_a_small_job_teaches_the_overhead_and_a_large_one_the_time_of_a_shot():
    assert (time_limit(1000), time_limit(1_000_000)) == (7, 424)
    long_overhead = Charge(shots=1000, info=INFO, reserved=7, cost=6.35)
    assert time_limit(1000, long_overhead) == 10
    assert time_limit(1_000_000, long_overhead) < 440
    slow_shots = Charge(shots=1_000_000, info=INFO, reserved=424, cost=3 + 350 * 1.15)
    assert time_limit(1000, slow_shots) == 7
    assert time_limit(2_000_000, slow_shots) == pytest.approx(1.2 * (3 + 700 * 1.15), abs=2)


def test_cheap_jobs_early_failures_and_other_backends_teach_nothing():
    elsewhere = DeviceInfo((0,), rep_delay=250e-6, settings={"backend": "ibm_miami"})
    for charge in (
        Charge(shots=100_000, info=INFO, reserved=46, cost=5),
        Charge(shots=100_000, info=INFO, reserved=90, cost=60, completed=False),
        Charge(shots=100_000, info=elsewhere, reserved=46, cost=45),
    ):
        assert time_limit(100_000, charge) == time_limit(100_000) == 46


def test_a_job_stopped_at_its_limit_outweighs_earlier_ones_until_one_completes():
    earlier = [Charge(shots=100_000, info=INFO, reserved=46, cost=38)] * 10
    stopped = Charge(shots=100_000, info=INFO, reserved=46, cost=46, completed=False)
    assert time_limit(100_000, stopped, *earlier) == 83
    completed = Charge(shots=100_000, info=INFO, reserved=83, cost=49)
    assert time_limit(100_000, completed, stopped, *earlier) == 59


@given(st.lists(st.tuples(st.integers(1, 10**6), st.floats(1, 3)), min_size=1, max_size=8))
def test_learnt_limits_leave_headroom_over_every_charge_seen(jobs):
    costs = [(shots, factor * (3 + shots * 350e-6)) for shots, factor in jobs]
    charges = [Charge(shots, INFO, reserved=cost, cost=cost) for shots, cost in costs]
    assert all(time_limit(shots, *charges) >= cost + 2.9 for shots, cost in costs)


@given(st.integers(1, 40), st.integers(1, 20), st.integers(0, 1000), st.data())
def test_any_width_is_read_back_and_a_damaged_circuit_is_dropped(width, shots, seed, data):
    bits = np.random.default_rng(seed).random((3, shots, width)) < 0.5
    tensors = [CompressedTensorModel.from_numpy(rows).model_dump() for rows in bits]
    junk = st.none() | st.integers() | st.text(max_size=3) | st.lists(st.integers(50), max_size=2)
    tensors[1][data.draw(st.sampled_from(["data", "shape", "dtype"]))] = data.draw(junk)
    raw = json.dumps({"data": [{"results": {"c": tensor}} for tensor in tensors]}).encode()
    job = Job("token", blank(3, width, shots), DeviceInfo(()), datetime.now(UTC), 1)
    rows = np.unpackbits(parse_results(job, raw).rows, axis=1, count=width)
    assert np.array_equal(rows, np.concatenate(bits[::2]))


def test_the_simulator_has_the_snapshots_errors_on_the_right_qubits():
    provider = IbmProvider.model_validate({"backend": "ibm_kingston", "simulator": "true"})
    device = provider.connect()
    info = device.describe()
    assert isinstance(device, Device) and provider.cost_unit is None
    design = make_design(info.qubits, layout="random", protocol="qdot", circuits=8, shots=300)
    up, down = np.array([info.readout_errors[qubit] for qubit in info.qubits]).T
    ideal = np.array([0, 1, 0.5, 0.5, 0.5, 0.5])[design.prepared]
    expected = ideal * (1 - down) + (1 - ideal) * up
    assert len(info.qubits) == 156 and up.max() > 0.2
    assert abs(ones(device.measure(design)) - expected).max() < 0.13


def test_the_simulator_names_a_backend_without_a_snapshot():
    with pytest.raises(DeviceError, match="no snapshot of ibm_atlantis"):
        IbmProvider(backend="ibm_atlantis", simulator=True).connect()


def test_circuits_can_be_made_after_the_connecting_thread_has_ended():
    script = """
import time
from ddotd.monitors.devices.threads import start_call
from ddotd.monitors.devices.ibm import IbmProvider

def make_circuit():
    from qiskit import QuantumCircuit
    print(QuantumCircuit(100, 100).num_qubits)

for call in [IbmProvider(backend="ibm_fez").connect] + [make_circuit] * 10:
    start_call(call, "call").result()
    time.sleep(0.02)  # so that the next thread takes over this one's stack
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (result.returncode, result.stdout.split()) == (0, ["100"] * 10)
