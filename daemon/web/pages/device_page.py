"""The page of the fleet, and the page of one device."""

from datetime import datetime, timedelta

import polars as pl

from ....monitors.core.errors import InputError
from ....monitors.drift.findings import Subject
from ...views.devices import DeviceDetails
from ...views.qubits import QubitChoice
from ...views.views import Views
from . import figures
from .causes import causes
from .chip_map import chip_map
from .decisions import QuietChange, quiet_changes
from .page import SMALL_CHARTS, Page, has_history, notable_runs
from .snapshot import Snapshot
from .subjects import changed_subjects
from .verdict import unreported_diagnoses, verdict

_STATES_BY_URGENCY = ("failing", "faulty", "drifting", "paused", "waiting", "ok")
_ALERTS_LISTED = 30
_WORST_QUBITS_CHARTED = 2
_RUNS_IN_MATRIX = 4
_BEST_QUBITS = 5
_QUIET_CHANGES_PERIOD = timedelta(days=14)


def fleet_page(views: Views) -> Page:
    """Every device, those in trouble first."""
    status = views.status()
    devices = sorted(status["devices"], key=lambda d: _STATES_BY_URGENCY.index(d["state"]))
    alerts = [alert for device in devices for alert in device["alerts"]]
    return Page("fleet", variables={"daemon": status, "devices": devices, "alerts": alerts})


def device_page(views: Views, name: str) -> Page:
    """One device: whether it is healthy, its map, its latest figures and its runs."""
    device = views.device(name)
    snapshot = Snapshot.of_device(device)
    alerts = views.alerts(name, resolved=True, limit=_ALERTS_LISTED)
    variables: dict[str, object] = {
        "daemon": views.daemon_status(),
        "device": device,
        "snapshot": snapshot,
        "verdict": verdict(device),
        "sightings": unreported_diagnoses(device),
        "runs": notable_runs(views, name),
        "resolved": [alert for alert in alerts if alert["state"] == "resolved"],
    }
    if latest := device["latest"]:
        alerted_qubits = {qubit for alert in device["alerts"] for qubit in alert["qubits"]}
        variables |= {
            "causes": causes(views.diagnoses(latest["run"])),
            "quiet_changes": _quiet_changes(views, name, latest["started_at"]),
            "choice": _qubit_choice(views, name, len(snapshot.qubits)),
            "changed": changed_subjects(device["alerts"]),
            "chip": chip_map(snapshot, alerted_qubits),
            "small_charts": _notable_subjects(device, snapshot),
            "matrix": figures.matrix(snapshot, lambda: _latest_pairs(views, device)),
            "errors": figures.readout_errors(snapshot.readout),
        }
    return Page("device", name, variables)


def _quiet_changes(views: Views, name: str, last_run_at: datetime) -> list[QuietChange]:
    return quiet_changes(views.decisions(name, last_run_at - _QUIET_CHANGES_PERIOD), last_run_at)


def _qubit_choice(views: Views, name: str, qubits: int) -> QubitChoice:
    try:
        return views.qubit_choice(name, min(_BEST_QUBITS, (qubits + 1) // 2))
    except InputError:
        # Not that many are connected. Those to avoid are still worth showing.
        return views.qubit_choice(name, None)


def _latest_pairs(views: Views, device: DeviceDetails) -> pl.DataFrame:
    """Every ordered pair of the runs that the device's figures come from, oldest first."""
    runs = sorted({(row["started_at"], row["run"]) for row in device["readout"]})
    return pl.concat(views.all_pairs(run) for _, run in runs[-_RUNS_IN_MATRIX:])


def _notable_subjects(device: DeviceDetails, snapshot: Snapshot) -> list[Subject]:
    """What is worth a chart: what alerts name, then the strongest pairs, then the worst qubits."""
    candidates = [
        *filter(has_history, changed_subjects(device["alerts"])),
        *(link.subject for link in snapshot.links),
        *(row.subject for row in snapshot.worst_first[:_WORST_QUBITS_CHARTED]),
    ]
    return list(dict.fromkeys(candidates))[:SMALL_CHARTS]
