"""A measurement on a few qubits, and the paper's figures of merit for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.errors import InputError
from ..core.qubits import Label, sort_labels
from ..core.recording import BLOCH_VECTORS, STATES, Floats
from .basis import basis_states, checked_subset
from .coefficients import average_case_coefficient, worst_case_coefficient

Operators = NDArray[np.inexact]
Case = Literal["worst", "average"]

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
# The worst case of a coherent POVM is a search over all sets of outcomes.
_MAX_COHERENT_QUBITS = 4
_PROJECTION_ROUNDS = 5000
_TOLERANCE = 1e-10


def state_code(state: str | int) -> int:
    """Return the code of a state such as `+` or 1. Raises `InputError` for an unknown one."""
    if str(state) not in tuple(STATES):
        raise InputError(f"There is no state {state!r}; choose among {', '.join(STATES)}.")
    return STATES.index(str(state))


@dataclass(frozen=True, eq=False)
class Povm:
    """A measurement on k qubits, as 2^k effects that are each a 2^k × 2^k matrix.

    `effects[x]` belongs to outcome x, and the first of `qubits` is its most significant bit.
    Raises `InputError` if the effects have another shape or a missing value.

    >>> povm = Povm.from_noise_matrix([7], [[0.98, 0.05], [0.02, 0.95]])
    >>> round(povm.distance(), 3), povm.coherence_strength()
    (0.05, 0.0)
    """

    qubits: tuple[Label, ...]
    effects: Operators

    def __post_init__(self) -> None:
        shape = (2 ** len(self.qubits),) * 3
        if np.shape(self.effects) != shape or not np.isfinite(self.effects).all():
            raise InputError(
                f"A POVM on {len(self.qubits)} qubits needs effects shaped {shape}, with no value "
                "missing."
            )

    @classmethod
    def from_noise_matrix(cls, qubits: Sequence[Label], matrix: ArrayLike) -> Self:
        """Return the classical detector whose chances are `matrix`: outcome × prepared state."""
        chances = np.asarray(matrix, complex)
        return cls(tuple(qubits), chances[..., None] * np.eye(chances.shape[-1]))

    @property
    def noise_matrix(self) -> Floats:
        """The classical part, as outcome × prepared state."""
        return np.einsum("xyy->xy", self.effects).real.copy()

    def distance(self, other: "Povm | None" = None, *, case: Case = "worst") -> float:
        """Return the worst-case or average-case distance to `other`, or to the ideal measurement.

        Raises `InputError` if `other` acts on other qubits, or for the worst case of a coherent
        POVM on more than four.
        """
        dimension = len(self.effects)
        other = other or self.from_noise_matrix(self.qubits, np.eye(dimension))
        if other.qubits != self.qubits:
            raise InputError(f"The POVMs act on {self.qubits} and {other.qubits}; make them agree.")
        gaps = self.effects - other.effects
        diagonals = np.einsum("xyy->xy", gaps).real
        if not _is_worst(case):
            squares = (abs(gaps) ** 2).sum(axis=(1, 2)) + diagonals.sum(axis=1) ** 2
            return float(np.sqrt(squares).sum() / (2 * dimension))
        if not (gaps * (1 - np.eye(dimension))).any():
            return float(abs(diagonals).sum(axis=0).max() / 2)
        checked_subset(self.qubits, _MAX_COHERENT_QUBITS, "The worst case of a coherent POVM")
        # A set of outcomes and its complement give gaps of opposite sign and equal size, so it
        # is enough to search the sets that lack the first outcome.
        events = np.tensordot(basis_states(dimension - 1), gaps[1:], 1)
        return float(abs(np.linalg.eigvalsh(events)).max())

    def coherence_strength(self, *, case: Case = "worst") -> float:
        """Return the distance between this POVM and its classical part."""
        return self.distance(self.from_noise_matrix(self.qubits, self.noise_matrix), case=case)

    def reduced(
        self, qubits: Sequence[Label], *, given: Mapping[Label, str | int] | None = None
    ) -> Self:
        """Return the POVM on `qubits` alone, summed over the other qubits' outcomes.

        Those others are in the states `given`, or else maximally mixed. Raises `InputError` for
        a qubit that the POVM lacks, or one that is both kept and given.
        """
        kept = checked_subset(qubits, len(self.qubits), "A reduced POVM")
        given = given or {}
        unknown = {*kept, *given} - {*self.qubits}
        if wrong := sort_labels(unknown or {*kept} & {*given}):
            raise InputError(f"Qubit {wrong[0]} must be one of {self.qubits}, kept or given.")
        others = [qubit for qubit in self.qubits if qubit not in kept]
        states = [_density(given.get(qubit)) for qubit in others]
        order = [self.qubits.index(qubit) for qubit in (*kept, *others)]
        width = len(self.qubits)
        # Put the kept qubits first in each of the three indices: outcome, row and column.
        axes = [part * width + place for part in range(3) for place in order]
        blocks = self.effects.reshape((2,) * 3 * width).transpose(axes)
        blocks = blocks.reshape((2 ** len(kept), 2 ** len(others)) * 3)
        effects = np.einsum("xyaibj,ji->xab", blocks, reduce(np.kron, states, np.ones((1, 1))))
        return replace(self, qubits=kept, effects=effects)

    def coefficient(
        self, source: Label, target: Label, *, case: Case = "worst", quantum: bool = True
    ) -> float:
        """Return the paper's correlation coefficient: how far the source moves the target's POVM.

        If not `quantum`, only the states 0 and 1 count. Raises `InputError` for an unknown qubit.
        """
        pair = self.reduced([target, source])
        if not quantum:
            pair = self.from_noise_matrix(pair.qubits, pair.noise_matrix)
        reads_one = pair.effects[2:].sum(axis=0).reshape(2, 2, 2, 2)
        response = np.einsum("aibj,mba,kji->mk", reads_one, PAULIS, PAULIS[1:]).real / 4
        largest = worst_case_coefficient if _is_worst(case) else average_case_coefficient
        return float(largest(response))

    def projected(self) -> Self:
        """Return the nearest valid POVM in Hilbert–Schmidt norm, by Dykstra's algorithm."""
        identity = np.eye(len(self.effects))
        effects = self.effects
        correction = 0
        for _ in range(_PROJECTION_ROUNDS):
            shifted = effects + correction + (identity - effects.sum(axis=0)) / len(effects)
            values, vectors = np.linalg.eigh(shifted)
            positive = (vectors * values.clip(0)[:, None]) @ vectors.conj().swapaxes(1, 2)
            moved = np.abs(positive - effects).max()
            effects = positive
            correction = shifted - positive
            if moved < _TOLERANCE:
                break
        # Rescale so that the effects sum exactly to the identity. This keeps them positive.
        values, vectors = np.linalg.eigh(effects.sum(axis=0))
        scale = (vectors / np.sqrt(values)) @ vectors.conj().T
        return replace(self, effects=scale @ effects @ scale)


def _density(state: str | int | None) -> Operators:
    bloch = np.zeros(3) if state is None else BLOCH_VECTORS[state_code(state)]
    return np.tensordot([1, *bloch], PAULIS, 1) / 2


def _is_worst(case: Case) -> bool:
    if case not in ("worst", "average"):
        raise InputError(f"There is no case {case!r}; choose worst or average.")
    return case == "worst"
