"""What each page shows, gathered from the views."""

from contextlib import suppress

from ....monitors.drift.findings import PAIR_KINDS, Subject
from ...service import NotFound
from ...views.views import Json, Views
from . import figures
from .chip import chip_map
from .series import history
from .subjects import changed_subjects, links_of, subject_of, worst_errors

_STATES_BY_URGENCY = ("failing", "drifting", "waiting", "ok")
_RUNS_LISTED, _RUNS_SEARCHED = 8, 200
_CHARTS = 4
_LARGEST_LABEL = 2**31 - 1


class Content:
    """Each method gives the context of the template of the same name.

    A page reads one history at most. The browser fetches its `further` ones from their own pages.
    """

    def __init__(self, views: Views) -> None:
        self._views = views

    def fleet(self) -> Json:
        status = self._views.status()
        devices = sorted(status["devices"], key=lambda d: _STATES_BY_URGENCY.index(d["state"]))
        alerts = [alert for device in devices for alert in device["alerts"]]
        return {"devices": devices, "alerts": alerts, "notifiers": status["notifiers"]}

    def device(self, name: str) -> Json:
        device = self._views.device(name)
        alerts = self._views.alerts(name, resolved=True, limit=30)
        page = {
            "device": device,
            "runs": self._runs(name),
            "resolved": [alert for alert in alerts if alert["state"] == "resolved"],
        }
        if not device["readout"]:
            return page
        links, errors = links_of(device), worst_errors(device["readout"])
        worst = sorted(errors, key=lambda qubit: -errors[qubit])[:2]
        notable = [
            *filter(_has_history, changed_subjects(device["alerts"])),
            *(link["subject"] for link in links),
            *(Subject("readout", (qubit,)) for qubit in worst),
        ]
        return page | {
            "links": links,
            "changed": changed_subjects(device["alerts"]),
            "chip": chip_map(device, {q for alert in device["alerts"] for q in alert["qubits"]}),
            "further": list(dict.fromkeys(notable))[:_CHARTS],
            "matrix": figures.matrix(
                device, lambda: self._views.all_pairs(device["latest"]["run"])
            ),
            "errors": figures.readout_errors(device["readout"]),
        }

    def pair(self, name: str, source: str, target: str) -> Json:
        qubits = _label(source), _label(target)
        subjects = Subject("crosstalk", qubits), Subject("joint_flips", tuple(sorted(qubits)))
        reverse = Subject("crosstalk", qubits[::-1])
        return self._histories(name, subjects) | {"reverse": reverse}

    def qubit(self, name: str, qubit: str) -> Json:
        label = _label(qubit)
        page = self._histories(name, (Subject("readout", (label,)), Subject("coherence", (label,))))
        links = links_of(self._views.device(name))
        return page | {"links": [link for link in links if label in link["subject"].qubits]}

    def alert(self, alert_id: str) -> Json:
        alert = self._views.alert(alert_id)
        name, changes = alert["device"], alert["changes"]
        try:
            device = self._views.device(name)
        except NotFound:
            return {"alert": alert, "device": None}
        subjects = list(filter(_has_history, changed_subjects([alert])))
        lead = None
        if subjects:
            change = next(change for change in changes if subject_of(change) == subjects[0])
            # The runs may have passed store.keep_history.
            with suppress(NotFound):
                lead = history(subjects[0], self._rows(name, subjects[0]), [alert], change)
        placed = alert["qubits"] and device["readout"]
        return {
            "alert": alert,
            "device": device,
            "lead": lead and (subjects[0], lead),
            "further": subjects[1 : 1 + _CHARTS] if lead else [],
            "chip": chip_map(device, set(alert["qubits"])) if placed else None,
            "runs": [] if changes else self._runs(name),
        }

    def _histories(self, name: str, subjects: tuple[Subject, Subject]) -> Json:
        rows, qubits = self._rows(name, subjects[0]), set(subjects[0].qubits)
        alerts = self._views.alerts(name, resolved=True)
        return {
            "name": name,
            "subject": subjects[0],
            "last": rows[-1],
            "charts": [(subject, history(subject, rows, alerts)) for subject in subjects],
            "alerts": [alert for alert in alerts if qubits <= set(alert["qubits"])],
        }

    def _rows(self, name: str, subject: Subject) -> list[Json]:
        if subject.kind in PAIR_KINDS:
            return self._views.pair(name, *subject.qubits)
        return self._views.qubit(name, *subject.qubits)

    def _runs(self, name: str) -> list[Json]:
        """The newest, and older ones that went wrong, so that successes do not hide those."""
        runs = self._views.runs(name, _RUNS_SEARCHED)
        troubled = [run for run in runs[_RUNS_LISTED:] if run["state"] != "finished"]
        return runs[:_RUNS_LISTED] + troubled[: _RUNS_LISTED // 2]


def _has_history(subject: Subject) -> bool:
    """A pair's coherence is not kept from run to run."""
    return subject.kind in PAIR_KINDS or len(subject.qubits) == 1


def _label(text: str) -> int:
    if not (text.isdecimal() and len(text) <= 10 and int(text) <= _LARGEST_LABEL):
        raise NotFound(f"There is no qubit {text!r}; qubits are known by their numbers.")
    return int(text)
