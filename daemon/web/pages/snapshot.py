"""A chip at one moment, in the one form that the status page and the reports both draw."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from ....monitors.core.layout import ChipLayout
from ....monitors.core.qubits import Label, label_order
from ....monitors.drift.findings import Subject

if TYPE_CHECKING:
    from ....monitors.analysis import Analysis
    from ...views.devices import DeviceDetails


@dataclass(frozen=True)
class QubitErrors:
    """One qubit's readout, as probabilities. None means that it was not measured."""

    qubit: Label
    p1_given_0: float | None = None
    p0_given_1: float | None = None
    p1_given_0_stderr: float | None = None
    p0_given_1_stderr: float | None = None
    p1_given_0_vendor: float | None = None
    p0_given_1_vendor: float | None = None
    coherence: float | None = None
    leakage: float | None = None
    separation: float | None = None
    """The distance between its IQ clouds, in standard deviations."""
    measured_at: datetime | None = None
    """Set only if the figures are older than the device's latest run."""

    @property
    def subject(self) -> Subject:
        return Subject("readout", (self.qubit,))

    @property
    def worst(self) -> float | None:
        """The larger of the two errors, which is unknown until both have been measured."""
        if self.p1_given_0 is None or self.p0_given_1 is None:
            return None
        return max(self.p1_given_0, self.p0_given_1)


@dataclass(frozen=True)
class Link:
    """Cross-talk from one qubit to another, or the joint flips of two."""

    subject: Subject
    strength: float | None
    stderr: float | None = None
    significant: bool = True
    tracked: bool = True
    """False for a pair that the daemon has seen in the latest run only."""
    baseline: float | None = None
    coefficient: float | None = None
    quantum_coefficient: float | None = None
    wiring: str | None = None
    """Words that complete "the two qubits are …", if the chip's layout is known."""


@dataclass(frozen=True)
class ClusterMembers:
    qubits: list[Label]
    neighbours: list[Label] = field(default_factory=list)


@dataclass(frozen=True)
class Snapshot:
    """The qubits in natural order, and the links with the strongest first."""

    readout: list[QubitErrors]
    links: list[Link]
    clusters: list[ClusterMembers] = field(default_factory=list)
    layout: ChipLayout = field(default_factory=ChipLayout)

    @classmethod
    def of_device(cls, device: "DeviceDetails") -> Self:
        """Take a device's latest measurements."""
        latest_run = device["latest"]["run"] if device["latest"] else None
        readout = [
            {**row, "measured_at": None if row["run"] == latest_run else row["started_at"]}
            for row in device["readout"]
        ]
        lines = {name: tuple(qubits) for name, qubits in device["lines"].items()}
        layout = ChipLayout(tuple(device["coupling_map"]), lines)
        return cls._from_json({**device, "readout": readout}, layout)

    @classmethod
    def of_analysis(cls, analysis: "Analysis") -> Self:
        """Take what one recording shows."""
        return cls._from_json(analysis.to_dict(), ChipLayout(lines=analysis.recording.lines))

    @classmethod
    def _from_json(cls, document: Mapping[str, Any], layout: ChipLayout) -> Self:
        """A device's JSON and an analysis's have the same keys for what they both hold."""
        readout = [QubitErrors(**_fields(QubitErrors, row)) for row in document["readout"]]
        links = [
            _link(Subject("crosstalk", (row["source"], row["target"])), row, layout)
            for row in document["pairs"]
        ]
        links += [
            _link(Subject("joint_flips", tuple(row["qubits"])), row, layout)
            for row in document["joint_flips"]
        ]
        return cls(
            readout=sorted(readout, key=lambda row: label_order(row.qubit)),
            links=sorted(links, key=lambda link: -abs(link.strength or 0)),
            clusters=[ClusterMembers(c["qubits"], c["neighbours"]) for c in document["clusters"]],
            layout=layout,
        )

    @cached_property
    def qubits(self) -> tuple[Label, ...]:
        return tuple(row.qubit for row in self.readout)

    @cached_property
    def worst_first(self) -> list[QubitErrors]:
        """The qubits whose errors are both known, by the larger of the two."""
        known = [row for row in self.readout if row.worst is not None]
        return sorted(known, key=lambda row: -(row.worst or 0))

    def links_of(self, qubits: Iterable[Label]) -> list[Link]:
        """The links that have all of these qubits at their ends."""
        wanted = set(qubits)
        return [link for link in self.links if wanted.issubset(link.subject.qubits)]


def _link(subject: Subject, row: Mapping[str, Any], layout: ChipLayout) -> Link:
    return replace(Link(subject, **_fields(Link, row)), wiring=layout.describe(*subject.qubits))


def _fields(record: type[QubitErrors | Link], row: Mapping[str, Any]) -> dict[str, Any]:
    return {key: row[key] for key in record.__dataclass_fields__ if key in row}
