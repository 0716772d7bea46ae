"""The mean of observables under a `Transform`, with errors from the shots and from the model."""

from typing import NamedTuple

import numpy as np

from ..core.qubits import Label
from ..core.recording import Bytes, Floats, Integers
from ..tomography.basis import basis_states, state_index
from .cluster_noise import ClusterNoise
from .transform import Group, Transform


class Term(NamedTuple):
    """A weighted product of one function per qubit, for a batch of observables at once."""

    weight: float
    qubits: tuple[Label, ...]
    functions: Floats
    """Observables × qubits × 2: each function's value for 0 and for 1."""


def evaluate(transform: Transform, terms: list[Term], bits: Bytes, counts: Floats) -> Floats:
    """Return observables × (mean, shot error, model error) for the sum of `terms`.

    `bits` is rows × qubits, and `counts` says how many shots each row stands for. The model
    error comes from the delta method, that is, to first order in the noise matrices.
    """
    observables = len(terms[0].functions) if terms else 1
    evaluation = _Evaluation(transform, bits, counts / counts.sum(), observables)
    for term in terms:
        evaluation.add(term)
    mean = evaluation.values @ evaluation.shares
    shot_variance = np.zeros(observables)
    # Prediction takes its input as exact.
    if transform.inverse:
        spread = (evaluation.values - mean[:, None]) ** 2 @ evaluation.shares
        shot_variance = spread / max(counts.sum() - 1, 1)
    return np.column_stack([mean, np.sqrt(shot_variance), np.sqrt(evaluation.model_variance())])


class _Evaluation:
    """Adds up terms row by row, along with their derivatives by each group's operator."""

    def __init__(self, transform: Transform, bits: Bytes, shares: Floats, observables: int) -> None:
        self.shares = shares
        self.values = np.zeros((observables, len(bits)))
        self._transform = transform
        self._bits = bits
        self._row_states: dict[Group, Integers] = {}
        self._gradients: dict[Group, Floats] = {}

    def add(self, term: Term) -> None:
        groups = self._transform.groups(term.qubits)
        tables = [_term_by_state(term, group) for group in groups]
        factors = [
            (table @ group.operator)[:, self._states(group)]
            for group, table in zip(groups, tables, strict=True)
        ]
        # A factor's derivative is the product of all the others. Running products from both
        # ends give that without dividing by a factor that may be zero.
        products_before = [np.full(self.values.shape, float(term.weight))]
        for factor in factors:
            products_before.append(products_before[-1] * factor)
        self.values += products_before[-1]
        product_after = self.shares
        for index in reversed(range(len(groups))):
            others = products_before[index] * product_after
            self._add_gradient(groups[index], tables[index], others)
            product_after = product_after * factors[index]

    def model_variance(self) -> Floats:
        by_cluster: dict[ClusterNoise, Floats] = {}
        for group, gradient in self._gradients.items():
            for cluster, part in group.gradients(gradient):
                by_cluster[cluster] = by_cluster.get(cluster, 0) + part
        variance = np.zeros(len(self.values))
        for cluster, gradient in by_cluster.items():
            variance += cluster.variance(gradient)
        return variance

    def _states(self, group: Group) -> Integers:
        """For each row, the index of its state on the qubits that the group reads."""
        if group not in self._row_states:
            columns = [self._transform.column[qubit] for qubit in group.observed]
            self._row_states[group] = state_index(self._bits[:, columns])
        return self._row_states[group]

    def _add_gradient(self, group: Group, table: Floats, others: Floats) -> None:
        observables = len(self.values)
        states = group.operator.shape[1]
        cells = np.arange(observables)[:, None] * states + self._states(group)
        by_state = np.bincount(cells.ravel(), others.ravel(), observables * states)
        gradient = table[..., None] * by_state.reshape(observables, 1, states)
        self._gradients[group] = self._gradients.get(group, 0) + gradient


def _term_by_state(term: Term, group: Group) -> Floats:
    """The term's factor for each state of the group, as observables × states."""
    table = np.ones((len(term.functions), len(group.operator)))
    for qubit, bits in zip(group.wanted, basis_states(len(group.wanted)).T, strict=True):
        if qubit in term.qubits:
            table *= term.functions[:, term.qubits.index(qubit), bits]
    return table
