"""Finds the weaker pairs that changed together with a pair that has just been proven to.

One event, such as a qubit that moved in frequency, often changes several pairs. The CUSUM allows
for every pair of the chip, so it may need ten runs for the weaker ones, which would then look like
a second event. The pairs that act on the same qubits are few, and a z-test of their mean over the
two runs of the event can prove them at once.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ..tomography.significance import PAIR_FAMILY_ERROR
from .control_chart import Comparison, ControlChart, Limits, Mask, Readings, Values, run_variance
from .parameters import AGREEING_RUNS, CLEAR_STDERRS


@dataclass(frozen=True)
class NearbyPairs:
    """The outcome of the test. Arrays are shaped like the chart of cross-talk."""

    changed: Mask
    means: Readings
    """Each signal's mean over the two runs."""
    z: Values
    z_limit: float


def find_nearby_pairs(
    chart: ControlChart, previous: Readings, comparison: Comparison, limits: Limits
) -> NearbyPairs | None:
    """Test the pairs around a change that began one run ago. None if there is no such change.

    `chart` has seen the latest run, which `comparison` describes. `previous` is the run before.
    """
    is_alarm = limits.is_alarm(chart.cusum, comparison.excess)
    has_just_changed = is_alarm & (np.abs(chart.streak) == AGREEING_RUNS)
    if not has_just_changed.any():
        return None
    is_involved = has_just_changed.any(axis=(0, 1)) | has_just_changed.any(axis=(0, 2))
    is_tested = is_involved & np.isfinite(comparison.excess)
    # Bonferroni's correction, for the tested signals only.
    z_limit = -NormalDist().inv_cdf(PAIR_FAMILY_ERROR / (2 * is_tested.sum()))

    difference_stderrs = np.hypot(chart.last_stderr, previous.stderrs)
    means = Readings((chart.last + previous.values) / 2, difference_stderrs / 2)
    mean_comparison = chart.compare(means, limits)
    variance = run_variance(chart.baseline, means.stderrs) + chart.baseline_variance
    z = np.abs(mean_comparison.residual) / np.sqrt(variance)
    # Otherwise one bad run could carry the mean.
    runs_agree = np.abs(chart.last - previous.values) < CLEAR_STDERRS * difference_stderrs
    moved_in_both = runs_agree & (np.abs(chart.streak) >= AGREEING_RUNS)
    is_proven = (mean_comparison.excess > 0) & (z > z_limit)
    return NearbyPairs(is_tested & moved_in_both & is_proven & ~is_alarm, means, z, z_limit)
