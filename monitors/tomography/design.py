"""Which states to prepare."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from math import isqrt
from typing import Literal

import numpy as np

from ..core.errors import InputError
from ..core.qubits import Label, parse_labels
from ..core.recording import STATES, Bytes
from .order import shuffle_circuits

Protocol = Literal["ddot", "qdot"]
Layout = Literal["balanced", "random"]

# A pair of qubits has 4 states in DDOT and 36 in QDOT.
DEFAULT_CIRCUITS: dict[Protocol, int] = {"ddot": 256, "qdot": 1296}


@dataclass(frozen=True, eq=False)
class Design:
    """The circuits of one run, in the order to run them. `make_design` draws one.

    >>> Design(("A1", "A2"), np.array([[0, 1], [1, 1]], np.uint8), shots=100).circuits
    2
    """

    qubits: tuple[Label, ...]
    prepared: Bytes
    """Circuits × qubits: codes 0 to 5, for the states `0 1 + - r l`."""
    shots: int
    """For each circuit."""
    seed: int = 0
    number: int = 1
    """Which of its device's runs this is, counted from 1."""

    @property
    def circuits(self) -> int:
        """The number of circuits."""
        return len(self.prepared)


def make_design(
    qubits: Sequence[Label],
    *,
    shots: int = 128,
    circuits: int | None = None,
    protocol: Protocol = "ddot",
    layout: Layout = "balanced",
    witness_circuits: int = 0,
    cover: Sequence[Mapping[Label, int]] = (),
    seed: int = 0,
) -> Design:
    """Draw the circuits of one run, each to be repeated `shots` times.

    DDOT prepares 0 and 1, and QDOT all six Pauli eigenstates. The `balanced` layout rounds
    `circuits` up to whole blocks; `random` is the paper's uniform draw.

    `witness_circuits` adds circuits of X and Y eigenstates alone. `cover` lists partial states,
    as label → bit, that must occur; a circuit is added for each that the draw lacks. Raises
    `InputError` for a repeated qubit or an argument out of range.

    >>> make_design(range(127)).prepared.shape
    (256, 127)
    """
    labels = parse_labels(qubits)
    if protocol not in DEFAULT_CIRCUITS:
        raise InputError(f"There is no protocol {protocol!r}; choose ddot or qdot.")
    if layout not in ("balanced", "random"):
        raise InputError(f"There is no layout {layout!r}; choose balanced or random.")
    if witness_circuits < 0 or seed < 0:
        raise InputError("A design's witness circuits and its seed must be zero or more.")
    wanted = DEFAULT_CIRCUITS[protocol] if circuits is None else circuits
    if not labels or wanted < 1 or shots < 1:
        raise InputError("A design needs distinct qubits, and at least one circuit and one shot.")
    rng = np.random.default_rng(seed)
    states = 2 if protocol == "ddot" else len(STATES)
    if layout == "random":
        prepared = rng.integers(states, size=(wanted, len(labels)), dtype=np.uint8)
    elif protocol == "ddot":
        prepared = _orthogonal_blocks(len(labels), wanted, rng)
    else:
        prepared = _even_columns(len(labels), wanted, range(states), rng)
    if witness_circuits:
        witnesses = _even_columns(len(labels), witness_circuits, range(2, len(STATES)), rng)
        prepared = np.concatenate([prepared, witnesses])
    prepared = _covering(prepared, labels, cover, rng)
    return Design(labels, shuffle_circuits(prepared, rng), shots, seed)


def _orthogonal_blocks(width: int, circuits: int, rng: np.random.Generator) -> Bytes:
    """An orthogonal array of strength 3: any three qubits see their eight states equally often.

    Each block is a Hadamard matrix stacked on its negative, with fresh columns and signs.
    """
    order = _best_order(width, circuits)
    hadamard = _paley(order)
    block = np.concatenate([hadamard, 1 - hadamard])
    return np.concatenate(
        [
            block[:, rng.permutation(order)[:width]] ^ rng.integers(2, size=width, dtype=np.uint8)
            for _ in range(-(-circuits // len(block)))
        ]
    )


def _best_order(width: int, circuits: int) -> int:
    """The size of the Hadamard matrix whose whole blocks exceed `circuits` least.

    Among equals it is the largest, in which a qubit least resembles a product of others.
    """
    orders = []
    for order in count(4, 4):
        if order >= width and _is_prime(order - 1):
            orders.append(order)
            if 2 * order >= min(circuits, 4096):
                break
    return min(orders, key=lambda order: (-(-circuits // (2 * order)) * 2 * order, -order))


def _is_prime(number: int) -> bool:
    return all(number % divisor for divisor in range(2, isqrt(number) + 1))


def _paley(order: int) -> Bytes:
    """Paley's Hadamard matrix, as bits, for a prime `order` − 1 that is 3 modulo 4."""
    prime = order - 1
    index = np.arange(prime)
    is_square = np.zeros(prime, np.uint8)
    is_square[index**2 % prime] = 1
    matrix = np.zeros((order, order), np.uint8)
    matrix[1:, 1:] = is_square[(index[:, None] - index) % prime]
    return matrix


def _even_columns(width: int, circuits: int, codes: range, rng: np.random.Generator) -> Bytes:
    """Each qubit sees each of `codes` equally often, in an order of its own."""
    column = np.repeat(np.array(codes, np.uint8), -(-circuits // len(codes)))
    return rng.permuted(np.tile(column[:, None], width), axis=0)


def _covering(
    prepared: Bytes,
    labels: tuple[Label, ...],
    cover: Sequence[Mapping[Label, int]],
    rng: np.random.Generator,
) -> Bytes:
    """Add a circuit, random on the other qubits, for each partial state that none prepares."""
    for partial in cover:
        if not set(partial) <= set(labels):
            continue
        columns = [labels.index(qubit) for qubit in partial]
        bits = list(partial.values())
        if not (prepared[:, columns] == bits).all(axis=1).any():
            row = rng.integers(2, size=(1, len(labels)), dtype=np.uint8)
            row[0, columns] = bits
            prepared = np.concatenate([prepared, row])
    return prepared
