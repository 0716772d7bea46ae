"""The page of one alert."""

from pydantic import TypeAdapter

from ....alerts.alert import AlertJson
from ....monitors.core.layout import ChipLayout
from ....monitors.core.times import parse_time
from ....monitors.diagnosis.diagnosis import Diagnosis
from ....monitors.drift.findings import Subject
from ....store.tables.rows import PairPoint, QubitPoint
from ...service import NotFound
from ...views.views import Views
from .causes import causes
from .chip_map import chip_map
from .decisions import decisions_behind
from .page import SMALL_CHARTS, Page, has_history, notable_runs
from .plotting import Figure
from .series import history_figure
from .snapshot import Snapshot
from .subjects import changed_subjects, subject_of

_RUNS_SEARCHED = 200


def alert_page(views: Views, alert_id: str) -> Page:
    """One alert: why it fired, the history of its main change, and its qubits on the map."""
    alert = views.alert(alert_id)
    name = alert["device"]
    try:
        device = views.device(name)
    except NotFound:
        return Page("alert", name, {"alert": alert, "device": None, "layout": ChipLayout()})
    snapshot = Snapshot.of_device(device)
    subjects = list(filter(has_history, changed_subjects([alert])))
    main_figure = _change_figure(views, alert, subjects[0]) if subjects else None
    decisions = views.decisions(name, parse_time(alert["since"]), parse_time(alert["fired_at"]))
    has_map = alert["qubits"] and snapshot.readout
    variables = {
        "alert": alert,
        "device": device,
        "layout": snapshot.layout,
        "causes": causes(_diagnoses_behind(views, alert)),
        "decisions": decisions_behind(alert, decisions),
        "main_chart": (subjects[0], main_figure) if main_figure else None,
        "small_charts": subjects[1 : 1 + SMALL_CHARTS] if main_figure else [],
        "chip": chip_map(snapshot, set(alert["qubits"])) if has_map else None,
        "runs": [] if has_map else notable_runs(views, name),
    }
    return Page("alert", name, variables)


def _diagnoses_behind(views: Views, alert: AlertJson) -> list[Diagnosis]:
    """The alert's own diagnoses. Their evidence is kept with the run that made them."""
    if not alert["diagnoses"]:
        return []
    evidence_of = {}
    for line in views.history(alert["device"], _RUNS_SEARCHED):
        if alert["diagnoses"][0] in line["diagnoses"]:
            evidence_of = {d.summary: d.evidence for d in views.diagnoses(line["run"])}
    return [
        TypeAdapter(Diagnosis).validate_python({**own, "evidence": evidence_of.get(own["summary"])})
        for own in alert["diagnoses"]
    ]


def _change_figure(views: Views, alert: AlertJson, subject: Subject) -> Figure | None:
    try:
        points = _points(views, alert["device"], subject)
    except NotFound:
        # The runs are older than store.keep_history, and have been removed.
        return None
    change = next(change for change in alert["changes"] if subject_of(change) == subject)
    return history_figure(subject, points, [alert], change)


def _points(views: Views, name: str, subject: Subject) -> list[PairPoint] | list[QubitPoint]:
    if len(subject.qubits) == 2:
        return views.pair(name, *subject.qubits)
    return views.qubit(name, *subject.qubits)
