"""All that the tracker remembers of one device, and its stored form."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import BinaryIO, Self

import numpy as np
from pydantic import TypeAdapter

from ..model.clustering import Cluster
from .cusum import Cusum
from .deviations import Deviation
from .findings import Kind, Subject
from .old_coherence import CoherenceWatch
from .signals import SHAPES


@dataclass
class Memory:
    """The part that is not arrays. Its JSON is stored: new fields need defaults."""

    labels: list[int] = field(default_factory=list)
    """Every qubit ever seen, in the order of the charts' axes."""
    present: list[int] = field(default_factory=list)
    times: list[datetime] = field(default_factory=list)
    """When the latest runs started."""
    rep_delay: float | None = None
    excursions: list[tuple[Subject, Deviation]] = field(default_factory=list)
    links: list[Subject] = field(default_factory=list)
    clusters: dict[int, Cluster] = field(default_factory=dict)
    clustered_from: list[float] = field(default_factory=list)
    """The settings and link weights behind `clusters`, to tell when to search again."""
    next_cluster_id: int = 1
    coherence: CoherenceWatch = field(default_factory=CoherenceWatch)


_MEMORY = TypeAdapter(Memory)


def _empty_charts() -> dict[Kind, Cusum]:
    return {kind: Cusum.empty((size, *[0] * axes)) for kind, (size, axes) in SHAPES.items()}


@dataclass
class Baseline:
    memory: Memory = field(default_factory=Memory)
    charts: dict[Kind, Cusum] = field(default_factory=_empty_charts)

    def save(self, file: BinaryIO) -> None:
        arrays = {
            f"{kind}.{name}": array
            for kind, chart in self.charts.items()
            for name, array in vars(chart).items()
        }
        memory = np.frombuffer(_MEMORY.dump_json(self.memory), np.uint8)
        np.savez(file, allow_pickle=False, memory=memory, **arrays)

    @classmethod
    def load(cls, file: BinaryIO) -> Self:
        with np.load(file, allow_pickle=False) as saved:
            charts: dict[Kind, Cusum] = {
                kind: Cusum(**{name: saved[f"{kind}.{name}"] for name in vars(empty)})
                for kind, empty in _empty_charts().items()
            }
            return cls(_MEMORY.validate_json(saved["memory"].tobytes()), charts)
