"""Finds the weaker pairs that changed at the same time as a strong one.

One event, such as a qubit that moved in frequency, often changes several pairs. The CUSUM allows
for every pair of the chip, so it may need ten runs for the weaker ones, which would then look like
a second event. Few pairs have one of the strong pair's qubits as their target, so a z-test of their
mean over the last two runs can prove them at once.
"""

from collections.abc import Collection
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from .control_chart import ControlChart, Limits, Mask, Readings, Values, run_variance
from .parameters import AGREEING_RUNS, CLEAR_STDERRS, NEARBY_FAMILY_ERROR


@dataclass(frozen=True)
class NearbyPairs:
    """The outcome of the test. Arrays are shaped like the chart of cross-talk."""

    changed: Mask
    means: Readings
    """Each signal's mean over the two runs."""
    tolerance: Values
    """How far each mean may lie from its baseline."""
    z: Values
    z_limit: float


def find_nearby_pairs(
    chart: ControlChart,
    limits: Limits,
    *,
    targets: Collection[int],
    first: Readings,
    second: Readings,
) -> NearbyPairs:
    """Test each pair whose target is among `targets`, which are indices into the chart.

    `chart` must already have been updated with both runs, `first` and `second`.
    """
    sum_stderrs = np.hypot(first.stderrs, second.stderrs)
    means = Readings((first.values + second.values) / 2, sum_stderrs / 2)
    comparison = chart.compare(means, limits)
    is_target = np.isin(np.arange(chart.baseline.shape[-1]), list(targets))
    is_tested = is_target & np.isfinite(comparison.excess)
    # Bonferroni's correction, for the tested signals only.
    z_limit = -NormalDist().inv_cdf(NEARBY_FAMILY_ERROR / (2 * is_tested.sum()))
    variance = run_variance(chart.baseline, means.stderrs) + chart.baseline_variance
    z = np.abs(comparison.residual) / np.sqrt(variance)
    is_proven = is_tested & (comparison.excess > 0) & (z > z_limit)

    # Without this, one outlying run could make the mean significant.
    runs_are_alike = np.abs(first.values - second.values) < CLEAR_STDERRS * sum_stderrs
    # Noise may add one run to a streak. A longer streak began before the event.
    began_with_event = np.isin(np.abs(chart.streak), [AGREEING_RUNS, AGREEING_RUNS + 1])
    changed = is_proven & runs_are_alike & began_with_event
    return NearbyPairs(changed, means, comparison.tolerance, z, z_limit)
