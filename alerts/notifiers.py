"""The receivers of alerts, and one attempt to reach each."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import cache
from typing import Annotated, Any, Literal, Self, get_args
from urllib.parse import urlsplit

import httpx
from pydantic import Field, model_validator

from ..monitors.core.errors import DdotdError
from ..monitors.core.secrets import redact
from ..monitors.core.settings import Duration, Name, Secret, SecretUrl, Settings
from ..monitors.core.times import iso_time
from .alert import TEST_ALERT, Alert, Severity

_TIMEOUT_SECONDS = 10
# Far beyond a restart, so that Alertmanager does not resolve an alert and then tell it again.
_ALERTMANAGER_LEASE = timedelta(hours=24)


class DeliveryError(DdotdError):
    """A receiver did not take a message. The text holds no part of its URL."""


class Rejected(DeliveryError):
    """The receiver works, but will not have this message."""


class Notifier(Settings):
    name: Name
    type: Literal["alertmanager", "webhook", "apprise"]
    url: SecretUrl
    token: Secret | None = None
    devices: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    min_severity: Severity = "info"
    retry_after: Duration = timedelta(seconds=2)

    @model_validator(mode="after")
    def _usable_url(self) -> Self:
        url = self.url.get_secret_value()
        if self.type == "apprise":
            import apprise

            if self.token or not apprise.Apprise().add(url):
                raise ValueError("url must be one that Apprise knows, with any token inside it")
        elif not _is_web_address(url):
            raise ValueError("url must start with http:// or https:// and name a host")
        return self

    def wants(self, alert: Alert) -> bool:
        order = get_args(Severity)
        routed = self.devices is None or alert.device in self.devices
        return routed and order.index(alert.severity) >= order.index(self.min_severity)

    def send(self, key: str, alerts: Sequence[Alert], base_url: str, now: datetime) -> None:
        """Deliver one message. `key` stays the same when it is tried again."""
        url = self.url.get_secret_value()
        if self.type == "apprise":
            _send_apprise(url, alerts, base_url)
        elif self.type == "webhook":
            listed = [alert.to_dict(base_url) for alert in alerts]
            self._post(url, {"version": 1, "id": key, "device": alerts[0].device, "alerts": listed})
        else:
            endpoint = url.rstrip("/").removesuffix("/api/v2/alerts") + "/api/v2/alerts"
            self._post(endpoint, [_for_alertmanager(alert, base_url, now) for alert in alerts])

    def _post(self, url: str, payload: Any) -> None:
        headers = {"Authorization": f"Bearer {self.token.get_secret_value()}"} if self.token else {}
        try:
            # Streamed and left unread: only the status matters, and a body could be endless.
            with httpx.stream(
                "POST", url, json=payload, headers=headers, timeout=_TIMEOUT_SECONDS, verify=_tls()
            ) as response:
                status = response.status_code
        except httpx.ConnectError as error:
            raise DeliveryError(redact(f"cannot connect: {error}")) from None
        except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
            raise DeliveryError(f"the request failed ({type(error).__name__})") from None
        if not 200 <= status < 300:
            error = Rejected if status in (400, 413, 422) else DeliveryError
            raise error(f"the receiver answered HTTP {status}")


# Loading the certificates takes longer than a delivery.
_tls = cache(httpx.create_ssl_context)


def _is_web_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False


def _for_alertmanager(alert: Alert, base_url: str, now: datetime) -> dict[str, Any]:
    lease = timedelta(minutes=5) if alert.name == TEST_ALERT else _ALERTMANAGER_LEASE
    # Labels are an alert's identity there, so whatever may change is an annotation.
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
            "qubits": ",".join(map(str, alert.qubits)),
        },
        "startsAt": iso_time(min(alert.fired_at, now)),
        "endsAt": iso_time(min(alert.resolved_at, now) if alert.resolved_at else now + lease),
        "generatorURL": alert.link(base_url),
    }


def _send_apprise(url: str, alerts: Sequence[Alert], base_url: str) -> None:
    import apprise

    firing = [alert for alert in alerts if alert.state == "firing"]
    names = ", ".join(dict.fromkeys(alert.name for alert in firing or alerts))
    paragraphs = [
        f"{alert.headline}\n{alert.description}\n{alert.link(base_url)}"
        if alert.state == "firing"
        else f"Resolved: {alert.headline}\n{alert.link(base_url)}"
        for alert in alerts
    ]
    service = apprise.Apprise()
    service.add(url)
    if not service.notify(
        title=f"{alerts[0].device}: {names}{'' if firing else ' resolved'}",
        body="\n\n".join(paragraphs),
        notify_type=apprise.NotifyType.WARNING if firing else apprise.NotifyType.SUCCESS,
        body_format=apprise.NotifyFormat.TEXT,
    ):
        raise DeliveryError("Apprise could not deliver; try the URL with `apprise -vv`")
