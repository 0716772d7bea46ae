"""The readable form of `ddotd check`."""

from typing import Any

from ..runs.budget import amount
from .output import print_line, when

_BOUNDS = {
    "matrix_elements": "Theorem 1: {:,} single-shot circuits for every pair's matrix elements",
    "choi_state": "Lemma 1: {:,} for their Choi states",
    "average_case": "Theorem 2: {:,} for their POVMs in the average case",
    "worst_case": "Theorem 2: {:,} in the worst case",
    "noise_matrix": "Lemma 2: {:,} shots per state for one pair's noise matrix",
}


def show_forecast(entry: dict[str, Any]) -> None:
    lines: list[tuple[str, str]] = []
    if entry["schedule"]:
        lines.append(("Schedule", f"{entry['schedule']}; also at start, if new or overdue"))
        lines.append(("Next runs", ", ".join(map(when, entry["next_runs"])) + " UTC"))
    else:
        lines.append(("Schedule", "none"))
    if entry["qubits"]:
        size = "{qubits} qubits, {circuits:,} circuits × {shots:,} shots".format(**entry)
        lines.append(("One run", size))
        weakest = entry["weakest_detectable"]
        sees = (
            f"pairs of {weakest:.3f} and up in 95% of runs, at 2% readout error"
            if weakest
            else "no pairs"
        )
        lines.append(("Detects", sees))
        lines.append(("The paper", "for an error of 0.01 with 95% confidence"))
        bounds = entry["sample_complexity"]
        lines += [("", text.format(bounds[key])) for key, text in _BOUNDS.items() if bounds[key]]
    if cost := entry["cost"]:
        run, month = (amount(cost[key], cost["unit"]) for key in ("per_run", "per_month"))
        lines.append(("Cost", f"{run} per run; {month} per month, without confirmation runs"))
    elif not entry["warnings"]:
        lines.append(("Cost", "free"))
    lines += [("Warning", text) for text in entry["warnings"]]
    print_line(f"{entry['name']} ({entry['provider']})")
    for label, text in lines:
        print_line(f"  {label:<10} {text}")
    print_line()
