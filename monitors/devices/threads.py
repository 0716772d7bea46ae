"""Runs a provider's code on a thread of its own."""

import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


def start_call(function: Callable[[], T], name: str) -> Future[T]:
    """Start `function` on a new thread of this name, and return its result or error to come.

    The thread is a daemon thread, so a call that hangs does not keep the process from ending.
    """
    outcome: Future[T] = Future()

    def work() -> None:
        had_qiskit = "qiskit" in sys.modules
        try:
            outcome.set_result(function())
        except BaseException as error:
            outcome.set_exception(error)
        # Once the thread that imported Qiskit has ended, making a circuit on another can crash
        # the process with a segmentation fault. So that one thread is never allowed to end.
        if not had_qiskit and "qiskit" in sys.modules:
            threading.Event().wait()

    threading.Thread(target=work, name=name, daemon=True).start()
    return outcome
