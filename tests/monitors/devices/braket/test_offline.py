"""The parts of the Braket provider that need no server."""

import json
import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import pytest
from braket.circuits import Circuit, Gate
from braket.devices import LocalSimulator
from braket.emulation.local_emulator import LocalEmulator
from braket.emulation.pass_manager import EmulatorValidationError
from braket.program_sets import ProgramSet
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from ddotd.monitors.devices.braket import BraketProvider
from ddotd.monitors.devices.braket.archive import gather, unzip
from ddotd.monitors.devices.braket.capabilities import describe_device
from ddotd.monitors.devices.braket.circuits import build_circuits
from ddotd.monitors.devices.braket.pricing import split_design
from ddotd.monitors.devices.braket.results import parse_results
from ddotd.monitors.devices.protocol import Device, DeviceError, DeviceInfo, Job, JobRefused
from ddotd.monitors.tomography.design import Design, make_design
from tests.fakes.braket import ARNS, PROGRAM_SET, small_device
from tests.fakes.driving import ones

JUNK = st.recursive(
    st.none() | st.integers(2) | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=4,
)


def blank(circuits, width, shots):
    return Design(tuple(range(width)), np.zeros((circuits, width), np.uint8), shots)


def describe(document):
    reply = {"deviceStatus": "ONLINE", "deviceCapabilities": json.dumps(document)}
    return describe_device(BraketProvider(arn=ARNS["iqm"]), reply)


def parse(design, results):
    """Parse a program set whose results stand inline."""
    root = {"programResults": [{"executableResults": [result]} for result in results]}
    raw = gather({"results.json": json.dumps(root).encode()}.get)
    return parse_results(Job("token", design, DeviceInfo(()), datetime.now(UTC), 1), raw)


@pytest.mark.parametrize("gates", ["rx rz", "prx", "gpi gpi2"])
def test_each_state_is_what_it_claims(gates):
    (circuit,) = build_circuits(
        Design(tuple(range(6)), np.arange(6, dtype=np.uint8)[None], 1), gates
    )
    pulses = Circuit(step for step in circuit.instructions if isinstance(step.operator, Gate))
    state = LocalSimulator().run(pulses.state_vector(), shots=0).result().values[0]
    claimed = np.ones(1)
    for amplitudes in [(1, 0), (0, 1), (1, 1), (1, -1), (1, 1j), (1, -1j)]:
        claimed = np.kron(claimed, amplitudes / np.linalg.norm(amplitudes))
    assert abs(np.vdot(claimed, state)) == pytest.approx(1)


@pytest.mark.parametrize("name", ["rigetti_cepheus", "iqm_garnet", "ionq_forte"])
def test_the_local_emulator_accepts_the_circuits(hardware_data, name):
    text = (hardware_data / "braket" / "capabilities" / f"{name}.json").read_text()
    emulator = LocalEmulator.from_json(text)
    info = describe(json.loads(text))
    # All zeros, which would vanish without its gates, and then all six states.
    prepared = np.outer([0, 1], np.arange(len(info.qubits)) % 6).astype(np.uint8)
    circuits = build_circuits(Design(info.qubits, prepared, 100), info.settings["gates"])
    for task in [ProgramSet(circuits, 100)] if info.settings["program_sets"] else circuits:
        emulator.validate(task)
    foreign = "rx rz" if name == "iqm_garnet" else "prx"
    circuits = build_circuits(Design(info.qubits[:1], prepared[:1, :1], 100), foreign)
    with pytest.raises(EmulatorValidationError, match="not a native gate"):
        emulator.validate(
            ProgramSet(circuits, 100) if info.settings["program_sets"] else circuits[0]
        )


def test_reading_the_settings_loads_no_sdk():
    script = (
        "import sys; from ddotd.monitors.devices.braket import BraketProvider;"
        f"assert BraketProvider(arn='{ARNS['iqm']}').cost_unit == 'usd';"
        "assert not [name for name in sys.modules if name.startswith(('braket', 'boto'))]"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"arn": "Garnet"}, "QPU's ARN"),
        ({"arn": "arn:aws:braket:::device/quantum-simulator/amazon/sv1"}, "simulator: true"),
        ({"bucket": "s3://amazon-braket-lab/results"}, "name alone"),
    ],
)
def test_bad_settings_name_their_remedy(keys, message):
    with pytest.raises(ValidationError, match=message):
        BraketProvider.model_validate({"arn": ARNS["iqm"]} | keys)


@given(st.integers(1, 3000), st.integers(1, 400), st.integers(10, 20_000), st.booleans())
def test_parts_cover_the_design_within_the_limits(circuits, width, shots, sets):
    parts = split_design(blank(circuits, width, shots), describe(small_device(program_sets=sets)))
    assert [index for part in parts for index in part.circuits] == list(range(circuits))
    for part in parts:
        total = len(part.circuits) * shots
        assert 1 <= len(part.circuits) <= (100 if sets else 1)
        assert total <= 200_000 and total * width <= 10_000_000
        assert part.cost == pytest.approx(0.3 + total * 0.001)


@pytest.mark.parametrize(
    ("shots", "message"), [(9, "10 to 20000 shots"), (20_001, "10 to 20000"), (10, "raise shots")]
)
def test_shots_outside_the_limits_are_refused(shots, message):
    document = small_device()
    document["action"][PROGRAM_SET]["minimumTotalShots"] = 100
    with pytest.raises(JobRefused, match=message):
        split_design(blank(8, 5, shots), describe(document))


@given(st.permutations(range(11)), st.integers(1, 20), st.integers(0, 1000), st.data())
def test_any_column_order_is_read_back_and_a_damaged_circuit_is_dropped(order, shots, seed, data):
    bits = np.random.default_rng(seed).integers(2, size=(3, shots, 11))
    results = [{"measuredQubits": order, "measurements": rows[:, order].tolist()} for rows in bits]
    key = data.draw(st.sampled_from(["measuredQubits", "measurements", "measurementProbabilities"]))
    results[1] |= {"measurements": None} if key == "measurementProbabilities" else {}
    results[1][key] = data.draw(JUNK)
    rows = np.unpackbits(parse(blank(3, 9, shots), results).rows, axis=1, count=9)
    assert np.array_equal(rows, np.concatenate(bits[::2, :, :9]))


def test_a_short_key_costs_its_shots_or_at_most_its_circuit():
    results = [
        {"measuredQubits": [0, 1], "measurementProbabilities": shares}
        for shares in ({"01": 0.98, "1": 0.02}, {"0": 0.9, "11": 0.1}, {"10": 1.0})
    ]
    recording = parse(blank(3, 2, 100), results)
    assert recording.marginal_counts([[0, 1]])[0].tolist() == [[0, 98, 0, 0], [0, 0, 100, 0]]
    assert "Dropped 1 of 3 circuits" in recording.warnings[-1]


def test_a_stray_row_of_the_wrong_width_costs_that_row_alone():
    rows = [[0, 1]] * 48 + [[1], [1, 1, 1]]
    recording = parse(blank(1, 2, 50), [{"measuredQubits": [0, 1], "measurements": rows}])
    assert recording.marginal_counts([[0, 1]])[0].tolist() == [[0, 48, 0, 0]]
    assert "wrong width" in recording.warnings[0]


@given(st.lists(st.integers(0, 50), min_size=8, max_size=8).filter(any), st.integers(1, 500))
def test_probabilities_become_counts_that_add_up(weights, shots):
    shares = np.array(weights) / sum(weights)
    outcomes = {f"{outcome:03b}": share for outcome, share in enumerate(shares)}
    result = {"measuredQubits": [0, 1, 2], "measurementProbabilities": outcomes}
    ((counts,),) = parse(blank(1, 3, shots), [result]).marginal_counts([[0, 1, 2]])
    assert counts.sum() == shots and abs(counts - shares * shots).max() < 1


def test_results_that_cannot_be_matched_to_circuits_or_qubits_are_refused():
    result = {"measuredQubits": [0, 2], "measurements": [[0, 1]]}
    with pytest.raises(DeviceError, match="1 results for 2 circuits"):
        parse(blank(2, 2, 1), [result])
    with pytest.raises(DeviceError, match=r"no usable shots.*other qubits"):
        parse(blank(1, 2, 1), [result])


def test_unreadable_results_are_still_archived_unchanged():
    raw = gather({"results.json": b"{cut sho"}.get)
    assert unzip(raw)("results.json") == b"{cut sho"
    job = Job("token", blank(2, 2, 1), DeviceInfo(()), datetime.now(UTC), 1)
    for damaged, message in [(raw, "no usable shots"), (raw[:20], "damaged")]:
        with pytest.raises(DeviceError, match=message):
            parse_results(job, damaged)


@pytest.mark.parametrize(
    ("maker", "qubits", "labels"),
    [("iqm", None, range(1, 9)), ("rigetti", "107", range(107)), ("ionq", [30, 2], (30, 2))],
)
def test_the_simulator_needs_no_account_and_has_the_errors_it_states(maker, qubits, labels):
    keys = {"arn": ARNS[maker], "qubits": qubits, "simulator": "true"}
    provider = BraketProvider.model_validate(keys)
    device = provider.connect()
    info = device.describe()
    assert isinstance(device, Device) and provider.cost_unit is None
    assert info.qubits == tuple(labels)
    design = make_design(info.qubits, protocol="qdot", circuits=12, shots=10_000)
    read = ones(device.measure(design))
    means = [read[design.prepared == state].mean() for state in range(6)]
    up, down = info.readout_errors[info.qubits[0]]
    assert means[:2] == pytest.approx([up, 1 - down], abs=0.003)
    assert means[2:] == pytest.approx([(1 + up - down) / 2] * 4, abs=0.01)
