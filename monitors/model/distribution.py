"""Marginals and expectation values of mitigated or predicted outcomes, with error bars."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import hypot, isfinite

import numpy as np

from ..core.errors import InputError
from ..core.recording import Floats
from ..tomography.basis import basis_states, checked_subset
from .counts import Counts
from .evaluation import Term, evaluate
from .transform import Transform

MAX_MARGINAL_QUBITS = 12
_BATCH_NUMBERS = 1 << 20


@dataclass(frozen=True)
class Estimate:
    value: float
    shot_stderr: float
    """From the finite shots of the counts."""
    model_stderr: float
    """From the finite data behind the model. Drift since then is not in it."""

    @property
    def stderr(self) -> float:
        return hypot(self.shot_stderr, self.model_stderr)


class Distribution:
    """The outcomes after mitigation or prediction. Only what is asked for is worked out."""

    def __init__(self, transform: Transform, counts: Counts) -> None:
        self._transform, self._counts = transform, counts

    @property
    def qubits(self) -> tuple[int, ...]:
        return self._counts.qubits

    def expectation(self, observable: Sequence[int] | Mapping[tuple[int, ...], float]) -> Estimate:
        """A Z string, as its qubits; or an Ising Hamiltonian, as Z strings → weights."""
        weights = observable if isinstance(observable, Mapping) else {tuple(observable): 1.0}
        terms: list[Term] = []
        for qubits, weight in weights.items():
            if (
                not isinstance(qubits, tuple)
                or len({*qubits}) < len(qubits)
                or not isfinite(weight)
            ):
                raise InputError(
                    f"The term {qubits!r}: {weight!r} is not valid; give a tuple of distinct "
                    "qubits and a finite weight, as in {(3, 5): 0.5}."
                )
            terms.append(Term(weight, qubits, np.tile([1.0, -1.0], (1, len(qubits), 1))))
        return Estimate(
            *evaluate(self._transform, terms, self._counts.bits, self._counts.weights)[0].tolist()
        )

    def marginal(
        self, qubits: Sequence[int] | None = None, *, project: bool = False
    ) -> dict[str, Estimate]:
        """Each outcome of these qubits, by default all, spelled in the counts' bit order.

        Mitigated values are unbiased quasi-probabilities, and may be negative. `project` moves
        them to the nearest probabilities; the errors stay those from before.
        """
        wanted = self.qubits if qubits is None else qubits
        labels = checked_subset(wanted, MAX_MARGINAL_QUBITS, "A marginal")
        labels = labels[::-1] if self._counts.bit_order == "qiskit" else labels
        groups = self._transform.groups(labels)
        # Rows that agree on every qubit that matters are merged first.
        needed = [self._transform.column[qubit] for group in groups for qubit in group.observed]
        keys = np.packbits(self._counts.bits[:, needed], axis=1)
        _, first, row = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        bits, weights = self._counts.bits[first], np.bincount(row, self._counts.weights) * 1.0
        projectors = np.eye(2)[basis_states(len(labels))]
        step = max(1, _BATCH_NUMBERS // sum(len(bits) + group.operator.size for group in groups))
        found = np.concatenate(
            [
                evaluate(
                    self._transform,
                    [Term(1.0, labels, projectors[start : start + step])],
                    bits,
                    weights,
                )
                for start in range(0, len(projectors), step)
            ]
        )
        if project:
            found[:, 0] = _nearest_probabilities(found[:, 0])
        return {f"{k:0{len(labels)}b}": Estimate(*row) for k, row in enumerate(found.tolist())}


def _nearest_probabilities(values: Floats) -> Floats:
    """The Euclidean projection: lower all values alike, and cut off at zero."""
    shifts = (np.cumsum(np.sort(values)[::-1]) - 1) / np.arange(1, len(values) + 1)
    return (values - shifts.max()).clip(0)
