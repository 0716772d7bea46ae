"""What each page shows, gathered from the views."""

from dataclasses import dataclass, field

from ....alerts.alert import AlertJson
from ....monitors.core.errors import InputError
from ....monitors.core.qubits import Label, parse_label, sort_labels
from ....monitors.drift.findings import Subject
from ...service import NotFound
from ...views.devices import DeviceDetails
from ...views.runs import RunView
from ...views.series import PairPoint, QubitPoint
from ...views.views import Views
from . import figures
from .chip_map import chip_map
from .curves import CURVES
from .plotting import Figure
from .series import history_figure
from .snapshot import Snapshot
from .subjects import changed_subjects, subject_of

_STATES_BY_URGENCY = ("failing", "faulty", "drifting", "paused", "waiting", "ok")
_RUNS_LISTED = 8
_RUNS_SEARCHED_FOR_FAILURES = 200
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
        """One device: its alerts, its map, its latest figures and its runs."""
        device = self._views.device(name)
        alerts = self._views.alerts(name, resolved=True, limit=_ALERTS_LISTED)
        variables: dict[str, object] = {
            "device": device,
            "runs": self._notable_runs(name),
            "resolved": [alert for alert in alerts if alert["state"] == "resolved"],
        }
        if latest := device["latest"]:
            snapshot = Snapshot.of_device(device)
            alerted_qubits = {qubit for alert in device["alerts"] for qubit in alert["qubits"]}
            variables |= {
                "snapshot": snapshot,
                "changed": changed_subjects(device["alerts"]),
                "chip": chip_map(snapshot, alerted_qubits),
                "small_charts": _notable_subjects(device, snapshot),
                "matrix": figures.matrix(snapshot, lambda: self._views.all_pairs(latest["run"])),
                "errors": figures.readout_errors(snapshot.readout),
            }
        return Page("device", name, variables)

    def pair(self, name: str, source: str, target: str) -> Page:
        """The history of one ordered pair's cross-talk, and of the two qubits' joint flips."""
        qubits = (_parse_qubit(source), _parse_qubit(target))
        crosstalk = Subject("crosstalk", qubits)
        joint_flips = Subject("joint_flips", tuple(sort_labels(qubits)))
        variables = self._histories(name, crosstalk, joint_flips)
        return Page("pair", name, variables | {"reverse": Subject("crosstalk", qubits[::-1])})

    def qubit(self, name: str, qubit: str) -> Page:
        """The history of one qubit's errors and coherence, and the pairs that it is part of."""
        qubits = (_parse_qubit(qubit),)
        variables = self._histories(name, Subject("readout", qubits), Subject("coherence", qubits))
        links = Snapshot.of_device(self._views.device(name)).links_of(qubits)
        return Page("qubit", name, variables | {"links": links})

    def alert(self, alert_id: str) -> Page:
        """One alert, with the history of its main change and its qubits on the map."""
        alert = self._views.alert(alert_id)
        name = alert["device"]
        try:
            device = self._views.device(name)
        except NotFound:
            return Page("alert", name, {"alert": alert, "device": None})
        subjects = list(filter(_has_history, changed_subjects([alert])))
        main_figure = self._change_figure(alert, subjects[0]) if subjects else None
        has_map = alert["qubits"] and device["readout"]
        variables = {
            "alert": alert,
            "device": device,
            "main_chart": (subjects[0], main_figure) if main_figure else None,
            "small_charts": subjects[1 : 1 + _SMALL_CHARTS] if main_figure else [],
            "chip": chip_map(Snapshot.of_device(device), set(alert["qubits"])) if has_map else None,
            "runs": [] if alert["changes"] else self._notable_runs(name),
        }
        return Page("alert", name, variables)

    def _histories(self, name: str, main: Subject, *others: Subject) -> dict[str, object]:
        """The variables of a pair's or qubit's page. All its subjects are in the same points."""
        points = self._points(name, main)
        alerts = self._views.alerts(name, resolved=True)
        return {
            "name": name,
            "subject": main,
            "last": points[-1],
            "charts": [(each, history_figure(each, points, alerts)) for each in (main, *others)],
            "alerts": [alert for alert in alerts if set(main.qubits) <= set(alert["qubits"])],
        }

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

    def _notable_runs(self, name: str) -> list[RunView]:
        """The newest runs, and some older ones that went wrong, which successes would hide."""
        runs = self._views.runs(name, _RUNS_SEARCHED_FOR_FAILURES)
        unsuccessful = [run for run in runs[_RUNS_LISTED:] if run["state"] != "finished"]
        return runs[:_RUNS_LISTED] + unsuccessful[: _RUNS_LISTED // 2]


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
