"""Reduces packed shots to the sums that every estimator starts from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.recording import Bytes, Floats, Integers, Recording
from .counting import count_flips

# Joint flips take their error from the scatter between this many groups of circuits. One
# matrix per circuit would cost more than the counting itself on a thousand qubits.
_GROUPS = 64


@dataclass(frozen=True, eq=False)
class Tallies:
    qubits: tuple[int, ...]
    prepared: Bytes
    shots: Integers
    """Per circuit."""
    ones: Integers
    """Circuits × qubits: how often 1 was read."""
    covariance: Floats
    """Qubits × qubits: the covariance of flips within a circuit, pooled over circuits.

    Only entries above the diagonal are valid. Only circuits that prepare both qubits in 0 or 1
    count; NaN where there is none.
    """
    covariance_variance: Floats
    """Its squared error from the scatter between circuits; NaN where that cannot be seen."""
    covariance_shots: Floats
    """Its degrees of freedom: shots, less one for each circuit."""

    @property
    def groups(self) -> int:
        """How many groups of circuits `covariance_variance` rests on."""
        return min(_GROUPS, len(self.shots))

    @cached_property
    def flips(self) -> Integers:
        """Circuits × qubits: how often a prepared 0 or 1 was misread. Zero for other states."""
        misread = np.where(self.prepared == 1, self.shots[:, None] - self.ones, self.ones)
        return misread * (self.prepared <= 1)


def tally(recording: Recording) -> Tallies:
    width, prepared, shots = len(recording.qubits), recording.prepared, recording.shots
    differing = np.zeros(prepared.shape, np.int64)
    all_in_z = bool((prepared <= 1).all())
    # Sums over groups of s, w, s², s·w and w², for covariance sums s with weights w. Without X
    # and Y eigenstates, one weight serves every pair.
    s, ss, sw = np.zeros((3, width, width))
    w, ww, groups = np.zeros((3, 1, 1) if all_in_z else (3, width, width))
    for group in range(min(_GROUPS, recording.circuits)):
        circuits = np.arange(group, recording.circuits, _GROUPS)
        differing[circuits], products = count_flips(recording, circuits)
        in_z = (prepared[circuits, : len(w)] <= 1).astype(float)
        flips = differing[circuits] * in_z
        products -= (flips / shots[circuits, None]).T @ flips
        weight = (in_z * (shots[circuits, None] - 1)).T @ in_z
        s += products
        w += weight
        ss += products**2
        sw += products * weight
        ww += weight**2
        groups += weight > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        covariance = np.where(w > 0, s / w, np.nan)
        scatter = (ss - 2 * covariance * sw + covariance**2 * ww).clip(0) / w**2
        variance = np.where(groups > 1, scatter * groups / (groups - 1), np.nan)
    ones = np.where(prepared == 1, shots[:, None] - differing, differing)
    freedom = np.broadcast_to(w, s.shape)
    return Tallies(recording.qubits, prepared, shots, ones, covariance, variance, freedom)
