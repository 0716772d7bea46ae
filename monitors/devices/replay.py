"""Answers any DDOT design with shots drawn from a recording of every basis state."""

from dataclasses import dataclass
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field, field_validator

from ..core.errors import InputError
from ..core.qubits import Label, sort_labels
from ..core.recording import Bytes, Integers, Recording, state_strings, take_bits
from ..core.settings import Qubits, RelativePath
from ..formats import read_recording
from ..tomography.design import Design
from .protocol import DeviceInfo, Provider


class ReplayProvider(Provider):
    """The configuration of a `replay` device."""

    recording: RelativePath
    """A file that holds every basis state of its qubits."""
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
        """Make the device. The recording is read when it is first needed."""
        return ReplayDevice(self)


@dataclass(frozen=True)
class _ShotPool:
    """A recording's basis states in counting order, with all their shots numbered from 0."""

    recording: Recording
    row_ends: Integers | None
    """The number of shots up to the end of each row. None if each row is one shot."""
    state_starts: Integers
    """The number of each basis state's first shot, and then the total."""

    def draw(self, state: int, shots: int, rng: np.random.Generator) -> Bytes:
        """Packed shots of the state with this number, drawn with replacement."""
        picks = rng.integers(*self.state_starts[state : state + 2], size=shots)
        if self.row_ends is not None:
            picks = np.searchsorted(self.row_ends, picks, side="right")
        return self.recording.rows[picks]


class ReplayDevice:
    """A free device that resamples recorded shots. Bad files raise `InputError`."""

    def __init__(self, settings: ReplayProvider) -> None:
        self._settings = settings

    def describe(self) -> DeviceInfo:
        """The qubits to replay, and what the recording says of its device."""
        recording = self._pool.recording
        qubits = self._settings.qubits or recording.qubits
        self._check_qubits(qubits)
        return DeviceInfo(
            qubits,
            rep_delay=recording.rep_delay,
            settings={"recording": self._settings.recording.name, "seed": self._settings.seed},
            warnings=recording.warnings,
        )

    def measure(self, design: Design) -> Recording:
        """Draw each circuit's shots from those recorded for its state."""
        if design.prepared.max() > 1:
            raise InputError(
                f"{self._settings.recording}: a replay has basis states only, but the design has "
                "X or Y states. Use the ddot protocol, without witness circuits."
            )
        self._check_qubits(design.qubits)
        source = self._pool.recording
        columns = source.positions(design.qubits)
        rng = np.random.default_rng([self._settings.seed, design.seed])
        prepared = rng.integers(2, size=(design.circuits, len(source.qubits)), dtype=np.uint8)
        prepared[:, columns] = design.prepared
        shots = np.empty((design.circuits, design.shots, (len(columns) + 7) // 8), np.uint8)
        for circuit, state in enumerate(_state_numbers(prepared)):
            shots[circuit] = take_bits(self._pool.draw(state, design.shots, rng), columns)
        return Recording.from_shots(
            design.qubits,
            design.prepared,
            shots,
            device=source.device,
            rep_delay=source.rep_delay,
            lines=source.select([0]).select_qubits(design.qubits).lines,
        )

    def _check_qubits(self, qubits: tuple[Label, ...]) -> None:
        recorded = self._pool.recording.qubits
        if unknown := sort_labels(set(qubits) - set(recorded)):
            raise InputError(
                f"{self._settings.recording}: there is no qubit {unknown[0]}. "
                f"Choose qubits from {list(recorded)}."
            )

    @cached_property
    def _pool(self) -> _ShotPool:
        recording = read_recording(self._settings.recording)
        basis = np.flatnonzero(recording.prepared.max(axis=1) < 2)
        self._check_every_state(recording.prepared[basis])
        states = _state_numbers(recording.prepared[basis])
        order = np.argsort(states, kind="stable")
        ordered = recording.select(basis[order])
        circuit_starts = np.concatenate([[0], np.cumsum(ordered.shots)])
        first_circuits = np.searchsorted(states[order], np.arange(2 ** len(ordered.qubits) + 1))
        return _ShotPool(
            recording=ordered,
            row_ends=None if ordered.counts is None else np.cumsum(ordered.counts),
            state_starts=circuit_starts[first_circuits],
        )

    def _check_every_state(self, prepared: Bytes) -> None:
        width = prepared.shape[1]
        present = set(state_strings(prepared))
        if len(present) < 2**width:
            missing = next(text for n in count() if (text := f"{n:0{width}b}") not in present)
            raise InputError(
                f"{self._settings.recording}: a replay needs every basis state of its {width} "
                f"qubits, but only {len(present)} are there; {missing} is missing. Record them "
                "all, or use `ddotd import` with a files device."
            )


def _state_numbers(prepared: Bytes) -> Integers:
    """Each basis state's place in counting order."""
    return prepared @ (1 << np.arange(prepared.shape[1], dtype=np.int64)[::-1])
