"""Widens what fired in a run to all that moved with it, so that one event is told once.

Both functions add to `Step.fired`, and return the signals that need a new reference.
"""

from collections.abc import Mapping

import numpy as np

from .cusum import Cusum, Mask, Step, Tuning
from .findings import PAIR_KINDS, WIDESPREAD, Kind


def widen_pairs(steps: Mapping[Kind, Step]) -> dict[Kind, Mask]:
    """A pair that is nearly proven fires with any that shares a qubit, or with a crowd."""
    fired = np.any([steps[kind].fired.any(axis=0) for kind in PAIR_KINDS], axis=0)
    crowd = sum(steps[kind].nearly.any(axis=0).sum() for kind in PAIR_KINDS) >= WIDESPREAD
    involved = fired.any(axis=0) | fired.any(axis=1) | (crowd and fired.any())
    moved: dict[Kind, Mask] = {}
    for kind in PAIR_KINDS:
        step = steps[kind]
        step.fired |= step.nearly & (involved[:, None] | involved)
        # Both effects of a pair start afresh, or a weak one would keep a vanished link alive.
        # One that has only now become suspicious is left to prove itself.
        steady = ~np.isnan(step.values) & (step.displaced | ~step.suspicious)
        moved[kind] = step.fired.any(axis=0) & steady
    return moved


def widen_readout(step: Step, chart: Cusum, tuning: Tuning) -> Mask:
    """In a recalibration, every error that has moved far enough to matter fires with the rest."""
    if not step.fired.any() or step.nearly.any(axis=0).sum() < WIDESPREAD:
        return step.displaced & step.fired.any(axis=0)
    step.fired |= step.displaced & tuning.is_away(chart.level, step.recent)
    # Left on their old references, those that moved less would fire one by one.
    return step.displaced
