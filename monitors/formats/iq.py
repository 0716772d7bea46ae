"""Turns raw IQ points into bits, with a linear discriminator for each qubit."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError
from ..core.qubits import Label
from ..core.recording import Bytes, Floats, IqPoints, Recording
from .details import BitOrder
from .order import refuse_reversed

Points = NDArray[np.complexfloating]

# The sample kept for drawing: points for each qubit, and bytes in all.
_SAMPLE_POINTS = 4096
_SAMPLE_BYTES = 2 << 20
# With very many circuits and qubits even one shot of each is too much, and none is kept.
_MOST_SAMPLE_BYTES = 16 << 20
# The median absolute deviation of a normal distribution, in standard deviations.
_MAD_PER_SIGMA = 0.6745
# Below this separation, over 30% of the shots are misread.
_POOR_SEPARATION = 1.0


@dataclass(frozen=True)
class Discriminator:
    """A straight line through the IQ plane, between a qubit's clouds for 0 and for 1."""

    direction: complex
    """At right angles to the line, towards the cloud for 1."""
    threshold: float
    separation: float
    """The distance between the clouds' centres, in standard deviations. NaN without any spread."""

    def classify(self, points: Points) -> NDArray[np.bool_]:
        """True for each point on the side of 1."""
        return _project(points, self.direction) > self.threshold


def fit_discriminator(zeros: Points, ones: Points) -> Discriminator:
    """Fit Fisher's linear discriminant to the points of a qubit prepared in 0 and in 1.

    Along its direction, centres and widths come from medians. Means and variances would be
    pulled by the shots that decayed or were prepared wrongly, which lie in the other cloud.
    """
    clouds = [np.ravel(points).astype(np.complex128) for points in (zeros, ones)]
    covariance = sum(np.cov(cloud.real, cloud.imag, bias=True) for cloud in clouds) / 2
    # A small ridge keeps the matrix invertible when all points lie on one line.
    ridge = 1e-9 * np.trace(covariance) or 1.0
    difference = clouds[1].mean() - clouds[0].mean()
    weights = np.linalg.solve(covariance + ridge * np.eye(2), [difference.real, difference.imag])
    direction = complex(np.exp(1j * np.arctan2(weights[1], weights[0])))

    projected = [_project(cloud, direction) for cloud in clouds]
    centres = [float(np.median(values)) for values in projected]
    widths = [
        np.median(np.abs(values - centre)) / _MAD_PER_SIGMA
        for values, centre in zip(projected, centres, strict=True)
    ]
    width = float(np.sqrt(np.mean(np.square(widths))))
    return Discriminator(
        direction=direction,
        threshold=(centres[0] + centres[1]) / 2,
        separation=abs(centres[1] - centres[0]) / width if width else np.nan,
    )


def _project(points: Points, direction: complex) -> Floats:
    return points.real * np.float64(direction.real) + points.imag * np.float64(direction.imag)


def discriminate(
    qubits: tuple[Label, ...], prepared: Bytes, iq: Points, bit_order: BitOrder | None
) -> Recording:
    """Make a recording of IQ points shaped circuits × shots × qubits.

    Each qubit's discriminator is fitted to the circuits that prepare it in 0 or 1. Raises
    `InputError` for a point that is not finite, for a qubit that is not prepared both ways, and
    for points whose columns run against those of the prepared states.
    """
    if bit_order in ("qiskit", "qiskit_outcomes"):
        iq = iq[..., ::-1]
    if bit_order == "qiskit":
        prepared = prepared[:, ::-1]
    circuits, shots, width = iq.shape
    packed = np.zeros((circuits, shots, (width + 7) // 8), np.uint8)
    separation = np.empty(width)
    for column, qubit in enumerate(qubits):
        points = np.ascontiguousarray(iq[..., column])
        _check_points(qubit, prepared[:, column], points)
        discriminator = _fit_column(prepared[:, column], points)
        bits = discriminator.classify(points).view(np.uint8)
        packed[..., column // 8] |= bits << (7 - column % 8)
        separation[column] = discriminator.separation
    if _fits_when_reversed(prepared, iq, separation):
        refuse_reversed(bit_order)
    recording = Recording.from_shots(qubits, prepared, packed)
    return replace(recording, separation=separation, iq_sample=_sample(iq))


def _fit_column(states: Bytes, points: Points) -> Discriminator:
    return fit_discriminator(points[states == 0], points[states == 1])


def _check_points(qubit: Label, states: Bytes, points: Points) -> None:
    # The sample is kept in single precision, so larger values are of no more use than NaN.
    usable = np.abs(points) < np.finfo(np.float32).max
    if not usable.all():
        circuit, shot = np.argwhere(~usable)[0]
        fault = "NaN" if np.isnan(points[circuit, shot]) else "an infinite or huge value"
        raise InputError(
            f"iq holds {fault} at circuit {circuit}, shot {shot} (counting from 0) of qubit "
            f"{qubit}. Give a finite point for every shot, or leave that circuit out."
        )
    for state in (0, 1):
        if state not in states:
            raise InputError(
                f"iq: qubit {qubit} is never prepared in {state}, so its discriminator cannot be "
                "fitted. Add such a circuit, or give classified shots in place of iq."
            )


def _fits_when_reversed(prepared: Bytes, iq: Points, separation: Floats) -> bool:
    """Points in reversed order give no error by themselves: most qubits just look dead."""
    poor = np.flatnonzero(separation < _POOR_SEPARATION)
    if len(poor) < max(2, len(separation) // 2):
        return False
    if_reversed = [_fit_column(prepared[:, k], iq[..., -1 - k]).separation for k in poor]
    return bool(np.median(if_reversed) > 2 * _POOR_SEPARATION)


def _sample(iq: Points) -> IqPoints | None:
    """Evenly spaced shots of every circuit, few enough to keep with the run."""
    circuits, shots, width = iq.shape
    bytes_per_shot = circuits * width * np.dtype(np.complex64).itemsize
    if bytes_per_shot > _MOST_SAMPLE_BYTES:
        return None
    kept = max(1, min(shots, _SAMPLE_POINTS // circuits, _SAMPLE_BYTES // bytes_per_shot))
    return iq[:, :: shots // kept][:, :kept].astype(np.complex64, order="C")
