"""The readable form of what the API says about devices, runs and alerts."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING

from ...monitors.core.qubits import Label
from ...monitors.core.text import format_amount, format_figure, name_cluster, name_clusters
from .output import print_line, table, warn, when, yes_or_no

if TYPE_CHECKING:
    from ...alerts.alert import AlertJson
    from ...monitors.diagnosis.diagnosis import DiagnosisDocument
    from ...store.tables.rows import PairPoint, QubitPoint
    from ..views.devices import BudgetView, DeviceSummary
    from ..views.diff import ComparedRun, Diff, Difference
    from ..views.runs import AlertTransition, RunLine
    from ..views.status import NotifierStatus, Status


def list_labels(qubits: Iterable[Label]) -> str:
    """Join labels with commas, in the given order."""
    return ", ".join(map(str, qubits))


def show_run(line: RunLine) -> None:
    """Print one finished run."""
    print_line(
        f"Run {line['run']}, {when(line['started_at'])} UTC. "
        f"Clusters: {name_clusters(line['clusters'])}."
    )
    for alert in line["alerts"]:
        print_line(f"  {alert['name']} {alert['state']}: {alert['summary']}")
    for diagnosis in line["diagnoses"]:
        print_line(f"  {diagnosis['kind']}: {diagnosis['summary']}")
        print_line(f"    What to do: {diagnosis['advice']}")
    warn(line["warnings"])


def show_history(lines: list[RunLine]) -> None:
    """Print a row for each finished run."""
    table(
        "",
        ["Run", "Started (UTC)", "Clusters", "Diagnoses", "Alerts"],
        (
            [
                *_run_cells(line),
                name_clusters(line["clusters"]),
                _name_kinds(line["diagnoses"]),
                "; ".join(map(_name_transition, line["alerts"])),
            ]
            for line in lines
        ),
    )


def show_pair_series(points: list[PairPoint]) -> None:
    """Print one pair, run by run. The effects are signed, one for each state of the target."""
    table(
        "",
        ["Run", "Started (UTC)", "Strength", "Baseline", "On P(1|0)", "On P(0|1)", "Joint flips"],
        (
            [
                *_run_cells(point),
                format_figure(point["strength"], point["stderr"]),
                format_figure(point["baseline"]),
                format_figure(point["effect_0"], point["effect_0_stderr"]),
                format_figure(point["effect_1"], point["effect_1_stderr"]),
                format_figure(point["joint_flips"], point["joint_flips_stderr"]),
            ]
            for point in points
        ),
    )


def show_qubit_series(points: list[QubitPoint]) -> None:
    """Print one qubit's errors, run by run."""
    optional = [
        column
        for column in ("leakage", "separation")
        if any(point[column] is not None for point in points)
    ]
    table(
        "",
        ["Run", "Started (UTC)", "P(1|0)", "P(0|1)", *map(str.capitalize, optional)],
        (
            [
                *_run_cells(point),
                format_figure(point["p1_given_0"], point["p1_given_0_stderr"]),
                format_figure(point["p0_given_1"], point["p0_given_1_stderr"]),
                *(format_figure(point[column]) for column in optional),
            ]
            for point in points
        ),
    )


def show_status(status: Status, daemon_url: str | None) -> None:
    """Print a row for each device, and then whatever needs attention."""
    table(
        "",
        ["Device", "Provider", "State", "Last success (UTC)", "Next run", "Clusters", "Budget"],
        (
            [
                device["name"],
                device["provider"],
                device["state"],
                when(device["last_success_at"]),
                "–" if device["state"] == "paused" else when(device["next_run_at"]),
                name_clusters(device["clusters"]),
                _budget_use(device["budget"]),
            ]
            for device in status["devices"]
        ),
    )
    for device in status["devices"]:
        _show_device_notes(device)
    for notifier in status["notifiers"]:
        _show_notifier_notes(notifier)
    for jobs in status["unconfigured_jobs"]:
        print_line(jobs["message"])
    if problem := status["config_error"]:
        print_line(
            f"The configuration was refused at {when(problem['time'])} UTC, so the last good one "
            f"is in use. {problem['error']}"
        )
    print_line(
        f"The daemon is running at {daemon_url}." if daemon_url else "The daemon is not running."
    )


def show_alerts(alerts: list[AlertJson]) -> None:
    """Print a row for each alert, with the advice of those that are firing."""
    table(
        "",
        ["Id", "Fired (UTC)", "Alert", "State", "Summary"],
        (
            [alert["id"], when(alert["fired_at"]), alert["name"], alert["state"], alert["summary"]]
            for alert in alerts
        ),
    )
    for alert in alerts:
        if alert["advice"] and alert["state"] == "firing":
            print_line(f"{alert['name']} {alert['id']}: {alert['advice']}")


def show_diff(diff: Diff) -> None:
    """Print the signals and clusters that changed between two runs."""
    print_line(f"From {_name_run(diff['before'])} to {_name_run(diff['after'])}\n")
    differences = _named_differences(diff)
    table(
        "",
        ["Signal", "Before", "After", "Change", "Significant"],
        (
            [
                name,
                format_figure(row["before"]),
                format_figure(row["after"]),
                format_figure(row["change"], row["stderr"]),
                yes_or_no(row["significant"]),
            ]
            for name, row in differences
        ),
    )
    for change in diff["clusters"]:
        before = " ".join(map(name_cluster, change["before"])) or "none"
        after = " ".join(map(name_cluster, change["after"])) or "none"
        print_line(f"Cluster {change['kind']}: {before} → {after}")
    if not differences and not diff["clusters"]:
        print_line("No significant change.")


def _run_cells(row: RunLine | PairPoint | QubitPoint) -> list[str]:
    marks = [f"({mark})" for mark in ("confirmation", "excluded") if row.get(mark)]
    return [" ".join([str(row["run"]), *marks]), when(row["started_at"])]


def _name_run(point: ComparedRun) -> str:
    return f"run {point['run']} ({when(point['started_at'])} UTC)"


def _name_transition(alert: AlertTransition) -> str:
    qubits = f" [{list_labels(alert['qubits'])}]" if alert["qubits"] else ""
    return f"{alert['name']} {alert['state']}{qubits}"


def _name_kinds(diagnoses: list[DiagnosisDocument]) -> str:
    counts = Counter(diagnosis["kind"] for diagnosis in diagnoses)
    return ", ".join(kind if count == 1 else f"{kind} ×{count}" for kind, count in counts.items())


def _show_notifier_notes(notifier: NotifierStatus) -> None:
    name = notifier["name"]
    if notifier["pending"]:
        print_line(f"Notifier {name}: {notifier['pending']} undelivered. {notifier['error'] or ''}")
    for refused in notifier["refused"]:
        print_line(f"Notifier {name}: {refused['address']} was refused ({refused['reason']}).")


def _budget_use(budget: BudgetView | None) -> str:
    if budget is None:
        return "free"
    used = format_amount(budget["spent"] + budget["reserved"], budget["unit"])
    return f"{used} of {format_amount(budget['per_period'], budget['unit'])}"


def _show_device_notes(device: DeviceSummary) -> None:
    if device["hold"]:
        print_line(f"{device['name']}: {device['hold']['reason']}")
    for run in (device["last_run"], device["active_run"]):
        if run and run["state"] != "finished":
            print_line(f"{device['name']}: run {run['run']} {run['state']}. {run['note'] or ''}")
    for alert in device["alerts"]:
        print_line(f"{alert['name']}: {alert['summary']}")
        if alert["advice"]:
            print_line(f"  What to do: {alert['advice']}")
    if device["diagnoses"] and device["state"] != "faulty":
        kinds = _name_kinds(device["diagnoses"])
        print_line(f"{device['name']}: the latest run showed {kinds}; see the status page.")


def _named_differences(diff: Diff) -> list[tuple[str, Difference]]:
    named: list[tuple[str, Difference]] = []
    for pair in diff["pairs"]:
        named.append((f"cross-talk {pair['source']}→{pair['target']}", pair))
    for joint in diff["joint_flips"]:
        named.append((f"joint flips {list_labels(joint['qubits'])}", joint))
    for row in diff["readout"]:
        named.append((f"qubit {row['qubit']} P({1 - row['prepared']}|{row['prepared']})", row))
    return named
