"""The clock watcher beside a run that ends at the worst moment."""

from dataclasses import replace

from ddotd.daemon.runs import watchers
from tests.harness import simulated


def test_a_run_that_ends_just_as_the_watcher_wakes_keeps_the_device_fresh(embedded, monkeypatch):
    monkeypatch.setattr(watchers, "_JUMP_DETECTION_SECONDS", 0)
    embedded.start(simulated(stale_after="1h"))
    context = replace(embedded.service.worker("lab").context)
    watcher = watchers.ClockWatcher(context)
    watcher.watching_since = watcher.watching_since.replace(year=2000)

    def clock_overtaken_by_a_run():
        context.clock = embedded.clock
        now = embedded.clock()
        assert embedded.run()["state"] == "finished"
        return now

    context.clock = clock_overtaken_by_a_run
    watcher.work()
    assert embedded.firing() == []
