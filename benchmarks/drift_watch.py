"""The daemon's path from a device to its alerts, without the store. Tests use it too."""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from io import BytesIO

import numpy as np

from ddotd.alerts.alert import Alert, AlertChanges
from ddotd.alerts.rules import apply_findings
from ddotd.monitors.analysis import analyze
from ddotd.monitors.core.layout import ChipLayout
from ddotd.monitors.drift.confirmation import confirmation_design
from ddotd.monitors.drift.detector import Detector
from ddotd.monitors.drift.detector_state import DetectorState
from ddotd.monitors.drift.findings import Findings
from ddotd.monitors.drift.observation import Observation
from ddotd.monitors.drift.settings import ClusteringSettings, DriftSettings
from ddotd.monitors.tomography.design import make_design

START = datetime(2026, 1, 1, tzinfo=UTC)
PAIR_ALERTS = ("ClusterChanged", "CrosstalkDrift")


@dataclass
class Outcome:
    """What followed from one scheduled run and its confirmation, if it had one."""

    findings: Findings
    """Those of the scheduled run."""
    transitions: list[Alert]
    clusters: list[tuple]
    firing: list[Alert] = field(default_factory=list)
    confirmation: Findings | None = None

    def fired(self, *names):
        """The alerts that fired; only those with one of these names, if any are given."""
        return self._in_state("firing", names)

    def resolved(self, *names):
        return self._in_state("resolved", names)

    def _in_state(self, state, names):
        return [a for a in self.transitions if a.state == state and a.name in (names or [a.name])]


class Watch:
    """Measures, analyses and follows one device, an hour to a run.

    `design` holds arguments of `make_design`, and `drift` holds drift settings. With `saving`,
    the state goes through its file after every run.
    """

    def __init__(self, seed=0, *, design=None, clustering=None, saving=False, **drift):
        self.seed = seed
        self.design = design or {}
        self.saving = saving
        self.drift = DriftSettings(**drift)
        self.clustering = ClusteringSettings(**clustering or {})
        self.layout = ChipLayout()
        self.state = DetectorState()
        self.firing = {}
        self.runs = 0
        self.shots = 0
        self.confirmation_shots = 0

    @property
    def time(self):
        return self.time_of(self.runs)

    @staticmethod
    def time_of(run):
        return START + timedelta(hours=run)

    @property
    def detector(self):
        return Detector(self.state, self.drift, self.clustering)

    def run(
        self, device, *, then=None, prepared=None, rep_delay=None, calibrated_at=None, **design
    ):
        """One scheduled run. A confirmation meets the device `then`, or else `device`."""
        self.runs += 1
        seed = 2 * (self.seed * 10**6 + self.runs)
        normal = make_design(device.describe().qubits, seed=seed, **self.design | design)
        if prepared is not None:
            normal = replace(normal, prepared=np.array(prepared, np.uint8))
        normal = replace(normal, number=self.runs)
        self.shots += normal.circuits * normal.shots
        observation = self.measure(device, normal)
        outcome = self.observe(
            replace(observation, rep_delay=rep_delay, calibrated_at=calibrated_at)
        )
        if self.drift.confirm and outcome.findings.suspects:
            # The next number, so that a fault of every fifth run has passed by then.
            following = replace(normal, seed=seed + 1, number=self.runs + 1)
            return self._confirm(then or device, following, outcome)
        return outcome

    def measure(self, device, design):
        """Run a design, and describe the result to the detector."""
        analysis = analyze(device.measure(design), **dict(self.clustering))
        return Observation.of(analysis, run=self.runs, time=self.time)

    def observe(self, observation):
        """Take a run that is already analysed."""
        return self._apply(self.detector.observe(observation), observation.time)

    def accept(self, alert=None):
        return self._apply(self.detector.accept(alert and alert.causes), self.time)

    def _confirm(self, device, normal, outcome):
        design = confirmation_design(outcome.findings.suspects, self.detector.links, normal)
        if design is None:
            return outcome
        self.confirmation_shots += design.circuits * design.shots
        time = self.time + self.drift.confirm_after
        second = self.observe(
            replace(self.measure(device, design), time=time, is_confirmation=True)
        )
        return replace(
            second,
            findings=outcome.findings,
            confirmation=second.findings,
            transitions=outcome.transitions + second.transitions,
        )

    def _apply(self, findings, time):
        if self.saving:
            file = BytesIO()
            self.state.save(file)
            self.state = DetectorState.load(BytesIO(file.getvalue()))
        alert_changes = AlertChanges("lab", time, self.firing)
        apply_findings(alert_changes, findings, self.layout)
        clusters = sorted(c.qubits for c in self.detector.clusters.values() if len(c.qubits) > 1)
        return Outcome(findings, alert_changes.transitions, clusters, list(self.firing.values()))


def first_run(outcomes, test):
    """The first outcome that passes `test`, counted from 1; infinite if none does."""
    return next((n for n, outcome in enumerate(outcomes, 1) if test(outcome)), float("inf"))


def alert_on(qubits, names=PAIR_ALERTS):
    """A test of whether an outcome has a new alert of these names on all of these qubits."""
    return lambda outcome: any(set(qubits) <= set(a.qubits) for a in outcome.fired(*names))


def count_fired(outcomes, *names):
    return sum(len(outcome.fired(*names)) for outcome in outcomes)
