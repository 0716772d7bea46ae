"""Flap detection: in which of the latest runs a change or a fault was present."""

from dataclasses import dataclass, field
from itertools import pairwise

from .parameters import INTERMITTENT_EPISODES


@dataclass
class Recurrence:
    """Runs that could not show the thing are not recorded."""

    window: list[bool] = field(default_factory=list)
    """Present or not, oldest first."""
    runs_absent: int = 0
    """How many runs have passed since it was last present."""

    def record(self, present: bool, window_runs: int) -> None:
        """Add a run, and keep the latest `window_runs`."""
        self.window = [*self.window, present][-window_runs:]
        self.runs_absent = 0 if present else self.runs_absent + 1

    @property
    def episodes(self) -> int:
        """How many separate times it appeared within the window."""
        return sum(now and not before for before, now in pairwise([False, *self.window]))

    @property
    def is_flapping(self) -> bool:
        """Whether it is present, and has come and gone often enough to count as intermittent."""
        return self.runs_absent == 0 and self.episodes >= INTERMITTENT_EPISODES
