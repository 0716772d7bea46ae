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


class ConfigError(View):
    """Why the configuration file was refused. The last good configuration is still in use."""

    error: str
    time: datetime


class UnconfiguredJobs(View):
    """Open paid jobs of a device that the configuration lacks. `reserved` is in `unit`."""

    device: str
    jobs: int
    reserved: float
    unit: str | None
    message: str


class DaemonStatus(View):
    """How the daemon is doing, apart from its devices."""

    version: str
    time: datetime
    config_error: ConfigError | None
    unconfigured_jobs: list[UnconfiguredJobs]
    notifiers: list[NotifierStatus]


class Status(DaemonStatus):
    """What `ddotd status` shows."""

    devices: list[DeviceSummary]


def status(service: Service, next_run_at: NextRunAt) -> Status:
    """Return the state of the daemon, and of every configured device."""
    devices = [
        device_summary(service, device, next_run_at(name))
        for name, device in service.config.devices.items()
    ]
    return {**daemon_status(service), "devices": devices}


def daemon_status(service: Service) -> DaemonStatus:
    """Return the state of the configuration and the notifiers, and any forgotten paid jobs."""
    problem = service.config_problem
    return {
        "version": VERSION,
        "time": service.clock(),
        "config_error": {"error": problem.error, "time": problem.time} if problem else None,
        "unconfigured_jobs": [
            {
                "device": each.device,
                "jobs": each.jobs,
                "reserved": each.reserved,
                "unit": each.unit,
                "message": each.message,
            }
            for each in service.unconfigured_jobs()
        ],
        "notifiers": [
            _notifier_status(service, name, notifier.type)
            for name, notifier in service.config.notifiers.items()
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
