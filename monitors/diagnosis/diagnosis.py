"""A named cause of bad readout. Imports nothing heavy, so that every layer can use it."""

from dataclasses import dataclass
from typing import Literal, get_args

# Pydantic, which serves these over HTTP, refuses typing.TypedDict before Python 3.12.
from typing_extensions import TypedDict

from ..core.qubits import Label

DiagnosisKind = Literal[
    "misaligned",
    "outage",
    "miswired",
    "inverted",
    "stuck",
    "bursts",
    "load",
    "reset",
    "unstable",
    "three_body",
]
# In the order in which a run lists its diagnoses: the most disruptive first.
KINDS: tuple[DiagnosisKind, ...] = get_args(DiagnosisKind)


@dataclass(frozen=True)
class Series:
    """One line, or one set of bars, of a chart: a value or None for each x."""

    name: str
    y: tuple[float | None, ...]


@dataclass(frozen=True)
class Evidence:
    """A small chart that shows why a diagnosis was made. `dataclasses.asdict` makes it JSON.

    `x` has at most about 100 values: numbers for a line, and numbers or text for bars.
    """

    style: Literal["line", "bars"]
    x_title: str
    y_title: str
    x: tuple[float | str, ...]
    series: tuple[Series, ...]


class DiagnosisDocument(TypedDict):
    """A diagnosis as `ddotd analyze --json` prints it."""

    kind: DiagnosisKind
    qubits: list[Label]
    sources: list[Label]
    size: float
    stderr: float
    summary: str
    advice: str


@dataclass(frozen=True)
class Diagnosis:
    """One cause of bad readout, found in one run.

    `qubits` are those affected, and `sources` the other qubits involved, if any. `size` is a
    probability or a share whose meaning depends on `kind` (see docs/diagnoses.md), and `stderr`
    is its standard error. `summary` says in one sentence what was seen; `advice`, what to check.

    >>> found = Diagnosis("stuck", (3,), (), 0.5, 0.003, "Qubit 3 reads 0.", "Check its channel.")
    >>> found.to_dict()["qubits"]
    [3]
    """

    kind: DiagnosisKind
    qubits: tuple[Label, ...]
    sources: tuple[Label, ...]
    size: float
    stderr: float
    summary: str
    advice: str
    evidence: Evidence | None = None

    def to_dict(self) -> DiagnosisDocument:
        """Return the JSON form, which leaves the evidence out."""
        return {
            "kind": self.kind,
            "qubits": list(self.qubits),
            "sources": list(self.sources),
            "size": self.size,
            "stderr": self.stderr,
            "summary": self.summary,
            "advice": self.advice,
        }
