"""What happens in the daemon, and the dispatcher that tells the parts which react."""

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
    device: str
    trigger: Trigger


@dataclass(frozen=True)
class RunWaiting:
    """A run is deferred, or its jobs are with the provider. Its note says which."""

    run: Run


@dataclass(frozen=True)
class ResultsIn:
    run: Run
    plan: Plan
    recording: Recording
    measure_seconds: float | None


@dataclass(frozen=True)
class RunAnalysed:
    result: Result


@dataclass(frozen=True)
class RunFailed:
    """A run has ended without results: failed, skipped or interrupted."""

    run: Run


@dataclass(frozen=True)
class AlertChanged:
    alert: Alert


@dataclass(frozen=True)
class DeviceChanged:
    """Something else about a device is new: its settings, its ledger or its baseline."""

    device: str


@dataclass(frozen=True)
class DeliveryTried:
    notifier: str
    error: str | None


Event = TypeVar("Event")


class Dispatcher:
    """Calls an event's handlers in the order they subscribed, on the publisher's thread.

    That thread is the device's own lane, so one device's events never wait for another's.
    """

    def __init__(self) -> None:
        self._handlers: defaultdict[type, list[Callable[[Any], object]]] = defaultdict(list)

    def subscribe(self, kind: type[Event], handler: Callable[[Event], object]) -> None:
        self._handlers[kind].append(handler)

    def publish(self, event: object) -> None:
        for handler in self._handlers[type(event)]:
            handler(event)
