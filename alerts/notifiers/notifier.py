"""One entry of the configuration's `notifiers`, and sending a message to it."""

from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from typing import Annotated, Literal, Self, get_args
from urllib.parse import urlsplit

from pydantic import Field, model_validator

from ...monitors.core.settings import Duration, Name, Secret, SecretUrl, Settings
from ..alert import Alert, Severity
from .alertmanager import Alertmanager
from .outcome import Receipt
from .web import Endpoint


class Notifier(Settings):
    """A receiver of alerts, and which alerts it gets. docs/notifiers.md describes the keys."""

    name: Name
    type: Literal["alertmanager", "webhook", "apprise"]
    url: SecretUrl
    token: Secret | None = None
    devices: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    min_severity: Severity = "info"
    retry_after: Duration = timedelta(seconds=2)

    @model_validator(mode="after")
    def _check_url(self) -> Self:
        url = self.url.get_secret_value()
        if self.type == "apprise":
            # Imported only when needed, because Apprise is slow to load.
            from .apprise_client import is_apprise_url

            if self.token or not is_apprise_url(url):
                raise ValueError("url must be one that Apprise knows, with any token inside it")
        elif not _is_web_address(url):
            raise ValueError("url must start with http:// or https:// and name a host")
        return self

    @property
    def endpoint(self) -> Endpoint:
        """The URL and the token in the clear."""
        token = self.token.get_secret_value() if self.token else None
        return Endpoint(self.url.get_secret_value(), token)

    def wants(self, alert: Alert) -> bool:
        """Return whether the alert's device and severity are routed to this notifier."""
        order = get_args(Severity)
        is_routed = self.devices is None or alert.device in self.devices
        return is_routed and order.index(alert.severity) >= order.index(self.min_severity)

    def send(
        self,
        key: str,
        alerts: Sequence[Alert],
        base_url: str,
        now: datetime,
        reached: Collection[str] = (),
    ) -> Receipt:
        """Make one attempt to deliver one message.

        Args:
            key: The message's id, which stays the same when it is tried again.
            alerts: One or more alerts, each firing or resolved.
            base_url: The start of the links to their pages.
            now: The present time.
            reached: `Receipt.reached` of an earlier attempt. These recipients are left out.

        Returns:
            Who has the message now, and who was refused. Only Apprise has several recipients.

        Raises:
            Rejected: The receiver works, but does not accept this message.
            DeliveryError: Nobody has the message, for any other reason.
        """
        if self.type == "apprise":
            from .apprise_client import send_with_apprise

            return send_with_apprise(self.endpoint.url, alerts, base_url, reached)
        if self.type == "alertmanager":
            Alertmanager(self.endpoint).post(alerts, base_url, now)
        else:
            listed = [alert.to_dict(base_url) for alert in alerts]
            payload = {"version": 1, "id": key, "device": alerts[0].device, "alerts": listed}
            self.endpoint.post(payload)
        return Receipt()


def _is_web_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
