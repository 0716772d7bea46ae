"""How basis states are numbered: in counting order, the first qubit most significant."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError
from ..core.qubits import Label, parse_labels
from ..core.recording import Integers


@cache
def basis_states(width: int) -> Integers:
    """Return all bit strings in counting order, as 2^width × width."""
    return np.arange(1 << width)[:, None] >> np.arange(width)[::-1] & 1


def state_index(bits: NDArray[np.integer]) -> Integers:
    """Return the position of each row of bits (… × width) among `basis_states`."""
    return bits @ (1 << np.arange(bits.shape[-1])[::-1])


def checked_subset(qubits: Sequence[Label], most: int, what: str) -> tuple[Label, ...]:
    """Return the labels of a subset that is small enough to list all its basis states.

    Raises `InputError`, whose message starts with `what`, unless there are 1 to `most` distinct
    qubits.
    """
    if not 1 <= len(qubits) <= most:
        raise InputError(f"{what} takes 1 to {most} qubits, not {len(qubits)}; choose a subset.")
    if len(set(qubits)) < len(qubits):
        raise InputError(f"{what} needs distinct qubits; got {list(qubits)}.")
    return parse_labels(qubits)
