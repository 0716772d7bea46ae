"""An alert, and the changes that one event makes to a device's alerts."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Literal
from uuid import uuid4

from typing_extensions import TypedDict

from ..monitors.core.qubits import Label, sort_labels
from ..monitors.core.times import iso_time
from ..monitors.diagnosis.diagnosis import Diagnosis, DiagnosisDocument
from ..monitors.drift.findings import Fault, Shift, Subject

Severity = Literal["info", "warning", "critical"]
State = Literal["firing", "resolved"]

TEST_ALERT = "TestAlert"
# The usual severity of each alert. A ReadoutFault that spoils a run or much of a chip is critical.
SEVERITIES: dict[str, Severity] = {
    "ClusterChanged": "warning",
    "CrosstalkDrift": "warning",
    "ReadoutDrift": "info",
    "ReadoutFault": "warning",
    "CoherentReadout": "warning",
    "RunFailing": "critical",
    "DeviceStale": "critical",
    "BudgetExhausted": "warning",
}


class ChangeJson(TypedDict):
    """One signal that moved. For cross-talk, `qubits` is the source and then the target."""

    kind: str
    qubits: list[Label]
    prepared: int | None
    before: float | None
    after: float
    stderr: float
    since: str
    intermittent: bool


class AlertJson(TypedDict):
    """An alert as the API and webhooks give it. Times are ISO 8601, in UTC."""

    id: str
    device: str
    name: str
    state: State
    severity: Severity
    qubits: list[Label]
    summary: str
    description: str
    advice: str
    changes: list[ChangeJson]
    diagnoses: list[DiagnosisDocument]
    since: str
    fired_at: str
    resolved_at: str | None
    origin: Literal["live", "import"]
    url: str


@dataclass(frozen=True)
class Alert:
    """One alert, firing or resolved. It is stored as JSON, so new fields need defaults."""

    id: str
    device: str
    name: str
    severity: Severity
    summary: str
    description: str
    since: datetime
    """When the trouble began, which is before there was enough evidence to fire."""
    fired_at: datetime
    announced: bool
    """False for an alert found in imported history, until a live run shows it too."""
    qubits: tuple[Label, ...] = ()
    shifts: tuple[Shift, ...] = ()
    waiting_for: tuple[Subject, ...] = ()
    """The subjects that still deviate. The alert resolves when none is left."""
    resolved_at: datetime | None = None
    resolution: str | None = None
    advice: str = ""
    """What the lab can do about it, in a sentence or two. May be empty."""
    diagnoses: tuple[Diagnosis, ...] = ()
    """The causes behind a ReadoutFault. Empty for every other alert."""
    faults: tuple[Fault, ...] = ()
    """The faults that a ReadoutFault still waits for."""

    @property
    def causes(self) -> tuple[Subject | Fault, ...]:
        """What keeps the alert firing. `Detector.accept` takes these to accept this alert alone."""
        return self.waiting_for + self.faults

    @property
    def state(self) -> State:
        return "firing" if self.resolved_at is None else "resolved"

    @property
    def headline(self) -> str:
        """The summary, led by the reason for the resolution once there is one."""
        return f"{self.resolution} Was: {self.summary}" if self.resolution else self.summary

    def link(self, base_url: str) -> str:
        """The address of the alert's page. `base_url` has no trailing slash."""
        return f"{base_url}/" if self.name == TEST_ALERT else f"{base_url}/alerts/{self.id}"

    def to_dict(self, base_url: str) -> AlertJson:
        """The form that the API and webhooks give, with links under `base_url`."""
        return {
            "id": self.id,
            "device": self.device,
            "name": self.name,
            "state": self.state,
            "severity": self.severity,
            "qubits": list(self.qubits),
            "summary": self.headline,
            "description": self.description,
            "advice": self.advice,
            "changes": [_change_json(shift) for shift in self.shifts],
            "diagnoses": [diagnosis.to_dict() for diagnosis in self.diagnoses],
            "since": iso_time(self.since),
            "fired_at": iso_time(self.fired_at),
            "resolved_at": iso_time(self.resolved_at) if self.resolved_at else None,
            "origin": "live" if self.announced else "import",
            "url": self.link(base_url),
        }


@dataclass
class AlertChanges:
    """A device's firing alerts, with a record of what the rules do to them at one moment."""

    device: str
    time: datetime
    firing: dict[str, Alert]
    """By id. It is changed in place."""
    announce: bool = True
    """False while history is imported or replayed: new alerts are then sent to nobody."""
    changed: dict[str, Alert] = field(default_factory=dict)
    """The alerts to store, by id."""
    transitions: list[Alert] = field(default_factory=list)
    """The alerts that fired or resolved."""
    announced_late: list[Alert] = field(default_factory=list)
    """Alerts from imported history that a live run has now shown too."""

    @property
    def to_announce(self) -> list[Alert]:
        """The alerts that notifiers may have to hear of."""
        return self.announced_late + self.transitions

    def named(self, *names: str) -> list[Alert]:
        """The firing alerts that have one of these names."""
        return [alert for alert in self.firing.values() if alert.name in names]

    def fire(
        self,
        name: str,
        summary: str,
        description: str,
        *,
        advice: str = "",
        severity: Severity | None = None,
        since: datetime | None = None,
        qubits: Iterable[Label] = (),
        shifts: Iterable[Shift] = (),
        diagnoses: Iterable[Diagnosis] = (),
        faults: Iterable[Fault] = (),
    ) -> None:
        """Start an alert. By default it has its name's usual severity, and began just now."""
        shifts = tuple(shifts)
        alert = Alert(
            id=_new_id(),
            device=self.device,
            name=name,
            severity=severity or SEVERITIES[name],
            summary=summary,
            description=description,
            advice=advice,
            since=since or self.time,
            fired_at=self.time,
            announced=self.announce,
            qubits=tuple(sort_labels(set(qubits))),
            shifts=shifts,
            waiting_for=tuple(shift.subject for shift in shifts),
            diagnoses=tuple(diagnoses),
            faults=tuple(faults),
        )
        self.update(alert)
        self.transitions.append(alert)

    def fire_again(self, alert: Alert) -> None:
        """Start a copy of an alert under a new id, as when a replay brings it back."""
        copy = replace(alert, id=_new_id())
        self.update(copy)
        self.transitions.append(copy)

    def update(self, alert: Alert) -> None:
        """Change a firing alert without sending it again."""
        self.firing[alert.id] = alert
        self.changed[alert.id] = alert

    def announce_late(self, alert: Alert) -> None:
        """Send a firing alert that nobody has been notified of so far."""
        announced = replace(alert, announced=True)
        self.update(announced)
        self.announced_late.append(announced)

    def resolve(self, alert: Alert, resolution: str) -> None:
        """End a firing alert. `resolution` says why, in whole sentences."""
        resolved = replace(
            alert,
            resolved_at=max(self.time, alert.fired_at),
            resolution=resolution,
            waiting_for=(),
            faults=(),
        )
        del self.firing[alert.id]
        self.changed[alert.id] = resolved
        self.transitions.append(resolved)


def make_test_alert(now: datetime) -> Alert:
    """What `ddotd test-alert` sends. It is never stored."""
    return Alert(
        id=_new_id(),
        device="ddotd",
        name=TEST_ALERT,
        severity="info",
        summary="ddotd: this is a test alert. Nothing is wrong.",
        description="Sent by `ddotd test-alert` to show that this receiver works.",
        since=now,
        fired_at=now,
        announced=True,
    )


def _new_id() -> str:
    return uuid4().hex[:12]


def _change_json(shift: Shift) -> ChangeJson:
    return {
        "kind": shift.subject.kind,
        "qubits": list(shift.subject.qubits),
        "prepared": shift.prepared if shift.subject.has_prepared_values else None,
        "before": shift.before,
        "after": shift.after,
        "stderr": shift.stderr,
        "since": iso_time(shift.since),
        "intermittent": shift.intermittent,
    }
