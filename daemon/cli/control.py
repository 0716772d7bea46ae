"""Commands that start, pause and cancel a device's runs, and reload the configuration."""

import signal
from typing import Annotated

import typer

from ...monitors.core.errors import DdotdError
from . import tables
from .options import DEFAULT_CONFIG, AsJson, ConfigFile, Debug, Device
from .output import print_json, print_line, warn
from .request import post

Until = Annotated[
    str | None, typer.Option(metavar="TIME", help="An ISO 8601 time, or a duration such as 2h.")
]


def once(
    device: Device,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Run a device now, within its budget."""
    from .client import connect

    # Treat SIGTERM like Ctrl-C, so that it too reports the jobs that stay queued.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with connect(config) as client:
        line = client.finished_run(device)["line"]
        (print_json if as_json else tables.show_run)(line)


def pause(
    device: Device,
    until: Until = None,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Start no run on a device until it is resumed."""
    state = post(config, "Pausing", "devices", device, "pause", until=until)
    if as_json:
        print_json(state)
        return
    print_line(f"{device}: {state['hold']['reason'] if state['hold'] else 'The pause is over.'}")
    if run := state["active_run"]:
        print_line(f"Run {run} is under way and goes on; `ddotd cancel {device}` ends it.")


def resume(
    device: Device,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """End a device's pause."""
    state = post(config, "Resuming", "devices", device, "resume")
    if as_json:
        print_json(state)
    elif hold := state["hold"]:
        print_line(f"{device} is not paused. {hold['reason']}")
    else:
        print_line(f"{device} may run again.")


def cancel(
    device: Device,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Cancel a device's queued jobs, and end its run."""
    result = post(config, "Cancelling", "devices", device, "cancel")
    if as_json:
        print_json(result)
    if result["remaining_jobs"]:
        raise DdotdError(f"{device}: {result['message']}")
    if not as_json:
        print_line(f"{device}: {result['message']}")


def reload(
    config: ConfigFile = DEFAULT_CONFIG, as_json: AsJson = False, debug: Debug = False
) -> None:
    """Have the daemon read its configuration again."""
    from .client import connect

    with connect(config) as client:
        if client.daemon:
            devices = client.reload()
        else:
            devices = [device["name"] for device in client.get("status")["devices"]]
        warn(client.unconfigured_job_warnings(devices))
    if as_json:
        print_json({"reloaded": client.daemon, "devices": devices})
    elif client.daemon:
        print_line(f"The daemon has reloaded {config}.")
    else:
        print_line(f"{config} is valid. No daemon is running; `ddotd run` starts one.")


COMMANDS = (once, pause, resume, cancel, reload)
