"""How the pages name pairs, qubits and alerts, and where each has its page."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, cast, get_args
from urllib.parse import quote

from ....alerts.alert import AlertJson, ChangeJson, Severity
from ....monitors.core.text import name_qubits
from ....monitors.drift.findings import Kind, Subject

if TYPE_CHECKING:
    from ....store.tables.detector import DecisionRow

KIND_TITLES = {
    "crosstalk": "Cross-talk",
    "quantum_crosstalk": "Quantum cross-talk",
    "joint_flips": "Joint flips",
    "readout": "Readout error",
    "coherence": "Coherence",
}
_PAIR_SIGNS = {"crosstalk": "→", "quantum_crosstalk": "→", "joint_flips": "↔"}


def signal(change: "ChangeJson | DecisionRow") -> str:
    """The name of the quantity that an alert's change, or a decision, is about."""
    if change["kind"] == "readout":
        return "Readout error P(0|1)" if change["prepared"] else "Readout error P(1|0)"
    return KIND_TITLES[change["kind"]]


def subject_of(change: ChangeJson) -> Subject:
    """The pair or qubit that one of an alert's changes is about."""
    return Subject(cast(Kind, change["kind"]), tuple(change["qubits"]))


def changed_subjects(alerts: Iterable[AlertJson]) -> list[Subject]:
    """Everything that these alerts are about, each once, in their own order."""
    subjects = (subject_of(change) for alert in alerts for change in alert["changes"])
    return list(dict.fromkeys(subjects))


def label(subject: Subject) -> str:
    """A short name, such as `7→10` or `qubit 4`."""
    sign = _PAIR_SIGNS.get(subject.kind)
    return sign.join(map(str, subject.qubits)) if sign else name_qubits(subject.qubits)


def anchor(subject: Subject) -> str:
    """The HTML id of the subject's chart, which is the same on every page."""
    return "-".join([subject.kind, *map(str, subject.qubits)])


def address(subject: Subject) -> str:
    """The address of the subject's page, relative to its device's."""
    folder = "qubits" if len(subject.qubits) == 1 else "pairs"
    return "/".join([folder, *(quote(str(qubit)) for qubit in subject.qubits)])


def by_severity(alerts: Iterable[AlertJson]) -> list[AlertJson]:
    """The alerts with the most severe first."""
    return sorted(alerts, key=lambda alert: -get_args(Severity).index(alert["severity"]))
