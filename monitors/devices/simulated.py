"""A seeded device with planted errors, cross-talk and scripted changes."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..core.recording import BLOCH_VECTORS, STATES, Bytes, Floats, Recording
from ..core.settings import Label, Probability, Qubits, Settings
from ..tomography.design import Design
from .protocol import DeviceInfo, Provider

_BURST_FACTOR = 5
_BURST_SHARE = 0.1
_CHUNK_BITS = 1 << 20


class PlantedReadout(Settings):
    qubit: Label
    p1_given_0: Probability | None = None
    p0_given_1: Probability | None = None
    tilt: float | None = None
    """Radians by which the measurement axis leans from Z towards X."""


class PlantedPair(Settings):
    source: Label
    target: Label
    strength: Annotated[float, Field(ge=-1, le=1)]
    source_state: Literal["0", "1", "+", "-", "r", "l"] = "1"
    """The effect is scaled by the source's overlap with this state."""
    target_state: Literal["0", "1"] | None = None
    """Only this value of the target is misread more often; by default both are."""


class PlantedJointFlip(Settings):
    qubits: tuple[Label, Label]
    strength: Probability


class Noise(Settings):
    readout: tuple[PlantedReadout, ...] = ()
    crosstalk: tuple[PlantedPair, ...] = ()
    joint_flips: tuple[PlantedJointFlip, ...] = ()


class Change(Noise):
    """Entries here replace earlier ones for the same qubits, from run `at_run` on."""

    at_run: Annotated[int, Field(ge=1)]


class SimulatedProvider(Noise, Provider):
    qubits: Qubits
    seed: Annotated[int, Field(ge=0)] = 0
    error_range: tuple[Probability, Probability] = (0.01, 0.02)
    scatter: Probability = 0.15
    wander: Probability = 0.10
    burst_every: Annotated[int, Field(ge=1)] | None = None
    changes: tuple[Change, ...] = ()

    @model_validator(mode="after")
    def _name_own_qubits(self) -> Self:
        for noise in (self, *self.changes):
            groups = [(entry.qubit,) for entry in noise.readout]
            groups += [(pair.source, pair.target) for pair in noise.crosstalk]
            groups += [flip.qubits for flip in noise.joint_flips]
            for group in groups:
                if unknown := set(group) - set(self.qubits):
                    raise ValueError(f"noise is planted on qubit {min(unknown)}; add it to qubits")
                if len(set(group)) < len(group):
                    raise ValueError(f"qubit {group[0]} is paired with itself; name two qubits")
        return self

    def connect(self) -> "SimulatedDevice":
        return SimulatedDevice(self)


@dataclass
class _Truth:
    """The device during one run, with its wander applied."""

    errors: Floats  # prepared value × qubit
    tilts: Floats
    pairs: list[tuple[PlantedPair, float]]
    joint_flips: list[tuple[list[int], float]]


class SimulatedDevice:
    def __init__(self, settings: SimulatedProvider) -> None:
        self._settings = settings
        self._column = {qubit: column for column, qubit in enumerate(settings.qubits)}

    def describe(self) -> DeviceInfo:
        return DeviceInfo(self._settings.qubits, settings={"seed": self._settings.seed})

    def measure(self, design: Design) -> Recording:
        if design.qubits != self._settings.qubits:
            raise ValueError("the design must list the simulated device's qubits, in its order")
        rng = np.random.default_rng([self._settings.seed, design.seed, design.number])
        truth = self._truth(design.number, rng)
        errors = self._circuit_errors(truth, design, rng)
        bloch = BLOCH_VECTORS[design.prepared]
        ideal_one = (
            1 - bloch[..., 2] * np.cos(truth.tilts) - bloch[..., 0] * np.sin(truth.tilts)
        ) / 2
        read_one = (1 - ideal_one) * errors[0] + ideal_one * (1 - errors[1])
        shots = _sample(read_one.astype(np.float32), design.shots, truth, rng)
        return Recording.from_shots(design.qubits, design.prepared, shots)

    def _truth(self, number: int, rng: np.random.Generator) -> _Truth:
        settings, width = self._settings, len(self._column)
        low, high = sorted(settings.error_range)
        errors = np.random.default_rng(settings.seed).uniform(low, high, (2, width))
        tilts = np.zeros(width)
        pairs: dict[tuple[int, int], PlantedPair] = {}
        joint_flips: dict[frozenset[int], float] = {}
        due = [change for change in settings.changes if change.at_run <= number]
        for noise in (settings, *sorted(due, key=lambda change: change.at_run)):
            for entry in noise.readout:
                values = (entry.p1_given_0, entry.p0_given_1, entry.tilt)
                for row, value in zip((*errors, tilts), values, strict=True):
                    if value is not None:
                        row[self._column[entry.qubit]] = value
            pairs |= {(pair.source, pair.target): pair for pair in noise.crosstalk}
            joint_flips |= {frozenset(flip.qubits): flip.strength for flip in noise.joint_flips}

        def wandered(value: float) -> float:
            return value * float(_factors(settings.wander, (), rng))

        return _Truth(
            _scaled(errors, _factors(settings.wander, errors.shape, rng)),
            tilts,
            [(pair, wandered(pair.strength)) for pair in pairs.values()],
            [([self._column[q] for q in key], wandered(v)) for key, v in joint_flips.items()],
        )

    def _circuit_errors(self, truth: _Truth, design: Design, rng: np.random.Generator) -> Floats:
        """The chance of misreading each value: value × circuit × qubit."""
        errors = np.repeat(truth.errors[:, None, :], design.circuits, axis=1)
        every = self._settings.burst_every
        if every and design.number % every == 0:
            length = max(1, round(_BURST_SHARE * design.circuits))
            start = rng.integers(design.circuits - length + 1)
            errors[:, start : start + length, rng.integers(len(self._column))] *= _BURST_FACTOR
        for pair, strength in truth.pairs:
            source = BLOCH_VECTORS[design.prepared[:, self._column[pair.source]]]
            overlap = (1 + source @ BLOCH_VECTORS[STATES.index(pair.source_state)]) / 2
            values = slice(None) if pair.target_state is None else int(pair.target_state)
            errors[values, :, self._column[pair.target]] += strength * overlap
        return _scaled(errors, _factors(self._settings.scatter, errors.shape[1:], rng))


def _factors(spread: float, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Log-normal factors with a mean of one."""
    return np.exp(spread * rng.standard_normal(shape) - spread**2 / 2)


def _scaled(errors: Floats, factors: Floats) -> Floats:
    """Scale error rates; a qubit that is stuck stays stuck."""
    return np.where(errors >= 1, 1, errors * factors).clip(0, 1)


def _sample(read_one: np.ndarray, shots: int, truth: _Truth, rng: np.random.Generator) -> Bytes:
    circuits, width = read_one.shape
    packed = np.empty((circuits, shots, (width + 7) // 8), np.uint8)
    step = max(1, _CHUNK_BITS // (shots * width))
    for start in range(0, circuits, step):
        chances = read_one[start : start + step, None, :]
        bits = rng.random((len(chances), shots, width), dtype=np.float32) < chances
        for columns, strength in truth.joint_flips:
            bits[:, :, columns] ^= rng.random((len(chances), shots, 1)) < strength
        packed[start : start + step] = np.packbits(bits, axis=2)
    return packed
