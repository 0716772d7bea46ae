"""An alert, and the changes that one event makes to a device's alerts."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, Literal
from uuid import uuid4

from ..monitors.core.times import iso_time
from ..monitors.drift.findings import Shift, Subject

Severity = Literal["info", "warning", "critical"]

_PER_VALUE = ("crosstalk", "readout")
TEST_ALERT = "TestAlert"
SEVERITIES: dict[str, Severity] = {
    "ClusterChanged": "warning",
    "CrosstalkDrift": "warning",
    "ReadoutDrift": "info",
    "CoherentReadout": "warning",
    "RunFailing": "critical",
    "DeviceStale": "critical",
    "BudgetExhausted": "warning",
}


@dataclass(frozen=True)
class Alert:
    """Its JSON is stored: new fields need defaults."""

    id: str
    device: str
    name: str
    severity: Severity
    summary: str
    description: str
    since: datetime
    """When the trouble began, which is before there was evidence enough to fire."""
    fired_at: datetime
    announced: bool
    """False for an alert found in imported history, until a live run shows it too."""
    qubits: tuple[int, ...] = ()
    shifts: tuple[Shift, ...] = ()
    waiting_for: tuple[Subject, ...] = ()
    """The subjects still away from their baseline."""
    resolved_at: datetime | None = None
    resolution: str | None = None

    @property
    def state(self) -> Literal["firing", "resolved"]:
        return "firing" if self.resolved_at is None else "resolved"

    @property
    def headline(self) -> str:
        return f"{self.resolution} Was: {self.summary}" if self.resolution else self.summary

    def link(self, base_url: str) -> str:
        return f"{base_url}/" if self.name == TEST_ALERT else f"{base_url}/alerts/{self.id}"

    def to_dict(self, base_url: str) -> dict[str, Any]:
        """The form that the API and webhooks give."""
        return {
            "id": self.id,
            "device": self.device,
            "name": self.name,
            "state": self.state,
            "severity": self.severity,
            "qubits": list(self.qubits),
            "summary": self.headline,
            "description": self.description,
            "changes": [
                {
                    "kind": shift.subject.kind,
                    "qubits": list(shift.subject.qubits),
                    "prepared": shift.prepared if shift.subject.kind in _PER_VALUE else None,
                    "before": shift.before,
                    "after": shift.after,
                    "stderr": shift.stderr,
                    "since": iso_time(shift.since),
                }
                for shift in self.shifts
            ],
            "since": iso_time(self.since),
            "fired_at": iso_time(self.fired_at),
            "resolved_at": self.resolved_at and iso_time(self.resolved_at),
            "origin": "live" if self.announced else "import",
            "url": self.link(base_url),
        }


@dataclass
class AlertChanges:
    """A device's firing alerts, with a record of what the rules do to them at one moment."""

    device: str
    time: datetime
    firing: dict[str, Alert]
    announce: bool = True
    changed: dict[str, Alert] = field(default_factory=dict)
    """To be stored."""
    transitions: list[Alert] = field(default_factory=list)
    """Those that fired or resolved."""
    announced_late: list[Alert] = field(default_factory=list)
    """Those from imported history that have turned out to be true of the present."""

    @property
    def to_announce(self) -> list[Alert]:
        return self.announced_late + self.transitions

    def named(self, *names: str) -> list[Alert]:
        return [alert for alert in self.firing.values() if alert.name in names]

    def fire(
        self,
        name: str,
        summary: str,
        description: str,
        *,
        since: datetime | None = None,
        qubits: Iterable[int] = (),
        shifts: Iterable[Shift] = (),
    ) -> None:
        shifts = tuple(shifts)
        alert = Alert(
            id=uuid4().hex[:12],
            device=self.device,
            name=name,
            severity=SEVERITIES[name],
            summary=summary,
            description=description,
            since=since or self.time,
            fired_at=self.time,
            announced=self.announce,
            qubits=tuple(sorted(set(qubits))),
            shifts=shifts,
            waiting_for=tuple(shift.subject for shift in shifts),
        )
        self.update(alert)
        self.transitions.append(alert)

    def update(self, alert: Alert) -> None:
        """Change a firing alert without telling anybody again."""
        self.firing[alert.id] = self.changed[alert.id] = alert

    def announce_late(self, alert: Alert) -> None:
        self.update(told := replace(alert, announced=True))
        self.announced_late.append(told)

    def resolve(self, alert: Alert, resolution: str) -> None:
        del self.firing[alert.id]
        time = max(self.time, alert.fired_at)
        self.changed[alert.id] = replace(
            alert, resolved_at=time, resolution=resolution, waiting_for=()
        )
        self.transitions.append(self.changed[alert.id])


def make_test_alert(now: datetime) -> Alert:
    """What `ddotd test-alert` sends. It is never stored."""
    summary = "ddotd: this is a test alert. Nothing is wrong."
    description = "Sent by `ddotd test-alert` to show that this receiver works."
    return Alert(
        uuid4().hex[:12], "ddotd", TEST_ALERT, "info", summary, description, now, now, True
    )
