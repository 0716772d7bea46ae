"""Reasons why a corrected value may be wrong, as warnings that say what to do."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from statistics import NormalDist

import numpy as np

from ..core.qubits import Label, sort_labels
from ..core.text import join_words, name_qubits
from ..core.times import format_duration, short_time
from .cluster_noise import ClusterNoise

# The chance that right counts and a right model give a value that is called impossible.
_FALSE_WARNING_RATE = 1e-4
# An outcome that is expected this many times may not occur at all, which hides its shot noise.
_UNSEEN_SHOTS = 5


class MitigationWarning(UserWarning):
    """A corrected value may be wrong. The message says why, and what to do."""


@dataclass(frozen=True)
class FiringAlert:
    """An alert that was firing on the device when its model was fetched."""

    name: str
    qubits: tuple[Label, ...]
    """Empty for an alert about the whole device."""
    summary: str


def alert_warnings(alerts: Iterable[FiringAlert], qubits: Iterable[Label]) -> list[str]:
    """Return a warning for each alert that concerns any of these qubits, or the whole device."""
    concerned = set(qubits)
    warnings = []
    for alert in alerts:
        shared = concerned.intersection(alert.qubits)
        if shared or not alert.qubits:
            where = name_qubits(shared) if shared else "the device"
            warnings.append(
                f"{alert.name} is firing on {where}, so the model may be out of date. "
                f"{alert.summary}"
            )
    return warnings


def age_warnings(
    measured_at: Mapping[Label, datetime], newest_run: datetime | None, qubits: Iterable[Label]
) -> list[str]:
    """Return a warning if the figures of any of these qubits are from before the newest run."""
    if newest_run is None:
        return []
    older = {q: measured_at[q] for q in qubits if measured_at.get(q, newest_run) < newest_run}
    if not older:
        return []
    oldest = min(older.values())
    return [
        f"The newest run has no good figures for {name_qubits(older)}, so the model keeps the last "
        f"good ones, which are up to {format_duration(newest_run - oldest)} older "
        f"({short_time(oldest)})."
    ]


def averaging_warnings(
    clusters: Iterable[ClusterNoise], measured: Sequence[Label], given: Mapping[Label, int]
) -> list[str]:
    """Return a warning for each cluster with an input that is neither measured nor given."""
    warnings = []
    for cluster in clusters:
        affected = [qubit for qubit in cluster.qubits if qubit in measured]
        unknown = sort_labels(q for q in cluster.inputs if q not in measured and q not in given)
        if not affected or not unknown:
            continue
        effects = {source: _largest_effect(cluster, source, affected) for source in unknown}
        sizes = join_words([f"qubit {source} by {size:.3f}" for source, size in effects.items()])
        strongest = max(effects, key=effects.__getitem__)
        warnings.append(
            f"The readout error of {name_qubits(affected)} depends on unmeasured qubits, which "
            f"were averaged over 0 and 1: {sizes}. If they were left in 0, pass --idle (in Python, "
            f"idle=True); otherwise measure them, or give their states, as in "
            f"--given {strongest}=1 (in Python, given={{{strongest!r}: 1}})."
        )
    return warnings


def _largest_effect(cluster: ClusterNoise, source: Label, targets: Sequence[Label]) -> float:
    """The most by which flipping `source` changes the chance of misreading one of `targets`."""
    largest = 0.0
    for target in targets:
        matrices = []
        for bit in (0, 1):
            left, right = cluster.embedding([target], [target], {source: bit})
            matrices.append(left @ cluster.matrix @ right)
        largest = max(largest, float(np.abs(matrices[1] - matrices[0]).max()))
    return largest


def impossible_warning(
    what: str, value: float, stderr: float, allowed: tuple[float, float], shots: float, tests: int
) -> str | None:
    """Return a warning if `value` lies too far outside `allowed` for its error to explain.

    This is a one-sided z-test, with the Bonferroni correction for `tests` values looked at.
    """
    low, high = allowed
    z = -NormalDist().inv_cdf(_FALSE_WARNING_RATE / tests)
    margin = z * stderr + (high - low) * _UNSEEN_SHOTS / shots
    if low - margin <= value <= high + margin:
        return None
    return (
        f"{what} is {value:.3f} ± {stderr:.3f}, which is impossible: it must lie between {low:g} "
        f"and {high:g}. Check the qubits' labels, the bit order, the states of unmeasured "
        "neighbours, and the model's age."
    )
