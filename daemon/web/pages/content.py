"""What each page shows, gathered from the views."""

from collections.abc import Collection
from dataclasses import dataclass, field

import polars as pl
from pydantic import TypeAdapter

from ....alerts.alert import AlertJson
from ....monitors.core.errors import InputError
from ....monitors.core.layout import ChipLayout
from ....monitors.core.qubits import Label, parse_label, sort_labels
from ....monitors.core.recording import Recording
from ....monitors.diagnosis.diagnosis import Diagnosis
from ....monitors.drift.findings import Subject
from ....store.tables.rows import PairPoint, QubitPoint
from ...service import NotFound
from ...views.devices import DeviceDetails
from ...views.runs import RunLine, RunView
from ...views.views import Views
from . import evidence, figures
from .causes import causes
from .chip_map import chip_map
from .curves import CURVES, EFFECT_CURVES, LEAKAGE_CURVES, SEPARATION_CURVES
from .plotting import Figure
from .series import history_figure
from .snapshot import Snapshot
from .subjects import changed_subjects, subject_of
from .verdict import unreported_diagnoses, verdict

_STATES_BY_URGENCY = ("failing", "faulty", "drifting", "paused", "waiting", "ok")
_RUNS_LISTED = 8
_RUNS_SEARCHED = 200
_RUNS_IN_MATRIX = 4
_ALERTS_LISTED = 30
_SMALL_CHARTS = 4
_WORST_QUBITS_CHARTED = 2


@dataclass(frozen=True)
class Page:
    """A template, the device that the page belongs to, and the template's variables."""

    template: str
    device_name: str = ""
    variables: dict[str, object] = field(default_factory=dict)


class Content:
    """Gathers each page. Every method raises `NotFound` for an unknown device, qubit or alert.

    A page reads one history at most, so that it is served quickly. For its `small_charts`, the
    browser fetches each figure from the subject's own page.
    """

    def __init__(self, views: Views) -> None:
        self._views = views

    def fleet(self) -> Page:
        """Every device, those in trouble first."""
        status = self._views.status()
        devices = sorted(status["devices"], key=lambda d: _STATES_BY_URGENCY.index(d["state"]))
        alerts = [alert for device in devices for alert in device["alerts"]]
        return Page("fleet", variables={"daemon": status, "devices": devices, "alerts": alerts})

    def device(self, name: str) -> Page:
        """One device: whether it is healthy, its map, its latest figures and its runs."""
        device = self._views.device(name)
        snapshot = Snapshot.of_device(device)
        alerts = self._views.alerts(name, resolved=True, limit=_ALERTS_LISTED)
        variables: dict[str, object] = {
            "device": device,
            "snapshot": snapshot,
            "verdict": verdict(device),
            "sightings": unreported_diagnoses(device),
            "runs": self._notable_runs(name),
            "resolved": [alert for alert in alerts if alert["state"] == "resolved"],
        }
        if latest := device["latest"]:
            alerted_qubits = {qubit for alert in device["alerts"] for qubit in alert["qubits"]}
            variables |= {
                "causes": causes(self._views.diagnoses(latest["run"])),
                "changed": changed_subjects(device["alerts"]),
                "chip": chip_map(snapshot, alerted_qubits),
                "small_charts": _notable_subjects(device, snapshot),
                "matrix": figures.matrix(snapshot, lambda: self._latest_pairs(device)),
                "errors": figures.readout_errors(snapshot.readout),
            }
        return Page("device", name, variables)

    def pair(self, name: str, source: str, target: str) -> Page:
        """The history of one ordered pair's cross-talk, and of the two qubits' joint flips."""
        qubits = (_parse_qubit(source), _parse_qubit(target))
        crosstalk = Subject("crosstalk", qubits)
        joint_flips = Subject("joint_flips", tuple(sort_labels(qubits)))
        points = self._views.pair(name, *qubits)
        alerts = self._alerts_naming(name, qubits)
        last = _last_counted(points)
        recording = self._iq_recording(last["run"], qubits[1])
        variables = {
            "subject": crosstalk,
            "joint_subject": joint_flips,
            "reverse": Subject("crosstalk", qubits[::-1]),
            "snapshot": Snapshot.of_device(self._views.device(name)),
            "last": last,
            "alerts": alerts,
            "strength": history_figure(crosstalk, points, alerts),
            "effects": history_figure(
                crosstalk, points, alerts, curves=EFFECT_CURVES, title="Effect"
            ),
            "joint_flips": history_figure(joint_flips, points, alerts),
            "clouds": recording and evidence.pair_clouds(recording, *qubits),
        }
        return Page("pair", name, variables)

    def qubit(self, name: str, qubit: str) -> Page:
        """The history of one qubit's readout, and the pairs that it is part of."""
        label = _parse_qubit(qubit)
        readout = Subject("readout", (label,))
        points = self._views.qubit(name, label)
        alerts = self._alerts_naming(name, [label])
        last = _last_counted(points)
        recording = self._iq_recording(last["run"], label)
        variables = {
            "subject": readout,
            "snapshot": Snapshot.of_device(self._views.device(name)),
            "last": last,
            "alerts": alerts,
            "errors": history_figure(readout, points, alerts),
            "further_charts": {
                "coherence": history_figure(Subject("coherence", (label,)), points, alerts),
                "leakage": history_figure(readout, points, curves=LEAKAGE_CURVES, title="Leakage"),
                "separation": history_figure(
                    readout, points, curves=SEPARATION_CURVES, title="Separation"
                ),
            },
            "clouds": recording and evidence.qubit_clouds(recording, label),
        }
        return Page("qubit", name, variables)

    def alert(self, alert_id: str) -> Page:
        """One alert: why it fired, the history of its main change, and its qubits on the map."""
        alert = self._views.alert(alert_id)
        name = alert["device"]
        try:
            device = self._views.device(name)
        except NotFound:
            return Page("alert", name, {"alert": alert, "device": None, "layout": ChipLayout()})
        snapshot = Snapshot.of_device(device)
        subjects = list(filter(_has_history, changed_subjects([alert])))
        main_figure = self._change_figure(alert, subjects[0]) if subjects else None
        has_map = alert["qubits"] and snapshot.readout
        variables = {
            "alert": alert,
            "device": device,
            "layout": snapshot.layout,
            "causes": causes(self._diagnoses_behind(alert)),
            "main_chart": (subjects[0], main_figure) if main_figure else None,
            "small_charts": subjects[1 : 1 + _SMALL_CHARTS] if main_figure else [],
            "chip": chip_map(snapshot, set(alert["qubits"])) if has_map else None,
            "runs": [] if has_map else self._notable_runs(name),
        }
        return Page("alert", name, variables)

    def _alerts_naming(self, name: str, qubits: Collection[Label]) -> list[AlertJson]:
        alerts = self._views.alerts(name, resolved=True)
        return [alert for alert in alerts if set(qubits) <= set(alert["qubits"])]

    def _latest_pairs(self, device: DeviceDetails) -> pl.DataFrame:
        """Every ordered pair of the runs that the device's figures come from, oldest first."""
        runs = sorted({(row["started_at"], row["run"]) for row in device["readout"]})
        return pl.concat(self._views.all_pairs(run) for _, run in runs[-_RUNS_IN_MATRIX:])

    def _iq_recording(self, run: int, qubit: Label) -> Recording | None:
        """The run's recording, but only if it has IQ points, as it may be large to read."""
        readout = self._views.run(run)["readout"]
        has_iq = any(row["qubit"] == qubit and row["separation"] is not None for row in readout)
        return self._views.recording(run) if has_iq else None

    def _diagnoses_behind(self, alert: AlertJson) -> list[Diagnosis]:
        """The alert's own diagnoses. Their evidence is kept with the run that made them."""
        if not alert["diagnoses"]:
            return []
        evidence_of = {}
        for line in self._views.history(alert["device"], _RUNS_SEARCHED):
            if alert["diagnoses"][0] in line["diagnoses"]:
                evidence_of = {d.summary: d.evidence for d in self._views.diagnoses(line["run"])}
        return [
            TypeAdapter(Diagnosis).validate_python(
                {**own, "evidence": evidence_of.get(own["summary"])}
            )
            for own in alert["diagnoses"]
        ]

    def _change_figure(self, alert: AlertJson, subject: Subject) -> Figure | None:
        try:
            points = self._points(alert["device"], subject)
        except NotFound:
            # The runs are older than store.keep_history, and have been removed.
            return None
        change = next(change for change in alert["changes"] if subject_of(change) == subject)
        return history_figure(subject, points, [alert], change)

    def _points(self, name: str, subject: Subject) -> list[PairPoint] | list[QubitPoint]:
        if len(subject.qubits) == 2:
            return self._views.pair(name, *subject.qubits)
        return self._views.qubit(name, *subject.qubits)

    def _notable_runs(self, name: str) -> list[tuple[RunView, RunLine | None]]:
        """The newest runs, and some older ones that went wrong, which successes would hide."""
        runs = self._views.runs(name, _RUNS_SEARCHED)
        lines = {line["run"]: line for line in self._views.history(name, _RUNS_SEARCHED)}
        unsuccessful = [run for run in runs[_RUNS_LISTED:] if run["state"] != "finished"]
        listed = runs[:_RUNS_LISTED] + unsuccessful[: _RUNS_LISTED // 2]
        return [(run, lines.get(run["run"])) for run in listed]


def _last_counted(points: list[PairPoint] | list[QubitPoint]) -> PairPoint | QubitPoint:
    """The newest point that is not excluded, or the newest if all are."""
    return next((point for point in reversed(points) if not point["excluded"]), points[-1])


def _notable_subjects(device: DeviceDetails, snapshot: Snapshot) -> list[Subject]:
    """What is worth a chart: what alerts name, then the strongest pairs, then the worst qubits."""
    candidates = [
        *filter(_has_history, changed_subjects(device["alerts"])),
        *(link.subject for link in snapshot.links),
        *(row.subject for row in snapshot.worst_first[:_WORST_QUBITS_CHARTED]),
    ]
    return list(dict.fromkeys(candidates))[:_SMALL_CHARTS]


def _has_history(subject: Subject) -> bool:
    """The store keeps a qubit's coherence from run to run, but not a pair's."""
    is_pair_coherence = subject.kind == "coherence" and len(subject.qubits) > 1
    return subject.kind in CURVES and not is_pair_coherence


def _parse_qubit(text: str) -> Label:
    try:
        return parse_label(text)
    except InputError:
        raise NotFound(
            f"There is no qubit {text!r}; qubits are known by their numbers or names."
        ) from None
