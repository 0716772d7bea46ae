"""How basis states are numbered: in counting order, the first qubit most significant."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError
from ..core.recording import Integers


@cache
def basis_states(width: int) -> Integers:
    """All bit strings: 2^width × width."""
    return np.arange(1 << width)[:, None] >> np.arange(width)[::-1] & 1


def state_index(bits: NDArray[np.integer]) -> Integers:
    """The place of each row of bits among `basis_states`."""
    return bits @ (1 << np.arange(bits.shape[-1])[::-1])


def checked_subset(qubits: Sequence[int], most: int, what: str) -> tuple[int, ...]:
    """Refuse a set of qubits whose basis states would be too many to list."""
    if not 1 <= len(qubits) <= most:
        raise InputError(f"{what} takes 1 to {most} qubits, not {len(qubits)}; choose a subset.")
    if len(set(qubits)) < len(qubits):
        raise InputError(f"{what} needs distinct qubits; got {list(qubits)}.")
    return tuple(int(qubit) for qubit in qubits)
