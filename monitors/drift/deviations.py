"""Follows a subject from leaving its baseline until it is back, or its new level has held."""

from dataclasses import dataclass

import numpy as np

from .cusum import Cusum, Index, Reference, Step, Tuning, Values
from .findings import Ending

# The log-likelihood ratio that shows a return. No run supplies more than half.
_RETURN_EVIDENCE = 6.0
# A new level this near the baseline, as a share of the tuned shift, is no new level after all.
_FADED = 1 / 3
# Settling waits this many runs for a level that may be on its way back, or the return would alert.
_GRACE_RUNS = 3


@dataclass
class Deviation:
    """While it lasts, the chart watches the new level and the baseline is kept here."""

    baseline: Reference
    held: int = 2
    unmeasured: int = 0
    return_evidence: float = 0.0

    def follow(
        self, chart: Cusum, step: Step, index: Index, tuning: Tuning, settle_runs: int
    ) -> Ending | None:
        """Take one run, and say how the excursion ends if it does."""
        at = (slice(None), *index)
        values, level, home = step.values[at], chart.level[at], np.array(self.baseline.level)
        moved = (level != home) & (np.array(self.baseline.runs) > 0)
        if np.isnan(values[moved]).all():
            self.unmeasured += 1
            return "unmeasured" if self.unmeasured >= settle_runs else None
        self.held, self.unmeasured = self.held + 1, 0

        gap = (level - home) * moved
        variance = step.variances[at] + tuning.wander(home + gap / 2, chart.wander[at])
        ratio = min(np.nansum(gap * (home + gap / 2 - values) / variance), _RETURN_EVIDENCE / 2)
        self.return_evidence = float(np.clip(self.return_evidence + ratio, 0, _RETURN_EVIDENCE))
        fired = bool(step.fired[at].any())
        faded = (np.abs(gap) < _FADED * tuning.shift(home)).all()
        convinced = self.return_evidence >= _RETURN_EVIDENCE or fired or faded
        # Nearer to the baseline is not enough: half-way back would fire again at once.
        if convinced and not self._is_away(step.recent[at], tuning):
            return "returned"
        wavering = self.return_evidence > 0 or step.suspicious[at].any()
        if not fired and self.held >= settle_runs + _GRACE_RUNS * wavering:
            return "settled"
        return None

    def _is_away(self, levels: Values, tuning: Tuning) -> bool:
        away = tuning.is_away(np.array(self.baseline.level), levels)
        return bool((away & (np.array(self.baseline.runs) > 0)).any())
