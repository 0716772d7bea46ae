"""Pairs, qubits and alerts as the pages list, name and address them."""

from collections.abc import Iterable
from typing import Any, get_args

from ....alerts.alert import Severity
from ....monitors.core.text import name_qubits
from ....monitors.drift.findings import Subject
from ....monitors.tomography.estimators import ERROR_COLUMNS

Json = dict[str, Any]

KINDS = {
    "crosstalk": "Cross-talk",
    "joint_flips": "Joint flips",
    "readout": "Readout error",
    "coherence": "Coherence",
}


def signal(change: Json) -> str:
    """What one of an alert's changes is a change of."""
    if change["kind"] == "readout":
        return f"Readout error P({1 - change['prepared']}|{change['prepared']})"
    return KINDS[change["kind"]]


def subject_of(entry: Json) -> Subject:
    """Of a link, or of one of an alert's changes."""
    return Subject(entry["kind"], tuple(entry["qubits"]))


def label(subject: Subject) -> str:
    sign = {"crosstalk": "→", "joint_flips": "↔"}.get(subject.kind)
    return sign.join(map(str, subject.qubits)) if sign else name_qubits(subject.qubits)


def anchor(subject: Subject) -> str:
    """The id of its chart, the same on every page."""
    return "-".join([subject.kind, *map(str, subject.qubits)])


def address(subject: Subject) -> str:
    """Its page, from its device's."""
    if len(subject.qubits) == 1:
        return f"qubits/{subject.qubits[0]}"
    return "pairs/{}/{}".format(*subject.qubits)


def links_of(measured: Json) -> list[Json]:
    """Cross-talk and joint flips in one list, strongest first, each with its `subject`."""
    links = [
        pair | {"subject": Subject("crosstalk", (pair["source"], pair["target"]))}
        for pair in measured["pairs"]
    ]
    links += [
        pair | {"subject": Subject("joint_flips", tuple(pair["qubits"]))}
        for pair in measured["joint_flips"]
    ]
    return sorted(links, key=lambda link: -abs(link["strength"] or 0))


def changed_subjects(alerts: Iterable[Json]) -> list[Subject]:
    return list(dict.fromkeys(subject_of(c) for alert in alerts for c in alert["changes"]))


def by_severity(alerts: Iterable[Json]) -> list[Json]:
    return sorted(alerts, key=lambda alert: -get_args(Severity).index(alert["severity"]))


def worst_errors(readout: Iterable[Json]) -> dict[int, float]:
    """The larger of each qubit's two errors. It is unknown until both have been measured."""
    errors = {row["qubit"]: [row[name] for name in ERROR_COLUMNS] for row in readout}
    return {qubit: max(both) for qubit, both in errors.items() if None not in both}
