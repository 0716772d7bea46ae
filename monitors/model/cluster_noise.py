"""The noise matrix of one cluster, and how it acts on a chosen set of qubits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from ..core.qubits import Label
from ..core.recording import Floats
from ..tomography.basis import basis_states, state_index


@dataclass(frozen=True, eq=False)
class ClusterNoise:
    """How a cluster is read, for each state of its own qubits and its neighbours."""

    qubits: tuple[Label, ...]
    neighbours: tuple[Label, ...]
    matrix: Floats
    """Outcomes of `qubits` × prepared states of `inputs`. Columns sum to one."""
    shots: Floats
    """Per column: the effective sample size, which allows for scatter between circuits."""

    @property
    def inputs(self) -> tuple[Label, ...]:
        """The qubits whose states select a column, most significant first."""
        return self.neighbours + self.qubits

    def embedding(
        self, outputs: Sequence[Label], inputs: Sequence[Label], given: Mapping[Label, int]
    ) -> tuple[Floats, Floats]:
        """Return L and R such that L·matrix·R is this cluster's factor of P(outputs | inputs).

        The cluster's other outcomes are summed over. Its other inputs are fixed to the bit in
        `given`, or else averaged over 0 and 1.
        """
        right = _agreement(self.inputs, inputs)
        for qubit, bits in zip(self.inputs, basis_states(len(self.inputs)).T, strict=True):
            if qubit not in inputs:
                right *= (bits == given[qubit])[:, None] if qubit in given else 0.5
        return _agreement(outputs, self.qubits), right

    def variance(self, gradient: Floats) -> Floats:
        """Return the variance that the fit's error gives to quantities computed from `matrix`.

        `gradient` holds their derivatives, shaped … × outcomes × states. This is the delta
        method, with each column a multinomial sample.
        """
        # One extra shot, spread over all outcomes, gives an unseen outcome a variance above zero.
        chances = (self.matrix * self.shots + 1 / len(self.matrix)) / (self.shots + 1)
        centred = gradient - (chances * gradient).sum(axis=-2, keepdims=True)
        return (chances * centred**2 / self.shots).sum(axis=(-2, -1))


class DeviceNoise(Protocol):
    """What prediction and mitigation need of a `NoiseModel`."""

    @property
    def qubits(self) -> tuple[Label, ...]: ...

    @property
    def errors(self) -> Floats: ...

    def noise_of(self, qubit: Label) -> ClusterNoise: ...


def _agreement(first: Sequence[Label], second: Sequence[Label]) -> Floats:
    """States of `first` × states of `second`: one where they agree on the qubits they share."""
    shared = [qubit for qubit in first if qubit in second]

    def shared_state(labels: Sequence[Label]) -> Floats:
        columns = [labels.index(qubit) for qubit in shared]
        return state_index(basis_states(len(labels))[:, columns]).astype(float)

    return (shared_state(first)[:, None] == shared_state(second)).astype(float)
