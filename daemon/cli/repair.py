"""Commands that change what the history means for a device."""

from pathlib import Path
from typing import Annotated

import typer

from ...monitors.core.text import join_words, name_clusters
from .options import DEFAULT_CONFIG, AsJson, ConfigFile, Debug, Device
from .output import print_json, print_line
from .request import post
from .tables import show_alerts

Runs = Annotated[
    list[int], typer.Argument(metavar="RUN...", min=1, help="Ids from `ddotd history`.")
]


def accept(
    device: Device,
    alert: Annotated[
        str | None, typer.Option(metavar="ID", help="Accept only this alert's changes.")
    ] = None,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Take a device's present state as its baseline."""
    resolved = post(config, "Accepting", "devices", device, "accept", alert=alert)
    if as_json:
        print_json(resolved)
        return
    show_alerts(resolved)
    what = f"What alert {alert} reported is part of" if alert else "The present state is"
    print_line(f"{what} the baseline of {device}.")


def exclude(
    runs: Runs, config: ConfigFile = DEFAULT_CONFIG, as_json: AsJson = False, debug: Debug = False
) -> None:
    """Take runs out of the baseline, the clusters and the model."""
    _change_runs("exclude", runs, config, as_json=as_json)


def include(
    runs: Runs, config: ConfigFile = DEFAULT_CONFIG, as_json: AsJson = False, debug: Debug = False
) -> None:
    """Put excluded runs back."""
    _change_runs("include", runs, config, as_json=as_json)


def _change_runs(action: str, runs: list[int], config: Path, *, as_json: bool) -> None:
    repairs = post(config, "Rebuilding the baseline", "runs", action, run=runs)
    if as_json:
        print_json(repairs)
        return
    for repair in repairs:
        listed = join_words([str(run) for run in repair["runs"]])
        noun = "run" if len(repair["runs"]) == 1 else "runs"
        print_line(
            f"{repair['device']}: {action}d {noun} {listed}. "
            f"Clusters now: {name_clusters(repair['clusters'])}."
        )
        show_alerts(repair["alerts"])


COMMANDS = (accept, exclude, include)
