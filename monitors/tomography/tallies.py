"""Reduces packed shots to the sums that every estimator starts from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..core.qubits import Label
from ..core.recording import Bytes, Floats, Integers, Recording
from .counting import count_flips

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Tallies:
    """Sums over the shots of some circuits of a recording. `tally` makes them."""

    recording: Recording
    circuits: Integers
    """The positions in the recording of the circuits that were counted, in order."""
    ones: Integers
    """Circuits × qubits: how often 1 was read."""
    products: Floats
    """Qubits × qubits: Σ (flip_i − mean_i)·(flip_j − mean_j), with each circuit's own means.

    Only entries above the diagonal are valid. Only circuits that prepare both in 0 or 1 count.
    """

    @property
    def qubits(self) -> tuple[Label, ...]:
        """The label of each column."""
        return self.recording.qubits

    @cached_property
    def prepared(self) -> Bytes:
        """Circuits × qubits: the state codes."""
        return self.recording.prepared[self.circuits]

    @cached_property
    def shots(self) -> Integers:
        """The number of shots in each circuit."""
        return self.recording.shots[self.circuits]

    @cached_property
    def flips(self) -> Integers:
        """Circuits × qubits: how often a prepared 0 or 1 was misread. Zero for other states."""
        misread = np.where(self.prepared == 1, self.shots[:, None] - self.ones, self.ones)
        return misread * (self.prepared <= 1)

    @cached_property
    def covariance_shots(self) -> Floats:
        """Qubits × qubits: the degrees of freedom of `products`, shots less one per circuit."""
        in_basis = self.prepared <= 1
        if in_basis.all():
            return np.broadcast_to(float((self.shots - 1).sum()), self.products.shape)
        return (in_basis * (self.shots[:, None] - 1.0)).T @ in_basis

    @property
    def covariance(self) -> Floats:
        """Qubits × qubits, above the diagonal: the covariance of flips within a circuit, or NaN."""
        return self.products / np.where(self.covariance_shots > 0, self.covariance_shots, np.nan)

    @property
    def flip_rate(self) -> Floats:
        """Each qubit's share of flips over all circuits, kept away from exactly 0 and 1."""
        return (self.flips.sum(axis=0) + 0.5) / (self.shots @ (self.prepared <= 1) + 1)

    def without(self, dropped: Mask) -> Self:
        """Return the tallies less the circuits in this mask. Only those are counted again."""
        if not dropped.any():
            return self
        return replace(
            self,
            circuits=self.circuits[~dropped],
            ones=self.ones[~dropped],
            products=self.products - tally(self.recording, self.circuits[dropped]).products,
        )


def tally(recording: Recording, circuits: Integers | None = None) -> Tallies:
    """Count the flips of these circuits, by default all, in one pass over their shots."""
    circuits = np.arange(recording.circuits) if circuits is None else circuits
    prepared = recording.prepared[circuits]
    shots = recording.shots[circuits, None]
    differing, both_flipped = count_flips(recording, circuits)
    flips = differing * (prepared <= 1).astype(float)
    return Tallies(
        recording=recording,
        circuits=circuits,
        ones=np.where(prepared == 1, shots - differing, differing),
        products=both_flipped - (flips / shots).T @ flips,
    )


def centred_bits(prepared: Bytes) -> Floats:
    """Return −½ for a prepared 0 and +½ for a 1. X and Y eigenstates lie halfway, at 0."""
    return np.array([-0.5, 0.5, 0, 0, 0, 0])[prepared]
