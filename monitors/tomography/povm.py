"""A measurement on a few qubits, and the paper's figures of merit for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.errors import InputError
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
    if str(state) not in tuple(STATES):
        raise InputError(f"There is no state {state!r}; choose among {', '.join(STATES)}.")
    return STATES.index(str(state))


@dataclass(frozen=True, eq=False)
class Povm:
    """`effects[x]` belongs to outcome x. The first of `qubits` is the most significant bit."""

    qubits: tuple[int, ...]
    effects: Operators

    def __post_init__(self) -> None:
        shape = (2 ** len(self.qubits),) * 3
        if np.shape(self.effects) != shape or not np.isfinite(self.effects).all():
            raise InputError(
                f"A POVM on {len(self.qubits)} qubits needs effects shaped {shape}, with no value "
                "missing."
            )

    @classmethod
    def from_noise_matrix(cls, qubits: Sequence[int], matrix: ArrayLike) -> Self:
        """The classical detector with these chances, as outcome × prepared state."""
        chances = np.asarray(matrix, complex)
        return cls(tuple(qubits), chances[..., None] * np.eye(chances.shape[-1]))

    @property
    def noise_matrix(self) -> Floats:
        """The classical part, as outcome × prepared state."""
        return np.einsum("xyy->xy", self.effects).real.copy()

    def distance(self, other: "Povm | None" = None, *, case: Case = "worst") -> float:
        """To another POVM on the same qubits; by default, to the ideal measurement."""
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
        # A set of outcomes and its complement differ in sign alone, so one outcome stays out.
        events = np.tensordot(basis_states(dimension - 1), gaps[1:], 1)
        return float(abs(np.linalg.eigvalsh(events)).max())

    def coherence_strength(self, *, case: Case = "worst") -> float:
        """The distance to its own classical part."""
        return self.distance(self.from_noise_matrix(self.qubits, self.noise_matrix), case=case)

    def reduced(
        self, qubits: Sequence[int], *, given: Mapping[int, str | int] | None = None
    ) -> Self:
        """Forget the other qubits' outcomes. Their states are `given`, or else maximally mixed."""
        kept, given = checked_subset(qubits, len(self.qubits), "A reduced POVM"), given or {}
        if wrong := ({*kept, *given} - {*self.qubits}) or {*kept} & {*given}:
            raise InputError(f"Qubit {min(wrong)} must be one of {self.qubits}, kept or given.")
        others = [qubit for qubit in self.qubits if qubit not in kept]
        states = [_density(given.get(qubit)) for qubit in others]
        order, width = [self.qubits.index(qubit) for qubit in (*kept, *others)], len(self.qubits)
        axes = [part * width + place for part in range(3) for place in order]
        blocks = self.effects.reshape((2,) * 3 * width).transpose(axes)
        blocks = blocks.reshape((2 ** len(kept), 2 ** len(others)) * 3)
        effects = np.einsum("xyaibj,ji->xab", blocks, reduce(np.kron, states, np.ones((1, 1))))
        return replace(self, qubits=kept, effects=effects)

    def coefficient(
        self, source: int, target: int, *, case: Case = "worst", quantum: bool = True
    ) -> float:
        """How far the source's state can move the target's POVM; if not `quantum`, as 0 or 1."""
        pair = self.reduced([target, source])
        if not quantum:
            pair = self.from_noise_matrix(pair.qubits, pair.noise_matrix)
        reads_one = pair.effects[2:].sum(axis=0).reshape(2, 2, 2, 2)
        response = np.einsum("aibj,mba,kji->mk", reads_one, PAULIS, PAULIS[1:]).real / 4
        largest = worst_case_coefficient if _is_worst(case) else average_case_coefficient
        return float(largest(response))

    def projected(self) -> Self:
        """The nearest valid POVM in Hilbert–Schmidt norm, by Dykstra's alternating projections."""
        identity = np.eye(len(self.effects))
        effects, correction = self.effects, 0
        for _ in range(_PROJECTION_ROUNDS):
            shifted = effects + correction + (identity - effects.sum(axis=0)) / len(effects)
            values, vectors = np.linalg.eigh(shifted)
            positive = (vectors * values.clip(0)[:, None]) @ vectors.conj().swapaxes(1, 2)
            moved = np.abs(positive - effects).max()
            effects, correction = positive, shifted - positive
            if moved < _TOLERANCE:
                break
        # Rescaling takes up what is left of the sum's error, and keeps the effects positive.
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
