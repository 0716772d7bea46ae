"""The noise matrix of one cluster, and how it acts on a chosen set of qubits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..core.recording import Floats
from ..tomography.basis import basis_states, state_index


@dataclass(frozen=True, eq=False)
class ClusterNoise:
    qubits: tuple[int, ...]
    neighbours: tuple[int, ...]
    matrix: Floats
    """Outcomes of `qubits` × prepared states of `inputs`. Columns sum to one."""
    shots: Floats
    """Per column: how many independent shots would give its error, scatter included."""

    @property
    def inputs(self) -> tuple[int, ...]:
        return self.neighbours + self.qubits

    def embedding(
        self, outputs: Sequence[int], inputs: Sequence[int], given: Mapping[int, int]
    ) -> tuple[Floats, Floats]:
        """L and R such that L·matrix·R is this cluster's factor of P(outputs | inputs).

        Its other outcomes are summed over. Its other inputs are as `given`, or else averaged.
        """
        right = _agreement(self.inputs, inputs)
        for qubit, bits in zip(self.inputs, basis_states(len(self.inputs)).T, strict=True):
            if qubit not in inputs:
                right *= (bits == given[qubit])[:, None] if qubit in given else 0.5
        return _agreement(outputs, self.qubits), right

    def variance(self, gradient: Floats) -> Floats:
        """The variance that the fit's error gives quantities with these gradients in `matrix`."""
        # One shot spread over all outcomes keeps an error that was never seen from being certain.
        chances = (self.matrix * self.shots + 1 / len(self.matrix)) / (self.shots + 1)
        centred = gradient - (chances * gradient).sum(axis=-2, keepdims=True)
        return (chances * centred**2 / self.shots).sum(axis=(-2, -1))


def _agreement(first: Sequence[int], second: Sequence[int]) -> Floats:
    """States of `first` × states of `second`: one where they agree on the qubits they share."""
    shared = [qubit for qubit in first if qubit in second]
    rows, columns = (
        state_index(basis_states(len(labels))[:, [labels.index(qubit) for qubit in shared]])
        for labels in (first, second)
    )
    return (rows[:, None] == columns).astype(float)
