"""The work and the output of `ddotd check`, once the configuration has loaded."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from ...alerts.notifiers.proxies import proxy_problems
from ...monitors.core.text import format_amount
from ...monitors.core.times import utc_now
from ..config.schema import Config
from ..runs.disk_forecast import DiskUse, disk_warning, format_size, store_disk_use
from ..runs.forecast import Forecast, forecast
from .output import print_json, print_line, progress, when

_PROVIDERS_AT_ONCE = 8
_BOUNDS = {
    "matrix_elements": "Theorem 1: {:,} single-shot circuits for every pair's matrix elements",
    "choi_state": "Lemma 1: {:,} for their Choi states",
    "average_case": "Theorem 2: {:,} for their POVMs in the average case",
    "worst_case": "Theorem 2: {:,} in the worst case",
    "noise_matrix": "Lemma 2: {:,} shots per state for one pair's noise matrix",
}

Line = tuple[str, str]
"""A label, which may be empty, and its text."""


def run_check(config: Config, as_json: bool, warnings: Sequence[str] = ()) -> None:
    """Print each device's forecast, the store's disk use, and these and other `warnings`.

    Raises `InputError` for a device that cannot work as configured.
    """
    now = utc_now()
    with progress("Asking the providers"), ThreadPoolExecutor(_PROVIDERS_AT_ONCE) as pool:
        forecasts = list(
            pool.map(lambda device: forecast(device, now, config.store), config.devices.values())
        )
    uses = [entry["disk_bytes"] for entry in forecasts if entry["disk_bytes"]]
    disk = store_disk_use(uses, config.store.path)
    warnings = [*warnings, *proxy_problems()]
    if too_full := disk_warning(disk):
        warnings.append(too_full)

    if as_json:
        print_json({"devices": forecasts, "disk_bytes": disk, "warnings": warnings})
        return
    for entry in forecasts:
        _show_forecast(entry)
    disk_line = ("Disk", f"{_describe_disk(disk)}; {format_size(disk['free'])} free")
    _print_block(f"The store ({config.store.path})", [disk_line])
    for text in warnings:
        print_line(f"Warning: {text}")
    print_line(f"{config.path} is valid.")


def _show_forecast(entry: Forecast) -> None:
    lines = [*_schedule_lines(entry), *_design_lines(entry), *_cost_lines(entry)]
    lines += [("Warning", text) for text in entry["warnings"]]
    _print_block(f"{entry['name']} ({entry['provider']})", lines)


def _schedule_lines(entry: Forecast) -> Iterator[Line]:
    schedule = entry["schedule"]
    if not schedule:
        yield "Schedule", "none"
        return
    is_interval = schedule.lower().split()[0] == "every"
    at_start = "; also at start, if new or overdue" if is_interval else ""
    yield "Schedule", schedule + at_start
    yield "Next runs", ", ".join(map(when, entry["next_runs"])) + " UTC"


def _design_lines(entry: Forecast) -> Iterator[Line]:
    if not entry["qubits"]:
        return
    yield "One run", "{qubits} qubits, {circuits:,} circuits × {shots:,} shots".format(**entry)
    if weakest := entry["weakest_detectable"]:
        yield "Detects", f"pairs of {weakest:.3f} and up in 95% of runs, at 2% readout error"
    else:
        yield "Detects", "no pairs"
    for kind, reason in (entry["untestable_causes"] or {}).items():
        yield "Untested", f"{kind}: {reason}"
    yield "The paper", "for an error of 0.01 with 95% confidence"
    bounds = entry["sample_complexity"] or {}
    for key, text in _BOUNDS.items():
        if bounds.get(key):
            yield "", text.format(bounds[key])


def _cost_lines(entry: Forecast) -> Iterator[Line]:
    if cost := entry["cost"]:
        per_run = format_amount(cost["per_run"], cost["unit"])
        per_month = format_amount(cost["per_month"], cost["unit"])
        yield "Cost", f"{per_run} per run; {per_month} per month, without confirmation runs"
    elif not entry["warnings"]:
        yield "Cost", "free"
    if entry["disk_bytes"] and entry["schedule"]:
        yield "Disk", _describe_disk(entry["disk_bytes"])


def _describe_disk(use: DiskUse) -> str:
    per_day = format_size(use["per_day"])
    kept = format_size(use["after_a_year"])
    return f"about {per_day} written a day, and {kept} kept after a year"


def _print_block(title: str, lines: Sequence[Line]) -> None:
    print_line(title)
    for label, text in lines:
        print_line(f"  {label:<10} {text}")
    print_line()
