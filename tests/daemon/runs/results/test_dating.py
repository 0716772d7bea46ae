"""Runs that come out of order, or are dated by a wrong clock."""

from dataclasses import replace
from datetime import timedelta

from ddotd.daemon.runs.results import processor, repair
from tests.daemon.runs.results.test_processor import FILES, PAIR, story, transitions
from tests.embedded import recording
from tests.harness import pair, simulated, wait_for

STRONG = {"crosstalk": [pair(1, 4, 0.2)]}


def order(embedded, device="lab"):
    return [line["run"] for line in embedded.views.history(device)]


def test_old_files_take_their_place_and_page_nobody(embedded, receiver):
    story(embedded.start(FILES, notifiers=[receiver.notifier()]), range(6))
    late = [embedded.add(recording(hour, **PAIR), announce=True) for hour in (1.3, 1.6)]
    assert transitions(late) == [] == embedded.firing()
    assert "Older than the newest run (6," in late[0]["warnings"][0]
    assert order(embedded) == [1, 2, 7, 8, 3, 4, 5, 6]
    device = embedded.views.device("lab")
    assert (device["latest"]["run"], device["clusters"]) == (6, [])
    assert embedded.store.alerts.outbox.backlog("hook").pending == 0 == len(receiver.messages)


def test_the_order_of_arrival_does_not_change_the_outcome(embedded, monkeypatch):
    # So that both an immediate and a postponed replay occur.
    monkeypatch.setattr(processor, "_MOST_RUNS_REPLAYED_AT_ONCE", 3)
    embedded.start(FILES, FILES | {"name": "shuffled"})
    story(embedded, range(10))
    story(embedded, [8, 3, 0, 7, 5, 1, 6, 4, 2, 9], device="shuffled")
    devices = embedded.store.devices
    assert devices.baselines("shuffled") == devices.baselines("lab")
    assert embedded.firing("shuffled") == embedded.firing() == ["ClusterChanged"]


def test_a_file_dated_nine_hours_ahead_does_not_blind_the_device(embedded, receiver):
    def add(hours_from_now, seed, **noise):
        time = embedded.clock() + timedelta(hours=hours_from_now)
        return embedded.add(replace(recording(seed, **noise), started_at=time), announce=True)

    embedded.start(FILES, notifiers=[receiver.notifier()])
    for hour in range(5):
        add(hour - 10, hour)
    [warning] = add(9, 5)["warnings"]
    assert "in the future" in warning and "clock" in warning
    lines = [add(0, seed, **STRONG) for seed in (6, 7)]
    assert [entry[:3] for entry in transitions(lines)] == [(1, "ClusterChanged", "firing")]
    assert embedded.views.device("lab")["latest"]["run"] == 8
    wait_for(lambda: receiver.messages)


def test_nor_does_one_that_is_ahead_of_the_others_but_in_the_past(embedded, receiver):
    story(embedded.start(FILES, notifiers=[receiver.notifier()]), [0, 1, 2, 3, 13])
    lines = [embedded.add(recording(hour, **STRONG), announce=True) for hour in (5, 6, 7)]
    assert [entry[:3] for entry in transitions(lines)] == [(1, "ClusterChanged", "firing")]
    assert "check the clock" in lines[0]["warnings"][0]
    wait_for(lambda: receiver.messages)


def test_a_run_that_ends_after_an_import_is_ordered_by_its_time(embedded, monkeypatch):
    embedded.start(simulated())
    worker = embedded.service.worker("lab")
    process = worker.processor.process_results

    def import_first(results):
        embedded.add(recording(1))
        process(results)

    monkeypatch.setattr(worker.processor, "process_results", import_first)
    assert embedded.run()["run"] == 1
    assert order(embedded) == [2, 1]
    assert embedded.views.device("lab")["latest"]["run"] == 1


def test_a_run_from_a_clock_that_jumped_ahead_is_dated_back(embedded):
    embedded.start(simulated())
    embedded.run()
    embedded.run()
    embedded.advance(days=400)
    embedded.run()
    embedded.advance(days=-400)
    line = embedded.run()["line"]
    assert "dated in the future" in line["warnings"][0]
    assert order(embedded) == [1, 2, 3, 4]
    assert line["started_at"] <= embedded.clock()


def test_a_clock_reset_to_the_past_leaves_the_history_as_it_is(embedded):
    embedded.start(simulated())
    before = [embedded.run()["line"] for _ in range(3)]
    embedded.advance(days=-4000)
    line = embedded.run()["line"]
    assert "Check the clock" in line["warnings"][0]
    assert embedded.views.history("lab") == [*before, line]


def test_an_acceptance_under_a_wrong_clock_does_not_accept_later_runs(embedded):
    story(embedded.start(FILES), range(4))
    context = embedded.service.worker("lab").context
    embedded.advance(days=30)
    future = embedded.add(replace(recording(5), started_at=None))["run"]
    repair.accept(context)
    embedded.advance(days=-30)
    repair.set_excluded(context, [embedded.store.history.result(future)], excluded=True)
    for _ in range(2):
        hour = 6 + len(order(embedded))
        embedded.add(replace(recording(hour, **STRONG), started_at=None), announce=True)
    assert embedded.firing() == ["ClusterChanged"]
