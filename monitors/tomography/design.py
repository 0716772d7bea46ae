"""Which states to prepare."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from math import isqrt
from typing import Literal

import numpy as np

from ..core.errors import InputError
from ..core.recording import STATES, Bytes

Protocol = Literal["ddot", "qdot"]
Layout = Literal["balanced", "random"]

# A pair of qubits has 4 states in DDOT and 36 in QDOT.
DEFAULT_CIRCUITS: dict[Protocol, int] = {"ddot": 256, "qdot": 1296}


@dataclass(frozen=True, eq=False)
class Design:
    """The circuits of one run: a row of state codes each, in the order to run them."""

    qubits: tuple[int, ...]
    prepared: Bytes
    shots: int
    seed: int = 0
    number: int = 1
    """Which of its device's runs this is, counted from 1."""

    @property
    def circuits(self) -> int:
        return len(self.prepared)


def make_design(
    qubits: Sequence[int],
    *,
    shots: int = 128,
    circuits: int | None = None,
    protocol: Protocol = "ddot",
    layout: Layout = "balanced",
    witness_circuits: int = 0,
    cover: Sequence[Mapping[int, int]] = (),
    seed: int = 0,
) -> Design:
    """Draw a design. A balanced one rounds `circuits` up to whole blocks.

    `witness_circuits` adds circuits of X and Y eigenstates alone. `cover` lists partial states,
    as label → bit, that must occur; a circuit is added for each that the draw lacks.
    """
    labels = tuple(int(qubit) for qubit in qubits)
    if protocol not in DEFAULT_CIRCUITS:
        raise InputError(f"There is no protocol {protocol!r}; choose ddot or qdot.")
    if layout not in ("balanced", "random"):
        raise InputError(f"There is no layout {layout!r}; choose balanced or random.")
    if witness_circuits < 0 or seed < 0:
        raise InputError("A design's witness circuits and its seed must be zero or more.")
    wanted = DEFAULT_CIRCUITS[protocol] if circuits is None else circuits
    if not labels or len(set(labels)) < len(labels) or wanted < 1 or shots < 1:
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
    # In a fixed order, drift during the run would read as cross-talk.
    return Design(labels, rng.permutation(prepared), shots, seed)


def _orthogonal_blocks(width: int, circuits: int, rng: np.random.Generator) -> Bytes:
    """Hadamard matrices stacked on their negatives: any three qubits see all states equally."""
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
    """The order that needs fewest circuits; among equals the largest, which aliases least."""
    orders = []
    for order in count(4, 4):
        if order >= width and all((order - 1) % d for d in range(3, isqrt(order - 1) + 1, 2)):
            orders.append(order)
            if 2 * order >= min(circuits, 4096):
                break
    return min(orders, key=lambda order: (-(-circuits // (2 * order)) * 2 * order, -order))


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
    labels: tuple[int, ...],
    cover: Sequence[Mapping[int, int]],
    rng: np.random.Generator,
) -> Bytes:
    for partial in cover:
        if not set(partial) <= set(labels):
            continue
        columns, bits = [labels.index(qubit) for qubit in partial], list(partial.values())
        if not (prepared[:, columns] == bits).all(axis=1).any():
            row = rng.integers(2, size=(1, len(labels)), dtype=np.uint8)
            row[0, columns] = bits
            prepared = np.concatenate([prepared, row])
    return prepared
