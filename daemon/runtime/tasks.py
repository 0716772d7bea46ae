"""Named background tasks. Each has a thread only while it works, and never overlaps itself."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from math import inf

from .logs import describe_error

logger = logging.getLogger(__name__)

# Does what can be done now. Returns when to be called again, or None to wait until woken.
TaskFunction = Callable[[], timedelta | None]

_RETRY_AFTER_ERROR = timedelta(seconds=3)
_LONGEST_SLEEP_SECONDS = 3600
# The due time of a task that was woken. Even a stopping daemon still runs such a task.
_WOKEN = 0


@dataclass
class _Task:
    name: str
    work: TaskFunction | None
    due: float = inf
    """On the monotonic clock."""
    running: bool = False
    last_error: str | None = None


class Tasks:
    """A set of tasks. One that raises is logged, and called again a few seconds later."""

    def __init__(self) -> None:
        self._tasks: dict[str, _Task] = {}
        self._changed = threading.Condition()
        self._stopped = False
        threading.Thread(target=self._dispatch, name="tasks", daemon=True).start()

    def register(self, name: str, work: TaskFunction) -> None:
        """Add a task, or replace its function. It first runs when woken."""
        with self._changed:
            self._tasks.setdefault(name, _Task(name, work)).work = work

    def unregister(self, name: str) -> None:
        """Call this task no more."""
        with self._changed:
            # Its entry stays, so that if it is registered again it cannot overlap its last call.
            if name in self._tasks:
                self._tasks[name].work = None

    def wake(self, name: str) -> None:
        """Run a task now, or as soon as its present call ends. An unknown name is ignored."""
        with self._changed:
            if name in self._tasks:
                self._tasks[name].due = _WOKEN
                self._changed.notify_all()

    def stop(self, timeout_seconds: float) -> bool:
        """Run only tasks that are woken, and wait for them. False if some are still running."""
        with self._changed:
            self._stopped = True
            self._changed.notify_all()
            return self._changed.wait_for(self._idle, timeout_seconds)

    def _idle(self) -> bool:
        return not any(
            task.running or (task.work and task.due == _WOKEN) for task in self._tasks.values()
        )

    def _dispatch(self) -> None:
        with self._changed:
            while not (self._stopped and self._idle()):
                now = _WOKEN if self._stopped else time.monotonic()
                next_due = self._start_due_tasks(now)
                self._changed.wait(min(next_due - now, _LONGEST_SLEEP_SECONDS))

    def _start_due_tasks(self, now: float) -> float:
        """Return the earliest due time among the tasks that are left waiting."""
        next_due = inf
        for task in self._tasks.values():
            if task.running or task.work is None:
                continue
            if task.due <= now:
                task.running = True
                task.due = inf
                threading.Thread(
                    target=self._run, args=(task, task.work), name=task.name, daemon=True
                ).start()
            next_due = min(next_due, task.due)
        return next_due

    def _run(self, task: _Task, work: TaskFunction) -> None:
        try:
            wait = work()
            task.last_error = None
        except Exception as error:
            wait = _RETRY_AFTER_ERROR
            text = describe_error(error)
            if text != task.last_error:
                logger.error("%s: %s Trying again.", task.name, text, exc_info=True)
            task.last_error = text
        with self._changed:
            task.running = False
            if wait is not None:
                task.due = min(task.due, time.monotonic() + wait.total_seconds())
            self._changed.notify_all()
