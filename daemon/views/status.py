"""The whole daemon: every device and every notifier."""

from collections.abc import Callable
from datetime import datetime
from importlib.metadata import version

from ..service import Service
from .devices import DeviceSummary, device_summary
from .view import View

VERSION = version("ddotd")

NextRunAt = Callable[[str], datetime | None]
"""Gives the time of a device's next scheduled run, from its name."""


class RefusedAddress(View):
    """A recipient who missed a notifier's latest message, because the server refused them."""

    address: str
    reason: str
    refused_at: datetime


class NotifierStatus(View):
    """A notifier's undelivered messages, and why the oldest of them failed."""

    name: str
    type: str
    pending: int
    error: str | None
    refused: list[RefusedAddress]


class Status(View):
    """What `ddotd status` shows."""

    version: str
    time: datetime
    devices: list[DeviceSummary]
    notifiers: list[NotifierStatus]


def status(service: Service, next_run_at: NextRunAt) -> Status:
    """Return the state of every configured device and notifier."""
    config = service.config
    return {
        "version": VERSION,
        "time": service.clock(),
        "devices": [
            device_summary(service, device, next_run_at(name))
            for name, device in config.devices.items()
        ],
        "notifiers": [
            _notifier_status(service, name, notifier.type)
            for name, notifier in config.notifiers.items()
        ],
    }


def _notifier_status(service: Service, name: str, kind: str) -> NotifierStatus:
    backlog = service.store.alerts.outbox.backlog(name)
    return {
        "name": name,
        "type": kind,
        "pending": backlog.pending,
        "error": backlog.error,
        "refused": [
            {"address": each.address, "reason": each.reason, "refused_at": each.refused_at}
            for each in backlog.refused
        ],
    }
