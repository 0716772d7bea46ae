"""Commands that export a noise model and correct counts with it."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ...monitors.core.errors import InputError
from . import tables
from .options import (
    DEFAULT_CONFIG,
    AsJson,
    At,
    ConfigFile,
    Debug,
    Device,
    Labels,
    Order,
    given_labels,
    is_file,
    parse_labels,
)
from .output import figure, print_json, table, write_file
from .request import get

if TYPE_CHECKING:
    from ...monitors.model.noise_model import NoiseModel

_MOST_LISTED_QUBITS = 10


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
    found = get(config, "devices", device, "model", at=at, format=form)
    if output:
        write_file(output, json.dumps(found) + "\n")
    else:
        print_json(found)


def mitigate(
    source: Annotated[
        str, typer.Argument(metavar="DEVICE|MODEL", help="A device, or a file from `ddotd model`.")
    ],
    counts: Annotated[Path, typer.Argument(metavar="COUNTS", help='Such as {"01": 98, "00": 2}.')],
    qubits: Labels = None,
    bit_order: Order = None,
    at: At = None,
    marginal: Annotated[
        str | None, typer.Option(metavar="LABELS", help="Give the outcomes of these qubits.")
    ] = None,
    expectation: Annotated[
        list[str] | None,
        typer.Option(metavar="LABELS", help="Give this Z string's value. May be repeated."),
    ] = None,
    project: Annotated[
        bool, typer.Option("--project", help="Move to the nearest true probabilities.")
    ] = False,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Correct your own counts with a noise model."""
    from dataclasses import replace

    from ...monitors.formats import read_counts
    from ...monitors.formats.text import error_prefix

    model = _load_model(source, at, config)
    read = read_counts(counts, qubits=given_labels(qubits), bit_order=bit_order)
    if qubits is None and read.qubits == tuple(range(len(model.qubits))):
        read = read if set(read.qubits) == set(model.qubits) else replace(read, qubits=model.qubits)
    if unknown := set(read.qubits) - set(model.qubits):
        raise InputError(
            f"{counts}: qubit {min(unknown)} is not in the model; give the labels of the measured "
            "qubits with --qubits."
        )
    order = "left" if bit_order in (None, "left") else "qiskit"
    listed = parse_labels(marginal, "--marginal") if marginal else list(read.qubits)
    strings = [parse_labels(text, "--expectation") for text in expectation or ()]
    with error_prefix(str(counts)):
        result = model.mitigate(read, bit_order=order)
        small = marginal or len(listed) <= _MOST_LISTED_QUBITS
        outcomes = result.marginal(listed, project=project) if small else {}
        values = [(z, result.expectation(z)) for z in strings or [[qubit] for qubit in listed]]
    found = {
        "qubits": listed,
        "bit_order": order,
        "projected": project,
        "distribution": {k: {"value": e.value, "stderr": e.stderr} for k, e in outcomes.items()},
        "expectations": [{"qubits": z, "value": e.value, "stderr": e.stderr} for z, e in values],
    }
    (print_json if as_json else _show_mitigated)(found)
    tables.warn(model.warnings)


def _load_model(source: str, at: str | None, config: Path) -> "NoiseModel":
    from ...monitors.formats.text import decode, error_prefix
    from ...monitors.model.noise_model import NoiseModel

    if not is_file(source):
        return NoiseModel.from_dict(get(config, "devices", source, "model", at=at))
    with error_prefix(source):
        if at:
            raise InputError("a model file has one time only; leave --at out, or name a device.")
        try:
            document = json.loads(decode(Path(source).read_bytes()))
        except OSError as error:
            raise InputError(f"cannot be read ({error.strerror}). Check the path.") from None
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(f"not JSON ({error}). Export it again with `ddotd model`.") from None
        return NoiseModel.from_dict(document)


def _show_mitigated(found: tables.Json) -> None:
    def value(row: tables.Json) -> str:
        return figure(row["value"], row["stderr"])

    order = "right to left" if found["bit_order"] == "qiskit" else "left to right"
    table(
        f"Qubits {', '.join(map(str, found['qubits']))}, {order}",
        ["Outcome", "Probability" if found["projected"] else "Quasi-probability"],
        ([outcome, value(row)] for outcome, row in found["distribution"].items()),
    )
    rows = ([" ".join(f"Z{q}" for q in row["qubits"]), value(row)] for row in found["expectations"])
    table("", ["Observable", "Expectation"], rows)


COMMANDS = (model, mitigate)
