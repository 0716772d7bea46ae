"""The arguments and options that commands share."""

import re
from pathlib import Path
from typing import Annotated, Literal

import typer

from ...monitors.core.errors import InputError

DEFAULT_CONFIG = Path("config.yaml")
_MOST_LABELS = 10_000
_SUFFIXES = (".json", ".gz", ".csv", ".tsv", ".txt", ".npz")

ConfigFile = Annotated[Path, typer.Option("-c", "--config", metavar="FILE", help="Configuration.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Debug = Annotated[bool, typer.Option("--debug", help="Show tracebacks.")]
Device = Annotated[str, typer.Argument(metavar="DEVICE", help="A device's name.")]
At = Annotated[
    str | None, typer.Option(metavar="TIME", help="An ISO 8601 time or a run; by default, now.")
]
Labels = Annotated[
    str | None,
    typer.Option("--qubits", metavar="LABELS", help="For a file without labels: 3,5,8 or 0-11."),
]
Order = Annotated[
    Literal["left", "qiskit", "qiskit_outcomes"] | None,
    typer.Option("--bit-order", help="qiskit: the first qubit is the rightmost bit."),
]
Report = Annotated[
    Path | None, typer.Option(metavar="OUT.html", help="Also write a self-contained report.")
]
MinStrength = Annotated[float, typer.Option(min=0, max=1, help="The weakest significant pair.")]
MaxSize = Annotated[int, typer.Option(min=1, max=5, help="The largest cluster, the paper's C_max.")]
Alpha = Annotated[float, typer.Option(min=0, help="The paper's penalty on large clusters.")]
Seed = Annotated[int, typer.Option(min=0, help="Seeds everything random.")]


def parse_labels(text: str, option: str) -> list[int]:
    labels: list[int] = []
    for part in re.split(r"[\s,;]+", text.strip(" []")):
        match = re.fullmatch(r"(\d{1,10})(?:-(\d{1,10}))?", part)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not 0 < len(span) <= _MOST_LABELS:
            raise InputError(f"{option}: cannot read {part!r}; write labels such as 3,5,8 or 0-11.")
        labels += span
    return labels


def given_labels(text: str | None) -> list[int] | None:
    return None if text is None else parse_labels(text, "--qubits")


def is_file(source: str) -> bool:
    return "/" in source or source.lower().endswith(_SUFFIXES) or Path(source).is_file()
