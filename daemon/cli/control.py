"""Commands that start and stop a device's runs."""

from . import tables
from .options import DEFAULT_CONFIG, AsJson, ConfigFile, Debug, Device
from .output import print_json


def once(
    device: Device,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Run a device now, within its budget."""
    from .client import connect

    with connect(config) as client:
        (print_json if as_json else tables.show_run)(client.finished_run(device)["line"])


COMMANDS = (once,)
