"""Random MAX-2-SAT instances as Ising Hamiltonians, and their ground states."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError
from ..core.recording import Bytes, Floats, Integers
from ..tomography.basis import basis_states

CLAUSES_PER_QUBIT = 4
MAX_EXACT_QUBITS = 20
# Cooling to zero, then a few sweeps there so that no single flip improves the state.
_TEMPERATURES = np.concatenate([np.linspace(4, 0.5, 120), np.zeros(8)])


@dataclass(frozen=True, eq=False)
class Instance:
    """H = Σ fields·Z + Σ couplings·ZZ: four times the violated clauses, less a constant."""

    fields: Floats
    pairs: Integers
    """2 × clauses: the columns of each clause's variables."""
    couplings: Floats
    state: Bytes
    """The lowest state found."""

    def energy(self, spins: Floats) -> Floats:
        """Of each row of Z values."""
        products = spins[..., self.pairs[0]] * spins[..., self.pairs[1]]
        return spins @ self.fields + products @ self.couplings

    def moved_to(self, state: Bytes) -> Self:
        """Negate variables, which gives an equally likely instance with this ground state."""
        signs = np.where(state == self.state, 1, -1)
        couplings = self.couplings * signs[self.pairs].prod(axis=0)
        return replace(self, fields=self.fields * signs, couplings=couplings, state=state)

    def restricted(self, kept: NDArray[np.bool_]) -> Self:
        """Without the terms that involve any other qubit."""
        inside = kept[self.pairs].all(axis=0)
        pairs, couplings = self.pairs[:, inside], self.couplings[inside]
        return replace(self, fields=self.fields * kept, pairs=pairs, couplings=couplings)


def ground_states(qubits: Sequence[int], instances: int = 300, seed: int = 0) -> Bytes:
    """The states to prepare for a benchmark on a device: instances × qubits.

    `benchmark` with the same seed, given their recording as `held_out`, scores these instances.
    """
    return np.array([instance.state for instance in solved_instances(len(qubits), instances, seed)])


def solved_instances(width: int, count: int, seed: int) -> list[Instance]:
    """Asking for more instances leaves the first ones as they were."""
    if width < 2 or count < 1 or seed < 0:
        raise InputError(
            "A benchmark needs two qubits or more, an instance or more, and a seed from zero up."
        )
    drawn = [_draw(width, np.random.default_rng([seed, number])) for number in range(count)]
    states = map(_exact, drawn) if width <= MAX_EXACT_QUBITS else _annealed(drawn, seed)
    return [replace(instance, state=state) for instance, state in zip(drawn, states, strict=True)]


def _draw(width: int, rng: np.random.Generator) -> Instance:
    clauses = CLAUSES_PER_QUBIT * width
    first = rng.integers(width, size=clauses)
    pairs = np.array([first, (first + rng.integers(1, width, size=clauses)) % width])
    signs = rng.choice([-1.0, 1.0], pairs.shape)
    fields = np.bincount(pairs.ravel(), signs.ravel(), width).astype(float)
    return Instance(fields, pairs, signs.prod(axis=0), np.zeros(width, np.uint8))


def _exact(instance: Instance) -> Bytes:
    """Try every state, as a table of the first half's states against the second's."""
    width = len(instance.fields)
    matrix = np.zeros((width, width), np.float32)
    np.add.at(matrix, tuple(np.sort(instance.pairs, axis=0)), instance.couplings)
    halves = slice(width // 2), slice(width // 2, width)
    first, second = (1 - 2 * basis_states(len(matrix[h])).astype(np.float32) for h in halves)
    energies = first @ matrix[halves] @ second.T
    for spins, half, view in zip((first, second), halves, (energies.T, energies), strict=True):
        view += ((spins @ matrix[half, half] + instance.fields[half]) * spins).sum(axis=1)
    row, column = np.unravel_index(energies.argmin(), energies.shape)
    return (np.concatenate([first[row], second[column]]) < 0).astype(np.uint8)


def _annealed(instances: list[Instance], seed: int) -> Bytes:
    """Metropolis sweeps over all instances at once. They share their random numbers."""
    # Imported here to keep it out of every command's start.
    from scipy.sparse import csr_array

    count, width = len(instances), len(instances[0].fields)
    # Spin q of instance k has place q·count + k, so that one qubit's spins are adjacent.
    ends = np.concatenate([each.pairs * count + k for k, each in enumerate(instances)], axis=1)
    couplings = np.concatenate([each.couplings for each in instances])
    matrix = csr_array((couplings, tuple(ends)), shape=(width * count,) * 2)
    matrix = csr_array(matrix + matrix.T)
    rows = [matrix[qubit * count : (qubit + 1) * count] for qubit in range(width)]
    fields = np.array([each.fields for each in instances]).T
    spins, rng = np.ones((width, count)), np.random.default_rng(seed)
    for temperature in _TEMPERATURES:
        for qubit, allowed in enumerate(temperature * rng.exponential(size=width)):
            rise = -2 * spins[qubit] * (fields[qubit] + rows[qubit] @ spins.ravel())
            spins[qubit, rise < allowed] *= -1
    return (spins.T < 0).astype(np.uint8)
