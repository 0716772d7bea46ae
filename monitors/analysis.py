"""Everything that one recording shows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NotRequired

import polars as pl
from typing_extensions import TypedDict

from .core.qubits import Label
from .core.recording import Recording
from .core.text import name_qubits
from .diagnosis.diagnose import diagnose
from .diagnosis.diagnosis import Diagnosis, DiagnosisDocument
from .model.clustering import Cluster, find_clusters
from .model.fit import fit_model
from .model.noise_model import NoiseModel
from .tomography.caveats import caveats
from .tomography.definitions import STUCK_CONTRAST
from .tomography.documents import CoherenceBoundRow, JointFlipRow, PairRow, ReadoutRow
from .tomography.estimators import DEFAULT_MIN_STRENGTH, Estimates
from .tomography.quantum import QuantumEstimates, quantum_estimates
from .tomography.tallies import Tallies, tally


class ClusterRow(TypedDict):
    """A cluster, as JSON."""

    qubits: list[Label]
    neighbours: list[Label]


class AnalysisDocument(TypedDict):
    """What `ddotd analyze --json` prints."""

    qubits: list[Label]
    circuits: int
    shots: int
    """Of all circuits together."""
    readout: list[ReadoutRow]
    pairs: list[PairRow]
    joint_flips: list[JointFlipRow]
    clusters: list[ClusterRow]
    diagnoses: list[DiagnosisDocument]
    warnings: list[str]
    coherence_bounds: NotRequired[list[CoherenceBoundRow]]


@dataclass(frozen=True, eq=False)
class Analysis:
    """The result of `analyze`. Its tables have the columns of `ddotd analyze --json`.

    The tallies, `estimates` and `quantum` serve the daemon, and are not part of the public API.

    >>> from ddotd.monitors import SimulatedProvider, make_design
    >>> chip = SimulatedProvider(qubits=4, faults=[{"kind": "inverted", "qubits": [2]}]).connect()
    >>> analysis = analyze(chip.measure(make_design(range(4))))
    >>> [(diagnosis.kind, diagnosis.qubits) for diagnosis in analysis.diagnoses]
    [('inverted', (2,))]
    """

    recording: Recording
    clusters: tuple[Cluster, ...]
    diagnoses: tuple[Diagnosis, ...]
    """The causes found other than pairs and joint flips; none for a healthy run."""
    unusable: bool
    """Whether the run says nothing trustworthy about the chip. A diagnosis then says why."""
    tallies: Tallies
    """Of all circuits."""
    usable_tallies: Tallies
    """Of the circuits that no outage broke, realigned if the results were shifted."""
    estimates: Estimates
    quantum: QuantumEstimates | None

    @cached_property
    def model(self) -> NoiseModel:
        """The clusters-and-neighbours model on `clusters`."""
        return fit_model(self.recording, self.clusters, tallies=self.usable_tallies)

    @property
    def readout(self) -> pl.DataFrame:
        """Each qubit's errors; and its `coherence`, `leakage` and `separation` if measured."""
        readout = self.estimates.readout
        if self.quantum is not None:
            readout = _left_join(readout, self.quantum.readout, "qubit")
        extras = {"leakage": self.recording.leakage, "separation": self.recording.separation}
        return readout.with_columns(
            pl.Series(name, values, pl.Float64).fill_nan(None)
            for name, values in extras.items()
            if values is not None
        )

    @property
    def pairs(self) -> pl.DataFrame:
        """Every ordered pair. With QDOT, any state of the source can make one significant."""
        pairs = self.estimates.pairs.drop("^effect_.*$")
        if self.quantum is None:
            return pairs
        both = _left_join(pairs, self.quantum.pairs, "source", "target")
        either = pl.col("significant") | pl.col("significant_right")
        return both.with_columns(either).drop("significant_right")

    @property
    def joint_flips(self) -> pl.DataFrame:
        """Every unordered pair."""
        return self.estimates.joint_flips.select(
            pl.concat_list("first", "second").alias("qubits"), "strength", "stderr", "significant"
        )

    @property
    def coherence_bounds(self) -> pl.DataFrame | None:
        """Per qubit and pair: `qubits`, `bound`, `error`, `significant`. None without X or Y."""
        return self.quantum.coherence_bounds if self.quantum else None

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What is odd about the recording, and what its circuits could not show."""
        return (
            *self.recording.warnings,
            *caveats(self.usable_tallies, self.estimates),
            *(self.quantum.warnings if self.quantum else ()),
            *self.model.warnings,
            *self._unreadable(),
        )

    def _unreadable(self) -> list[str]:
        contrast = (1 - pl.col("p1_given_0") - pl.col("p0_given_1")).abs()
        qubits = self.estimates.readout.filter(contrast < STUCK_CONTRAST)["qubit"].to_list()
        if not qubits:
            return []
        return [
            f"The outcome is almost the same for 0 and 1 on {name_qubits(qubits)}, so the noise "
            "there cannot be mitigated."
        ]

    def to_dict(self, *, all_pairs: bool = False) -> AnalysisDocument:
        """Return what `ddotd analyze --json` prints: significant pairs only, unless `all_pairs`.

        If the circuits show no pair at all, as with all-0 and all-1 alone, none is listed.
        """

        def rows(frame: pl.DataFrame) -> list[Any]:
            shown = any(column.count() for column in frame.select(pl.col(pl.Float64)))
            return (frame if all_pairs and shown else frame.filter("significant")).to_dicts()

        readout: list[Any] = self.readout.to_dicts()
        document: AnalysisDocument = {
            "qubits": list(self.recording.qubits),
            "circuits": self.recording.circuits,
            "shots": int(self.recording.shots.sum()),
            "readout": readout,
            "pairs": rows(self.pairs),
            "joint_flips": rows(self.joint_flips),
            "clusters": [
                {"qubits": list(cluster.qubits), "neighbours": list(cluster.neighbours)}
                for cluster in self.clusters
            ],
            "diagnoses": [diagnosis.to_dict() for diagnosis in self.diagnoses],
            "warnings": list(self.warnings),
        }
        if self.coherence_bounds is not None:
            document["coherence_bounds"] = rows(self.coherence_bounds)
        return document


def analyze(
    recording: Recording,
    *,
    min_strength: float = DEFAULT_MIN_STRENGTH,
    max_size: int = 3,
    alpha: float = 0.0,
    raw_coefficients: bool = False,
    seed: int = 0,
) -> Analysis:
    """Estimate readout errors and cross-talk, diagnose other faults, and cluster the qubits.

    A pair is significant if it is statistically certain and at least `min_strength`. Clusters
    of up to `max_size` qubits are built on those pairs, or, as in the paper, on all
    `raw_coefficients`; `alpha` is the paper's penalty on their size, and `seed` seeds their
    search. Raises `InputError` for a setting out of range.

    >>> from ddotd.monitors import SimulatedProvider, make_design
    >>> pair = {"source": 0, "target": 2, "strength": 0.1}
    >>> chip = SimulatedProvider(qubits=4, crosstalk=[pair]).connect()
    >>> analyze(chip.measure(make_design(range(4)))).clusters
    (Cluster(qubits=(0, 2), neighbours=()),)
    """
    tallies = tally(recording)
    run = diagnose(tallies, min_strength)
    if raw_coefficients:
        known = run.estimates.pairs.select("source", "target", "coefficient").drop_nulls()
        links = {(source, target): value for source, target, value in known.iter_rows()}
        joint_flips = {}
    else:
        links = run.estimates.links()
        joint_flips = run.estimates.joint_links()
    clusters = find_clusters(
        recording.qubits, links, joint_flips=joint_flips, max_size=max_size, alpha=alpha, seed=seed
    )
    has_x_or_y = (run.causes.usable.prepared > 1).any()
    return Analysis(
        recording=recording,
        clusters=clusters,
        diagnoses=run.diagnoses,
        unusable=run.unusable,
        tallies=tallies,
        usable_tallies=run.causes.usable,
        estimates=run.estimates,
        quantum=quantum_estimates(run.causes, min_strength) if has_x_or_y else None,
    )


def _left_join(left: pl.DataFrame, right: pl.DataFrame, *keys: str) -> pl.DataFrame:
    return left.join(right, on=list(keys), how="left", maintain_order="left")
