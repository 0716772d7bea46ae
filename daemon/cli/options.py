"""The arguments and options that commands share."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

import typer

from ...monitors.core.errors import InputError
from ...monitors.core.qubits import Label, parse_label

DEFAULT_CONFIG = Path("config.yaml")
# The longest range of labels, which keeps a typing error from filling the memory.
_MOST_LABELS = 10_000
_FILE_SUFFIXES = (".json", ".gz", ".csv", ".tsv", ".txt", ".npz", ".npy", ".zip", ".raw")

ConfigFile = Annotated[Path, typer.Option("-c", "--config", metavar="FILE", help="Configuration.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Debug = Annotated[bool, typer.Option("--debug", help="Show tracebacks.")]
Device = Annotated[str, typer.Argument(metavar="DEVICE", help="A device's name.")]
At = Annotated[
    str | None, typer.Option(metavar="TIME", help="An ISO 8601 time or a run; by default, now.")
]
Labels = Annotated[
    str | None,
    typer.Option(
        "--qubits", metavar="LABELS", help="For a file without labels: 3,5,8 or 0-11 or A1,A2."
    ),
]
Order = Annotated[
    Literal["left", "qiskit", "qiskit_outcomes"] | None,
    typer.Option("--bit-order", help="qiskit: the first qubit is the rightmost bit."),
]
Shots = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="The shots behind each column of an assignment matrix."),
]
Report = Annotated[
    Path | None, typer.Option(metavar="OUT.html", help="Also write a self-contained report.")
]
MinStrength = Annotated[float, typer.Option(min=0, max=1, help="The weakest significant pair.")]
MaxSize = Annotated[int, typer.Option(min=1, max=5, help="The largest cluster, the paper's C_max.")]
Alpha = Annotated[float, typer.Option(min=0, help="The paper's penalty on large clusters.")]
Seed = Annotated[int, typer.Option(min=0, help="Seeds everything random.")]


def parse_labels(text: str, option: str) -> list[Label]:
    """Read an option's list of qubits: numbers, ranges of numbers, or names.

    Raises `InputError`, naming `option`, for a part that is none of these.
    """
    labels: list[Label] = []
    for part in re.split(r"[\s,;]+", text.strip(" [](),")):
        try:
            # A list pasted from Python has quotes around its names.
            labels += _expand_range(part.strip("'\""))
        except InputError:
            raise InputError(
                f"{option}: cannot read {part!r}; write labels such as 3,5,8 or 0-11 or A1,A2."
            ) from None
    return labels


def _expand_range(part: str) -> Sequence[Label]:
    if ends := re.fullmatch(r"([0-9]{1,10})-([0-9]{1,10})", part):
        span = range(int(ends[1]), int(ends[2]) + 1)
        if 0 < len(span) <= _MOST_LABELS:
            return span
    return [parse_label(part)]


def given_labels(text: str | None) -> list[Label] | None:
    """The labels of `--qubits`, or None if the option was left out."""
    return None if text is None else parse_labels(text, "--qubits")


def is_file(source: str) -> bool:
    """Whether an argument that may name a device or a file names a file."""
    return "/" in source or source.lower().endswith(_FILE_SUFFIXES) or Path(source).is_file()
