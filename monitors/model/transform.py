"""Applies a noise model, or its inverse, to a few qubits at a time.

The noise of different clusters is independent. So an observable that is a product over qubits
can be worked out on small groups of clusters and multiplied, and no matrix is larger than one
group however many qubits there are.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ..core.errors import InputError
from ..core.qubits import Label, label_order, sort_labels
from ..core.recording import Floats
from ..tomography.basis import basis_states
from ..tomography.definitions import STUCK_CONTRAST
from .cluster_noise import ClusterNoise, DeviceNoise

# Measured neighbours are inverted along with their cluster up to this size, and then averaged.
_MAX_GROUP_QUBITS = 8
# Up to this many unmeasured neighbours that clusters share are averaged over jointly.
_MAX_SHARED_NEIGHBOURS = 4

# The qubits that are worked out together with each cluster.
_Grouping = dict[ClusterNoise, set[Label]]


class _Factor(NamedTuple):
    """One cluster's share of a group's matrix, which is left·cluster.matrix·right."""

    cluster: ClusterNoise
    left: Floats
    right: Floats

    def matrix(self) -> Floats:
        return self.left @ self.cluster.matrix @ self.right


class Group:
    """The noise of some clusters as one matrix, P(outputs | inputs), or its inverse.

    `operator` maps states of `observed`, the qubits of the data, to states of `wanted`, the
    qubits of the answer. Raises `InputError` if the inverse is wanted and nearly singular.
    """

    def __init__(
        self,
        model: DeviceNoise,
        outputs: tuple[Label, ...],
        inputs: tuple[Label, ...],
        given: Mapping[Label, int],
        *,
        inverse: bool,
    ) -> None:
        self.wanted = inputs if inverse else outputs
        self.observed = outputs if inverse else inputs
        self._inverse = inverse
        clusters = dict.fromkeys(map(model.noise_of, outputs))
        unknown = Counter(
            qubit
            for cluster in clusters
            for qubit in cluster.inputs
            if qubit not in inputs and qubit not in given
        )
        # A neighbour that clusters share has one state for all of them, as in the paper's Λ_av.
        shared = [q for q, users in unknown.most_common(_MAX_SHARED_NEIGHBOURS) if users > 1]
        self._cases: list[list[_Factor]] = []
        for bits in product((0, 1), repeat=len(shared)):
            fixed = {**given, **dict(zip(shared, bits, strict=True))}
            self._cases.append([_Factor(c, *c.embedding(outputs, inputs, fixed)) for c in clusters])
        matrix = np.zeros((1 << len(outputs), 1 << len(inputs)))
        for factors in self._cases:
            matrix += np.prod([factor.matrix() for factor in factors], axis=0) / len(self._cases)
        self.operator: Floats = _invert(matrix, outputs) if inverse else matrix

    def gradients(self, gradient: Floats) -> Iterator[tuple[ClusterNoise, Floats]]:
        """Turn derivatives by `operator` into derivatives by each cluster's matrix (chain rule)."""
        if self._inverse:
            gradient = -self.operator.T @ gradient @ self.operator.T
        for factors in self._cases:
            matrices = [factor.matrix() for factor in factors]
            for index, (cluster, left, right) in enumerate(factors):
                others = np.prod(matrices[:index] + matrices[index + 1 :], axis=0)
                yield cluster, left.T @ (gradient * others) @ right.T / len(self._cases)


class Transform:
    """Prediction, or with `inverse` mitigation, for data on `qubits`.

    `given` holds the known bits of qubits outside the data.
    """

    def __init__(
        self,
        model: DeviceNoise,
        qubits: Sequence[Label],
        given: Mapping[Label, int],
        *,
        inverse: bool,
    ) -> None:
        self.inverse = inverse
        self.column = {qubit: index for index, qubit in enumerate(qubits)}
        self._model = model
        self._given = given
        self._groups: dict[tuple[Label, ...], Group] = {}

    def groups(self, qubits: Sequence[Label]) -> list[Group]:
        """Return the independent groups that an observable on these qubits involves.

        Raises `InputError` for a qubit that is not in the data, or whose noise cannot be undone.
        """
        if unknown := [qubit for qubit in qubits if qubit not in self.column]:
            raise InputError(f"Qubit {unknown[0]} is not among the qubits of the counts.")
        clusters = dict.fromkeys(map(self._model.noise_of, sort_labels(qubits)))
        grouping = {cluster: self._members(cluster, qubits) for cluster in clusters}
        # Prediction knows the neighbours' true states. Mitigation has to recover them as well.
        if self.inverse:
            self._add_measured_neighbours(grouping, qubits)
        self._join_on_unmeasured_qubits(grouping)
        distinct = {tuple(sort_labels(members)) for members in grouping.values()}
        return [self._group(members) for members in sorted(distinct, key=_by_first_label)]

    def _group(self, outputs: tuple[Label, ...]) -> Group:
        if outputs not in self._groups:
            self._groups[outputs] = Group(
                self._model, outputs, self._inputs(outputs), self._given, inverse=self.inverse
            )
        return self._groups[outputs]

    def _inputs(self, outputs: tuple[Label, ...]) -> tuple[Label, ...]:
        if self.inverse:
            return outputs
        inputs = {other for qubit in outputs for other in self._model.noise_of(qubit).inputs}
        return tuple(sort_labels(inputs & self.column.keys()))

    def _members(self, cluster: ClusterNoise, asked: Sequence[Label]) -> set[Label]:
        return {qubit for qubit in cluster.qubits if qubit in self._readable or qubit in asked}

    def _merge(self, grouping: _Grouping, qubits: set[Label]) -> None:
        grouping |= dict.fromkeys(map(self._model.noise_of, qubits), qubits)

    def _add_measured_neighbours(self, grouping: _Grouping, asked: Sequence[Label]) -> None:
        # The list grows during the loop, so that neighbours of neighbours are added too.
        clusters = list(grouping)
        for cluster in clusters:
            measured = [qubit for qubit in cluster.neighbours if qubit in self._readable]
            for other in map(self._model.noise_of, measured):
                merged = grouping[cluster] | grouping.get(other, self._members(other, asked))
                if len(merged) <= _MAX_GROUP_QUBITS:
                    if other not in grouping:
                        clusters.append(other)
                    self._merge(grouping, merged)

    def _join_on_unmeasured_qubits(self, grouping: _Grouping) -> None:
        """An unmeasured qubit correlates the errors of all the clusters that it affects."""
        first_affected: dict[Label, ClusterNoise] = {}
        for cluster in list(grouping):
            for qubit in cluster.inputs:
                if qubit in self.column or qubit in self._given:
                    continue
                other = first_affected.setdefault(qubit, cluster)
                merged = grouping[cluster] | grouping[other]
                if len(self._inputs(tuple(merged))) <= _MAX_GROUP_QUBITS:
                    self._merge(grouping, merged)

    @cached_property
    def _readable(self) -> set[Label]:
        """The outcome of a stuck qubit says nothing, so it counts as not measured."""
        return self.column.keys() & readable_qubits(self._model)


def readable_qubits(model: DeviceNoise) -> list[Label]:
    """Return the qubits whose outcome says enough about their state for the noise to be undone."""
    contrasts = np.abs(1 - model.errors.sum(axis=0))
    return [q for q, value in zip(model.qubits, contrasts, strict=True) if value >= STUCK_CONTRAST]


def _by_first_label(qubits: tuple[Label, ...]) -> tuple[object, ...]:
    return label_order(qubits[0])


def _invert(matrix: Floats, qubits: tuple[Label, ...]) -> Floats:
    signs = 1 - 2 * basis_states(len(qubits))
    contrasts = np.abs(np.einsum("xq,xq->q", signs, matrix @ signs)) / len(matrix)
    # The smallest singular value is about the product of the contrasts. Only the worst qubit is
    # held to the limit, or several mediocre qubits would be refused together.
    limit = max(STUCK_CONTRAST * np.prod(np.sort(contrasts)[1:]), 1e-9)
    if np.linalg.svd(matrix, compute_uv=False)[-1] < limit:
        raise InputError(
            f"The noise on qubit {qubits[contrasts.argmin()]} cannot be undone: it reads almost "
            "the same for 0 and 1, so its matrix is nearly singular. Leave that qubit out."
        )
    return np.linalg.inv(matrix)
