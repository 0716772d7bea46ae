"""All that the detector remembers of one device, and the file that caches it."""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from datetime import datetime
from functools import partial
from io import BytesIO
from typing import BinaryIO, Self

import numpy as np
from pydantic import TypeAdapter

from ..core.qubits import Label
from ..model.clustering import Cluster
from .coherence import CoherenceTracker
from .control_chart import ControlChart, Index, Mask, Values
from .deviation import Deviation
from .faults import FaultTracker
from .findings import Kind, Subject
from .variation import NormalVariation

# Raise this when the layout or the meaning of the state changes. Old files are then rebuilt.
VERSION = 4

_MAGIC = b"ddotd detector"
# The magic bytes, the version, and the CRC-32 of all that follows.
_HEADER = struct.Struct(f"<{len(_MAGIC)}sHI")


class UnreadableState(Exception):
    """A saved state is damaged or of another version. Rebuild it from the history."""


@dataclass
class Memory:
    """The part of the state that is not arrays."""

    labels: list[Label] = field(default_factory=list)
    """Every qubit ever measured, in the order of the charts' axes."""
    last_qubits: list[Label] = field(default_factory=list)
    """Those of the latest normal run."""
    last_run: int | None = None
    times: list[datetime] = field(default_factory=list)
    """When the latest normal runs started, oldest first."""
    rep_delay: float | None = None
    charted: list[Kind] = field(default_factory=list)
    """The kinds of signal that have a chart."""
    deviations: list[Deviation] = field(default_factory=list)
    variation: NormalVariation = field(default_factory=NormalVariation)
    faults: FaultTracker = field(default_factory=FaultTracker)
    coherence: CoherenceTracker = field(default_factory=CoherenceTracker)
    links: list[Subject] = field(default_factory=list)
    clusters: dict[int, Cluster] = field(default_factory=dict)
    clustered_with: tuple[int, float] | None = None
    """The `max_size` and `alpha` that `clusters` were found with."""
    next_cluster_id: int = 1


_MEMORY = TypeAdapter(Memory)


@dataclass
class DetectorState:
    """One device's state. `DetectorState()` is that of a device with no history."""

    memory: Memory = field(default_factory=Memory)
    charts: dict[Kind, ControlChart] = field(default_factory=dict)
    usual_share: Values = field(default_factory=lambda: np.zeros((2, 0), np.float32))
    """The part of each error that known pairs cause in normal runs: prepared value × qubit."""

    def __post_init__(self) -> None:
        self.positions = {label: place for place, label in enumerate(self.memory.labels)}

    def add_qubits(self, qubits: tuple[Label, ...]) -> None:
        """Make room for those of these qubits that are new."""
        new = [qubit for qubit in qubits if qubit not in self.positions]
        if not new:
            return
        for qubit in new:
            self.positions[qubit] = len(self.positions)
        self.memory.labels += new
        self.usual_share = np.pad(self.usual_share, [(0, 0), (0, len(new))])
        for chart in self.charts.values():
            chart.grow(len(self.positions))

    def chart(self, kind: Kind) -> ControlChart:
        """The chart of one kind of signal. It is made when first asked for."""
        if kind not in self.charts:
            example = Subject(kind, qubits=())
            qubit_axes = [len(self.positions)] * (2 if example.is_pair else 1)
            self.charts[kind] = ControlChart.empty((example.signal_count, *qubit_axes))
            self.memory.charted.append(kind)
        return self.charts[kind]

    def index(self, subject: Subject, prepared: int) -> Index:
        """Where one of a subject's signals lies in its chart."""
        return (prepared, *(self.positions[qubit] for qubit in subject.qubits))

    def indices(self, subject: Subject) -> list[Index]:
        """Where each of a subject's signals lies in its chart."""
        return [self.index(subject, prepared) for prepared in range(subject.signal_count)]

    def signals_where(self, kind: Kind, chosen: Mask) -> Iterator[tuple[Subject, int]]:
        """The subject and prepared value of each signal that a mask over a chart picks."""
        # Much faster than np.argwhere, on the large and nearly empty masks of pairs.
        for flat in np.flatnonzero(chosen):
            prepared, *places = np.unravel_index(flat, chosen.shape)
            yield Subject(kind, tuple(self.memory.labels[place] for place in places)), int(prepared)

    def save(self, file: BinaryIO) -> None:
        """Write the state to a binary file: a header with a checksum, then NumPy arrays."""
        arrays = [np.frombuffer(_MEMORY.dump_json(self.memory), np.uint8), self.usual_share]
        for kind in self.memory.charted:
            arrays += [getattr(self.charts[kind], f.name) for f in fields(ControlChart)]
        body = BytesIO()
        for array in arrays:
            np.save(body, array, allow_pickle=False)
        file.write(_HEADER.pack(_MAGIC, VERSION, zlib.crc32(body.getbuffer())))
        file.write(body.getbuffer())

    @classmethod
    def load(cls, file: BinaryIO) -> Self:
        """Read what `save` wrote. Raises `UnreadableState` if it is damaged or outdated.

        The checksum finds all damage, so any other exception is a bug and is not caught.
        """
        header = file.read(_HEADER.size)
        if len(header) < _HEADER.size or not header.startswith(_MAGIC):
            raise UnreadableState("it is not a detector state of this release")
        _, version, checksum = _HEADER.unpack(header)
        if version != VERSION:
            raise UnreadableState(f"it has version {version}, and this release writes {VERSION}")
        body = file.read()
        if zlib.crc32(body) != checksum:
            raise UnreadableState("its checksum is wrong")
        next_array = partial(np.load, BytesIO(body), allow_pickle=False)
        memory = _MEMORY.validate_json(next_array().tobytes())
        usual_share = next_array()
        charts: dict[Kind, ControlChart] = {
            kind: ControlChart(*(next_array() for _ in fields(ControlChart)))
            for kind in memory.charted
        }
        return cls(memory, charts, usual_share)
