"""The rows that `History` returns. Times are UTC, rates are from 0 to 1, and None is unknown."""

from datetime import datetime
from typing import Literal

# Pydantic, which turns these into the API's schemas, needs this TypedDict before Python 3.12.
from typing_extensions import TypedDict

from ...monitors.core.qubits import Label
from ...monitors.diagnosis.diagnosis import DiagnosisDocument

LinkKind = Literal["crosstalk", "joint_flips"]


class ClusterRow(TypedDict):
    """A tracked cluster. Its `id` lasts from run to run."""

    id: int
    qubits: list[Label]
    neighbours: list[Label]


class TransitionRow(TypedDict):
    """An alert that a run fired or resolved, as it was reported at the time."""

    id: str
    name: str
    state: Literal["firing", "resolved"]
    qubits: list[Label]
    summary: str


class ResultRow(TypedDict):
    """The summary of one analysed run. `qubits`, `circuits` and `shots` are counts."""

    run: int
    device: str
    trigger: str
    started_at: datetime
    excluded: bool
    unusable: bool
    qubits: int
    circuits: int
    shots: int
    calibrated_at: datetime | None
    rep_delay: float | None
    model_error: float | None
    measure_seconds: float | None
    analysis_seconds: float
    clusters: list[ClusterRow]
    alerts: list[TransitionRow]
    diagnoses: list[DiagnosisDocument]
    warnings: list[str]


class LinkRow(TypedDict):
    """A pair that was significant in a run, or tracked after it."""

    kind: LinkKind
    source: Label
    target: Label
    strength: float | None
    stderr: float | None
    significant: bool
    tracked: bool
    baseline: float | None
    coefficient: float | None
    coefficient_ac: float | None
    quantum_coefficient: float | None
    quantum_coefficient_ac: float | None


class LatestLink(LinkRow):
    """A link as of the latest run that measured both its qubits."""

    run: int
    started_at: datetime


class PairPoint(TypedDict):
    """One ordered pair in one run. The baselines are None unless it was tracked then."""

    run: int
    started_at: datetime
    excluded: bool
    confirmation: bool
    strength: float | None
    stderr: float | None
    baseline: float | None
    effect_0: float | None
    effect_0_stderr: float | None
    effect_1: float | None
    effect_1_stderr: float | None
    joint_flips: float | None
    joint_flips_stderr: float | None
    joint_flips_baseline: float | None


class ReadoutFigures(TypedDict):
    """One qubit's readout in one run, beside its baseline and the provider's own figures."""

    p1_given_0: float | None
    p1_given_0_stderr: float | None
    p1_given_0_baseline: float | None
    p1_given_0_vendor: float | None
    p0_given_1: float | None
    p0_given_1_stderr: float | None
    p0_given_1_baseline: float | None
    p0_given_1_vendor: float | None
    coherence: float | None
    leakage: float | None
    separation: float | None


class ReadoutRow(ReadoutFigures):
    """A row of `History.readout`."""

    qubit: Label


class QubitPoint(ReadoutFigures):
    """One qubit in one run."""

    run: int
    started_at: datetime
    excluded: bool
    confirmation: bool


class LatestReadout(ReadoutRow):
    """A qubit's latest figures, with the run that measured them."""

    run: int
    started_at: datetime
    trusted: bool
    """False if a fault of the qubit made these figures untrustworthy."""
