"""Applies a noise model, or its inverse, to a few qubits at a time.

An observable that is a product over qubits has, in each shot, a value that is a product over
groups of clusters. So no matrix is larger than one group, however many qubits there are.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from ..core.errors import InputError
from ..core.recording import Floats
from ..tomography.basis import basis_states
from .cluster_noise import ClusterNoise

if TYPE_CHECKING:
    from .noise_model import NoiseModel

# Measured neighbours are inverted along with their cluster up to this size, and then averaged.
_MAX_GROUP_QUBITS = 8
# Unmeasured neighbours past this many are averaged for each cluster on its own.
_MAX_SHARED = 4
# Below this, 1 − P(1|0) − P(0|1) would have the inverse magnify noise more than twentyfold.
MIN_CONTRAST = 0.05


class Group:
    """The noise of some clusters, as a map from states of `observed` to states of `wanted`."""

    def __init__(
        self,
        model: "NoiseModel",
        outputs: tuple[int, ...],
        inputs: tuple[int, ...],
        given: Mapping[int, int],
        *,
        inverse: bool,
    ) -> None:
        self.wanted, self.observed = (inputs, outputs) if inverse else (outputs, inputs)
        self._inverse = inverse
        clusters = dict.fromkeys(map(model.noise_of, outputs))
        # The paper's Λ_av: a neighbour that clusters share has one state for all of them.
        uses = Counter(q for c in clusters for q in c.inputs if q not in inputs and q not in given)
        shared = [qubit for qubit, times in uses.most_common(_MAX_SHARED) if times > 1]
        self._variants: list[list[tuple[ClusterNoise, Floats, Floats]]] = []
        for bits in product((0, 1), repeat=len(shared)):
            fixed = {**given, **dict(zip(shared, bits, strict=True))}
            self._variants.append([(c, *c.embedding(outputs, inputs, fixed)) for c in clusters])
        matrix = np.zeros((1 << len(outputs), 1 << len(inputs)))
        for parts in self._variants:
            matrix += np.prod(_factors(parts), axis=0) / len(self._variants)
        self.operator: Floats = _inverted(matrix, outputs) if inverse else matrix

    def gradients(self, outer: Floats) -> Iterator[tuple[ClusterNoise, Floats]]:
        """Turn gradients in `operator` into gradients in each cluster's matrix."""
        if self._inverse:
            outer = -self.operator.T @ outer @ self.operator.T
        for parts in self._variants:
            factors = _factors(parts)
            for place, (cluster, left, right) in enumerate(parts):
                others = np.prod(factors[:place] + factors[place + 1 :], axis=0)
                yield cluster, left.T @ (outer * others) @ right.T / len(self._variants)


def _factors(parts: list[tuple[ClusterNoise, Floats, Floats]]) -> list[Floats]:
    return [left @ cluster.matrix @ right for cluster, left, right in parts]


class Transform:
    """Prediction, or with `inverse` mitigation, for data on `qubits`."""

    def __init__(
        self, model: "NoiseModel", qubits: Sequence[int], given: Mapping[int, int], *, inverse: bool
    ) -> None:
        self.inverse = inverse
        self.column = {qubit: place for place, qubit in enumerate(qubits)}
        self._model, self._given = model, given
        self._groups: dict[tuple[int, ...], Group] = {}

    def groups(self, qubits: Sequence[int]) -> list[Group]:
        """The independent groups that an observable on these qubits involves."""
        if unknown := [qubit for qubit in qubits if qubit not in self.column]:
            raise InputError(f"Qubit {unknown[0]} is not among the qubits of the counts.")
        return [self._group(scope) for scope in self._scopes(qubits)]

    def _group(self, scope: tuple[int, ...]) -> Group:
        if scope not in self._groups:
            self._groups[scope] = Group(
                self._model, scope, self._inputs(scope), self._given, inverse=self.inverse
            )
        return self._groups[scope]

    def _inputs(self, scope: tuple[int, ...]) -> tuple[int, ...]:
        if self.inverse:
            return scope
        inputs = {q for qubit in scope for q in self._model.noise_of(qubit).inputs}
        return tuple(sorted(inputs & self.column.keys()))

    def _scopes(self, qubits: Sequence[int]) -> list[tuple[int, ...]]:
        def members(cluster: ClusterNoise) -> set[int]:
            return {q for q in cluster.qubits if q in self._readable or q in qubits}

        clusters = list(dict.fromkeys(map(self._model.noise_of, sorted(qubits))))
        scope = {cluster: members(cluster) for cluster in clusters}
        # Prediction knows the neighbours' states. Mitigation has to recover them as well.
        for cluster in clusters if self.inverse else ():
            for source in [
                self._model.noise_of(q) for q in cluster.neighbours if q in self._readable
            ]:
                merged = scope[cluster] | scope.get(source, members(source))
                if len(merged) <= _MAX_GROUP_QUBITS:
                    clusters += [] if source in scope else [source]
                    scope |= dict.fromkeys(map(self._model.noise_of, merged), merged)
        # An unmeasured qubit correlates the errors of all the clusters that it affects.
        first_user: dict[int, ClusterNoise] = {}
        for cluster in clusters:
            for hidden in [q for q in cluster.inputs if q not in self.column]:
                other = first_user.setdefault(hidden, cluster)
                merged = scope[cluster] | scope[other]
                small = len(self._inputs(tuple(merged))) <= _MAX_GROUP_QUBITS
                if small and hidden not in self._given:
                    scope |= dict.fromkeys(map(self._model.noise_of, merged), merged)
        return sorted({tuple(sorted(labels)) for labels in scope.values()})

    @cached_property
    def _readable(self) -> set[int]:
        """A dead mate or neighbour says nothing, so it counts as not measured."""
        return self.column.keys() & readable_qubits(self._model)


def readable_qubits(model: "NoiseModel") -> list[int]:
    """Those whose outcome says enough about their state for the noise to be undone."""
    contrast = np.abs(1 - model.errors.sum(axis=0))
    return [q for q, value in zip(model.qubits, contrast, strict=True) if value >= MIN_CONTRAST]


def _inverted(matrix: Floats, qubits: tuple[int, ...]) -> Floats:
    signs = 1 - 2 * basis_states(len(qubits))
    contrasts = np.abs(np.einsum("xq,xq->q", signs, matrix @ signs)) / len(matrix)
    # Several fair qubits together have a small singular value too, and are no fault.
    limit = max(MIN_CONTRAST * np.prod(np.sort(contrasts)[1:]), 1e-9)
    if np.linalg.svd(matrix, compute_uv=False)[-1] < limit:
        raise InputError(
            f"The noise on qubit {qubits[contrasts.argmin()]} cannot be undone: it reads almost "
            "the same for 0 and 1, so its matrix is nearly singular. Leave that qubit out."
        )
    return np.linalg.inv(matrix)
