"""Commands that look up devices, runs and alerts."""

from typing import Annotated

import typer

from ...monitors.core.errors import InputError
from ...monitors.core.qubits import Label
from . import tables
from .options import DEFAULT_CONFIG, AsJson, ConfigFile, Debug, Device, parse_labels
from .output import note, print_json, print_line
from .request import get

_DEFAULT_TABLE_ROWS = 50

RunOrTime = Annotated[str | None, typer.Argument(help="A run, or an ISO 8601 time.")]


def status(
    config: ConfigFile = DEFAULT_CONFIG, as_json: AsJson = False, debug: Debug = False
) -> None:
    """Show each device's state, clusters, alerts and budget."""
    from .client import connect

    with connect(config, allow_broken=True) as client:
        answer = client.get("status")
        daemon_url = client.url if client.daemon else None
    if as_json:
        print_json(answer | {"daemon": daemon_url})
    else:
        tables.show_status(answer, daemon_url)


def history(
    device: Device,
    pair: Annotated[
        str | None, typer.Option(metavar="SOURCE,TARGET", help="Follow one pair through the runs.")
    ] = None,
    qubit: Annotated[
        str | None, typer.Option(metavar="LABEL", help="Follow one qubit's errors.")
    ] = None,
    limit: Annotated[
        int | None,
        typer.Option(min=1, help=f"The last so many runs; a table shows {_DEFAULT_TABLE_ROWS}."),
    ] = None,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """List a device's finished runs, oldest first."""
    most_rows = limit or (None if as_json else _DEFAULT_TABLE_ROWS)
    if pair is not None:
        rows = get(config, "devices", device, "pairs", *_parse_pair(pair, qubit))
        show = tables.show_pair_series
    elif qubit is not None:
        rows = get(config, "devices", device, "qubits", _parse_qubit(qubit))
        show = tables.show_qubit_series
    else:
        # One row more than is shown reveals whether any were left out.
        rows = get(config, "devices", device, "history", limit=most_rows and most_rows + 1)
        show = tables.show_history

    shown = rows[-most_rows:] if most_rows else rows
    if as_json:
        for row in shown:
            print_json(row)
    elif shown:
        show(shown)
    else:
        print_line(f"{device} has no finished run yet.")
    if len(shown) < len(rows) and not limit:
        note(f"These are the last {most_rows} runs; --limit shows more.")


def alerts(
    device: Annotated[str | None, typer.Argument(help="Only this device's.")] = None,
    resolved: Annotated[bool, typer.Option("--all", help="Resolved ones too.")] = False,
    limit: Annotated[int, typer.Option(min=1, help="With --all, the latest so many.")] = 200,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """List the alerts that are firing."""
    answer = get(config, "alerts", device=device, all=resolved, limit=limit)
    if as_json:
        print_json(answer)
    elif answer:
        tables.show_alerts(answer)
    elif resolved:
        print_line("There are no alerts.")
    else:
        print_line("No alert is firing; --all lists past ones.")


def diff(
    device: Device,
    a: RunOrTime = None,
    b: RunOrTime = None,
    everything: Annotated[bool, typer.Option("--all", help="Insignificant changes too.")] = False,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Compare two runs; by default, the last two."""
    answer = get(config, "devices", device, "diff", a=a, b=b, all=everything)
    if as_json:
        print_json(answer)
    else:
        tables.show_diff(answer)


def _parse_pair(pair: str, qubit: str | None) -> list[Label]:
    labels = parse_labels(pair, "--pair")
    if len(labels) != 2 or qubit is not None:
        raise InputError("--pair takes a source and a target, such as 16,19, and no --qubit.")
    return labels


def _parse_qubit(qubit: str) -> Label:
    labels = parse_labels(qubit, "--qubit")
    if len(labels) != 1:
        raise InputError("--qubit takes one qubit, such as 16; --pair takes two.")
    return labels[0]


COMMANDS = (status, history, alerts, diff)
