"""The IBM provider's jobs, through the real SDK and a loopback fake."""

import json
import re
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from qiskit_ibm_runtime.decoders.executor.decoder import ExecutorResultDecoder

from ddotd.monitors.core.recording import state_strings
from ddotd.monitors.devices.protocol import (
    DeviceError,
    JobNotFound,
    JobRefused,
    QueuedDevice,
    SpendingLimitReached,
    TryLater,
)
from tests.fakes.cloud import HangUp
from tests.fakes.driving import collect, connect, crosstalk, documented_device, plan, run, submit
from tests.fakes.ibm import FakeIbm


@pytest.fixture
def fake():
    with FakeIbm("manila") as fake:
        yield fake


@pytest.fixture
def device(fake, monkeypatch):
    return connect(fake, monkeypatch)


@pytest.fixture
def job(device):
    (job,) = plan(device, circuits=16, shots=50)
    return job


def test_finds_the_planted_pair_on_156_qubits(monkeypatch):
    with FakeIbm(crosstalk=[{"source": 141, "target": 17, "strength": 0.08}], wander=0) as fake:
        device = connect(fake, monkeypatch)
        (job,) = plan(device)
        recording, cost = run(device, [job])
    assert isinstance(device, QueuedDevice)
    assert (recording.qubits, recording.circuits) == (tuple(range(156)), 328)
    assert crosstalk(recording, 0.02) == {(141, 17): pytest.approx(0.08, abs=0.015)}
    assert cost == fake.spent < job.reserved
    assert recording.started_at == fake.jobs[0].ran_at
    assert job.info.calibrated_at == datetime(2026, 4, 15, 6, 30, 39, tzinfo=UTC)


def test_the_documented_example_fits_the_free_allowance(monkeypatch):
    example = documented_device("ibm", "kingston")
    with FakeIbm() as fake:
        fake.allowance = 600
        device = connect(fake, monkeypatch, backend=example["backend"])
        (job,) = plan(device, shots=example["shots"])
    budget = example["budget"]
    assert (example["schedule"], len(job.design.qubits)) == ("every 24h", 156)
    assert job.reserved == 18 <= budget["per_run"]
    assert (28 + 5) * job.reserved <= budget["per_period"] <= 600 and budget["period"] == "28d"


def test_a_subset_keeps_its_labels_and_loses_its_faulty_qubit(monkeypatch):
    with FakeIbm(crosstalk=[{"source": 3, "target": 150, "strength": 0.2}]) as fake:
        fake.mark_faulty(9)
        device = connect(fake, monkeypatch, qubits=["150", "9", "3", "4", "77"])
        (job,) = plan(device, circuits=32)
        recording, _ = run(device, [job])
    assert recording.qubits == (150, 3, 4, 77)
    assert set(crosstalk(recording, 0.05)) == {(3, 150)}
    assert job.info.coupling_map == ((3, 4),)
    assert "[9]" in job.info.warnings[0]
    stated = {entry["name"]: entry["value"] for entry in fake.properties["qubits"][150]}
    assert job.info.readout_errors[150] == (stated["prob_meas1_prep0"], stated["prob_meas0_prep1"])


@pytest.mark.parametrize("keys", [{"protocol": "qdot", "circuits": 36}, {"witness_circuits": 8}])
def test_the_device_gets_the_states_of_the_design(fake, device, keys):
    (job,) = plan(device, shots=10, **{"circuits": 16} | keys)
    recording, _ = run(device, [job])
    assert set(job.design.prepared.flat) == set(range(6))
    assert np.array_equal(fake.jobs[0].prepared, recording.prepared)


def test_the_job_is_tagged_capped_and_run_at_the_chosen_delay(fake, monkeypatch):
    device = connect(fake, monkeypatch, rep_delay="500us")
    (job,) = plan(device, circuits=16, shots=1000)
    recording, cost = run(device, [job])
    sent = fake.jobs[0].request
    assert (sent["tags"], sent["cost"]) == ([job.token], job.reserved)
    assert sent["params"]["options"]["rep_delay"] == recording.rep_delay == 0.0005
    assert sent["params"]["options"]["init_qubits"] is True
    assert 8 < cost <= job.reserved


def test_the_shots_equal_those_that_the_sdk_decodes(device, job):
    raw = device.download(submit(device, job))
    theirs = [item["c"] for item in ExecutorResultDecoder.decode(raw.decode())]
    ours = np.unpackbits(device.parse(job, raw).rows, axis=1, count=5)
    assert np.array_equal(ours, np.concatenate(theirs))


@pytest.mark.parametrize(
    "fault", ["accepted_then_502", "accepted_then_drop", "accepted_then_stall"]
)
def test_an_unclear_reply_leaves_one_job_that_a_new_process_finds(fake, job, monkeypatch, fault):
    fake.submit_faults = [fault]
    with pytest.raises(DeviceError, match="submit the job") as caught:
        connect(fake, monkeypatch, network_timeout="1s").submit(job)
    assert not isinstance(caught.value, JobRefused | TryLater)
    restarted = connect(fake, monkeypatch)
    adopted = replace(job, id=restarted.find(job))
    assert fake.submissions == len(fake.paid_jobs) == 1
    assert restarted.poll(adopted).cost == fake.spent
    assert collect(restarted, adopted).circuits == 16


@pytest.mark.parametrize(("fault", "kind"), [("throttle", TryLater), ("refuse", JobRefused)])
def test_a_rejected_job_is_sent_once_and_does_not_exist(fake, device, job, fault, kind):
    submit(device, replace(job, token="another-run"))
    fake.submit_faults = [fault]
    with pytest.raises(kind, match=f"Played {fault}"):
        device.submit(job)
    assert (fake.submissions, device.find(job)) == (2, None)


def test_a_job_sent_again_while_unlisted_is_paid_for_once(fake, device, job):
    fake.hold = True
    fake.submit_faults = ["accepted_then_502"]
    fake.hidden_listings = 1
    with pytest.raises(DeviceError):
        device.submit(job)
    assert device.find(job) is None
    job = submit(device, job)
    assert device.poll(job).state == "waiting"
    fake.release()
    assert [paid.id for paid in fake.paid_jobs] == ["job0001"] != [job.id]
    assert (device.poll(job).state, device.poll(job).cost) == ("done", fake.spent)
    assert collect(device, job).circuits == 16


def test_find_adopts_the_job_that_ran_and_the_cost_covers_every_duplicate(fake, device, job):
    first = device.submit(job)
    device.submit(job)
    fake.hold = True
    device.submit(job)
    assert device.find(job) == first
    fake.release()
    assert len(fake.paid_jobs) == 2
    assert device.poll(replace(job, id=first)).cost == fake.spent


def test_a_job_that_ran_too_long_has_failed_and_is_charged(fake, device, job):
    fake.outcome = "ran_too_long"
    job = submit(device, job)
    status = device.poll(job)
    assert (status.state, status.seen) == ("failed", "CANCELLED - RAN TOO LONG")
    assert status.cost == fake.spent == job.reserved
    assert device.download(job) is None


def test_a_failed_job_gives_its_reason(fake, device, job):
    fake.outcome = "failed"
    job = submit(device, job)
    assert device.poll(job).seen == "FAILED: Error code 1517; Control fault."
    with pytest.raises(DeviceError, match="RuntimeError: No trigger"):
        collect(device, job)


def test_an_unknown_status_waits_until_it_is_cancelled(fake, device, job):
    fake.hold = True
    fake.shown_status = "Pondering"
    job = submit(device, job)
    assert (device.poll(job).state, device.poll(job).seen) == ("waiting", "PONDERING")
    device.cancel(job)
    device.cancel(job)
    fake.release()
    assert (device.poll(job).state, device.poll(job).cost, fake.spent) == ("failed", 0, 0)


def test_pending_usage_is_not_taken_for_zero(fake, device, job):
    fake.usage_pending = True
    job = submit(device, job)
    assert (device.poll(job).state, device.poll(job).cost) == ("done", None)
    fake.usage_pending = False
    assert device.poll(job).cost == fake.spent > 0


@pytest.mark.parametrize("fault", ["throttle", "502", "stall"])
def test_a_polling_error_is_not_a_failed_job(fake, device, job, monkeypatch, fault):
    job = submit(device, job)
    fake.poll_faults = [fault]
    with pytest.raises(DeviceError, match="look up the job") as caught:
        connect(fake, monkeypatch, network_timeout="500ms").poll(job)
    assert not isinstance(caught.value, JobRefused | TryLater)
    assert device.poll(job).state == "done"


@pytest.mark.timeout(30)
def test_an_expired_key_is_named_and_survived(fake, device, job):
    job = submit(device, job)
    fake.expired = True
    for call in (device.poll, device.submit, device.find, device.download):
        with pytest.raises(DeviceError, match="API key") as caught:
            call(job)
        assert type(caught.value) is (TryLater if call == device.submit else DeviceError)
        assert fake.api_key not in str(caught.value)
    fake.expired = False
    assert (device.poll(job).state, len(fake.jobs)) == ("done", 1)


def test_a_rotated_key_reaches_the_job_of_the_old_one(fake, device, job, monkeypatch):
    job = submit(device, job)
    fake.api_key = "the-rotated-key"
    assert connect(fake, monkeypatch).poll(job).state == "done"


def test_a_broken_or_empty_download_is_not_a_lost_result(fake, device, job):
    def hang_up():
        raise HangUp

    job = submit(device, job)
    fake.during_download = hang_up
    with pytest.raises(DeviceError, match="download"):
        device.download(job)
    fake.jobs[0].result = None
    with pytest.raises(DeviceError, match="not published"):
        device.download(job)


def test_a_circuit_of_the_wrong_width_is_dropped_alone(fake, device, job):
    fake.outcome = "mixed_width"
    recording, _ = run(device, [job])
    assert np.array_equal(recording.prepared, np.delete(job.design.prepared, 1, axis=0))
    assert "Dropped 1 of 16 circuits" in recording.warnings[0]


def test_results_that_cannot_be_matched_to_circuits_are_refused(device, job):
    document = json.loads(device.download(submit(device, job)))
    del document["data"][3]
    with pytest.raises(DeviceError, match="15 results for 16 circuits"):
        device.parse(job, json.dumps(document).encode())


@pytest.mark.parametrize(("state", "kind"), [("offline", TryLater), ("retired", JobRefused)])
def test_an_unavailable_backend_says_so_and_gets_no_job(fake, device, job, state, kind):
    fake.availability = state
    info = device.describe()
    assert info.availability == state
    assert fake.backend in info.warnings[0]
    with pytest.raises(kind):
        device.submit(job)
    assert fake.submissions == 0


def test_an_unreachable_service_is_not_taken_for_a_retired_backend(fake, monkeypatch):
    with FakeIbm("manila") as closed:
        url = closed.url
    with pytest.raises(DeviceError, match="Could not read the description"):
        connect(fake, monkeypatch, url=url).describe()


def test_a_run_that_the_allowance_cannot_cover_is_refused(fake, device, job):
    run(device, [job])
    fake.allowance = fake.spent + 1
    with pytest.raises(SpendingLimitReached, match="1 s of its allowance left"):
        plan(device)
    fake.allowance = fake.spent
    assert "used up its allowance" in device.describe().warnings[0]


def test_each_description_is_read_afresh(fake, device):
    before = device.describe()
    figures = {entry["name"]: entry for entry in fake.properties["qubits"][2]}
    figures["readout_error"]["date"] = "2027-01-01T00:00:00Z"
    fake.configuration["default_rep_delay"] = 400
    after = device.describe()
    assert (before.rep_delay, after.rep_delay) == (0.00025, 0.0004)
    assert before.calibrated_at < after.calibrated_at == datetime(2027, 1, 1, tzinfo=UTC)


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"qubits": [1, 5]}, "remove 5 from qubits"), ({"rep_delay": "2ms"}, "from 0us to 500us")],
)
def test_settings_that_the_backend_cannot_meet_are_named(fake, monkeypatch, keys, message):
    with pytest.raises(DeviceError, match=message):
        connect(fake, monkeypatch, **keys).describe()


def test_a_small_job_has_room_for_more_overhead_than_usual(fake, device):
    fake.overhead = 5
    (job,) = plan(device, circuits=16, shots=10)
    assert run(device, [job])[1] == 5


@pytest.mark.parametrize(
    ("usage", "left"),
    [
        ({"usage_allocation_seconds": 100}, None),
        ({"usage_allocation_seconds": 100, "usage_limit_seconds": 900}, 700),
        ({"usage_allocation_ru": 10, "usage_consumed_ru": 50}, None),
        ({"usage_limit_ru": 50, "usage_consumed_ru": 50, "usage_limit_seconds": 900}, 0),
        ({"usage_limit_ru": 51, "usage_consumed_ru": 50, "usage_limit_seconds": 900}, 4),
        ({"usage_limit_ru": 500, "usage_consumed_ru": 50, "usage_limit_seconds": 203}, 3),
        ({"usage_limit_reached": True}, 0),
    ],
)
def test_only_a_limit_refuses_and_every_limit_counts(fake, device, usage, left):
    fake.usage = {"usage_consumed_seconds": 200} | usage
    assert device.describe().settings.get("allowance_left_seconds") == left
    if left is None or left > 100:
        assert "past its allocation" in plan(device)[0].info.warnings[0]
    else:
        with pytest.raises(SpendingLimitReached):
            plan(device)


def test_only_the_readout_figures_make_a_calibration(fake, device):
    before = device.describe()
    fake.properties["last_update_date"] = "2027-01-01T00:00:00Z"
    assert fake.properties["qubits"][0][0]["name"] == "T1"
    fake.properties["qubits"][0][0].update(date="2027-01-01T00:00:00Z", value=1)
    assert not device.describe().recalibrated_since(before)
    fake.recalibrate(0.03)
    assert device.describe().recalibrated_since(before)


@pytest.mark.parametrize("qubits", ["missing", None, [], [None, [{"name": "readout_error"}]]])
def test_properties_without_figures_do_not_stop_a_run(fake, device, qubits):
    del fake.properties["qubits"]
    if qubits != "missing":
        fake.properties["qubits"] = qubits
    (job,) = plan(device, circuits=16)
    recording, _ = run(device, [job])
    info = device.describe_at(job, recording.started_at)
    assert (recording.qubits, info.readout_errors, info.calibrated_at) == (fake.labels, {}, None)


def test_the_figures_are_those_of_the_time_at_which_the_job_ran(fake, device, job):
    fake.recalibrate(0.03)
    recording, _ = run(device, [job])
    fake.recalibrate(0.04)
    info = device.describe_at(job, recording.started_at)
    assert info.readout_errors == dict.fromkeys(fake.labels, (0.03, 0.03))
    assert job.info.calibrated_at < info.calibrated_at < recording.started_at


def test_a_known_job_needs_no_list(fake, device, job):
    fake.hold = True
    cancelled = submit(device, replace(job, token="another-run"))
    sent = submit(device, job)
    fake.listing_fails = True
    device.cancel(cancelled)
    fake.release()
    status = device.poll(sent)
    assert (status.state, status.cost, status.cost_may_change) == ("done", fake.spent, True)
    assert collect(device, sent).circuits == 16
    with pytest.raises(DeviceError, match="search for the job"):
        device.find(job)


def test_a_running_job_and_an_unknown_one_say_so(fake, device, job):
    fake.hold = True
    job = submit(device, job)
    assert not device.poll(job).running
    fake.begin()
    assert device.poll(job).running
    fake.forgotten.add(job.id)
    with pytest.raises(JobNotFound, match="does not know job job0001"):
        device.poll(job)


def test_the_reply_says_what_was_prepared_on_which_qubits(device, job):
    reply = json.loads(device.download(submit(device, job)))
    echoed = json.dumps(reply["passthrough_data"])
    assert re.findall(r'"prepared": "(\d+)"', echoed) == state_strings(job.design.prepared)
    assert '"qubits": [0, 1, 2, 3, 4]' in echoed
