"""The clusters-and-neighbours noise model; without clusters, the tensor-product model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..core.errors import InputError
from ..core.recording import Floats, Recording
from ..tomography.basis import checked_subset
from . import document
from .cluster_noise import ClusterNoise
from .clustering import Cluster
from .counts import BitOrder, read_counts
from .distribution import Distribution
from .transform import Group, Transform

# mthree's file is a list with a place for every label up to the largest.
_MAX_MTHREE_LABEL = 1_000_000
_MAX_MATRIX_QUBITS = 10


@dataclass(frozen=True, eq=False)
class NoiseModel:
    qubits: tuple[int, ...]
    errors: Floats
    """Prepared value × qubit: the chance of a misread. NaN if that value was never prepared."""
    shots: Floats
    """Likewise: how many independent shots would give its error, scatter included."""
    clusters: tuple[ClusterNoise, ...] = ()
    """Their matrices take the place of `errors` for their qubits."""
    warnings: tuple[str, ...] = ()
    uncovered: tuple[tuple[int, ...], ...] = ()
    """The sets of qubits that lacked some state, so that a smaller model stands in."""

    @property
    def missing(self) -> tuple[dict[int, int], ...]:
        """What the next design should `cover`, as label → bit.

        These are all states of each uncovered set, since a fresh draw lacks other ones.
        """
        return tuple(state for qubits in self.uncovered for state in Cluster(qubits).states())

    def matrix(self, qubits: Sequence[int], *, given: Mapping[int, int] | None = None) -> Floats:
        """P(outcome | prepared) on these qubits, the first being the most significant bit.

        Mates and neighbours outside them are averaged over, unless their bit is `given`.
        """
        labels = checked_subset(qubits, _MAX_MATRIX_QUBITS, "A noise matrix")
        return Group(self, labels, labels, self._checked(given, labels), inverse=False).operator

    def mitigate(
        self,
        counts: Mapping[str, int] | Recording,
        qubits: Sequence[int] | None = None,
        *,
        bit_order: BitOrder = "left",
        given: Mapping[int, int] | None = None,
    ) -> Distribution:
        """What an ideal detector would have read, from one circuit's counts.

        `qubits` are the labels that were measured, by default all of the model's. In Qiskit's
        `bit_order` the first of them is the rightmost bit. Mates and neighbours that were not
        measured are averaged over, unless their bit is `given`: 0 for an idle qubit.
        """
        read = read_counts(counts, qubits, self.qubits, bit_order, whole=True)
        fixed = self._checked(given, read.qubits)
        return Distribution(Transform(self, read.qubits, fixed, inverse=True), read)

    def predict(
        self,
        ideal: Mapping[str, float] | Recording,
        qubits: Sequence[int] | None = None,
        *,
        bit_order: BitOrder = "left",
        given: Mapping[int, int] | None = None,
    ) -> Distribution:
        """What the device would read, from ideal counts or probabilities, taken as exact."""
        read = read_counts(ideal, qubits, self.qubits, bit_order, whole=False)
        fixed = self._checked(given, read.qubits)
        return Distribution(Transform(self, read.qubits, fixed, inverse=False), read)

    def _checked(self, given: Mapping[int, int] | None, used: Sequence[int]) -> Mapping[int, int]:
        if unknown := {*used, *(given or ())} - set(self.qubits):
            raise InputError(f"Qubit {min(unknown)} is not in the model; use the device's labels.")
        for qubit, bit in (given or {}).items():
            if qubit in used or bit not in (0, 1):
                raise InputError(f"Qubit {qubit} cannot be given as {bit!r}; fix others to 0 or 1.")
        return given or {}

    def noise_of(self, qubit: int) -> ClusterNoise:
        """The cluster that holds this qubit, be it the qubit alone."""
        if qubit not in self._noise:
            self._checked(None, [qubit])
            column = self.qubits.index(qubit)
            up, down = self.errors[:, column]
            if np.isnan(up + down):
                raise InputError(
                    f"Qubit {qubit} was never prepared in {int(np.isnan(down))}, so its noise is "
                    "unknown; leave it out, or fit a recording that prepares it in both 0 and 1."
                )
            matrix = np.array([[1 - up, down], [up, 1 - down]])
            self._noise[qubit] = ClusterNoise((qubit,), (), matrix, self.shots[:, column])
        return self._noise[qubit]

    @cached_property
    def _noise(self) -> dict[int, ClusterNoise]:
        return {qubit: cluster for cluster in self.clusters for qubit in cluster.qubits}

    def to_dict(self) -> dict[str, Any]:
        """The model as versioned JSON."""
        return {
            "format": document.FORMAT,
            "version": document.VERSION,
            "qubits": list(self.qubits),
            "p1_given_0": document.rounded(self.errors[0]),
            "p0_given_1": document.rounded(self.errors[1]),
            "shots_0": document.rounded_shots(self.shots[0]),
            "shots_1": document.rounded_shots(self.shots[1]),
            "clusters": [
                {
                    "qubits": list(cluster.qubits),
                    "neighbours": list(cluster.neighbours),
                    "columns": document.rounded_columns(cluster.matrix),
                    "shots": document.rounded_shots(cluster.shots),
                }
                for cluster in self.clusters
            ],
            "warnings": list(self.warnings),
            "uncovered": [list(qubits) for qubits in self.uncovered],
        }

    @classmethod
    def from_dict(cls, data: Any) -> Self:
        """Read what `to_dict` wrote. Keys that it does not know are passed over."""
        # Imported here to keep Pydantic out of the start of an analysis.
        from .schema import read_document

        read = read_document(data)
        return cls(
            read.qubits,
            np.array([read.p1_given_0, read.p0_given_1], float),
            np.array([read.shots_0, read.shots_1]),
            tuple(
                ClusterNoise(c.qubits, c.neighbours, np.array(c.columns).T, np.array(c.shots))
                for c in read.clusters
            ),
            read.warnings,
            tuple(read.uncovered),
        )

    def to_mthree(self) -> dict[str, Any]:
        """The JSON that mthree's `cals_from_file` loads: single qubits, so no cross-talk."""
        last = max(self.qubits, default=-1)
        if last > _MAX_MTHREE_LABEL:
            raise InputError(f"Label {last} is too large for mthree; export the JSON model.")
        cals: list[list[list[float]] | None] = [None] * (last + 1)
        for qubit, (up, down) in zip(self.qubits, self.errors.T.tolist(), strict=True):
            if not np.isnan(up + down):
                cals[qubit] = [[1 - up, down], [up, 1 - down]]
        seen = self.shots[self.shots > 0]
        shots = int(np.median(seen)) if seen.size else None
        return {"timestamp": None, "backend": None, "shots": shots, "cals": cals}
