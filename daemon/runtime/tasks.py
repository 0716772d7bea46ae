"""Independent lines of work. Each has a thread only while it is working."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from math import inf

from .logs import describe_error

logger = logging.getLogger(__name__)

# Does what can be done now, and says when to be called again, if ever.
TaskFunction = Callable[[], timedelta | None]

_RETRY = timedelta(seconds=3)


@dataclass
class _Task:
    work: TaskFunction | None
    due: float = inf
    busy: bool = False
    last_error: str | None = None


class Tasks:
    def __init__(self) -> None:
        self._tasks: dict[str, _Task] = {}
        self._changed = threading.Condition()
        self._stopped = False
        threading.Thread(target=self._start_due, name="tasks", daemon=True).start()

    def open(self, name: str, work: TaskFunction) -> None:
        with self._changed:
            self._tasks.setdefault(name, _Task(work)).work = work

    def close(self, name: str) -> None:
        """The lane stays known, so that one opened again cannot overlap with its old work."""
        with self._changed:
            if name in self._tasks:
                self._tasks[name].work = None

    def wake(self, name: str) -> None:
        with self._changed:
            if name in self._tasks:
                self._tasks[name].due = 0
                self._changed.notify_all()

    def stop(self, timeout_seconds: float) -> bool:
        """Start nothing more that is not due already. False if some work is still going on."""
        with self._changed:
            self._stopped = True
            self._changed.notify_all()
            return self._changed.wait_for(self._idle, timeout_seconds)

    def _idle(self) -> bool:
        return not any(task.busy or (task.work and task.due == 0) for task in self._tasks.values())

    def _start_due(self) -> None:
        with self._changed:
            while not (self._stopped and self._idle()):
                now, soonest = 0 if self._stopped else time.monotonic(), inf
                for name, task in self._tasks.items():
                    if task.busy or task.work is None:
                        continue
                    if task.due <= now:
                        task.busy, task.due = True, inf
                        arguments = (name, task, task.work)
                        threading.Thread(
                            target=self._run, args=arguments, name=name, daemon=True
                        ).start()
                    soonest = min(soonest, task.due)
                self._changed.wait(min(soonest - now, 3600))

    def _run(self, name: str, task: _Task, work: TaskFunction) -> None:
        try:
            wait, task.last_error = work(), None
        except Exception as error:
            wait, text = _RETRY, describe_error(error)
            if text != task.last_error:
                logger.error("%s: %s Trying again.", name, text, exc_info=True)
            task.last_error = text
        with self._changed:
            task.busy = False
            if wait is not None:
                task.due = min(task.due, time.monotonic() + wait.total_seconds())
            self._changed.notify_all()
