"""What the providers download, and the store keeps in replies/, can be read by itself."""

import pytest

from tests.fakes.braket import FakeBraket
from tests.fakes.driving import connect, plan, submit
from tests.fakes.ibm import FakeIbm
from tests.monitors.formats.native.jobs import read_counts
from tests.monitors.formats.samples import circuits_of, parse


def reply_and_recording(fake, monkeypatch, **keys):
    with fake:
        device = connect(fake, monkeypatch, **keys)
        (job,) = plan(device, circuits=16, shots=50)
        job = submit(device, job)
        device.poll(job)
        reply = device.download(job)
        return reply, device.parse(job, reply)


@pytest.mark.parametrize(
    "make_fake", [lambda: FakeIbm("manila"), FakeBraket], ids=["ibm", "braket"]
)
def test_a_reply_gives_each_circuits_counts_under_the_devices_labels(
    make_fake, monkeypatch, tmp_path
):
    reply, expected = reply_and_recording(make_fake(), monkeypatch, qubits=[4, 1, 2])
    reading = read_counts(tmp_path, reply, circuit=11)
    assert reading.labels_from == "file"
    found = reading.recording.select_qubits(expected.qubits)
    assert circuits_of(found)[0][1] == circuits_of(expected)[11][1]


def test_an_ibm_reply_is_the_whole_recording(monkeypatch):
    reply, expected = reply_and_recording(FakeIbm("manila"), monkeypatch, qubits=[4, 1, 2])
    found = parse(reply)
    assert (found.qubits, found.started_at) == (expected.qubits, expected.started_at)
    assert circuits_of(found) == circuits_of(expected)
