"""Samples the shots of a simulated chip."""

from dataclasses import dataclass

import numpy as np

from ...core.qubits import Label
from ...core.recording import BLOCH_VECTORS, STATES, Bytes, Floats, Recording
from ...tomography.design import Design
from ..protocol import DeviceInfo
from .faults import FaultPlayer
from .settings import PlantedFault, PlantedJointFlip, PlantedPair, SimulationSettings

# What `burst_every` does: the factor on one qubit's errors, and the share of the run it lasts.
_BURST_FACTOR = 5
_BURST_SHARE = 0.1
_CHUNK_BITS = 1 << 20


@dataclass(frozen=True)
class _RunNoise:
    """The chip's noise during one run, with the run-to-run variation applied."""

    errors: Floats
    """Prepared value × qubit."""
    tilts: Floats
    pairs: list[tuple[PlantedPair, float]]
    """Each with its strength in this run."""
    joint_flips: list[tuple[PlantedJointFlip, float]]
    faults: tuple[PlantedFault, ...]


class SimulatedDevice:
    """A `Device` whose shots depend only on its settings and on the design."""

    def __init__(self, settings: SimulationSettings) -> None:
        self._settings = settings
        self._column = {qubit: column for column, qubit in enumerate(settings.qubits)}

    def describe(self) -> DeviceInfo:
        """Return the chip's qubits."""
        return DeviceInfo(self._settings.qubits, settings={"seed": self._settings.seed})

    def measure(self, design: Design) -> Recording:
        """Run a design on any of the chip's qubits, in any order. The others stay in 0.

        Raises `ValueError` if the design has a qubit that the chip lacks.
        """
        if unknown := [qubit for qubit in design.qubits if qubit not in self._column]:
            raise ValueError(f"the simulated device has no qubit {unknown[0]}")
        prepared = np.zeros((design.circuits, len(self._column)), np.uint8)
        prepared[:, [self._column[qubit] for qubit in design.qubits]] = design.prepared

        seed = [self._settings.seed, design.seed, design.number]
        rng = np.random.default_rng(seed)
        noise = self._run_noise(design.number, rng)
        # Faults draw from a generator of their own, so planting one leaves all other noise as is.
        fault_rng = np.random.default_rng([*seed, 1])
        faults = FaultPlayer(noise.faults, prepared, self._column, fault_rng)

        errors = self._circuit_errors(noise, prepared, design.number, rng) + faults.extra_errors()
        errors = _scale(errors, _lognormal(self._settings.scatter, prepared.shape, rng))
        read_one = _chance_of_one(prepared, errors, noise.tilts).astype(np.float32)

        packed = np.empty((design.circuits, design.shots, (len(self._column) + 7) // 8), np.uint8)
        step = max(1, _CHUNK_BITS // (design.shots * len(self._column)))
        for start in range(0, design.circuits, step):
            circuits = slice(start, start + step)
            bits = self._sample(read_one[circuits], prepared[circuits], design.shots, noise, rng)
            faults.corrupt(bits, circuits)
            packed[circuits] = np.packbits(bits, axis=2)
        whole_chip = Recording.from_shots(self._settings.qubits, prepared, faults.misalign(packed))
        return whole_chip.select_qubits(design.qubits)

    def _run_noise(self, run: int, rng: np.random.Generator) -> _RunNoise:
        settings = self._settings
        low, high = sorted(settings.error_range)
        errors = np.random.default_rng(settings.seed).uniform(low, high, (2, len(self._column)))
        tilts = np.zeros(len(self._column))
        pairs: dict[tuple[Label, Label], PlantedPair] = {}
        joint_flips: dict[frozenset[Label], PlantedJointFlip] = {}
        faults: tuple[PlantedFault, ...] = ()
        for noise in settings.noise_until(run):
            for entry in noise.readout:
                values = (entry.p1_given_0, entry.p0_given_1, entry.tilt)
                for row, value in zip((*errors, tilts), values, strict=True):
                    if value is not None:
                        row[self._column[entry.qubit]] = value
            pairs |= {(pair.source, pair.target): pair for pair in noise.crosstalk}
            joint_flips |= {frozenset(flip.qubits): flip for flip in noise.joint_flips}
            if noise.faults is not None:
                faults = noise.faults

        def vary(strength: float) -> float:
            return strength * float(_lognormal(settings.wander, (), rng))

        return _RunNoise(
            errors=_scale(errors, _lognormal(settings.wander, errors.shape, rng)),
            tilts=tilts,
            pairs=[(pair, vary(pair.strength)) for pair in pairs.values()],
            joint_flips=[(flip, vary(flip.strength)) for flip in joint_flips.values()],
            faults=faults,
        )

    def _circuit_errors(
        self, noise: _RunNoise, prepared: Bytes, run: int, rng: np.random.Generator
    ) -> Floats:
        """The chance of misreading each value, with cross-talk: value × circuit × qubit."""
        circuits = len(prepared)
        errors = np.repeat(noise.errors[:, None, :], circuits, axis=1)
        every = self._settings.burst_every
        if every and run % every == 0:
            length = max(1, round(_BURST_SHARE * circuits))
            start = rng.integers(circuits - length + 1)
            errors[:, start : start + length, rng.integers(len(self._column))] *= _BURST_FACTOR
        for pair, strength in noise.pairs:
            source = BLOCH_VECTORS[prepared[:, self._column[pair.source]]]
            overlap = (1 + source @ BLOCH_VECTORS[STATES.index(pair.source_state)]) / 2
            values = slice(None) if pair.target_state is None else int(pair.target_state)
            errors[values, :, self._column[pair.target]] += strength * overlap
        return errors

    def _sample(
        self,
        read_one: Floats,
        prepared: Bytes,
        shots: int,
        noise: _RunNoise,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Outcomes with joint flips, as circuits × shots × qubits."""
        circuits, width = read_one.shape
        bits = rng.random((circuits, shots, width), dtype=np.float32) < read_one[:, None, :]
        for flip, strength in noise.joint_flips:
            columns = [self._column[qubit] for qubit in flip.qubits]
            flipped = rng.random((circuits, shots, 1)) < strength
            if flip.state is not None:
                in_state = (prepared[:, columns] == [int(bit) for bit in flip.state]).all(axis=1)
                flipped[~in_state] = False
            bits[:, :, columns] ^= flipped
        return bits


def _chance_of_one(prepared: Bytes, errors: Floats, tilts: Floats) -> Floats:
    """Circuits × qubits: the Born rule along each qubit's tilted axis, then its errors."""
    bloch = BLOCH_VECTORS[prepared]
    ideal_one = (1 - bloch[..., 2] * np.cos(tilts) - bloch[..., 0] * np.sin(tilts)) / 2
    return (1 - ideal_one) * errors[0] + ideal_one * (1 - errors[1])


def _lognormal(spread: float, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Log-normal factors with a mean of one."""
    return np.exp(spread * rng.standard_normal(shape) - spread**2 / 2)


def _scale(errors: Floats, factors: Floats) -> Floats:
    """Scale error rates. An error of 1 stays 1, so that a stuck qubit stays stuck."""
    return np.where(errors >= 1, 1, errors * factors).clip(0, 1)
