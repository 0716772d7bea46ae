"""Energies of many two-body Hamiltonians under one model, as the benchmarks need them.

The values are those of `Distribution.expectation`, without its error bars and its cost per term.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ..core.recording import Bytes, Floats
from ..tomography.basis import basis_states, state_index
from .max2sat import Instance
from .noise_model import NoiseModel
from .transform import Transform


class Energies:
    def __init__(self, model: NoiseModel, qubits: Sequence[int], *, inverse: bool) -> None:
        """`qubits` are those of the model that the instances act on."""
        self._qubits = model.qubits
        self._transform = Transform(model, model.qubits, {}, inverse=inverse)
        self._tables: dict[tuple[int, ...], list[tuple[list[int], Floats]]] = {}
        # Most qubits' Z depends on their own bit alone, and those are handled all at once.
        self._alone = np.zeros((2, len(model.qubits), 1))
        self._others: list[int] = []
        users: dict[int, list[int]] = {}
        for qubit in qubits:
            column = self._transform.column[qubit]
            [(columns, table)] = self._tables_of((column,))
            if columns == [column]:
                self._alone[:, column, 0] = table
            else:
                self._others.append(column)
            for member in self._transform.groups([qubit])[0].wanted:
                users.setdefault(member, []).append(column)
        self._entwined = np.zeros((len(model.qubits),) * 2, bool)
        for columns in users.values():
            self._entwined[tuple(zip(*product(columns, repeat=2), strict=True))] = True

    def of(self, instance: Instance, bits: Bytes) -> Floats:
        """The energy of each shot, from bits shaped qubits × shots."""
        # Imported here to keep it out of every command's start.
        from scipy.sparse import csr_array

        spins = self._alone[0] + (self._alone[1] - self._alone[0]) * bits
        for column in self._others:
            spins[column] = self._z_string((column,), bits)
        apart = ~self._entwined[tuple(instance.pairs)]
        matrix = csr_array(
            (instance.couplings[apart], tuple(instance.pairs[:, apart])), shape=self._entwined.shape
        )
        energies = instance.fields @ spins + np.einsum("qs,qs->s", spins, matrix @ spins)
        together = np.sort(instance.pairs[:, ~apart], axis=0).T.tolist()
        for pair, coupling in zip(together, instance.couplings[~apart], strict=True):
            energies += coupling * self._z_string(tuple(pair), bits)
        return energies

    def _z_string(self, term: tuple[int, ...], bits: Bytes) -> Floats:
        factors = [table[state_index(bits[columns].T)] for columns, table in self._tables_of(term)]
        return np.prod(factors, axis=0)

    def _tables_of(self, term: tuple[int, ...]) -> list[tuple[list[int], Floats]]:
        """Per group, the columns that it reads and the Z string's value on each of their states."""
        if term not in self._tables:
            qubits, tables = [self._qubits[column] for column in term], []
            for group in self._transform.groups(qubits):
                bits = basis_states(len(group.wanted))[:, np.isin(group.wanted, qubits)]
                columns = [self._transform.column[qubit] for qubit in group.observed]
                tables.append((columns, (1 - 2 * bits).prod(axis=1) @ group.operator))
            self._tables[term] = tables
        return self._tables[term]
