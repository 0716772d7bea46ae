"""The command that sends a test alert."""

from typing import Annotated

import typer

from .options import DEFAULT_CONFIG, AsJson, ConfigFile, Debug
from .output import print_json, print_line
from .request import post


def test_alert(
    notifier: Annotated[str | None, typer.Argument(help="Only to this one.")] = None,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Send a test alert to the notifiers."""
    results = post(config, "Sending", "test-alert", notifier=notifier)
    if as_json:
        print_json(results)
    else:
        for result in results:
            print_line(f"{result['notifier']}: {result['error'] or 'delivered'}")
    if any(result["error"] for result in results):
        raise typer.Exit(1)


COMMANDS = (test_alert,)
