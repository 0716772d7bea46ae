"""Everything that one recording shows."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import polars as pl

from .core.recording import Recording
from .core.text import name_qubits
from .diagnosis.diagnosis import Diagnosis
from .model.clustering import Cluster, find_clusters
from .model.fit import fit_model
from .model.noise_model import NoiseModel
from .tomography.caveats import caveats
from .tomography.definitions import STUCK_CONTRAST
from .tomography.estimators import DEFAULT_MIN_STRENGTH, Estimates, estimate
from .tomography.tallies import Tallies, tally

if TYPE_CHECKING:
    from .tomography.quantum import QuantumEstimates


@dataclass(frozen=True, eq=False)
class Analysis:
    """The result of `analyze`. Its tables have the columns of `ddotd analyze --json`.

    `tallies`, `estimates` and `quantum` serve the daemon, and are not part of the public API.
    """

    recording: Recording
    clusters: tuple[Cluster, ...]
    tallies: Tallies
    estimates: Estimates
    quantum: "QuantumEstimates | None"
    diagnoses: tuple[Diagnosis, ...] = ()
    """The causes found other than pairs and joint flips; none for a healthy run."""
    unusable: bool = False
    """Whether the run says nothing trustworthy about the chip. A diagnosis then says why."""

    @cached_property
    def model(self) -> NoiseModel:
        """The clusters-and-neighbours model on `clusters`."""
        return fit_model(self.recording, self.clusters, tallies=self.tallies)

    @property
    def readout(self) -> pl.DataFrame:
        if self.quantum is None:
            return self.estimates.readout
        return _beside(self.estimates.readout, self.quantum.readout, "qubit")

    @property
    def pairs(self) -> pl.DataFrame:
        """Every ordered pair. With QDOT, any state of the source can make one significant."""
        pairs = self.estimates.pairs.drop("^effect_.*$")
        if self.quantum is None:
            return pairs
        both = _beside(pairs, self.quantum.pairs, "source", "target")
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
        return (
            *self.recording.warnings,
            *caveats(self.recording.prepared, self.estimates),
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

    def to_dict(self, *, all_pairs: bool = False) -> dict[str, Any]:
        """What `ddotd analyze --json` prints. Circuits that show no pair at all list none."""

        def rows(frame: pl.DataFrame) -> list[dict[str, Any]]:
            shown = any(column.count() for column in frame.select(pl.col(pl.Float64)))
            return (frame if all_pairs and shown else frame.filter("significant")).to_dicts()

        document = {
            "qubits": list(self.recording.qubits),
            "circuits": self.recording.circuits,
            "shots": int(self.recording.shots.sum()),
            "readout": self.readout.to_dicts(),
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
    """Estimate readout errors and cross-talk, and cluster the qubits.

    A pair is significant if it is statistically certain and at least `min_strength`. Clusters
    of up to `max_size` qubits are built on those pairs, or, as in the paper, on all
    `raw_coefficients`; `alpha` is the paper's penalty on their size.
    """
    tallies = tally(recording)
    estimates = estimate(tallies, min_strength)
    if raw_coefficients:
        known = estimates.pairs.select("source", "target", "coefficient").drop_nulls()
        links, joint_flips = {(j, i): value for j, i, value in known.iter_rows()}, {}
    else:
        links, joint_flips = estimates.links(), estimates.joint_links()
    clusters = find_clusters(
        recording.qubits, links, joint_flips=joint_flips, max_size=max_size, alpha=alpha, seed=seed
    )
    quantum = None
    if (recording.prepared > 1).any():
        # Imported here to keep SciPy out of the start of a DDOT analysis.
        from .tomography.quantum import quantum_estimates

        quantum = quantum_estimates(recording, tallies, min_strength)
    return Analysis(recording, clusters, tallies, estimates, quantum)


def _beside(left: pl.DataFrame, right: pl.DataFrame, *keys: str) -> pl.DataFrame:
    return left.join(right, on=list(keys), how="left", maintain_order="left")
