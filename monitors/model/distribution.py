"""Marginals and expectation values of mitigated or predicted outcomes, with error bars."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import hypot
from typing import Any

import numpy as np

from ..core.qubits import Label
from ..core.recording import Bytes, Floats
from ..tomography.basis import basis_states, checked_subset
from .caveats import MitigationWarning, impossible_warning
from .counts import BitOrder, Counts
from .evaluation import Term, evaluate
from .observables import read_observable
from .transform import Group, Transform

MAX_MARGINAL_QUBITS = 12
# A marginal's outcomes are worked out in batches of about this many numbers, to bound memory.
_BATCH_NUMBERS = 1 << 20


@dataclass(frozen=True)
class Estimate:
    """A value with its standard errors.

    >>> Estimate(0.5, shot_stderr=0.03, model_stderr=0.04).stderr
    0.05
    """

    value: float
    shot_stderr: float
    """From the finite shots of the counts."""
    model_stderr: float
    """From the finite data behind the model. Drift since then is not in it."""

    @property
    def stderr(self) -> float:
        """Both errors together."""
        return hypot(self.shot_stderr, self.model_stderr)


class Distribution:
    """The outcomes that `NoiseModel.mitigate` or `predict` gives. Values are computed on request.

    `warnings` lists the reasons for doubt found so far. Each is also issued, once, as a
    `MitigationWarning`.
    """

    def __init__(self, transform: Transform, counts: Counts, caveats: Iterable[str] = ()) -> None:
        self._transform = transform
        self._counts = counts
        self.warnings: tuple[str, ...] = ()
        self._warn(*counts.warnings, *caveats, frames_to_caller=4)

    @property
    def qubits(self) -> tuple[Label, ...]:
        """The labels that the bits were read as, the first classical bit first."""
        return self._counts.qubits

    @property
    def bit_order(self) -> BitOrder:
        """`left` if strings start with the first of `qubits`, `qiskit` if they end with it."""
        return self._counts.bit_order

    def expectation(
        self, observable: Sequence[Label] | Mapping[Any, float] | str | Any
    ) -> Estimate:
        """Return the expectation value of a diagonal observable.

        Args:
            observable: One of these:
                a list of labels, for the product of Z on those qubits;
                a string such as `"IIZZ"`, spelled like the counts' own outcomes;
                a mapping from tuples of labels, or from such strings, to weights;
                a Qiskit `SparsePauliOp` of I and Z, whose qubit k is classical bit k. If the
                counts came with their circuit, it may also have been through `apply_layout`.

        Raises:
            InputError: If it is malformed, or involves a qubit that was not measured or whose
                noise cannot be undone.
        """
        read = read_observable(observable, self._counts)
        terms = [
            Term(weight, qubits, np.tile([1.0, -1.0], (1, len(qubits), 1)))
            for weight, qubits in read.terms
        ]
        [row] = evaluate(self._transform, terms, self._counts.bits, self._counts.weights).tolist()
        estimate = Estimate(*row)
        self._warn(*read.warnings, self._if_impossible(str(read), estimate, read.allowed_range()))
        return estimate

    def marginal(
        self, qubits: Sequence[Label] | None = None, *, project: bool = False
    ) -> dict[str, Estimate]:
        """Return the probability of each outcome, spelled in the counts' bit order.

        Args:
            qubits: Up to 12 labels; by default, all that were measured.
            project: Mitigated values are unbiased quasi-probabilities, and may be negative.
                This moves them to the nearest probabilities. The errors stay as they were.

        Raises:
            InputError: For too many qubits, or one that was not measured or whose noise cannot
                be undone.
        """
        wanted = self.qubits if qubits is None else qubits
        labels = checked_subset(wanted, MAX_MARGINAL_QUBITS, "A marginal")
        table = self._outcome_table(labels[::-1] if self.bit_order == "qiskit" else labels)
        outcomes = [f"{index:0{len(labels)}b}" for index in range(len(table))]
        lowest = int(table[:, 0].argmin())
        what = f"The probability of {outcomes[lowest]}"
        self._warn(self._if_impossible(what, Estimate(*table[lowest]), (0, 1), tests=len(table)))
        if project:
            table[:, 0] = _nearest_probabilities(table[:, 0])
        return {key: Estimate(*row) for key, row in zip(outcomes, table.tolist(), strict=True)}

    def _outcome_table(self, labels: tuple[Label, ...]) -> Floats:
        """Outcomes in counting order × (probability, shot error, model error)."""
        groups = self._transform.groups(labels)
        bits, weights = self._distinct_rows(groups)
        projectors = np.eye(2)[basis_states(len(labels))]
        numbers_per_outcome = sum(len(bits) + group.operator.size for group in groups)
        batch = max(1, _BATCH_NUMBERS // numbers_per_outcome)
        tables = []
        for start in range(0, len(projectors), batch):
            term = Term(1.0, labels, projectors[start : start + batch])
            tables.append(evaluate(self._transform, [term], bits, weights))
        return np.concatenate(tables)

    def _distinct_rows(self, groups: list[Group]) -> tuple[Bytes, Floats]:
        """The counts, with rows merged that agree on every qubit these groups read."""
        columns = [self._transform.column[qubit] for group in groups for qubit in group.observed]
        keys = np.packbits(self._counts.bits[:, columns], axis=1)
        _, first, merged_row = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        weights = np.bincount(merged_row, self._counts.weights).astype(float)
        return self._counts.bits[first], weights

    def _if_impossible(
        self, what: str, estimate: Estimate, allowed: tuple[float, float], tests: int = 1
    ) -> str | None:
        return impossible_warning(
            what,
            value=estimate.value,
            stderr=estimate.stderr,
            allowed=allowed,
            shots=self._counts.weights.sum(),
            tests=tests,
        )

    def _warn(self, *texts: str | None, frames_to_caller: int = 3) -> None:
        for text in texts:
            if text and text not in self.warnings:
                self.warnings += (text,)
                warnings.warn(text, MitigationWarning, stacklevel=frames_to_caller)


def _nearest_probabilities(values: Floats) -> Floats:
    """The Euclidean projection onto the simplex: lower all values alike, and cut off at zero."""
    shifts = (np.cumsum(np.sort(values)[::-1]) - 1) / np.arange(1, len(values) + 1)
    return (values - shifts.max()).clip(0)
