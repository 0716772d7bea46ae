"""What the detector reports after a run."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from ..core.qubits import Label, label_order
from ..diagnosis.diagnosis import Diagnosis

Kind = Literal["crosstalk", "joint_flips", "quantum_crosstalk", "readout", "coherence"]
Ending = Literal["returned", "settled", "accepted", "restarted", "unmeasured"]
Verdict = Literal[
    "suspicious",
    "not confirmed",
    "fired",
    "intermittent",
    "improved",
    "routine recalibration",
    "explained by a fault",
    "returned",
    "settled",
    "accepted",
    "restarted",
    "unmeasured",
]

# The pairs that clusters and noise models are built on.
CLUSTERED_KINDS: tuple[Kind, ...] = ("crosstalk", "joint_flips")


@dataclass(frozen=True, order=True)
class Subject:
    """A watched pair or qubit. For cross-talk, `qubits` is the source and then the target.

    "quantum_crosstalk" is cross-talk that only X or Y states of the source trigger.
    """

    kind: Kind
    qubits: tuple[Label, ...]

    @property
    def is_pair(self) -> bool:
        """Whether it is cross-talk of either kind, or joint flips."""
        return self.kind in CLUSTERED_KINDS or self.kind == "quantum_crosstalk"

    @property
    def has_prepared_values(self) -> bool:
        """Whether it has a signal for each prepared value of the misread qubit, or just one."""
        return self.kind in ("crosstalk", "readout")

    @property
    def signal_count(self) -> int:
        """How many figures are watched for it."""
        return 2 if self.has_prepared_values else 1

    @property
    def disturbed(self) -> tuple[Label, ...]:
        """The qubits that are misread because of it."""
        return self.qubits[1:] if self.kind in ("crosstalk", "quantum_crosstalk") else self.qubits

    def sort_key(self) -> tuple[str, list[object]]:
        """Orders subjects by kind, and then by their qubits in natural order."""
        return self.kind, [label_order(qubit) for qubit in self.qubits]


@dataclass(frozen=True)
class Fault:
    """A diagnosed cause that is followed from run to run. `kind` is a diagnosis's kind."""

    kind: str
    qubits: tuple[Label, ...]

    def overlaps(self, other: "Fault") -> bool:
        """Whether both are the same fault. The qubits found in a burst vary between runs."""
        return self.kind == other.kind and not set(self.qubits).isdisjoint(other.qubits)


@dataclass(frozen=True)
class Shift:
    """A subject has left its baseline, or has moved further from it. Stored within alerts."""

    subject: Subject
    prepared: int
    """The prepared value whose misreading moved most; 0 for a subject with one signal."""
    before: float | None
    """What earlier runs measured. None if they gave no figure."""
    after: float
    stderr: float
    since: datetime
    stuck: bool = False
    """Set only in alerts from release 0.1, which had no ReadoutFault."""
    intermittent: bool = False
    at_recalibration: bool = False
    """Whether it began with the first run after a recalibration."""

    @property
    def size(self) -> float:
        """How far it moved, as a probability."""
        return abs(self.after - (self.before or 0))


@dataclass(frozen=True)
class FaultReport:
    """A fault that calls for an alert, with its latest diagnosis."""

    fault: Fault
    diagnosis: Diagnosis
    since: datetime
    critical: bool = False
    intermittent: bool = False


@dataclass(frozen=True)
class ClusterChange:
    """Some clusters, each given by its qubits, and those that they became."""

    kind: Literal["formed", "dissolved", "grew", "shrank", "merged", "split", "regrouped"]
    before: tuple[tuple[Label, ...], ...]
    after: tuple[tuple[Label, ...], ...]

    @property
    def qubits(self) -> set[Label]:
        return {qubit for cluster in self.before + self.after for qubit in cluster}


@dataclass(frozen=True)
class Decision:
    """What the detector made of one signal or fault. A figure that does not apply is None.

    `value`, `stderr`, `baseline` and `tolerance` are probabilities. A qubit's error is given
    without the share that its known pairs cause.
    """

    subject: Subject | Fault
    verdict: Verdict
    prepared: int | None = None
    value: float | None = None
    stderr: float | None = None
    baseline: float | None = None
    tolerance: float | None = None
    """How far from the baseline the value could lie without adding to the evidence."""
    statistic: float | None = None
    """The evidence: a CUSUM, a confirmation's z-score, or a number of episodes or sightings."""
    limit: float | None = None
    """The statistic at which it is reported."""


@dataclass
class Findings:
    """What one run, or one acceptance, has changed, and what deviates after it."""

    shifts: list[Shift] = field(default_factory=list)
    """The changes to report, at most one for each subject."""
    endings: dict[Subject | Fault, Ending] = field(default_factory=dict)
    """What has just stopped deviating, and how."""
    cluster_changes: list[ClusterChange] = field(default_factory=list)
    new_faults: list[Fault] = field(default_factory=list)
    """The faults to report. Their details are in `faults`."""
    deviating: set[Subject] = field(default_factory=set)
    """Every subject that calls for an alert now, whenever it began."""
    faults: list[FaultReport] = field(default_factory=list)
    """Every fault that calls for an alert now, whenever it began."""
    seen_in_this_run: set[Subject | Fault] = field(default_factory=set)
    """Those of `deviating` and `faults` that this very run shows."""
    suspects: list[Subject] = field(default_factory=list)
    """Changes that only this run shows, and that are worth a confirmation."""
    affected_qubits: set[Label] = field(default_factory=set)
    """Qubits whose figures in this run cannot be trusted, because of a fault."""
    unusable: bool = False
    recalibrated: bool = False
    """Whether the device was just recalibrated, as it reports or as its errors show."""
    decisions: list[Decision] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """Sentences for the run's warnings."""
