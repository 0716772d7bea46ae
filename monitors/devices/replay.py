"""Answers any DDOT design with shots drawn from a recording of every basis state."""

from dataclasses import dataclass
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field, field_validator

from ..core.errors import InputError
from ..core.recording import Bytes, Integers, Recording
from ..core.settings import Qubits, RelativePath
from ..formats import read_recording
from ..tomography.design import Design
from .protocol import DeviceInfo, Provider


class ReplayProvider(Provider):
    recording: RelativePath
    qubits: Qubits | None = None
    """A subset of the recording's labels. The other qubits are prepared at random."""
    seed: Annotated[int, Field(ge=0)] = 0

    @field_validator("recording")
    @classmethod
    def _exists(cls, path: Path) -> Path:
        try:
            if path.is_file():
                return path
        except OSError as error:
            raise ValueError(f"cannot read {path} ({error.strerror}); check its path") from None
        raise ValueError(f"there is no file {path}; paths are relative to the configuration")

    def connect(self) -> "ReplayDevice":
        return ReplayDevice(self)


@dataclass(frozen=True)
class _Pool:
    """A recording in counting order, with its shots numbered through."""

    recording: Recording
    row_ends: Integers | None
    """The number of shots up to the end of each weighted row."""
    state_starts: Integers
    """The number of each basis state's first shot, and then the total."""


class ReplayDevice:
    def __init__(self, settings: ReplayProvider) -> None:
        self._settings = settings

    def describe(self) -> DeviceInfo:
        recording = self._pool.recording
        qubits = self._settings.qubits or recording.qubits
        self._columns(qubits)
        return DeviceInfo(
            qubits,
            rep_delay=recording.rep_delay,
            settings={"recording": self._settings.recording.name, "seed": self._settings.seed},
            warnings=recording.warnings,
        )

    def measure(self, design: Design) -> Recording:
        if design.prepared.max() > 1:
            raise InputError(
                f"{self._settings.recording}: a replay has basis states only, but the design has "
                "X or Y states. Use the ddot protocol, without witness circuits."
            )
        pool, columns = self._pool, self._columns(design.qubits)
        source = pool.recording
        rng = np.random.default_rng([self._settings.seed, design.seed])
        prepared = rng.integers(2, size=(design.circuits, len(source.qubits)), dtype=np.uint8)
        prepared[:, columns] = design.prepared
        shots = np.empty((design.circuits, design.shots, (len(columns) + 7) // 8), np.uint8)
        for circuit, state in enumerate(_numbers(prepared)):
            picks = rng.integers(*pool.state_starts[state : state + 2], size=design.shots)
            if pool.row_ends is not None:
                picks = np.searchsorted(pool.row_ends, picks, side="right")
            bits = np.unpackbits(source.rows[picks], axis=1)
            shots[circuit] = np.packbits(bits[:, columns], axis=1)
        return Recording.from_shots(
            design.qubits, design.prepared, shots, device=source.device, rep_delay=source.rep_delay
        )

    def _columns(self, qubits: tuple[int, ...]) -> list[int]:
        recording = self._pool.recording
        if unknown := set(qubits) - set(recording.qubits):
            raise InputError(
                f"{self._settings.recording}: there is no qubit {min(unknown)}. "
                f"Choose qubits from {list(recording.qubits)}."
            )
        return recording.positions(qubits)

    @cached_property
    def _pool(self) -> _Pool:
        recording = read_recording(self._settings.recording)
        width = len(recording.qubits)
        basis = np.flatnonzero(recording.prepared.max(axis=1) < 2)
        present = {"".join(map(str, row)) for row in recording.prepared[basis].tolist()}
        if len(present) < 2**width:
            missing = next(text for n in count() if (text := f"{n:0{width}b}") not in present)
            raise InputError(
                f"{self._settings.recording}: a replay needs every basis state of its {width} "
                f"qubits, but only {len(present)} are there; {missing} is missing. Record them "
                "all, or use `ddotd import` with a files device."
            )
        states = _numbers(recording.prepared[basis])
        order = np.argsort(states, kind="stable")
        ordered = recording.select(basis[order])
        circuit_starts = np.concatenate([[0], np.cumsum(ordered.shots)])
        return _Pool(
            ordered,
            None if ordered.counts is None else np.cumsum(ordered.counts),
            circuit_starts[np.searchsorted(states[order], np.arange(2**width + 1))],
        )


def _numbers(prepared: Bytes) -> Integers:
    """Each basis state's place in counting order."""
    return prepared @ (1 << np.arange(prepared.shape[1], dtype=np.int64)[::-1])
