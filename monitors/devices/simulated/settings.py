"""The configuration of a simulated chip: what is planted on it, and from which run."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ...core.qubits import Label, sort_labels
from ...core.settings import Probability, QubitLabel, Qubits, Settings
from ...core.text import join_words
from ...diagnosis.diagnosis import DiagnosisKind

# The keys that each kind of fault needs, and those that it may have besides.
_FAULT_KEYS: dict[DiagnosisKind, tuple[set[str], set[str]]] = {
    "reset": ({"qubits", "size"}, set()),
    "unstable": ({"qubits", "size"}, {"during"}),
    "bursts": ({"size"}, {"qubits"}),
    "load": ({"size"}, {"qubits"}),
    "three_body": ({"qubits", "sources", "size"}, {"when"}),
    "inverted": (set(), {"qubits"}),
    "stuck": (set(), {"qubits", "reads"}),
    "miswired": ({"qubits"}, {"sources"}),
    "outage": ({"size"}, {"qubits", "reads"}),
    "misaligned": (set(), {"qubits", "shift"}),
}


class PlantedReadout(Settings):
    """One qubit's own errors. A key that is left out keeps its earlier value."""

    qubit: QubitLabel
    p1_given_0: Probability | None = None
    p0_given_1: Probability | None = None
    tilt: float | None = None
    """Radians by which the measurement axis leans from Z towards X."""


class PlantedPair(Settings):
    """The target is misread more often, by `strength`, when the source is in `source_state`."""

    source: QubitLabel
    target: QubitLabel
    strength: Annotated[float, Field(ge=-1, le=1)]
    source_state: Literal["0", "1", "+", "-", "r", "l"] = "1"
    """The effect is scaled by the source's overlap with this state."""
    target_state: Literal["0", "1"] | None = None
    """Only this value of the target is misread more often; by default both are."""


class PlantedJointFlip(Settings):
    """Both qubits flip together in a share `strength` of the shots."""

    qubits: tuple[QubitLabel, QubitLabel]
    strength: Probability
    state: Literal["00", "01", "10", "11"] | None = None
    """Only in circuits that prepare the two qubits so; by default in all."""


class PlantedFault(Settings):
    """A cause that the analysis can diagnose. Which keys apply depends on `kind`."""

    kind: DiagnosisKind
    qubits: tuple[QubitLabel, ...] = ()
    """Those affected. Where the key is optional, the default is the whole chip."""
    sources: tuple[QubitLabel, ...] = ()
    size: Probability = 0
    during: tuple[Probability, Probability] = (0.3, 0.7)
    """The start and end of an unstable qubit's worse level, as shares of the run."""
    when: Literal["both", "differ"] = "both"
    """Whether a three-body effect needs both sources in 1, or the two in different states."""
    reads: Literal["zeros", "ones", "random", "wrong"] = "zeros"
    """What a stuck qubit reads, or a qubit in an outage."""
    shift: Annotated[int, Field(ge=-2, le=2)] = 1
    """By how many circuits misaligned results are late. Negative means early."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        required, optional = _FAULT_KEYS[self.kind]
        given = set(self.model_dump(exclude_defaults=True)) - {"kind"}
        given |= self.model_fields_set & required & {"size"}
        if missing := required - given:
            raise ValueError(f"a fault of kind {self.kind} needs {join_words(sorted(missing))}")
        if unused := given - required - optional:
            raise ValueError(f"{min(unused)} does not apply to kind {self.kind}; remove it")
        if self.kind == "three_body" and len(self.sources) != 2:
            raise ValueError("a three_body fault has two sources; name two qubits")
        if self.kind == "miswired" and (
            len(self.wired_to) != len(self.qubits) or self.wired_to == self.qubits
        ):
            raise ValueError("name two qubits to swap, or another qubit as the source of each")
        if self.kind == "stuck" and self.reads == "wrong":
            raise ValueError("a qubit that always reads wrong is inverted; write kind: inverted")
        if self.during[0] >= self.during[1]:
            raise ValueError("during is a start and a later end, such as [0.3, 0.7]")
        return self

    @property
    def wired_to(self) -> tuple[Label, ...]:
        """Whose outcome each miswired qubit reports. Without `sources`, their order is reversed."""
        return self.sources or self.qubits[::-1]


class Noise(Settings):
    """Everything that can be planted on a chip."""

    readout: tuple[PlantedReadout, ...] = ()
    crosstalk: tuple[PlantedPair, ...] = ()
    joint_flips: tuple[PlantedJointFlip, ...] = ()
    faults: tuple[PlantedFault, ...] | None = None
    """In a change, this replaces all earlier faults, so an empty list ends them."""

    def qubit_groups(self) -> list[tuple[Label, ...]]:
        """The qubits that each entry names. Those of one group must differ."""
        groups: list[tuple[Label, ...]] = [(entry.qubit,) for entry in self.readout]
        groups += [(pair.source, pair.target) for pair in self.crosstalk]
        groups += [flip.qubits for flip in self.joint_flips]
        for fault in self.faults or ():
            if fault.kind == "miswired":
                groups += [fault.qubits, *((source,) for source in fault.sources)]
            else:
                groups.append(fault.qubits + fault.sources)
        return groups


class Change(Noise):
    """Entries here replace earlier ones for the same qubits, from run `at_run` on."""

    at_run: Annotated[int, Field(ge=1)]


class SimulationSettings(Noise):
    """The chip, its noise at the start, and the changes to it."""

    qubits: Qubits
    seed: Annotated[int, Field(ge=0)] = 0
    error_range: tuple[Probability, Probability] = (0.01, 0.02)
    scatter: Probability = 0.15
    """The relative spread of the errors between circuits."""
    wander: Probability = 0.10
    """The relative spread of errors and strengths between runs."""
    burst_every: Annotated[int, Field(ge=1)] | None = None
    """In every nth run, one qubit is unstable: five times worse for a tenth of the circuits."""
    changes: tuple[Change, ...] = ()

    @model_validator(mode="after")
    def _check_qubits(self) -> Self:
        for noise in (self, *self.changes):
            for group in noise.qubit_groups():
                if unknown := sort_labels(set(group) - set(self.qubits)):
                    raise ValueError(f"noise is planted on qubit {unknown[0]}; add it to qubits")
                if repeated := [qubit for qubit in group if group.count(qubit) > 1]:
                    raise ValueError(f"qubit {repeated[0]} is paired with itself; name it once")
        return self

    def noise_until(self, run: int) -> list[Noise]:
        """The initial noise and the changes that are due by this run, earliest first."""
        due = [change for change in self.changes if change.at_run <= run]
        due.sort(key=lambda change: change.at_run)
        return [self, *due]
