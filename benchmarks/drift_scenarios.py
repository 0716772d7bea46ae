"""The devices that the drift detector is judged on. The tests run short versions of these."""

import csv
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from io import BytesIO
from itertools import count

import numpy as np

from ddotd.alerts.alert import AlertChanges
from ddotd.alerts.drift_rules import apply_findings
from ddotd.monitors.devices.replay import ReplayProvider
from ddotd.monitors.devices.simulated import SimulatedProvider
from ddotd.monitors.drift.settings import ClusteringSettings, DriftSettings
from ddotd.monitors.drift.state import Baseline
from ddotd.monitors.drift.tracker import Tracker
from ddotd.monitors.tomography.design import make_design
from ddotd.monitors.tomography.estimators import estimate
from ddotd.monitors.tomography.tallies import tally
from ddotd.monitors.tomography.witness import coherence_bounds

START = datetime(2026, 1, 1, tzinfo=UTC)
HANOI = ("ibm_hanoi_10q_first", "ibm_hanoi_10q_second", "ibm_hanoi_12q")
HANOI_QUBITS = (3, 5, 8, 11, 14, 16, 19, 22, 25, 26)
PAIR_ALERTS = ("ClusterChanged", "CrosstalkDrift")

# Pairs at the threshold, a chain with no best cut, and two sources on one target.
STANDING = [
    (0, 1, 0.30),
    (3, 2, 0.10),
    (4, 5, 0.05),
    (6, 5, 0.03),
    (7, 8, 0.02),
    (9, 10, 0.015),
    (11, 12, 0.01),
    (13, 14, 0.04),
    (14, 15, 0.04),
    (15, 16, 0.04),
]


def pair(source, target, strength, **more):
    return {"source": source, "target": target, "strength": strength, **more}


def standard_device(qubits=127, seed=0, **settings):
    """Small devices get the standing pairs that fit in all but their last two qubits."""
    standing = [pair(*entry) for entry in STANDING if max(entry[:2]) < qubits - 2]
    defaults = {"crosstalk": standing, "burst_every": 5}
    return SimulatedProvider(qubits=qubits, seed=seed, **defaults | settings).connect()


@dataclass
class Outcome:
    transitions: list
    clusters: list
    findings: object

    def fired(self, *names):
        return [a for a in self.transitions if a.state == "firing" and a.name in names]

    def resolved(self, *names):
        return [a for a in self.transitions if a.state == "resolved" and a.name in names]


class Watch:
    """The daemon's path from a device to its alerts, without the store."""

    def __init__(self, seed=0, *, design=None, clustering=None, saving=True, **drift):
        self.baseline, self.firing, self.runs = Baseline(), {}, 0
        self.seed, self.design, self.saving = seed, design or {}, saving
        self.drift, self.clustering = DriftSettings(**drift), ClusteringSettings(**clustering or {})

    def run(self, device, rep_delay=None, prepared=None, **design):
        self.runs += 1
        seed = self.seed * 10**6 + self.runs
        plan = make_design(device.describe().qubits, seed=seed, **self.design | design)
        if prepared is not None:
            plan = replace(plan, prepared=np.array(prepared, np.uint8))
        recording = device.measure(replace(plan, number=self.runs))
        tallies = tally(recording)
        bounds = coherence_bounds(recording, tallies) if (plan.prepared > 1).any() else None
        return self._apply(
            lambda tracker: tracker.observe(
                estimate(tallies), self.time, rep_delay=rep_delay, coherence_bounds=bounds
            )
        )

    def accept(self):
        return self._apply(Tracker.accept)

    @property
    def time(self):
        return START + timedelta(hours=self.runs)

    @property
    def tracker(self):
        return Tracker(self.baseline, self.drift, self.clustering)

    def _apply(self, action):
        tracker = self.tracker
        findings = action(tracker)
        if self.saving:
            self.baseline.save(file := BytesIO())
            self.baseline = Baseline.load(BytesIO(file.getvalue()))
        alert_changes = AlertChanges("lab", self.time, self.firing)
        apply_findings(alert_changes, findings, None)
        clusters = sorted(c.qubits for c in tracker.clusters.values() if len(c.qubits) > 1)
        return Outcome(alert_changes.transitions, clusters, findings)


def first_run(outcomes, test):
    """Counted from 1; infinite if it never happens."""
    return next((n for n, outcome in zip(count(1), outcomes) if test(outcome)), float("inf"))


def vendor_errors(path):
    """A provider's reported errors: calibration × qubit × prepared value."""
    days = defaultdict(dict)
    with path.open() as file:
        for row in csv.DictReader(file):
            days[row["time"]][int(row["qubit"])] = (row["p1_given_0"], row["p0_given_1"])
    qubits = sorted({qubit for day in days.values() for qubit in day})
    complete = [day for _, day in sorted(days.items()) if len(day) == len(qubits)]
    return np.array([[day[qubit] for qubit in qubits] for day in complete], float).clip(0, 1)


def follow_vendor(errors, seed=0):
    """One run for each calibration, on the standard device with the reported errors."""
    watch = Watch(seed)
    for day in errors:
        readout = [{"qubit": q, "p1_given_0": a, "p0_given_1": b} for q, (a, b) in enumerate(day)]
        yield watch.run(standard_device(len(day), seed, readout=readout))


def lasting_shifts(errors):
    """Where an error clears its last ten values, is 2.5 times and 0.04 over their median, and
    stays so for four calibrations.

    A level that goes on climbing passes that test again on the next days. Those are the same
    shift, so a qubit's next one counts only when the four calibrations are over.
    """
    found, free_from = [], np.zeros(errors.shape[1])
    for day in range(10, len(errors) - 3):
        past, low = errors[day - 10 : day], errors[day : day + 4].min(axis=0)
        median = np.median(past, axis=0)
        large = (low > past.max(axis=0)) & (low > 2.5 * median) & (low > median + 0.04)
        for qubit in np.flatnonzero(large.any(axis=1) & (day >= free_from)).tolist():
            found.append((day, qubit))
            free_from[qubit] = day + 4
    return found


def score_vendor(errors, seed=0):
    outcomes = list(follow_vendor(errors, seed))
    named = [{q for a in o.fired("ReadoutDrift") for q in a.qubits} for o in outcomes]
    shifts = lasting_shifts(errors)
    return {
        "runs": len(errors),
        "qubit_runs": errors.shape[0] * errors.shape[1],
        "firings": sum(len(o.fired("ReadoutDrift")) for o in outcomes),
        "qubits_named": sum(map(len, named)),
        "shifts": len(shifts),
        "caught": sum(any(qubit in n for n in named[day : day + 4]) for day, qubit in shifts),
        "pair_alerts": sum(len(o.fired(*PAIR_ALERTS)) for o in outcomes),
    }


def replayed(folder, name):
    return ReplayProvider(recording=folder / f"{name}.json.gz", qubits=HANOI_QUBITS).connect()
