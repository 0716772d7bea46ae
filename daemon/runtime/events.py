"""The daemon's events, and the dispatcher that passes each to its subscribers."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from ...alerts.alert import Alert
from ...monitors.core.recording import Recording
from ...store.tables.results import Result
from ...store.tables.runs import Plan, Run, Trigger


@dataclass(frozen=True)
class RunDue:
    """The schedule or a watcher asks for a run."""

    device: str
    trigger: Trigger


@dataclass(frozen=True)
class RunWaiting:
    """A run is deferred, or its jobs are with the provider. Its note says which."""

    run: Run


@dataclass(frozen=True)
class ResultsIn:
    """A run's recording is saved, and waits to be analysed."""

    run: Run
    plan: Plan
    recording: Recording
    measure_seconds: float | None
    """None if unknown, as after a restart."""
    cut_short: bool = False
    """Whether a provider's spending limit refused some of its circuits."""


@dataclass(frozen=True)
class LateResultsIn:
    """More circuits of a paid run came back after the rest had been analysed."""

    device: str
    recording: Recording


@dataclass(frozen=True)
class RunAnalysed:
    """A run's analysis is stored, with its baseline and alerts."""

    result: Result


@dataclass(frozen=True)
class RunFailed:
    """A run has ended without results: failed, skipped, interrupted or cancelled."""

    run: Run


@dataclass(frozen=True)
class AlertChanged:
    """An alert has fired or resolved."""

    alert: Alert


@dataclass(frozen=True)
class DeviceChanged:
    """Something else about a device is new: its settings, its ledger or its baseline."""

    device: str


@dataclass(frozen=True)
class HoldChanged:
    """A device was paused or resumed, or its hours or its instrument's state have changed."""

    device: str


@dataclass(frozen=True)
class DeviceRenamed:
    """A device's history and jobs have moved to another name."""

    old: str
    new: str


@dataclass(frozen=True)
class DeliveryTried:
    """A message was sent to a notifier. `error` is None if it arrived."""

    notifier: str
    error: str | None


Event = TypeVar("Event")


class Dispatcher:
    """Calls an event's handlers in the order they subscribed, on the publisher's thread.

    That thread is the device's own task, so one device's events never wait for another's.
    """

    def __init__(self) -> None:
        self._handlers: defaultdict[type, list[Callable[[Any], object]]] = defaultdict(list)

    def subscribe(self, kind: type[Event], handler: Callable[[Event], object]) -> None:
        """Call `handler` with every later event of exactly this class."""
        self._handlers[kind].append(handler)

    def publish(self, event: object) -> None:
        """Call the event's handlers. An error in one is raised, and skips the rest."""
        for handler in self._handlers[type(event)]:
            handler(event)
