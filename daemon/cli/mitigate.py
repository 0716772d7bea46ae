"""Commands that export a noise model and correct counts with it."""

import json
from pathlib import Path
from typing import Annotated, Literal

import typer

from .options import DEFAULT_CONFIG, AsJson, At, ConfigFile, Debug, Device, Labels, Order
from .output import print_json, warn, write_file
from .request import get


def model(
    device: Device,
    at: At = None,
    form: Annotated[
        Literal["json", "mthree"], typer.Option("--format", help="mthree's has no cross-talk.")
    ] = "json",
    output: Annotated[Path | None, typer.Option("-o", "--output", help="Write it here.")] = None,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Export the noise model in force at a time, as JSON."""
    document = get(config, "devices", device, "model", at=at, format=form)
    if output:
        write_file(output, json.dumps(document) + "\n")
    else:
        print_json(document)
    warn(document.get("warnings", ()))


def mitigate(
    source: Annotated[
        str, typer.Argument(metavar="DEVICE|MODEL", help="A device, or a file from `ddotd model`.")
    ],
    counts: Annotated[
        Path,
        typer.Argument(
            metavar="COUNTS", help='Such as {"01": 98, "00": 2}, or a result from IBM or Braket.'
        ),
    ],
    qubits: Labels = None,
    bit_order: Order = None,
    circuit: Annotated[
        int | None, typer.Option(min=0, metavar="K", help="In a file of several, counting from 0.")
    ] = None,
    idle: Annotated[bool, typer.Option("--idle", help="Unmeasured qubits were left in 0.")] = False,
    given: Annotated[
        list[str] | None,
        typer.Option(metavar="Q=V", help="An unmeasured qubit's state, as 16=1. May be repeated."),
    ] = None,
    at: At = None,
    marginal: Annotated[
        str | None, typer.Option(metavar="LABELS", help="Give the outcomes of these qubits.")
    ] = None,
    expectation: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LABELS", help="Give a Z string's value, as 3,5 or IZZ. May be repeated."
        ),
    ] = None,
    project: Annotated[
        bool, typer.Option("--project", help="Move to the nearest true probabilities.")
    ] = False,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Correct your own counts with a noise model."""
    # Imported late, so that `ddotd --help` does not load NumPy.
    from . import mitigate_steps

    noise_model = mitigate_steps.load_model(source, at, config)
    reading = mitigate_steps.read_counts(
        counts, noise_model, qubits=qubits, bit_order=bit_order, circuit=circuit
    )
    report = mitigate_steps.correct(
        noise_model,
        reading,
        given=mitigate_steps.parse_given(given or ()),
        idle=idle,
        marginal=marginal,
        expectations=expectation or (),
        project=project,
    )
    if as_json:
        print_json(report)
    else:
        mitigate_steps.show_report(report)
    warn(dict.fromkeys([*report["warnings"], *noise_model.warnings]))


COMMANDS = (model, mitigate)
