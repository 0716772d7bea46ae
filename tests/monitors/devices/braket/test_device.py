"""The Braket provider's tasks, through the real SDK and a loopback fake."""

import json
import os
import pickle
import signal
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from ddotd.monitors.core.errors import InputError
from ddotd.monitors.devices.protocol import (
    DeviceError,
    JobNotFound,
    JobRefused,
    QueuedDevice,
    SpendingLimitReached,
    TryLater,
)
from tests.fakes.braket import ACCOUNT, ARNS, FakeBraket, small_device
from tests.fakes.cloud import HangUp, kill_once
from tests.fakes.driving import (
    collect,
    connect,
    crosstalk,
    documented_device,
    ones,
    plan,
    run,
    submit,
)


@pytest.fixture
def fake():
    with FakeBraket() as fake:
        yield fake


@pytest.fixture
def device(fake, monkeypatch):
    return connect(fake, monkeypatch)


@pytest.fixture
def job(device):
    (job,) = plan(device, circuits=16, shots=50)
    return job


@pytest.fixture
def real(hardware_data):
    folder = hardware_data / "braket" / "capabilities"
    return lambda name: json.loads((folder / f"{name}.json").read_text())


@pytest.mark.parametrize(
    ("name", "labels", "pair", "circuits", "tasks"),
    [
        ("rigetti_cepheus", [*range(8), *range(9, 108)], (107, 9), 216, 3),
        ("iqm_garnet", range(1, 21), (20, 1), 120, 2),
        ("iqm_garnet_without_program_sets", range(1, 21), (7, 20), 40, 40),
        ("ionq_forte", range(36), (0, 35), 88, 88),
    ],
)
def test_finds_the_planted_pair(real, monkeypatch, name, labels, pair, circuits, tasks):
    planted = {"source": pair[0], "target": pair[1], "strength": 0.15}
    with FakeBraket(real(name), crosstalk=[planted], wander=0) as fake:
        device = connect(fake, monkeypatch)
        jobs = plan(device, circuits=circuits, shots=100)
        recording, cost = run(device, jobs)
    assert isinstance(device, QueuedDevice)
    assert (recording.qubits, recording.circuits) == (tuple(labels), circuits)
    assert crosstalk(recording, 0.05) == {pair: pytest.approx(0.15, abs=0.03)}
    assert len(jobs) == fake.submissions == len(fake.paid_jobs) == tasks
    assert cost == sum(job.reserved for job in jobs) == pytest.approx(fake.spent)
    assert (recording.started_at, recording.warnings) == (fake.jobs[0].ran_at, ())


@pytest.mark.parametrize(
    ("name", "qubit", "errors", "edges", "calibrated", "dollars"),
    [
        ("rigetti_cepheus", 73, (0.052, 0.052), (0, 9), "2026-05-05T20:35:00+00:00", 214.3),
        ("iqm_garnet", 1, (0.0107, 0.0132), (1, 4), None, 725.9),
        ("ionq_forte", 35, (0.0045, 0.0045), (0, 35), "2026-05-03T00:00:00+00:00", 40_150),
    ],
)
def test_real_documents_give_errors_and_prices(
    real, monkeypatch, name, qubit, errors, edges, calibrated, dollars
):
    with FakeBraket(real(name)) as fake:
        jobs = plan(connect(fake, monkeypatch), layout="random", circuits=500, shots=1000)
    info = jobs[0].info
    assert (info.readout_errors[qubit], len(info.readout_errors)) == (errors, len(info.qubits))
    assert edges in info.coupling_map
    assert info.calibrated_at == (calibrated and datetime.fromisoformat(calibrated))
    assert sum(job.reserved for job in jobs) == pytest.approx(dollars, abs=0.7)


def test_the_documented_example_fits_its_budget(real, monkeypatch):
    example = documented_device("braket", "garnet")
    with FakeBraket(real("iqm_garnet")) as fake:
        device = connect(fake, monkeypatch, arn=example["arn"])
        cost = sum(job.reserved for job in plan(device, circuits=example["circuits"]))
    assert cost <= example["budget"]["per_run"] and 5 * cost <= example["budget"]["per_period"]


@pytest.mark.parametrize(
    ("name", "qubits"),
    [("results_1_5.json", (10, 2, 6, 4)), ("results_3_12.json", (12, 5)), ("program_set", (2,))],
)
def test_real_garnet_results_parse(hardware_data, real, monkeypatch, name, qubits):
    path = hardware_data / "braket" / "results" / name
    files = {str(file.relative_to(path)): file.read_bytes() for file in path.glob("**/*.json")}
    files = files or {"results.json": path.read_bytes()}
    theirs = json.loads(files.get("programs/0/executables/0.json", files["results.json"]))
    bits = np.array(theirs["measurements"])[:, [theirs["measuredQubits"].index(q) for q in qubits]]
    with FakeBraket(real("iqm_garnet")) as fake:
        device = connect(fake, monkeypatch, qubits=qubits)
        job = submit(device, *plan(device, layout="random", circuits=1, shots=len(bits)))
        fake.jobs[0].result = files
        recording = collect(device, job)
    assert np.array_equal(np.unpackbits(recording.rows, axis=1, count=len(qubits)), bits)
    assert (recording.qubits, recording.warnings) == (qubits, ())
    assert recording.started_at.strftime("%Y-%m") == "2025-08"


@pytest.mark.parametrize("maker", ARNS)
@pytest.mark.parametrize("keys", [{"protocol": "qdot", "circuits": 12}, {"witness_circuits": 4}])
def test_the_device_gets_the_states_of_the_design(monkeypatch, maker, keys):
    with FakeBraket(small_device(maker)) as fake:
        device = connect(fake, monkeypatch)
        recording, _ = run(device, plan(device, shots=10, **{"circuits": 16} | keys))
    assert set(recording.prepared.flat) == set(range(6))
    assert np.array_equal(fake.jobs[0].prepared, recording.prepared)


def test_a_subset_keeps_its_labels_and_loses_a_withdrawn_qubit(monkeypatch):
    planted = [{"source": 6, "target": 2, "strength": 0.2}]
    with FakeBraket(small_device(labels=[1, 2, 3, 5, 6]), crosstalk=planted) as fake:
        device = connect(fake, monkeypatch, qubits=["6", "4", "2", "3"])
        (job,) = plan(device, circuits=24)
        recording, _ = run(device, [job])
        assert connect(fake, monkeypatch, qubits="4").describe().qubits == (1, 2, 3, 5)
        with pytest.raises(DeviceError, match="it has qubits 1, 2, 3, 5 and 6"):
            connect(fake, monkeypatch, qubits=[0]).describe()
    assert (recording.qubits, job.info.coupling_map) == ((6, 2, 3), ((2, 3),))
    assert set(crosstalk(recording, 0.05)) == {(6, 2)}
    assert "Left out qubit 4" in job.info.warnings[0]


@pytest.mark.parametrize(
    "fault", ["accepted_then_502", "accepted_then_drop", "accepted_then_stall"]
)
def test_an_unclear_reply_leaves_one_task_that_a_new_process_finds(fake, job, monkeypatch, fault):
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "5")
    fake.submit_faults = [fault]
    with pytest.raises(DeviceError, match="submit the task") as caught:
        connect(fake, monkeypatch, network_timeout="1s").submit(job)
    assert not isinstance(caught.value, JobRefused | TryLater)
    restarted = connect(fake, monkeypatch)
    adopted = replace(job, id=restarted.find(job))
    assert fake.submissions == len(fake.paid_jobs) == 1
    assert restarted.poll(adopted).cost == pytest.approx(fake.spent)
    assert collect(restarted, adopted).circuits == 16


def test_a_process_killed_while_downloading_loses_nothing(fake, device, job):
    job = submit(device, job)
    script = (
        "import pickle, sys; from ddotd.monitors.devices.braket import BraketProvider;"
        f"BraketProvider(arn='{fake.arn}').connect().download(pickle.load(sys.stdin.buffer))"
    )
    command = [sys.executable, "-c", script]
    environment = os.environ | fake.environment
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment) as process:
        fake.during_download = kill_once(process)
        process.communicate(pickle.dumps(job))
    assert process.returncode == -signal.SIGKILL
    assert (collect(device, job).circuits, len(fake.paid_jobs)) == (16, 1)


@pytest.mark.parametrize(
    ("fault", "kind"), [("throttle", TryLater), ("quota", TryLater), ("refuse", JobRefused)]
)
def test_a_rejected_task_is_sent_once_and_does_not_exist(fake, device, job, fault, kind):
    submit(device, replace(job, token="another-run"))
    fake.submit_faults = [fault]
    with pytest.raises(kind, match=f"Played {fault}"):
        device.submit(job)
    assert (fake.submissions, device.find(job)) == (2, None)


def test_a_task_sent_again_while_unlisted_is_the_same_task(fake, device, job):
    fake.submit_faults = ["accepted_then_502"]
    fake.hidden_listings = 1
    with pytest.raises(DeviceError):
        device.submit(job)
    assert device.find(job) is None
    assert [device.submit(job)] == [task.id for task in fake.jobs]


def test_a_task_is_found_on_a_later_page(monkeypatch):
    with FakeBraket(small_device(program_sets=False)) as fake:
        device = connect(fake, monkeypatch)
        first, *_ = [submit(device, job) for job in plan(device, circuits=16, shots=10)]
        assert device.find(replace(first, id=None)) == first.id


def test_a_named_profile_serves_every_call_and_is_read_again(fake, monkeypatch, tmp_path):
    fake.use_profile(tmp_path)
    with pytest.raises(DeviceError, match="set the device's profile"):
        connect(fake, monkeypatch, profile=None).describe()
    with pytest.raises(DeviceError, match="credentials of the AWS profile lap"):
        connect(fake, monkeypatch, profile="lap").describe()
    device = connect(fake, monkeypatch)
    job = submit(device, *plan(device, circuits=16))
    fake.use_profile(tmp_path, "the-rotated-key")
    with pytest.raises(DeviceError, match="AWS profile lab"):
        device.poll(job)
    assert (device.find(job), collect(device, job).circuits) == (job.id, 16)


def test_missing_credentials_are_named_only_when_used(fake, monkeypatch):
    device = connect(fake, monkeypatch)
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    with pytest.raises(DeviceError, match="Set up or renew AWS credentials"):
        device.describe()


def test_expired_credentials_are_named_and_survived(fake, device, job, monkeypatch):
    job = submit(device, job)
    fake.expired = True
    for call in (device.submit, connect(fake, monkeypatch).submit, device.poll):
        with pytest.raises(DeviceError, match="renew AWS credentials") as caught:
            call(job)
        assert isinstance(caught.value, TryLater) == (call != device.poll)
    fake.expired = False
    assert (device.poll(job).state, len(fake.jobs)) == ("done", 1)


def test_the_default_bucket_is_made_and_a_named_one_is_not(fake, device, job, monkeypatch):
    named = connect(fake, monkeypatch, bucket="amazon-braket-lab")
    with pytest.raises(JobRefused, match="amazon-braket-lab does not exist"):
        named.submit(job)
    fake.buckets.add("amazon-braket-lab")
    assert collect(device, submit(named, job)).circuits == 16
    device.submit(replace(job, token="another-run"))
    assert fake.buckets == {"amazon-braket-lab", f"amazon-braket-eu-north-1-{ACCOUNT}"}


def test_a_task_outlives_a_change_of_device(fake, device, job, monkeypatch):
    job = submit(device, job)
    other = connect(fake, monkeypatch, arn=ARNS["rigetti"])
    assert (other.find(job), collect(other, job).circuits) == (job.id, 16)


def test_a_partly_failed_set_keeps_and_pays_for_its_good_circuits(fake, device, job):
    fake.outcome = "partly_failed"
    fake.usage_pending = True
    job = submit(device, job)
    assert (device.poll(job).state, device.poll(job).cost) == ("failed", None)
    fake.usage_pending = False
    assert device.poll(job).cost == pytest.approx(fake.spent) == 0.3 + 12 * 50 * 0.001
    recording = collect(device, job)
    assert np.array_equal(recording.prepared, np.delete(job.design.prepared, [0, 4, 8, 12], axis=0))
    assert np.array_equal(ones(recording).round(), recording.prepared)
    assert "Dropped 4 of 16" in recording.warnings[0] and "Control fault" in recording.warnings[0]


def test_a_failed_task_gives_its_reason_and_costs_nothing(fake, device, job):
    fake.outcome = "failed"
    job = submit(device, job)
    status = device.poll(job)
    assert (status.state, status.seen, status.cost) == ("failed", "FAILED: Control fault.", 0)
    assert device.download(job) is None


def test_a_circuit_with_rows_of_mixed_width_is_dropped_alone_and_paid_for(fake, device, job):
    fake.outcome = "mixed_width"
    recording, cost = run(device, [job])
    assert np.array_equal(recording.prepared, job.design.prepared[:-1])
    assert "Dropped 1 of 16 circuits" in recording.warnings[0]
    assert cost == pytest.approx(fake.spent) == job.reserved


@pytest.mark.parametrize("program_sets", [True, False])
def test_probabilities_give_the_counts_that_shots_would(monkeypatch, program_sets):
    counts = []
    for outcome in ("completed", "probabilities"):
        with FakeBraket(small_device("ionq", program_sets=program_sets)) as fake:
            fake.outcome = outcome
            device = connect(fake, monkeypatch)
            recording, _ = run(device, plan(device, protocol="qdot", circuits=6, shots=300))
        counts += recording.marginal_counts([recording.qubits])
    assert np.array_equal(*counts) and recording.counts is not None
    assert ["probabilities" in warning for warning in recording.warnings] == [True]


@pytest.mark.parametrize("status", ["PONDERING", "CANCELLING"])
def test_an_unknown_status_waits_until_it_is_cancelled(fake, device, job, status):
    fake.hold = True
    fake.shown_status = status
    sent = submit(device, job)
    assert (device.poll(sent).state, device.poll(sent).seen) == ("waiting", status)
    device.cancel(job)
    fake.release()
    device.cancel(sent)
    assert (device.poll(sent).state, device.poll(sent).cost, fake.spent) == ("failed", 0, 0)


@pytest.mark.parametrize("fault", ["throttle", "502", "stall"])
def test_a_polling_error_is_not_a_failed_task(fake, device, job, monkeypatch, fault):
    job = submit(device, job)
    fake.poll_faults = [fault]
    with pytest.raises(DeviceError, match="look up task") as caught:
        connect(fake, monkeypatch, network_timeout="500ms").poll(job)
    assert not isinstance(caught.value, JobRefused | TryLater)
    assert device.poll(job).state == "done"


def test_a_broken_or_empty_download_is_not_a_lost_result(fake, device, job, monkeypatch):
    def hang_up():
        raise HangUp

    job = submit(device, job)
    fake.during_download = hang_up
    with pytest.raises(DeviceError, match="download"):
        device.download(job)
    fake.jobs[0].result = None
    with pytest.raises(DeviceError, match="not published"):
        connect(fake, monkeypatch).download(job)


@pytest.mark.parametrize(("state", "kind"), [("offline", TryLater), ("retired", JobRefused)])
def test_an_unavailable_device_says_so_and_gets_no_task(fake, device, job, state, kind):
    fake.availability = state
    info = device.describe()
    assert info.availability == state and "Garnet" in info.warnings[0]
    with pytest.raises(kind, match=state):
        device.submit(job)
    assert fake.jobs == []


@pytest.mark.parametrize(("state", "seen"), [("paused", "online"), ("maintenance", "offline")])
def test_tasks_queue_between_windows_but_not_for_maintenance(fake, device, state, seen):
    fake.availability = state
    assert device.describe().availability == seen


def test_an_unreachable_service_certainly_took_no_task(fake, job, monkeypatch):
    with FakeBraket() as closed:
        device = connect(closed, monkeypatch, bucket="amazon-braket-lab")
    with pytest.raises(TryLater, match="Could not connect"):
        device.submit(job)


@pytest.mark.parametrize(
    "cost", [None, {"price": 7000, "unit": "hour"}, {"price": 0, "unit": "shot"}]
)
def test_each_description_is_read_afresh_and_a_price_may_be_unknown(fake, device, job, cost):
    fake.capabilities["service"] |= {"deviceCost": cost}
    fake.capabilities["standardized"]["updatedAt"] = "2027-01-01T02:00:00+02:00"
    (later,) = plan(device, circuits=16)
    assert (job.reserved, later.reserved) == (1.1, None)
    assert later.info.calibrated_at == datetime(2027, 1, 1, tzinfo=UTC)


def test_a_device_without_known_gates_is_named(fake, device):
    del fake.capabilities["paradigm"]["nativeGateSet"]
    with pytest.raises(DeviceError, match="choose a Rigetti, IQM or IonQ device"):
        device.describe()


@pytest.mark.parametrize("simulator", [False, True])
def test_an_aqt_device_is_refused(fake, monkeypatch, simulator):
    arn = "arn:aws:braket:eu-north-1::device/qpu/aqt/Ibex-Q1"
    with pytest.raises(InputError, match="does not support Braket's AQT devices"):
        connect(fake, monkeypatch, arn=arn, simulator=simulator).describe()


@pytest.mark.parametrize(("outcome", "shots"), [("short_row", 12), ("short_key", 300)])
def test_one_short_row_or_key_in_every_circuit_loses_no_circuit(monkeypatch, outcome, shots):
    with FakeBraket(small_device("ionq", program_sets=False)) as fake:
        fake.outcome = outcome
        device = connect(fake, monkeypatch)
        recording, _ = run(device, plan(device, circuits=16, shots=shots))
    assert recording.circuits == 16 and 0.9 * shots < recording.shots.min() < shots
    assert np.array_equal(ones(recording).round(), recording.prepared)
    assert "wrong width" in recording.warnings[-1]


def test_a_download_goes_on_from_the_object_that_failed(fake, device, job):
    job = submit(device, job)
    fake.s3_faults.update(["/5/executables/0.json", "/12/executables/0.json"])
    for _ in range(2):
        with pytest.raises(DeviceError, match="InternalError"):
            device.download(job)
    assert np.array_equal(ones(collect(device, job)).round(), job.design.prepared)
    assert len(fake.s3_reads) == len(set(fake.s3_reads)) + 2


def test_a_refusal_for_the_spending_limit_is_named(fake, device, job):
    fake.spending_limit = 1
    with pytest.raises(SpendingLimitReached, match="spending limit"):
        device.submit(job)


def test_a_running_task_and_an_unknown_one_say_so(fake, device, job):
    fake.hold = True
    job = submit(device, job)
    assert not device.poll(job).running
    fake.begin()
    device.cancel(job)
    assert device.poll(job).running
    fake.forgotten.add(job.id)
    with pytest.raises(JobNotFound, match="does not know task"):
        device.poll(job)


def test_only_the_readout_figures_make_a_calibration(fake, device):
    before = device.describe()
    fake.capabilities["service"]["updatedAt"] = "2027-01-01T00:00:00Z"
    assert not device.describe().recalibrated_since(before)
    fake.recalibrate(0.03)
    assert device.describe().recalibrated_since(before)


def test_figures_published_before_the_task_ran_are_used_and_later_ones_are_not(fake, device, job):
    fake.recalibrate(0.03)
    recording, _ = run(device, [job])
    assert device.describe_at(job, recording.started_at).readout_errors[1] == (0.03, 0.03)
    fake.recalibrate(0.04)
    with pytest.raises(DeviceError, match="replaced"):
        device.describe_at(job, recording.started_at)


@pytest.mark.parametrize(
    ("bucket", "denied", "problem"),
    [
        (None, None, None),
        ("amazon-braket-lab", None, None),
        ("amazon-braket-typo", None, "amazon-braket-typo does not exist"),
        ("lab-results", None, "does not start with amazon-braket-"),
        ("amazon-braket-lab", "HEAD", "s3:ListBucket"),
        ("amazon-braket-lab", "GET", "Could not read from the bucket amazon-braket-lab"),
    ],
)
def test_the_bucket_is_tested_without_making_anything(fake, monkeypatch, bucket, denied, problem):
    fake.buckets = {"amazon-braket-lab", "lab-results"}
    fake.denied = {denied}
    problems = connect(fake, monkeypatch, bucket=bucket).check_setup()
    assert [problem in text for text in problems] == ([True] if problem else [])
    assert (len(fake.buckets), fake.submissions) == (2, 0)
