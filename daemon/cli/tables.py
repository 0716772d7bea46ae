"""The readable form of each command's JSON."""

from collections.abc import Iterable
from typing import Any

from ...monitors.core.text import name_clusters
from .output import figure, note, print_line, table, when

Json = dict[str, Any]


def _labels(qubits: list[int]) -> str:
    return ", ".join(map(str, qubits))


def warn(warnings: Iterable[str]) -> None:
    for text in warnings:
        note(f"Warning: {text}")


def show_analysis(found: Json) -> None:
    print_line(
        f"{len(found['qubits'])} qubits, {found['circuits']:,} circuits, {found['shots']:,} shots\n"
    )
    quantum = "coherence_bounds" in found
    table(
        "Readout errors",
        ["Qubit", "P(1|0)", "P(0|1)", *["Coherence"] * quantum],
        (
            [
                row["qubit"],
                *(figure(row[key], row[f"{key}_stderr"]) for key in ("p1_given_0", "p0_given_1")),
                *[figure(row.get("coherence"))] * quantum,
            ]
            for row in found["readout"]
        ),
    )
    table(
        "Cross-talk",
        ["Pair", "Strength", "Significant", "Coefficient", "Average case", *["Quantum"] * quantum],
        (
            [
                f"{row['source']}→{row['target']}",
                figure(row["strength"], row["stderr"]),
                "yes" if row["significant"] else "no",
                figure(row["coefficient"]),
                figure(row["coefficient_ac"]),
                *[figure(row.get("quantum_coefficient"))] * quantum,
            ]
            for row in sorted(found["pairs"], key=lambda row: -(row["strength"] or 0))
        ),
    )
    for title, key, value, error in (
        ("Joint flips", "joint_flips", "strength", "stderr"),
        ("Coherence, lower bounds", "coherence_bounds", "bound", "error"),
    ):
        table(
            title,
            ["Qubits", value.capitalize(), "Significant"],
            (
                [
                    _labels(r["qubits"]),
                    figure(r[value], r[error]),
                    "yes" if r["significant"] else "no",
                ]
                for r in found.get(key, ())
            ),
        )
    clusters = found["clusters"]
    table(
        "",
        ["Cluster", "Neighbours"],
        ([_labels(c["qubits"]), _labels(c["neighbours"])] for c in clusters),
    )
    if not clusters:
        print_line("No clusters: no pair is significant.")
    warn(found["warnings"])


def show_benchmark(found: Json) -> None:
    table(
        f"Median energy error per qubit, over {found['instances']} MAX-2-SAT instances",
        ["", "Raw", "TPN", "CN", "Shot noise"],
        (
            [
                name.capitalize(),
                *(figure(found[name].get(model)) for model in ("raw", "tpn", "cn")),
                figure(found["shot_noise_floor"][name]),
            ]
            for name in ("mitigation", "prediction")
        ),
    )
    print_line(
        f"Clusters: {name_clusters(found['clusters'])} (max size {found['max_size']}, alpha "
        f"{found['alpha']:g}). Ground states: {found['ground_states']}. "
        f"{found['held_out_circuits']} circuits were held out of the fit."
    )
    warn(found["warnings"])


def show_run(line: Json) -> None:
    print_line(
        f"Run {line['run']}, {when(line['started_at'])} UTC. "
        f"Clusters: {name_clusters(line['clusters'])}."
    )
    for alert in line["alerts"]:
        print_line(f"  {alert['name']} {alert['state']}: {alert['summary']}")
    warn(line["warnings"])


def show_history(lines: list[Json]) -> None:
    table(
        "",
        ["Run", "Started (UTC)", "Clusters", "Alerts"],
        (
            [
                line["run"],
                when(line["started_at"]),
                name_clusters(line["clusters"]),
                "; ".join(f"{a['name']} {a['state']} {a['qubits'] or ''}" for a in line["alerts"]),
            ]
            for line in lines
        ),
    )


def show_series(rows: list[Json], columns: dict[str, tuple[str, str | None]]) -> None:
    """`columns` maps each heading to its value's key and its error's."""
    table(
        "",
        ["Run", "Started (UTC)", *columns],
        (
            [
                row["run"],
                when(row["started_at"]),
                *(figure(row[value], row.get(error or "")) for value, error in columns.values()),
            ]
            for row in rows
        ),
    )


def show_status(status: Json) -> None:
    def budget(money: Json | None) -> str:
        if money is None:
            return "free"
        return (
            f"{money['spent'] + money['reserved']:,.2f} of {money['per_period']:,g} {money['unit']}"
        )

    table(
        "",
        ["Device", "Provider", "State", "Last success (UTC)", "Next run", "Clusters", "Budget"],
        (
            [
                device["name"],
                device["provider"],
                device["state"],
                when(device["last_success_at"]),
                when(device["next_run_at"]),
                name_clusters(device["clusters"]),
                budget(device["budget"]),
            ]
            for device in status["devices"]
        ),
    )
    for device in status["devices"]:
        for run in (device["last_run"], device["active_run"]):
            if run and run["state"] != "finished":
                print_line(
                    f"{device['name']}: run {run['run']} {run['state']}. {run['note'] or ''}"
                )
        for alert in device["alerts"]:
            print_line(f"{alert['name']}: {alert['summary']}")
    for notifier in status["notifiers"]:
        if notifier["pending"]:
            print_line(
                f"Notifier {notifier['name']}: {notifier['pending']} undelivered. "
                f"{notifier['error'] or ''}"
            )
    print_line(
        f"The daemon is running at {status['daemon']}."
        if status["daemon"]
        else "The daemon is not running."
    )


def show_alerts(alerts: list[Json]) -> None:
    table(
        "",
        ["Fired (UTC)", "Alert", "State", "Summary"],
        ([when(a["fired_at"]), a["name"], a["state"], a["summary"]] for a in alerts),
    )


def show_diff(diff: Json) -> None:
    before, after = (
        f"run {s['run']} ({when(s['started_at'])} UTC)" for s in (diff["before"], diff["after"])
    )
    print_line(f"From {before} to {after}\n")
    rows = [(f"cross-talk {r['source']}→{r['target']}", r) for r in diff["pairs"]]
    rows += [(f"joint flips {_labels(r['qubits'])}", r) for r in diff["joint_flips"]]
    rows += [
        (f"qubit {r['qubit']} P({1 - r['prepared']}|{r['prepared']})", r) for r in diff["readout"]
    ]
    table(
        "",
        ["Signal", "Before", "After", "Change", "Significant"],
        (
            [
                name,
                figure(row["before"]),
                figure(row["after"]),
                figure(row["change"], row["stderr"]),
                "yes" if row["significant"] else "no",
            ]
            for name, row in rows
        ),
    )
    for change in diff["clusters"]:
        sides = (
            " ".join(f"{{{_labels(c)}}}" for c in change[s]) or "none" for s in ("before", "after")
        )
        print_line(f"Cluster {change['kind']}: {' → '.join(sides)}")
    if not rows and not diff["clusters"]:
        print_line("No significant change.")
