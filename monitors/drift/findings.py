"""What the tracker reports after a run."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from ..core.qubits import Label

Kind = Literal["crosstalk", "joint_flips", "readout", "coherence"]
Ending = Literal["returned", "settled", "accepted", "restarted", "unmeasured"]

PAIR_KINDS: tuple[Kind, ...] = ("crosstalk", "joint_flips")
# This many changes at once are one event, such as a recalibration.
WIDESPREAD = 4


@dataclass(frozen=True, order=True)
class Subject:
    """One watched thing. For cross-talk the qubits are source, then target."""

    kind: Kind
    qubits: tuple[Label, ...]

    @property
    def disturbed(self) -> tuple[Label, ...]:
        """The qubits that are misread because of it."""
        return self.qubits[1:] if self.kind == "crosstalk" else self.qubits


@dataclass(frozen=True)
class Diagnosis:
    """A cause of bad readout other than a pair."""

    kind: str
    qubits: tuple[Label, ...]
    sources: tuple[Label, ...]
    size: float | None
    stderr: float | None
    summary: str
    advice: str


@dataclass(frozen=True)
class Shift:
    """A subject has left its baseline, or has moved further from it."""

    subject: Subject
    prepared: int
    """The prepared value whose misreading moved most."""
    before: float
    after: float
    stderr: float
    since: datetime
    stuck: bool = False


@dataclass(frozen=True)
class ClusterChange:
    kind: Literal["formed", "dissolved", "grew", "shrank", "merged", "split", "regrouped"]
    before: tuple[tuple[Label, ...], ...]
    after: tuple[tuple[Label, ...], ...]

    @property
    def qubits(self) -> set[Label]:
        return {qubit for cluster in self.before + self.after for qubit in cluster}


@dataclass
class Findings:
    shifts: list[Shift] = field(default_factory=list)
    endings: dict[Subject, Ending] = field(default_factory=dict)
    cluster_changes: list[ClusterChange] = field(default_factory=list)
    suspicious: bool = False
    """This run alone looks like a change; one more like it would raise an alert."""
    notes: list[str] = field(default_factory=list)
    holding: set[Subject] = field(default_factory=set)
    """Those that left their baseline earlier, and that this run shows still away."""
