"""Energies of many two-body Hamiltonians under one model, as the benchmarks need them.

The values equal those of `Distribution.expectation`. Leaving out its error bars, and treating
most terms together, makes hundreds of Hamiltonians affordable.
"""

from collections.abc import Sequence

import numpy as np

from ..core.qubits import Label
from ..core.recording import Bytes, Floats
from ..tomography.basis import basis_states, state_index
from .cluster_noise import DeviceNoise
from .max2sat import Instance
from .transform import Transform

# The columns that a group reads, and a Z string's value for each of their states.
_Table = tuple[list[int], Floats]


class Energies:
    """Mitigated energies, or without `inverse` predicted ones.

    `qubits` are those of the model that the instances act on.
    """

    def __init__(self, model: DeviceNoise, qubits: Sequence[Label], *, inverse: bool) -> None:
        width = len(model.qubits)
        self._qubits = model.qubits
        self._transform = Transform(model, model.qubits, {}, inverse=inverse)
        self._cached_tables: dict[tuple[int, ...], list[_Table]] = {}
        # For most qubits Z depends on their own bit alone. This holds its value for 0 and for 1.
        self._independent_z = np.zeros((2, width, 1))
        self._dependent_columns: list[int] = []
        # True for two qubits whose groups overlap, so that ⟨ZZ⟩ is not the product of their ⟨Z⟩.
        self._correlated = np.zeros((width, width), bool)
        columns_using: dict[Label, list[int]] = {}
        for qubit in qubits:
            column = self._transform.column[qubit]
            [(columns, table)] = self._tables((column,))
            if columns == [column]:
                self._independent_z[:, column, 0] = table
            else:
                self._dependent_columns.append(column)
            [group] = self._transform.groups([qubit])
            for member in group.wanted:
                columns_using.setdefault(member, []).append(column)
        for columns in columns_using.values():
            self._correlated[np.ix_(columns, columns)] = True

    def of(self, instance: Instance, bits: Bytes) -> Floats:
        """Return the energy of each shot, from bits shaped qubits × shots."""
        # Imported late, because SciPy slows the start of every command.
        from scipy.sparse import csr_array

        z_of_0, z_of_1 = self._independent_z
        spins = z_of_0 + (z_of_1 - z_of_0) * bits
        for column in self._dependent_columns:
            spins[column] = self._z_string((column,), bits)

        correlated = self._correlated[tuple(instance.pairs)]
        independent_couplings = csr_array(
            (instance.couplings[~correlated], tuple(instance.pairs[:, ~correlated])),
            shape=self._correlated.shape,
        )
        energies = instance.fields @ spins
        energies += np.einsum("qs,qs->s", spins, independent_couplings @ spins)
        pairs = np.sort(instance.pairs[:, correlated], axis=0).T.tolist()
        for pair, coupling in zip(pairs, instance.couplings[correlated], strict=True):
            energies += coupling * self._z_string(tuple(pair), bits)
        return energies

    def _z_string(self, term: tuple[int, ...], bits: Bytes) -> Floats:
        factors = [table[state_index(bits[columns].T)] for columns, table in self._tables(term)]
        return np.prod(factors, axis=0)

    def _tables(self, term: tuple[int, ...]) -> list[_Table]:
        """One table for each group that the Z string on these columns involves."""
        if term not in self._cached_tables:
            qubits = [self._qubits[column] for column in term]
            tables = []
            for group in self._transform.groups(qubits):
                in_term = [qubit in qubits for qubit in group.wanted]
                bits = basis_states(len(group.wanted))[:, in_term]
                columns = [self._transform.column[qubit] for qubit in group.observed]
                tables.append((columns, (1 - 2 * bits).prod(axis=1) @ group.operator))
            self._cached_tables[term] = tables
        return self._cached_tables[term]
