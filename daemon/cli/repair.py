"""Commands that change what the history means for a device."""

from . import tables
from .options import DEFAULT_CONFIG, AsJson, ConfigFile, Debug, Device
from .output import print_json, print_line
from .request import post


def accept(
    device: Device,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Take a device's present state as its baseline."""
    resolved = post(config, "Accepting", "devices", device, "accept")
    (print_json if as_json else tables.show_alerts)(resolved)
    if not as_json:
        print_line(f"The present state of {device} is its baseline.")


COMMANDS = (accept,)
