"""The clusters-and-neighbours noise model; without clusters, the tensor-product model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..core.errors import InputError
from ..core.qubits import Label, has_names, sort_labels
from ..core.recording import Floats
from ..core.times import iso_time
from ..tomography.basis import checked_subset
from . import document
from .caveats import FiringAlert, age_warnings, alert_warnings, averaging_warnings
from .cluster_noise import ClusterNoise
from .clustering import Cluster
from .counts import BitOrder, Counts, read_counts
from .distribution import Distribution
from .transform import Group, Transform

# mthree's file is a list with a place for every label up to the largest.
_MAX_MTHREE_LABEL = 1_000_000
_MAX_MATRIX_QUBITS = 10


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """How a device misreads its qubits. `fit_model`, `from_dict` and `ddotd.client` make one.

    >>> errors = np.array([[0.0], [0.2]])  # Qubit 5 reads 0 for a fifth of its 1s.
    >>> model = NoiseModel((5,), errors, shots=np.full((2, 1), 10_000))
    >>> round(model.mitigate({"1": 800, "0": 200}, [5]).expectation([5]).value, 6)
    -1.0
    """

    qubits: tuple[Label, ...]
    errors: Floats
    """Prepared value × qubit: the chance of a misread. NaN if that value was never prepared."""
    shots: Floats
    """Prepared value × qubit: the effective sample size, allowing for scatter between circuits."""
    clusters: tuple[ClusterNoise, ...] = ()
    """Their matrices take the place of `errors` for their qubits."""
    warnings: tuple[str, ...] = ()
    uncovered: tuple[tuple[Label, ...], ...] = ()
    """The sets of qubits for which some state was not prepared, so that less could be fitted."""
    measured_at: Mapping[Label, datetime] = field(default_factory=dict)
    """When each qubit's figures were measured, for a model that came from the daemon."""
    started_at: datetime | None = None
    """When the device's newest run started. A fault may have made its figures unusable."""
    alerts: tuple[FiringAlert, ...] = ()
    """The alerts that were firing when the daemon served the model."""

    @property
    def missing(self) -> tuple[dict[Label, int], ...]:
        """What the next design should `cover`, as label → bit.

        These are all states of each uncovered set, since a new random design lacks other ones.
        """
        return tuple(state for qubits in self.uncovered for state in Cluster(qubits).states())

    def matrix(
        self, qubits: Sequence[Label], *, given: Mapping[Label, int] | None = None
    ) -> Floats:
        """Return P(outcome | prepared) on up to ten qubits, the first being the highest bit.

        Other qubits that affect them are averaged over 0 and 1, unless their bit is `given`.
        Raises `InputError` for a qubit that the model lacks.
        """
        labels = checked_subset(qubits, _MAX_MATRIX_QUBITS, "A noise matrix")
        known_bits = self._known_bits(labels, given, idle=False)
        return Group(self, labels, labels, known_bits, inverse=False).operator

    def mitigate(
        self,
        counts: Any,
        qubits: Any = None,
        *,
        bit_order: BitOrder | None = None,
        given: Mapping[Label, int] | None = None,
        idle: bool = False,
    ) -> Distribution:
        """Return what an ideal detector would have read.

        Whatever has to be assumed or averaged over gives a `MitigationWarning`.

        Args:
            counts: One circuit's outcomes: a mapping from bit strings to shots, a `Recording`,
                a Qiskit `BitArray` or sampler result, or a Braket result.
            qubits: Which qubit each bit was measured from: a list of labels, the transpiled
                Qiskit circuit, or mthree's mapping from classical bit to qubit. By default,
                those that `counts` names, or else all of the model's.
            bit_order: `left` if a string starts with the first qubit, `qiskit` if it ends with
                it. By default `qiskit` if `counts` or `qubits` is a Qiskit object, else `left`.
            given: The states, 0 or 1, of qubits that were not measured.
            idle: Whether all other unmeasured qubits were left in 0. If not, those that affect
                the measured ones are averaged over 0 and 1.

        Raises:
            InputError: If the counts are malformed, or name a qubit that the model lacks.
        """
        read = read_counts(
            counts, qubits, default_qubits=self.qubits, bit_order=bit_order, whole_shots=True
        )
        known_bits = self._known_bits(read.qubits, given, idle=idle)
        transform = Transform(self, read.qubits, known_bits, inverse=True)
        return Distribution(transform, read, self._caveats(read, known_bits))

    def predict(
        self,
        ideal: Any,
        qubits: Any = None,
        *,
        bit_order: BitOrder | None = None,
        given: Mapping[Label, int] | None = None,
        idle: bool = False,
    ) -> Distribution:
        """Return what the device would read, from ideal counts or probabilities taken as exact.

        The arguments, warnings and errors are those of `mitigate`.
        """
        read = read_counts(
            ideal, qubits, default_qubits=self.qubits, bit_order=bit_order, whole_shots=False
        )
        known_bits = self._known_bits(read.qubits, given, idle=idle)
        transform = Transform(self, read.qubits, known_bits, inverse=False)
        return Distribution(transform, read, self._caveats(read, known_bits))

    def _known_bits(
        self, measured: Sequence[Label], given: Mapping[Label, int] | None, *, idle: bool
    ) -> Mapping[Label, int]:
        """The states of the unmeasured qubits, as far as the caller knows them."""
        given = given or {}
        self._require_qubits([*measured, *given])
        for qubit, bit in given.items():
            if qubit in measured or bit not in (0, 1):
                raise InputError(
                    f"Qubit {qubit} cannot be given as {bit!r}; give 0 or 1, and only for qubits "
                    "that were not measured."
                )
        unmeasured = set(self.qubits).difference(measured) if idle else ()
        return {**dict.fromkeys(unmeasured, 0), **given}

    def _require_qubits(self, qubits: Iterable[Label]) -> None:
        if unknown := sort_labels(set(qubits) - set(self.qubits)):
            raise InputError(f"Qubit {unknown[0]} is not in the model; use the device's labels.")

    def _caveats(self, counts: Counts, known_bits: Mapping[Label, int]) -> list[str]:
        return [
            *averaging_warnings(self.clusters, counts.qubits, known_bits),
            *age_warnings(self.measured_at, self.started_at, counts.qubits),
            *alert_warnings(self.alerts, counts.qubits),
        ]

    def noise_of(self, qubit: Label) -> ClusterNoise:
        """Return the cluster that holds this qubit, or the qubit as a cluster of its own.

        Raises `InputError` if the model lacks the qubit, or one of its two errors.
        """
        if qubit not in self._noise_by_qubit:
            self._require_qubits([qubit])
            column = self.qubits.index(qubit)
            p1_given_0, p0_given_1 = self.errors[:, column]
            if np.isnan(p1_given_0 + p0_given_1):
                raise InputError(
                    f"Qubit {qubit} was never prepared in {int(np.isnan(p0_given_1))}, so its "
                    "noise is unknown; leave it out, or fit a recording that prepares it in both "
                    "0 and 1."
                )
            matrix = _assignment_matrix(p1_given_0, p0_given_1)
            self._noise_by_qubit[qubit] = ClusterNoise((qubit,), (), matrix, self.shots[:, column])
        return self._noise_by_qubit[qubit]

    @cached_property
    def _noise_by_qubit(self) -> dict[Label, ClusterNoise]:
        return {qubit: cluster for cluster in self.clusters for qubit in cluster.qubits}

    def to_dict(self) -> dict[str, Any]:
        """Return the model as versioned JSON, which `from_dict` reads."""
        written = {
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
        if self.started_at:
            written["started_at"] = iso_time(self.started_at)
        if self.measured_at:
            written["measured_at"] = [iso_time(self.measured_at[qubit]) for qubit in self.qubits]
            written["alerts"] = [
                {"name": alert.name, "qubits": list(alert.qubits), "summary": alert.summary}
                for alert in self.alerts
            ]
        return written

    @classmethod
    def from_dict(cls, data: Any) -> Self:
        """Read what `to_dict` or `ddotd model` wrote. Unknown keys are ignored.

        Raises `InputError` if it is damaged, or from a newer version of ddotd.
        """
        # Imported late, because an analysis does not need Pydantic.
        from .schema import read_document

        read = read_document(data)
        return cls(
            qubits=read.qubits,
            errors=np.array([read.p1_given_0, read.p0_given_1], float),
            shots=np.array([read.shots_0, read.shots_1]),
            clusters=tuple(
                ClusterNoise(c.qubits, c.neighbours, np.array(c.columns).T, np.array(c.shots))
                for c in read.clusters
            ),
            warnings=read.warnings,
            uncovered=tuple(read.uncovered),
            measured_at=read.times_by_qubit(),
            started_at=read.started_at,
            alerts=tuple(FiringAlert(a.name, a.qubits, a.summary) for a in read.alerts),
        )

    def to_mthree(self) -> dict[str, Any]:
        """Return the JSON that mthree's `cals_from_file` loads: single qubits, so no cross-talk.

        mthree knows qubits by number, so named qubits are numbered in the order of `qubits`.
        Raises `InputError` for a label above a million.
        """
        numbers = range(len(self.qubits)) if has_names(self.qubits) else map(int, self.qubits)
        errors = dict(zip(numbers, self.errors.T.tolist(), strict=True))
        last = max(errors, default=-1)
        if last > _MAX_MTHREE_LABEL:
            raise InputError(f"Label {last} is too large for mthree; export the JSON model.")
        cals: list[list[list[float]] | None] = [None] * (last + 1)
        for number, both in errors.items():
            if not np.isnan(both).any():
                cals[number] = _assignment_matrix(*both).tolist()
        seen = self.shots[self.shots > 0]
        shots = int(np.median(seen)) if seen.size else None
        return {"timestamp": None, "backend": None, "shots": shots, "cals": cals}


def _assignment_matrix(p1_given_0: float, p0_given_1: float) -> Floats:
    return np.array([[1 - p1_given_0, p0_given_1], [p1_given_0, 1 - p0_given_1]])
