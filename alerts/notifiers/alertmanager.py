"""A client for Alertmanager's API v2."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import yaml

from ...monitors.core.settings import parse_duration
from ...monitors.core.times import iso_time
from ..alert import TEST_ALERT, Alert
from .outcome import DeliveryError
from .web import Endpoint

# How long Alertmanager keeps an alert firing without hearing from ddotd. It is far longer than a
# restart of ddotd, which would otherwise resolve the alert and then page for it again.
_LEASE = timedelta(hours=24)
_TEST_ALERT_LEASE = timedelta(minutes=5)
_ROUTE_DEFAULTS = {"group_by": [], "group_wait": "30s", "group_interval": "5m"}
# Time for Alertmanager to reach its own receiver, once a group's timer has run out.
_SENDING_TIME = timedelta(seconds=3)


class Alertmanager:
    """One Alertmanager. `endpoint` has its root URL, or the URL of its alerts."""

    def __init__(self, endpoint: Endpoint) -> None:
        root = endpoint.url.rstrip("/").removesuffix("/api/v2/alerts")
        self._alerts = replace(endpoint, url=f"{root}/api/v2/alerts")
        self._status = replace(endpoint, url=f"{root}/api/v2/status")

    def post(self, alerts: Sequence[Alert], base_url: str, now: datetime) -> None:
        """Send the alerts' present state. Raises `DeliveryError` if it is not accepted."""
        self._alerts.post([_postable_alert(alert, base_url, now) for alert in alerts])

    def notification_delay(self) -> timedelta:
        """Return how long this Alertmanager may keep a new alert before it notifies anybody.

        That follows from the slowest route in its configuration. If it does not give its
        configuration, the default `group_wait` is assumed.
        """
        try:
            configuration = json.loads(self._status.get())["config"]["original"]
            delay = max(_route_delays(yaml.safe_load(configuration)["route"], _ROUTE_DEFAULTS))
        except (DeliveryError, yaml.YAMLError, ValueError, LookupError, TypeError):
            delay = _duration(_ROUTE_DEFAULTS["group_wait"])
        return delay + _SENDING_TIME


def _route_delays(route: Mapping[str, Any], parent: Mapping[str, Any]) -> Iterator[timedelta]:
    """The waits of a route and of those below it, which inherit what they do not set."""
    settings = {**parent, "routes": [], **route}
    yield _duration(settings["group_wait"])
    # Unless each alert has a group to itself, it may join a group that has just been sent.
    if not {"...", "alert_id"} & set(settings["group_by"]):
        yield _duration(settings["group_interval"])
    for child in settings["routes"]:
        yield from _route_delays(child, settings)


def _duration(text: str) -> timedelta:
    return timedelta(0) if text == "0s" else parse_duration(text)


def _postable_alert(alert: Alert, base_url: str, now: datetime) -> dict[str, Any]:
    if alert.resolved_at:
        ends_at = min(alert.resolved_at, now)
    else:
        ends_at = now + (_TEST_ALERT_LEASE if alert.name == TEST_ALERT else _LEASE)
    # Labels are an alert's identity in Alertmanager, so whatever may change is an annotation.
    return {
        "labels": {
            "alertname": alert.name,
            "device": alert.device,
            "severity": alert.severity,
            "alert_id": alert.id,
        },
        "annotations": {
            "summary": alert.headline,
            "description": alert.description,
            "advice": alert.advice,
            "qubits": ",".join(map(str, alert.qubits)),
            # Most of Alertmanager's default templates show annotations, but not generatorURL.
            "url": alert.link(base_url),
        },
        "startsAt": iso_time(min(alert.fired_at, now)),
        "endsAt": iso_time(ends_at),
        "generatorURL": alert.link(base_url),
    }
