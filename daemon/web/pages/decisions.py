"""The drift detector's decisions as the pages list them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from typing import TYPE_CHECKING, cast

from ....alerts.alert import AlertJson
from ....monitors.drift.findings import Kind, Subject
from .subjects import KIND_TITLES

if TYPE_CHECKING:
    from ....store.tables.detector import DecisionRow

# The verdicts that raise no alert and are still worth knowing, in the order that a run lists them.
_QUIET_VERDICTS = {
    "routine recalibration": "Moved at a routine recalibration",
    "improved": "Improved",
    "suspicious": "Looks changed; the next run will tell",
    "not confirmed": "Looked changed, but the next run did not agree",
}
# A decision does not say whether the provider reported the recalibration, or ddotd inferred it.
_RECALIBRATED = "Recalibrated (reported, or inferred from the errors)"
_MAX_QUIET_CHANGES = 8
_MAX_ALERT_DECISIONS = 40


@dataclass(frozen=True)
class QuietChange:
    """The signals that got one verdict in one run, those furthest from their baseline first."""

    run: int
    started_at: datetime
    title: str
    signals: list[DecisionRow]


def quiet_changes(decisions: list[DecisionRow], last_run_at: datetime) -> list[QuietChange]:
    """Return the latest changes that raised no alert, newest first.

    `decisions` are oldest first. `last_run_at` is the start of the last run that was not a
    confirmation.
    """
    decided = {decision_subject(row) for row in decisions if row["started_at"] > last_run_at}
    changes = []
    for run, group in groupby(reversed(decisions), key=lambda decision: decision["run"]):
        rows = list(group)
        time = rows[0]["started_at"]
        verdicts = {row["verdict"] for row in rows}
        if "recalibrated" in verdicts and "routine recalibration" not in verdicts:
            changes.append(QuietChange(run, time, _RECALIBRATED, []))
        for verdict, title in _QUIET_VERDICTS.items():
            signals = [row for row in rows if row["verdict"] == verdict and decision_subject(row)]
            if verdict == "suspicious":
                # The next normal run settles a suspicion, unless its confirmation already has.
                if time < last_run_at:
                    continue
                signals = [row for row in signals if decision_subject(row) not in decided]
            if signals:
                changes.append(QuietChange(run, time, title, _largest_first(signals)))
    return changes[:_MAX_QUIET_CHANGES]


def decisions_behind(alert: AlertJson, decisions: list[DecisionRow]) -> list[DecisionRow]:
    """Return those of the decisions that are about the alert's own signals or faults."""
    signals = {(change["kind"], *change["qubits"]) for change in alert["changes"]}
    faults = {(each["kind"], qubit) for each in alert["diagnoses"] for qubit in each["qubits"]}
    own = [
        row
        for row in decisions
        if (row["kind"], *row["qubits"]) in signals
        or any((row["kind"], qubit) in faults for qubit in row["qubits"])
    ]
    return own[-_MAX_ALERT_DECISIONS:]


def decision_subject(decision: DecisionRow) -> Subject | None:
    """The pair or qubit that a decision is about; None if it is about a fault or the device."""
    if decision["kind"] not in KIND_TITLES:
        return None
    return Subject(cast(Kind, decision["kind"]), tuple(decision["qubits"]))


def _largest_first(signals: Iterable[DecisionRow]) -> list[DecisionRow]:
    return sorted(signals, key=lambda row: -abs((row["value"] or 0) - (row["baseline"] or 0)))
