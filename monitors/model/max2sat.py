"""Random MAX-2-SAT instances as Ising Hamiltonians, and their ground states."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError
from ..core.qubits import Label
from ..core.recording import Bytes, Floats, Integers
from ..tomography.basis import basis_states

CLAUSES_PER_QUBIT = 4
MAX_EXACT_QUBITS = 20
# The last sweeps are at zero temperature, so that no single flip improves the final state.
_TEMPERATURES = np.concatenate([np.linspace(4, 0.5, 120), np.zeros(8)])


@dataclass(frozen=True, eq=False)
class Instance:
    """H = Σ fields·Z + Σ couplings·ZZ, which is four times the violated clauses plus a constant."""

    fields: Floats
    pairs: Integers
    """2 × clauses: the columns of each clause's variables."""
    couplings: Floats
    state: Bytes
    """The state of lowest energy that was found, as one bit for each qubit."""

    def energy(self, spins: Floats) -> Floats:
        """Return the energy of each row of Z values, shaped … × qubits."""
        products = spins[..., self.pairs[0]] * spins[..., self.pairs[1]]
        return spins @ self.fields + products @ self.couplings

    def moved_to(self, state: Bytes) -> Self:
        """Return an equally likely instance with this ground state, by negating variables."""
        signs = np.where(state == self.state, 1, -1)
        couplings = self.couplings * signs[self.pairs].prod(axis=0)
        return replace(self, fields=self.fields * signs, couplings=couplings, state=state)

    def restricted(self, kept: NDArray[np.bool_]) -> Self:
        """Return the instance with only the terms on the qubits that the mask `kept` marks."""
        inside = kept[self.pairs].all(axis=0)
        return replace(
            self,
            fields=self.fields * kept,
            pairs=self.pairs[:, inside],
            couplings=self.couplings[inside],
        )


def ground_states(qubits: Sequence[Label], instances: int = 300, seed: int = 0) -> Bytes:
    """Return the states to prepare for a benchmark on a device, as bits shaped instances × qubits.

    `benchmark` with the same seed, given their recording as `held_out`, scores these instances.
    Raises `InputError` for fewer than two qubits, no instance, or a negative seed.

    >>> ground_states([4, 5, 6], instances=2).shape
    (2, 3)
    """
    return np.array([instance.state for instance in solved_instances(len(qubits), instances, seed)])


def solved_instances(width: int, count: int, seed: int) -> list[Instance]:
    """Draw `count` instances on `width` qubits, each with its ground state.

    Each has its own random stream, so asking for more leaves the first ones as they were.
    """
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
    """Exhaustive search, as a table of the first half's states against the second half's."""
    width = len(instance.fields)
    couplings = np.zeros((width, width), np.float32)
    np.add.at(couplings, tuple(np.sort(instance.pairs, axis=0)), instance.couplings)

    def states_and_energies(half: slice) -> tuple[Floats, Floats]:
        spins = 1 - 2 * basis_states(half.stop - half.start).astype(np.float32)
        return spins, ((spins @ couplings[half, half] + instance.fields[half]) * spins).sum(axis=1)

    first = slice(0, width // 2)
    second = slice(width // 2, width)
    first_spins, first_energies = states_and_energies(first)
    second_spins, second_energies = states_and_energies(second)
    energies = first_spins @ couplings[first, second] @ second_spins.T
    energies += first_energies[:, None]
    energies += second_energies
    row, column = np.unravel_index(energies.argmin(), energies.shape)
    return (np.concatenate([first_spins[row], second_spins[column]]) < 0).astype(np.uint8)


def _annealed(instances: list[Instance], seed: int) -> Bytes:
    """Simulated annealing with Metropolis sweeps, on all instances at once for speed."""
    # Imported late, because SciPy slows the start of every command.
    from scipy.sparse import csr_array

    count = len(instances)
    width = len(instances[0].fields)
    # Spin q of instance k has the index q·count + k, so that one qubit's spins are adjacent.
    ends = np.concatenate([each.pairs * count + k for k, each in enumerate(instances)], axis=1)
    couplings = np.concatenate([each.couplings for each in instances])
    matrix = csr_array((couplings, tuple(ends)), shape=(width * count,) * 2)
    matrix = csr_array(matrix + matrix.T)
    rows = [matrix[qubit * count : (qubit + 1) * count] for qubit in range(width)]
    fields = np.array([each.fields for each in instances]).T
    spins = np.ones((width, count))
    rng = np.random.default_rng(seed)
    for temperature in _TEMPERATURES:
        for qubit, allowed_rise in enumerate(temperature * rng.exponential(size=width)):
            rise = -2 * spins[qubit] * (fields[qubit] + rows[qubit] @ spins.ravel())
            spins[qubit, rise < allowed_rise] *= -1
    return (spins.T < 0).astype(np.uint8)
