"""The choice of qubits, after runs that cover only part of a device or raise unusual alerts."""

from dataclasses import replace
from datetime import timedelta

from ddotd.daemon.runs.results import repair
from ddotd.daemon.views.qubits import qubit_choice
from ddotd.monitors.devices.simulated import SimulatedProvider
from ddotd.monitors.tomography.design import make_design
from tests.embedded import START, recording

FILES = {"name": "lab", "provider": "files"}


def avoided(embedded):
    choice = qubit_choice(embedded.service, embedded.service.config.devices["lab"], best=2)
    qubits = [entry["qubit"] for entry in choice["avoid"]]
    assert not set(qubits) & set(choice["best"])
    return qubits


def test_a_dead_qubit_is_avoided_even_if_the_newest_run_left_it_out(embedded):
    excellent = [{"qubit": 2, "p1_given_0": 0.001, "p0_given_1": 0.001}]
    embedded.start(FILES).add(recording(0, qubits=5, readout=excellent))
    for hour in (1, 2):
        embedded.add(recording(hour, qubits=5, faults=[{"kind": "stuck", "qubits": [2]}]))
    repair.accept(embedded.service.worker("lab").context)
    embedded.add(recording(3, qubits=[0, 1]))
    assert avoided(embedded) == [2]


def test_an_alert_without_an_earlier_value_names_a_qubit_to_avoid(embedded):
    embedded.start(FILES)
    device = SimulatedProvider(qubits=3, readout=[{"qubit": 1, "tilt": 0.4}]).connect()
    for hour in range(3):
        design = make_design(device.describe().qubits, seed=hour, protocol="qdot")
        embedded.add(replace(device.measure(design), started_at=START + timedelta(hours=hour)))
    assert embedded.firing() == ["CoherentReadout"]
    assert avoided(embedded) == [1]
