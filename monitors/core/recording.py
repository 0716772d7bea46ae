"""The shots of one experiment, kept bit-packed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError

Bytes = NDArray[np.uint8]
Integers = NDArray[np.int64]
Floats = NDArray[np.floating]

# A prepared state's code is its position here: Z, X and Y eigenstates, as in Qiskit.
STATES = "01+-rl"
BLOCH_VECTORS = np.array(
    [(0, 0, 1), (0, 0, -1), (1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0)], dtype=float
)

# Rows handled at once; small enough for the temporaries to stay in the processor's cache.
_CHUNK_ROWS = 1 << 16


def state_strings(prepared: Bytes) -> list[str]:
    """Spell each row of state codes as a string such as `01+`."""
    letters = np.frombuffer(STATES.encode(), dtype=np.uint8)[prepared]
    return [row.tobytes().decode() for row in letters]


@dataclass(frozen=True, eq=False)
class Recording:
    """What was prepared and what was read, circuit by circuit, in the order they ran.

    Column k of `prepared`, and bit k of a row in `numpy.packbits` order, belong to `qubits[k]`.
    Circuit c owns `rows[offsets[c]:offsets[c + 1]]`. Each row is one shot, or as many as its
    entry in `counts` says. Every circuit has at least one shot.
    """

    qubits: tuple[int, ...]
    prepared: Bytes
    rows: Bytes
    offsets: Integers
    counts: Integers | None = None
    started_at: datetime | None = None
    device: str | None = None
    rep_delay: float | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_shots(
        cls, qubits: Sequence[int], prepared: ArrayLike, shots: Bytes, **details: Any
    ) -> Self:
        """Wrap packed shots shaped circuits × shots × bytes, without copying them."""
        states = np.asarray(prepared)
        width = (len(qubits) + 7) // 8
        if shots.ndim != 3 or shots.shape[2] != width or states.shape != (len(shots), len(qubits)):
            raise InputError(
                f"{len(qubits)} qubits need prepared states shaped circuits × {len(qubits)} and "
                f"shots shaped circuits × shots × {width}; got {states.shape} and {shots.shape}."
            )
        if shots.dtype != np.uint8 or not shots.size:
            raise InputError("A recording needs at least one shot, packed by numpy.packbits.")
        if states.dtype.kind not in "biuf" or not np.isin(states, range(len(STATES))).all():
            raise InputError(f"Prepared states are codes from 0 to 5, for {', '.join(STATES)}.")
        if len(set(qubits)) < len(qubits):
            raise InputError("A recording lists each qubit once.")
        offsets = np.arange(len(shots) + 1, dtype=np.int64) * shots.shape[1]
        labels = tuple(int(qubit) for qubit in qubits)
        return cls(labels, states.astype(np.uint8), shots.reshape(-1, width), offsets, **details)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Join recordings of the same qubits; the first one's details carry over."""
        if len(parts) == 1:
            return parts[0]
        lengths = np.concatenate([np.diff(part.offsets) for part in parts])
        weighted = any(part.counts is not None for part in parts)
        return replace(
            parts[0],
            prepared=np.concatenate([part.prepared for part in parts]),
            rows=np.concatenate([part.rows for part in parts]),
            offsets=np.concatenate([[0], np.cumsum(lengths)]),
            counts=np.concatenate([part.row_counts() for part in parts]) if weighted else None,
            warnings=tuple(dict.fromkeys(text for part in parts for text in part.warnings)),
        )

    @property
    def circuits(self) -> int:
        return len(self.prepared)

    @cached_property
    def shots(self) -> Integers:
        """The number of shots in each circuit."""
        if self.counts is None:
            return np.diff(self.offsets)
        return np.add.reduceat(self.counts, self.offsets[:-1])

    def row_counts(self) -> Integers:
        """How many shots each row stands for."""
        return np.ones(len(self.rows), np.int64) if self.counts is None else self.counts

    def positions(self, qubits: Sequence[int]) -> list[int]:
        """The columns of these labels."""
        if unknown := [qubit for qubit in qubits if qubit not in self.qubits]:
            raise InputError(f"Qubit {unknown[0]} is not in the recording; use its own labels.")
        return [self.qubits.index(qubit) for qubit in qubits]

    def select(self, circuits: ArrayLike) -> Self:
        """A copy that holds these circuits, given as indices or as a mask."""
        wanted = np.asarray(circuits)
        if not wanted.size or not (chosen := np.arange(self.circuits)[wanted]).size:
            raise InputError("A recording needs at least one circuit; select some.")
        spans = [slice(self.offsets[index], self.offsets[index + 1]) for index in chosen]
        counts = self.counts
        return replace(
            self,
            prepared=self.prepared[chosen],
            rows=np.concatenate([self.rows[span] for span in spans]),
            offsets=np.concatenate([[0], np.cumsum(np.diff(self.offsets)[chosen])]),
            counts=None if counts is None else np.concatenate([counts[span] for span in spans]),
        )

    def marginal_counts(self, subsets: Sequence[Sequence[int]]) -> list[Integers]:
        """For each subset of labels, the counts of its outcomes: circuits × 2^k.

        A subset's first qubit is the outcome's most significant bit. All subsets share one
        pass over the shots.
        """
        columns = [self.positions(subset) for subset in subsets]
        totals = [np.zeros((self.circuits, 1 << len(subset)), np.int64) for subset in subsets]
        needed = {column // 8 for subset in columns for column in subset}
        expected = np.packbits(self.prepared == 1, axis=1)
        # Most shots read a subset as it was prepared, so only the others are counted.
        for span, first, lengths in self._chunks() if subsets else ():
            circuits = slice(first, first + len(lengths))
            flips = {b: self.rows[span, b] ^ expected[circuits, b].repeat(lengths) for b in needed}
            circuit = np.arange(len(lengths)).repeat(lengths)
            for subset, total in zip(columns, totals, strict=True):
                size, block = total.shape[1], total[circuits]
                pattern = np.zeros(len(circuit), np.min_scalar_type(size - 1))
                for column in subset:
                    pattern += pattern
                    pattern += ((flips[column // 8] & (128 >> column % 8)) != 0).view(np.uint8)
                rows = np.flatnonzero(pattern != 0)
                weights = None if self.counts is None else self.counts[span][rows]
                found = np.bincount(circuit[rows] * size + pattern[rows], weights, block.size)
                block += found.reshape(block.shape).astype(np.int64)
        for subset, total in zip(columns, totals, strict=True):
            total[:, 0] = self.shots - total.sum(axis=1)
            state = (self.prepared[:, subset] == 1) @ (1 << np.arange(len(subset))[::-1])
            total[:] = np.take_along_axis(total, state[:, None] ^ np.arange(total.shape[1]), 1)
        return totals

    def _chunks(self) -> Iterator[tuple[slice, int, Integers]]:
        """Spans of rows, each with its first circuit and how many rows each circuit has in it."""
        for start in range(0, len(self.rows), _CHUNK_ROWS):
            stop = min(start + _CHUNK_ROWS, len(self.rows))
            first, last = np.searchsorted(self.offsets, [start, stop - 1], side="right") - 1
            lengths = np.diff(self.offsets[first : last + 2].clip(start, stop))
            yield slice(start, stop), int(first), lengths
