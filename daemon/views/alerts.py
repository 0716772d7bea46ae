"""Alerts, in the form that the API and webhooks share."""

from collections.abc import Iterable
from typing import Literal, cast

from ...alerts.alert import Alert, Severity
from ...monitors.core.qubits import Label
from ...monitors.drift.findings import Kind
from .view import View


class AlertChange(View):
    """One signal that an alert is about."""

    kind: Kind
    qubits: list[Label]
    prepared: int | None
    before: float
    after: float
    stderr: float
    since: str


class AlertView(View):
    """A firing or resolved alert."""

    id: str
    device: str
    name: str
    state: Literal["firing", "resolved"]
    severity: Severity
    qubits: list[Label]
    summary: str
    description: str
    changes: list[AlertChange]
    since: str
    fired_at: str
    resolved_at: str | None
    origin: Literal["live", "import"]
    url: str


def alert_views(alerts: Iterable[Alert], base_url: str) -> list[AlertView]:
    """Return the alerts with links to their pages under `base_url`."""
    return [cast(AlertView, alert.to_dict(base_url)) for alert in alerts]
