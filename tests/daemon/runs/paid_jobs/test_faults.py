"""Whatever a provider does, the ledger ends equal to its charges, and no paid result is lost."""

import time
from datetime import timedelta

import pytest

from tests.fakes.paying import CLOUDS, assert_true_ledger, paid, queued, serving, spending
from tests.harness import pair, wait_for

only_ibm = pytest.mark.parametrize("cloud", ["ibm"], indirect=True)
only_braket = pytest.mark.parametrize("cloud", ["braket"], indirect=True)


@pytest.fixture(params=CLOUDS)
def cloud(request, monkeypatch):
    with serving(request.param, monkeypatch) as cloud:
        yield cloud


def analysed_runs(embedded):
    return len(embedded.views.history("lab"))


def test_submissions_answered_503_cost_nothing(embedded, cloud):
    cloud.submit_faults = ["503", "503"]
    assert embedded.start(paid(cloud)).run()["state"] == "failed"
    assert spending(embedded)[0] == cloud.spent == 0
    assert_true_ledger(embedded, cloud)


def test_a_job_that_turns_up_after_it_was_written_off_is_charged_and_analysed(embedded, cloud):
    cloud.submit_faults = ["accepted_then_503"] * 2
    cloud.hidden_listings = 10**6
    assert embedded.start(paid(cloud)).run()["state"] == "failed"
    wait_for(lambda: spending(embedded) == (0, 0))
    embedded.start()
    cloud.hidden_listings = 0
    assert wait_for(lambda: analysed_runs(embedded)) == 1
    assert_true_ledger(embedded, cloud)
    embedded.advance(days=8)
    wait_for(lambda: not embedded.store.ledger.unsettled("lab"), "the rechecks to end")


@only_ibm
def test_a_duplicate_that_is_listed_after_the_bill_is_added_to_it(embedded, cloud):
    cloud.submit_faults = ["accepted_then_502"]
    cloud.forgotten = {"job0001"}
    assert embedded.start(paid(cloud)).run()["state"] == "finished"
    wait_for(lambda: spending(embedded) == (cloud.spent / 2, 0))
    cloud.forgotten = set()
    assert_true_ledger(embedded, cloud)
    assert (len(cloud.paid_jobs), analysed_runs(embedded)) == (2, 1)


def test_a_failing_list_does_not_hold_up_a_known_job(embedded, cloud):
    cloud.listing_fails = True
    assert embedded.start(paid(cloud)).run()["state"] == "finished"
    assert_true_ledger(embedded, cloud)
    cloud.listing_fails = False
    wait_for(lambda: not embedded.store.ledger.unsettled("lab"), "the rechecks to end")


def test_a_job_answered_404_is_given_up_and_still_analysed_if_it_returns(embedded, cloud):
    run = queued(embedded.start(paid(cloud)), cloud)
    _, reserved = spending(embedded)
    cloud.forgotten = {cloud.jobs[0].id}
    ended = embedded.ended(run)
    assert ended["state"] == "failed" and "given up after 5 polls" in ended["note"]
    assert "does not know" in ended["note"]
    assert spending(embedded) == (0, reserved)
    cloud.release()
    assert embedded.run()["state"] == "finished"
    cloud.forgotten = set()
    wait_for(lambda: analysed_runs(embedded) == 2)
    assert_true_ledger(embedded, cloud)


def test_results_that_never_appear_do_not_block_the_device(embedded, cloud):
    cloud.after_accept = lambda: setattr(cloud.jobs[-1], "result", None)
    run = embedded.start(paid(cloud)).run()
    assert run["state"] == "failed" and "not published" in run["note"]
    assert_true_ledger(embedded, cloud)


def test_a_job_that_is_running_at_the_deadline_is_left_to_finish(embedded, cloud):
    run = queued(embedded.start(paid(cloud)), cloud)
    cloud.begin()
    wait_for(lambda: "RUNNING" in embedded.store.runs.get(run).note)
    embedded.advance(days=8)
    wait_for(lambda: "left to finish" in embedded.store.runs.get(run).note)
    cloud.release()
    assert embedded.ended(run)["state"] == "finished"
    assert_true_ledger(embedded, cloud)


def test_results_that_come_after_the_run_has_ended_are_analysed_at_their_own_time(embedded, cloud):
    run = queued(embedded.start(paid(cloud)), cloud)
    cloud.begin()
    wait_for(lambda: "RUNNING" in embedded.store.runs.get(run).note)
    embedded.advance(days=8)
    wait_for(lambda: "left to finish" in embedded.store.runs.get(run).note)
    embedded.advance(hours=7)
    assert embedded.ended(run)["state"] == "failed"
    embedded.close()
    cloud.release()
    embedded.start()
    [line] = wait_for(lambda: embedded.views.history("lab"))
    assert line["started_at"] == cloud.jobs[0].ran_at
    assert_true_ledger(embedded, cloud)


def test_the_reason_for_a_failure_is_in_the_run_the_log_and_the_alert(embedded, cloud, caplog):
    cloud.outcome = "failed"
    run = embedded.start(paid(cloud, failing_after=1)).run()
    [alert] = embedded.views.alerts("lab")
    for text in (run["note"], caplog.text, str(alert)):
        assert "Control fault." in text
    assert_true_ledger(embedded, cloud)


def test_the_vendors_figures_are_from_when_the_job_ran(embedded, cloud):
    run = queued(embedded.start(paid(cloud)), cloud)
    cloud.recalibrate(0.125)
    cloud.release()
    assert {row["p1_given_0_vendor"] for row in embedded.ended(run)["readout"]} == {0.125}


@only_ibm
def test_the_time_limit_grows_after_a_job_was_stopped_at_it(embedded, cloud):
    cloud.overhead = 9
    first = embedded.start(paid(cloud)).run()
    assert "RAN TOO LONG" in first["note"]
    assert_true_ledger(embedded, cloud)
    assert [embedded.run()["state"] for _ in range(2)] == ["finished"] * 2


@only_ibm
def test_a_limit_of_the_instance_skips_the_run(embedded, cloud):
    cloud.usage = {"usage_limit_ru": 5, "usage_consumed_ru": 5}
    assert embedded.start(paid(cloud)).run()["state"] == "skipped"
    assert (embedded.firing(), cloud.submissions) == (["BudgetExhausted"], 0)


@only_braket
@pytest.mark.parametrize(("limit", "state"), [(1, "skipped"), (12, "finished")])
def test_brakets_spending_limit_exhausts_the_budget(embedded, cloud, limit, state):
    cloud.spending_limit = limit
    assert embedded.start(paid(cloud, circuits=120)).run()["state"] == state
    assert wait_for(embedded.firing) == ["BudgetExhausted"]
    assert_true_ledger(embedded, cloud)


@only_braket
def test_runs_cut_short_by_the_spending_limit_are_one_alert(embedded, cloud):
    embedded.start(paid(cloud, circuits=120))
    for _ in range(2):
        cloud.spending_limit = cloud.spent + 12
        assert embedded.run()["state"] == "finished"
        wait_for(embedded.firing)
    [alert] = embedded.views.alerts(None, resolved=True)
    assert (alert["name"], alert["state"]) == ("BudgetExhausted", "firing")

    cloud.spending_limit = None
    embedded.run()
    assert embedded.firing() == []


def test_one_502_while_a_manual_run_is_set_up_does_not_fail_it(embedded, cloud):
    cloud.describe_faults = ["502"]
    assert embedded.start(paid(cloud)).run()["state"] == "finished"
    assert cloud.describe_faults == []


def test_only_new_readout_figures_buy_a_run_and_not_too_often(embedded, cloud):
    def wait_for_two_looks():
        before = cloud.descriptions
        wait_for(lambda: cloud.descriptions >= before + 2)

    run = queued(embedded.start(paid(cloud, run_on_calibration=True, poll_every="5ms")), cloud)
    # The queued job runs under this calibration, so it needs no run of its own.
    cloud.recalibrate(0.02)
    cloud.release()
    embedded.ended(run)
    cloud.publish_again()
    wait_for_two_looks()
    assert len(embedded.runs()) == 1

    cloud.recalibrate(0.03)
    wait_for(lambda: analysed_runs(embedded) == 2)
    cloud.recalibrate(0.04)
    time.sleep(0.3)  # Three looks, were the watcher not holding back.
    embedded.advance(hours=6)
    wait_for(lambda: analysed_runs(embedded) == 3)
    first, second = (run["created_at"] for run in embedded.runs()[1:])
    assert second - first >= timedelta(hours=6)


def test_a_confirmation_is_split_and_priced_by_its_own_size(embedded, cloud):
    embedded.start(paid(cloud, circuits=120, shots=256, per_period=10**4))
    for _ in range(3):
        normal = embedded.run()
    cloud.plant(crosstalk=[pair(1, 2, 0.2)])
    embedded.run_when_due()
    before = len(cloud.jobs)
    embedded.advance(minutes=6)
    wait_for(lambda: analysed_runs(embedded) == 5)
    confirmation = embedded.views.run(embedded.runs()[-1]["run"])
    [job] = confirmation["jobs"]
    [bought] = cloud.jobs[before:]
    assert confirmation["trigger"] == "confirmation"
    assert len(bought.prepared) * bought.shots <= 120 * 256 / 8
    assert bought.cost <= job["reserved"] + 1e-9 < 0.5 * sum(j["reserved"] for j in normal["jobs"])
    assert_true_ledger(embedded, cloud)
