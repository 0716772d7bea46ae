"""The rows of a run's tables, as JSON. A missing value is None."""

from typing import NotRequired

# Pydantic refuses typing.TypedDict before Python 3.12.
from typing_extensions import TypedDict

from ..core.qubits import Label


class ReadoutRow(TypedDict):
    """One qubit. The last three keys are present only if the recording shows them."""

    qubit: Label
    p1_given_0: float | None
    p1_given_0_stderr: float | None
    p0_given_1: float | None
    p0_given_1_stderr: float | None
    coherence: NotRequired[float | None]
    leakage: NotRequired[float | None]
    separation: NotRequired[float | None]


class PairRow(TypedDict):
    """One ordered pair. The quantum coefficients need X and Y eigenstates."""

    source: Label
    target: Label
    coefficient: float | None
    coefficient_ac: float | None
    strength: float | None
    stderr: float | None
    significant: bool
    quantum_coefficient: NotRequired[float | None]
    quantum_coefficient_ac: NotRequired[float | None]


class JointFlipRow(TypedDict):
    """One unordered pair."""

    qubits: list[Label]
    strength: float | None
    stderr: float | None
    significant: bool


class CoherenceBoundRow(TypedDict):
    """One qubit or pair."""

    qubits: list[Label]
    bound: float
    error: float
    significant: bool
