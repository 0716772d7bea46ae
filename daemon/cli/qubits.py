"""The command that says which qubits to use."""

from typing import TYPE_CHECKING, Annotated

import typer

from ...monitors.core.text import format_figure
from .options import DEFAULT_CONFIG, AsJson, ConfigFile, Debug, Device
from .output import print_json, print_line, table, warn
from .request import get

if TYPE_CHECKING:
    from ..views.qubits import QubitChoice


def qubits(
    device: Device,
    best: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Choose so many connected qubits.")
    ] = None,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Rank a device's qubits by their readout, and list those to avoid."""
    choice = get(config, "devices", device, "qubits", best=best)
    (print_json if as_json else _show_choice)(choice)


def _show_choice(choice: "QubitChoice") -> None:
    chosen = choice["best"]
    table(
        "The chosen qubits" if chosen else "Qubits, best first",
        ["Qubit", "Readout error", "Variation between runs"],
        (
            [row["qubit"], format_figure(row["error"]), format_figure(row["variation"])]
            for row in choice["ranking"]
            if not chosen or row["qubit"] in chosen
        ),
    )
    table("Avoid", ["Qubit", "Reason"], ([row["qubit"], row["reason"]] for row in choice["avoid"]))
    if chosen:
        print_line(f"initial_layout={chosen}")
    if chosen and not choice["connected"]:
        warn(["The device has no coupling_map, so these qubits may not be connected."])
    warn(choice["warnings"])


COMMANDS = (qubits,)
