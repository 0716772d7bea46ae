import threading
from datetime import timedelta

from ddotd.daemon.runtime.tasks import Tasks
from tests.harness import wait_for


def test_a_blocked_task_neither_delays_another_nor_overlaps_itself():
    tasks, release, calls = Tasks(), threading.Event(), []
    tasks.register("slow", lambda: (calls.append("slow"), release.wait(), None)[-1])
    tasks.register("quick", lambda: calls.append("quick"))
    tasks.wake("slow")
    wait_for(lambda: calls)
    for name in ("slow", "slow", "quick"):
        tasks.wake(name)
    wait_for(lambda: "quick" in calls)
    assert calls == ["slow", "quick"]
    assert not tasks.stop(0.01)
    release.set()
    assert tasks.stop(30)
    assert calls == ["slow", "quick", "slow"]


def test_work_is_called_again_when_it_asks_and_holds_no_thread_between():
    tasks, calls = Tasks(), []

    def work():
        calls.append(threading.current_thread())
        return timedelta(milliseconds=1 if len(calls) < 3 else 10**7)

    tasks.register("task", work)
    tasks.wake("task")
    wait_for(lambda: len(calls) == 3 and not any(thread.is_alive() for thread in calls))
    assert tasks.stop(30)


def test_a_repeated_error_is_logged_once_and_the_work_goes_on(caplog):
    tasks, calls = Tasks(), []
    tasks.register("task", lambda: calls.append(1) or 1 / 0)
    for count in (1, 2, 3):
        tasks.wake("task")
        wait_for(lambda count=count: len(calls) >= count)
    assert tasks.stop(30)
    assert caplog.text.count("task: ZeroDivisionError") == 1
