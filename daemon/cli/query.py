"""Commands that look things up."""

import json
from typing import Annotated

import typer

from ...monitors.core.errors import InputError
from . import tables
from .options import DEFAULT_CONFIG, AsJson, ConfigFile, Debug, Device, parse_labels
from .output import note, print_json, print_line
from .request import get

_TABLE_ROWS = 50
_PAIR_COLUMNS = {
    "Strength": ("strength", "stderr"),
    "Baseline": ("baseline", None),
    "Joint flips": ("joint_flips", "joint_flips_stderr"),
}
_QUBIT_COLUMNS: dict[str, tuple[str, str | None]] = {
    "P(1|0)": ("p1_given_0", "p1_given_0_stderr"),
    "P(0|1)": ("p0_given_1", "p0_given_1_stderr"),
}

Moment = Annotated[str | None, typer.Argument(help="A run, or an ISO 8601 time.")]


def status(
    config: ConfigFile = DEFAULT_CONFIG, as_json: AsJson = False, debug: Debug = False
) -> None:
    """Show each device's state, clusters, alerts and budget."""
    from .client import connect

    with connect(config) as client:
        found = client.get("status") | {"daemon": client.url if client.daemon else None}
    (print_json if as_json else tables.show_status)(found)


def history(
    device: Device,
    pair: Annotated[
        str | None, typer.Option(metavar="SOURCE,TARGET", help="Follow one pair through the runs.")
    ] = None,
    qubit: Annotated[int | None, typer.Option(min=0, help="Follow one qubit's errors.")] = None,
    limit: Annotated[
        int | None, typer.Option(min=1, help=f"The last so many runs; a table shows {_TABLE_ROWS}.")
    ] = None,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """List a device's finished runs, oldest first."""
    shown, columns = limit or (None if as_json else _TABLE_ROWS), None
    if pair is not None:
        labels = parse_labels(pair, "--pair")
        if len(labels) != 2 or qubit is not None:
            raise InputError("--pair takes a source and a target, such as 16,19, and no --qubit.")
        rows, columns = get(config, "devices", device, "pairs", *labels), _PAIR_COLUMNS
    elif qubit is not None:
        rows, columns = get(config, "devices", device, "qubits", qubit), _QUBIT_COLUMNS
    else:
        rows = get(config, "devices", device, "history", limit=shown and shown + 1)
    cut, rows = shown and len(rows) > shown, rows[-shown:] if shown else rows
    if as_json:
        print("".join(f"{json.dumps(row)}\n" for row in rows), end="")
    elif columns:
        tables.show_series(rows, columns)
    elif rows:
        tables.show_history(rows)
    else:
        print_line(f"{device} has no finished run yet.")
    if cut and not limit:
        note(f"These are the last {shown} runs; --limit shows more.")


def alerts(
    device: Annotated[str | None, typer.Argument(help="Only this device's.")] = None,
    resolved: Annotated[bool, typer.Option("--all", help="Resolved ones too.")] = False,
    limit: Annotated[int, typer.Option(min=1, help="With --all, the latest so many.")] = 200,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """List the alerts that are firing."""
    found = get(config, "alerts", device=device, all=resolved, limit=limit)
    (print_json if as_json else tables.show_alerts)(found)
    if not found and not as_json:
        print_line(
            "There are no alerts." if resolved else "No alert is firing; --all lists past ones."
        )


def diff(
    device: Device,
    a: Moment = None,
    b: Moment = None,
    everything: Annotated[bool, typer.Option("--all", help="Insignificant changes too.")] = False,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Compare two runs; by default, the last two."""
    found = get(config, "devices", device, "diff", a=a, b=b, all=everything)
    (print_json if as_json else tables.show_diff)(found)


COMMANDS = (status, history, alerts, diff)
