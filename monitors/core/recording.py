"""The shots of one experiment, kept bit-packed."""

import mmap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError
from .qubits import Label, parse_labels

Bytes = NDArray[np.uint8]
Integers = NDArray[np.int64]
Floats = NDArray[np.floating]
IqPoints = NDArray[np.complex64]

# A prepared state's code is its position here: Z, X and Y eigenstates, as in Qiskit.
STATES = "01+-rl"
BLOCH_VECTORS = np.array(
    [(0, 0, 1), (0, 0, -1), (1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0)], dtype=float
)

# Rows handled at once; small enough for the temporaries to stay in the processor's cache.
_CHUNK_ROWS = 1 << 16
_CHUNK_BITS = 1 << 22


def state_strings(prepared: Bytes) -> list[str]:
    """Spell each row of state codes (circuits × qubits) as a string such as `01+`."""
    letters = np.frombuffer(STATES.encode(), dtype=np.uint8)[prepared]
    return [row.tobytes().decode() for row in letters]


@dataclass(frozen=True, eq=False)
class Recording:
    """What was prepared and what was read, circuit by circuit, in the order they ran.

    Column k of `prepared`, and bit k of a row in `numpy.packbits` order, belong to `qubits[k]`.
    Every circuit has at least one shot. Make one with `from_shots` or `read_recording`.

    >>> bits = [[[0, 1], [0, 0]], [[1, 0], [1, 0]]]  # circuits × shots × qubits
    >>> recording = Recording.from_shots(["A1", "A2"], [[0, 1], [1, 0]], np.packbits(bits, axis=-1))
    >>> recording.marginal_counts([["A2"]])[0].tolist()
    [[1, 1], [2, 0]]
    """

    qubits: tuple[Label, ...]
    prepared: Bytes
    """Circuits × qubits: each state's position in `STATES`."""
    rows: Bytes
    """Rows × bytes: the outcomes, packed."""
    offsets: Integers
    """Circuit c owns `rows[offsets[c]:offsets[c + 1]]`."""
    counts: Integers | None = None
    """How many shots each row stands for. None means one each."""
    started_at: datetime | None = None
    device: str | None = None
    """The device's name, as the file or the provider gave it."""
    rep_delay: float | None = None
    """Seconds between shots."""
    warnings: tuple[str, ...] = ()
    lines: Mapping[str, tuple[Label, ...]] = field(default_factory=dict)
    """The qubits on each feed line, by the line's name. Empty if unknown."""
    calibrated_at: datetime | None = None
    """When the device was last calibrated."""
    leakage: Floats | None = None
    """For each qubit, the share of all shots that were read as 2. The rows hold those as 1."""
    separation: Floats | None = None
    """For each qubit, the distance between its IQ clouds for 0 and 1, in standard deviations.

    NaN for a qubit whose separation could not be measured.
    """
    iq_sample: IqPoints | None = None
    """Circuits × a few shots × qubits: raw IQ points, kept for drawing the clouds."""

    @classmethod
    def from_shots(
        cls, qubits: Sequence[Label], prepared: ArrayLike, shots: Bytes, **details: Any
    ) -> Self:
        """Wrap packed shots shaped circuits × shots × bytes, without copying them.

        `prepared` is circuits × qubits, with codes 0 to 5 for `0 1 + - r l`. `details` are the
        optional fields, such as `started_at`. Raises `InputError` for a wrong shape, code or label.
        """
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
        return cls(
            qubits=parse_labels(qubits),
            prepared=states.astype(np.uint8),
            rows=shots.reshape(-1, width),
            offsets=np.arange(len(shots) + 1, dtype=np.int64) * shots.shape[1],
            **details,
        )

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Join recordings of the same qubits, in the same order.

        The first part's time and device carry over. Leakage and separation are averaged over
        the shots. The IQ sample is kept if every part has one.
        """
        if len(parts) == 1:
            return parts[0]
        lengths = np.concatenate([np.diff(part.offsets) for part in parts])
        weighted = any(part.counts is not None for part in parts)
        shots = [int(part.shots.sum()) for part in parts]
        calibrations = [part.calibrated_at for part in parts if part.calibrated_at]
        return replace(
            parts[0],
            prepared=np.concatenate([part.prepared for part in parts]),
            rows=np.concatenate([part.rows for part in parts]),
            offsets=np.concatenate([[0], np.cumsum(lengths)]),
            counts=np.concatenate([part.row_counts() for part in parts]) if weighted else None,
            warnings=tuple(dict.fromkeys(text for part in parts for text in part.warnings)),
            lines=next((part.lines for part in parts if part.lines), {}),
            calibrated_at=max(calibrations, default=None),
            leakage=_pool_leakage([part.leakage for part in parts], shots),
            separation=_pool_separation([part.separation for part in parts], shots),
            iq_sample=_join_iq_samples([part.iq_sample for part in parts]),
        )

    @property
    def circuits(self) -> int:
        """The number of circuits."""
        return len(self.prepared)

    @cached_property
    def shots(self) -> Integers:
        """The number of shots in each circuit."""
        if self.counts is None:
            return np.diff(self.offsets)
        return np.add.reduceat(self.counts, self.offsets[:-1])

    def read_rows(self, selection: slice | Integers) -> Bytes:
        """Some of the rows. A pass that reads them this way never holds a mapped file whole."""
        owner: Any = self.rows
        while isinstance(owner, np.ndarray):
            owner = owner.base
        # Releasing the pages of a writable mapping could lose changes to them.
        if not (isinstance(owner, mmap.mmap) and memoryview(owner).readonly):
            return self.rows[selection]
        rows = self.rows[selection].copy()
        owner.madvise(mmap.MADV_DONTNEED)
        return rows

    def row_counts(self) -> Integers:
        """How many shots each row stands for."""
        return np.ones(len(self.rows), np.int64) if self.counts is None else self.counts

    def positions(self, qubits: Sequence[Label]) -> list[int]:
        """The columns of these labels. Raises `InputError` for a label that is not there."""
        if unknown := [qubit for qubit in qubits if qubit not in self.qubits]:
            raise InputError(f"Qubit {unknown[0]} is not in the recording; use its own labels.")
        return [self.qubits.index(qubit) for qubit in qubits]

    def select(self, circuits: ArrayLike) -> Self:
        """A copy that holds these circuits, given as indices or as a mask.

        Leakage and separation stay those of the whole recording. Raises `InputError` if no
        circuit is selected.
        """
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
            iq_sample=None if self.iq_sample is None else self.iq_sample[chosen],
        )

    def select_qubits(self, qubits: Sequence[Label]) -> Self:
        """A recording of these qubits alone, in this order, with all that is known of each.

        Raises `InputError` for a label that is not there.
        """
        if tuple(qubits) == self.qubits:
            return self
        columns = self.positions(qubits)
        wanted = set(qubits)
        lines = {
            name: tuple(qubit for qubit in members if qubit in wanted)
            for name, members in self.lines.items()
        }
        return replace(
            self,
            qubits=tuple(self.qubits[column] for column in columns),
            prepared=self.prepared[:, columns],
            rows=take_bits(self.rows, columns),
            lines={name: members for name, members in lines.items() if members},
            leakage=None if self.leakage is None else self.leakage[columns],
            separation=None if self.separation is None else self.separation[columns],
            iq_sample=None if self.iq_sample is None else self.iq_sample[..., columns],
        )

    def marginal_counts(self, subsets: Sequence[Sequence[Label]]) -> list[Integers]:
        """For each subset of k labels, the counts of its outcomes: circuits × 2^k.

        A subset's first qubit is the outcome's most significant bit. All subsets share one
        pass over the shots. Raises `InputError` for a label that is not there.
        """
        columns = [self.positions(subset) for subset in subsets]
        totals = self._count_flip_patterns(columns) if subsets else []
        for subset, total in zip(columns, totals, strict=True):
            total[:, 0] = self.shots - total.sum(axis=1)
            # An outcome is the prepared state XOR the pattern of flips.
            state = (self.prepared[:, subset] == 1) @ (1 << np.arange(len(subset))[::-1])
            total[:] = np.take_along_axis(total, state[:, None] ^ np.arange(total.shape[1]), 1)
        return totals

    def _count_flip_patterns(self, subsets: list[list[int]]) -> list[Integers]:
        """For each subset of columns, how often each pattern of its bits flipped, by circuit.

        Most shots have no flip, so pattern 0 is left uncounted to save time.
        """
        totals = [np.zeros((self.circuits, 1 << len(subset)), np.int64) for subset in subsets]
        needed_bytes = {column // 8 for subset in subsets for column in subset}
        expected = np.packbits(self.prepared == 1, axis=1)
        for span, first, lengths in self._chunks():
            circuits = slice(first, first + len(lengths))
            chunk = self.read_rows(span)
            flips = {
                byte: chunk[:, byte] ^ expected[circuits, byte].repeat(lengths)
                for byte in needed_bytes
            }
            circuit = np.arange(len(lengths)).repeat(lengths)
            for subset, total in zip(subsets, totals, strict=True):
                size = total.shape[1]
                block = total[circuits]
                pattern = np.zeros(len(circuit), np.min_scalar_type(size - 1))
                for column in subset:
                    # Adding is NumPy's fastest way to shift small integers left.
                    pattern += pattern
                    pattern += ((flips[column // 8] & (128 >> column % 8)) != 0).view(np.uint8)
                rows = np.flatnonzero(pattern != 0)
                weights = None if self.counts is None else self.counts[span][rows]
                found = np.bincount(circuit[rows] * size + pattern[rows], weights, block.size)
                block += found.reshape(block.shape).astype(np.int64)
        return totals

    def _chunks(self) -> Iterator[tuple[slice, int, Integers]]:
        """Spans of rows, each with its first circuit and how many rows each circuit has in it."""
        for start in range(0, len(self.rows), _CHUNK_ROWS):
            stop = min(start + _CHUNK_ROWS, len(self.rows))
            first, last = np.searchsorted(self.offsets, [start, stop - 1], side="right") - 1
            lengths = np.diff(self.offsets[first : last + 2].clip(start, stop))
            yield slice(start, stop), int(first), lengths


def take_bits(rows: Bytes, columns: ArrayLike, out: Bytes | None = None) -> Bytes:
    """Packed rows whose bit k is bit `columns[k]` of `rows`. `out` may be `rows` itself."""
    columns = np.asarray(columns)
    if out is None:
        out = np.empty((len(rows), (len(columns) + 7) // 8), np.uint8)
    step = max(1, _CHUNK_BITS // (8 * rows.shape[1]))
    for start in range(0, len(rows), step):
        bits = np.unpackbits(rows[start : start + step], axis=1)
        out[start : start + step] = np.packbits(bits.take(columns, axis=1), axis=1)
    return out


def _pool_leakage(shares: Sequence[Floats | None], shots: Sequence[int]) -> Floats | None:
    """A part without leakage had no shot read as 2, so its shots count in the total."""
    leaked = [share * n for share, n in zip(shares, shots, strict=True) if share is not None]
    return np.sum(leaked, axis=0) / sum(shots) if leaked else None


def _pool_separation(separations: Sequence[Floats | None], shots: Sequence[int]) -> Floats | None:
    measured = [index for index, values in enumerate(separations) if values is not None]
    if not measured:
        return None
    values = np.ma.masked_invalid(np.array([separations[index] for index in measured]))
    return np.ma.filled(np.ma.average(values, axis=0, weights=np.take(shots, measured)), np.nan)


def _join_iq_samples(samples: Sequence[IqPoints | None]) -> IqPoints | None:
    """Keep fewer shots of each circuit, so that the sample does not grow with the parts."""
    present = [sample for sample in samples if sample is not None]
    if len(present) < len(samples):
        return None
    largest = max(sample.shape[0] * sample.shape[1] for sample in present)
    shots = max(1, largest // sum(map(len, present)))
    shots = min(shots, *(sample.shape[1] for sample in present))
    return np.concatenate([sample[:, :shots] for sample in present])
