"""The real daemon and the real SDKs against fake clouds: one paid job a part, and a true ledger."""

import json

import pytest

from tests.fakes.braket import FakeBraket
from tests.fakes.cloud import kill_once
from tests.fakes.ibm import FakeIbm
from tests.fakes.paying import CLOUDS
from tests.harness import pair, wait_for


def paid(cloud, name="lab", **keys):
    budget = {"per_run": 500, "per_period": 5000}
    common = {"name": name, "schedule": "never", "poll_every": "50ms", "budget": budget}
    return cloud.device | common | keys


def assert_true_ledger(lab, cloud, device="lab"):
    wait_for(lambda: lab.api(f"devices/{device}")["budget"]["reserved"] == 0, "the bill")
    jobs = [job for run in lab.runs(device) for job in lab.api(f"runs/{run['run']}")["jobs"]]
    charged = {job["job_id"]: job["charged"] for job in jobs}
    assert len(jobs) == len(cloud.jobs)
    assert charged == pytest.approx({job.id: job.cost for job in cloud.jobs})
    wait_for(lambda: lab.metric("ddot_budget_spent", device=device) == pytest.approx(cloud.spent))


@pytest.mark.parametrize(
    ("name", "planted", "labels"),
    [
        ("kingston", (155, 17), range(156)),
        ("rigetti_cepheus", (107, 9), [*range(8), *range(9, 108)]),
        ("iqm_garnet", (20, 1), range(1, 21)),
    ],
)
def test_the_planted_pair_is_found_on_its_physical_labels(
    lab, hardware_data, name, planted, labels
):
    noise = {"crosstalk": [pair(*planted, 0.1) | {"target_state": "0"}]}
    document = hardware_data / "braket" / "capabilities" / f"{name}.json"
    with (
        FakeIbm(name, **noise)
        if name == "kingston"
        else FakeBraket(json.loads(document.read_text()), **noise)
    ) as cloud:
        lab.environment = cloud.environment
        lab.configure(paid(cloud, shots=64, circuits=200, schedule="every 24h"))
        lab.start().wait_for_runs(1)
        assert_true_ledger(lab, cloud)
    [found] = lab.samples("ddot_crosstalk_strength_ratio")
    assert (int(found.labels["source"]), int(found.labels["target"])) == planted
    assert found.value == pytest.approx(0.1, abs=0.04)
    assert [row["qubit"] for row in lab.api("devices/lab")["readout"]] == list(labels)


@pytest.mark.parametrize("provider", CLOUDS)
def test_kill_9_before_submitting_after_it_and_while_downloading(lab, provider):
    with CLOUDS[provider]() as cloud:
        lab.environment = cloud.environment
        lab.configure(paid(cloud, circuits=120))
        lab.start()
        for runs, moment in enumerate(["before_accept", "after_accept", "during_download"], 1):
            setattr(cloud, moment, kill_once(lab.process))
            lab.post("/api/v1/devices/lab/runs")
            assert lab.process.wait(90) == -9
            lab.start().wait_for_runs(runs)
            assert_true_ledger(lab, cloud)
        assert [lab.api(f"runs/{run}")["line"]["warnings"] for run in (1, 2, 3)] == [[]] * 3
        assert len(cloud.paid_jobs) == (3 if provider == "ibm" else 6)


@pytest.mark.parametrize("provider", CLOUDS)
def test_unclear_replies_and_odd_results(lab, provider):
    with CLOUDS[provider]() as cloud:
        if provider == "braket":
            cloud.use_profile(lab.folder)
        lab.environment = cloud.environment
        lab.configure(paid(cloud, circuits=16, network_timeout="3s"))
        lab.start()
        for fault in ("accepted_then_502", "502", "throttle", "accepted_then_stall"):
            cloud.submit_faults = [fault]
            assert lab.run_now()["state"] == "finished", fault
            assert_true_ledger(lab, cloud)
        assert len(cloud.paid_jobs) == 4

        cloud.outcome = "mixed_width"
        assert "15 of 16 circuits came back." in lab.run_now()["line"]["warnings"]
        if provider == "ibm":
            cloud.outcome = "ran_too_long"
            cloud.usage_pending = True
            assert "RAN TOO LONG" in lab.run_now()["note"]
            assert lab.api("devices/lab")["budget"]["reserved"] > 0
            cloud.usage_pending = False
        else:
            cloud.outcome = "probabilities"
            assert "probabilities" in " ".join(lab.run_now()["line"]["warnings"])
            cloud.outcome = "partly_failed"
            assert "12 of 16 circuits came back." in lab.run_now()["line"]["warnings"]
        assert_true_ledger(lab, cloud)


def test_both_local_simulators_need_no_account_and_no_budget(embedded):
    common = {"simulator": True, "qubits": 3, "circuits": 8, "schedule": "never"}
    arn = "arn:aws:braket:eu-north-1::device/qpu/iqm/Garnet"
    embedded.start(
        {"name": "ibm", "provider": "ibm", "backend": "ibm_manila", **common},
        {"name": "braket", "provider": "braket", "arn": arn, **common},
    )
    for name in ("ibm", "braket"):
        errors = [row["p0_given_1"] for row in embedded.run(name)["readout"]]
        assert len(errors) == 3 and 0 < max(errors) < 0.3
