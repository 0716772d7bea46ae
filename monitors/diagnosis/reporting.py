"""What all diagnoses share: the advice for each kind, and ways to group and chart them."""

from collections.abc import Iterable, Mapping, Sequence
from math import isfinite, sqrt

import numpy as np

from ..core.qubits import Label, sort_labels
from ..core.recording import Floats, Integers
from ..tomography.tallies import Tallies
from .diagnosis import Diagnosis, DiagnosisKind, Evidence, Series

ADVICE: dict[DiagnosisKind, str] = {
    "misaligned": (
        "Look for an off-by-one where results are matched to circuits, or for an acquisition "
        "buffer that was not emptied before the run."
    ),
    "outage": (
        "Check the logs of the control and acquisition instruments for dropped triggers, timeouts "
        "or waveforms that were not loaded."
    ),
    "miswired": (
        "Check the map from readout channels and frequencies to qubits, and the bit order of the "
        "results."
    ),
    "inverted": (
        "Recalibrate the discriminator, whose labels for 0 and 1 are probably swapped. Also check "
        "that the qubit starts in 0."
    ),
    "stuck": "Check the readout channel, the discriminator's threshold and the π pulse.",
    "bursts": (
        "Check the amplifier, pump and trigger that these qubits share. Rare bursts across the "
        "whole chip can also come from radiation."
    ),
    "load": (
        "The shared amplifier is probably compressing. Lower the power of the readout tones, or "
        "retune its pump for more headroom."
    ),
    "reset": "Lengthen the delay between shots to several times T1, or retune the active reset.",
    "unstable": (
        "Check whether a recalibration or another job came in between. If it recurs, look for a "
        "fluctuating defect near the qubit's frequency, and move the qubit away from it."
    ),
    "three_body": (
        "Check whether a mixing product of the sources' readout tones, such as 2·f1 − f2, lands "
        "on the target's. If so, move a tone or lower their power."
    ),
}

# A fault of single qubits gets an entry for each, unless more than this many have it.
_MOST_SEPARATE = 8
_MOST_POINTS = 100
_CHART_POINTS = 50


def make_diagnosis(
    kind: DiagnosisKind,
    qubits: Iterable[Label],
    *,
    size: float,
    stderr: float,
    summary: str,
    sources: Iterable[Label] = (),
    evidence: Evidence | None = None,
) -> Diagnosis:
    """Return a diagnosis with its kind's advice, and its qubits in natural order."""
    return Diagnosis(
        kind=kind,
        qubits=tuple(sort_labels(qubits)),
        sources=tuple(sources),
        size=float(size),
        stderr=float(stderr),
        summary=summary[0].upper() + summary[1:],
        advice=ADVICE[kind],
        evidence=evidence,
    )


def labels_of(tallies: Tallies, columns: Iterable[int]) -> list[Label]:
    """Return the labels of these columns."""
    return [tallies.qubits[column] for column in columns]


def entries(columns: Sequence[int], width: int) -> list[list[int]]:
    """Group qubits with the same fault: each alone, or all together if they are many.

    Many qubits that fail alike, or most of a chip of `width`, are taken to have one cause.
    """
    if len(columns) > min(_MOST_SEPARATE, width / 2):
        return [list(columns)]
    return [[column] for column in columns]


def share_stderr(share: float, trials: float) -> float:
    """Return the binomial standard error of a share. It is not zero even for a share of 0 or 1."""
    smoothed = (share * trials + 0.5) / (trials + 1)
    return sqrt(smoothed * (1 - smoothed) / trials)


def wrong_share(tallies: Tallies, columns: Sequence[int] | Integers) -> tuple[float, float]:
    """Return the share of these qubits' readings that are wrong, and its standard error."""
    readings = (tallies.shots @ (tallies.prepared[:, columns] <= 1)).sum()
    share = tallies.flips[:, columns].sum() / readings
    return share, share_stderr(share, readings)


def percent(share: float) -> str:
    """Return a share as text such as `0.52%`, `4.7%` or `100%`."""
    return f"{share:.0%}" if share >= 0.0995 else f"{100 * share:.2g}%"


def bar_chart(
    x_title: str, y_title: str, x: Sequence[Label], series: Mapping[str, Iterable[float]]
) -> Evidence:
    """Return bars for named categories, of which only the first hundred are kept."""
    return Evidence(
        style="bars",
        x_title=x_title,
        y_title=y_title,
        x=tuple(map(str, x[:_MOST_POINTS])),
        series=tuple(Series(name, _plain(y)[:_MOST_POINTS]) for name, y in series.items()),
    )


def line_chart(
    x_title: str, y_title: str, x: Iterable[float], series: Mapping[str, Iterable[float]]
) -> Evidence:
    """Return lines over at most about a hundred numbers."""
    return Evidence(
        style="line",
        x_title=x_title,
        y_title=y_title,
        x=tuple(round(float(value), 5) for value in x),
        series=tuple(Series(name, _plain(y)) for name, y in series.items()),
    )


def error_through_run(tallies: Tallies, columns: Sequence[int] | Integers) -> Evidence:
    """Return the mean error of these qubits in successive stretches of circuits."""
    points = min(_CHART_POINTS, max(1, len(tallies.circuits) // 4))
    stretch = np.arange(len(tallies.circuits)) * points // len(tallies.circuits)
    series = {
        f"Prepared in {value}": error_by_group(tallies, columns, value, stretch[:, None], points)
        for value in (0, 1)
    }
    middle = np.bincount(stretch, tallies.circuits) / np.bincount(stretch)
    return line_chart("Circuit, in running order", "Readout error", middle.round(), series)


def error_by_group(
    tallies: Tallies, columns: Sequence[int] | Integers, value: int, group: Integers, groups: int
) -> Floats:
    """Return these qubits' error when prepared in `value`, for each group; NaN for an empty one.

    `group` numbers the groups from 0, as circuits × 1 or circuits × these qubits. −1 is none.
    """
    counted = (tallies.prepared[:, columns] == value) & (group >= 0)
    group = np.broadcast_to(group, counted.shape)[counted]
    flips = np.bincount(group, tallies.flips[:, columns][counted], groups)
    shots = np.bincount(group, tallies.shots[counted.nonzero()[0]], groups)
    return flips / np.where(shots > 0, shots, np.nan)


def _plain(values: Iterable[float]) -> tuple[float | None, ...]:
    return tuple(round(float(value), 5) if isfinite(value) else None for value in values)
