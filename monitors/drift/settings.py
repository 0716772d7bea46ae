"""What a lab wants to know about one device: the `drift` and `clustering` configuration keys."""

from datetime import timedelta
from typing import Annotated

from pydantic import Field

from ..core.settings import Duration, Settings
from ..tomography.estimators import DEFAULT_MIN_STRENGTH

Size = Annotated[float, Field(gt=0, lt=1)]


class DriftSettings(Settings):
    """Which changes are worth an alert. Sizes are probabilities."""

    min_change: Size = 0.015
    """The smallest change in a pair that is worth knowing."""
    min_readout_change: Size = 0.02
    """The same for a qubit's own error."""
    runs_per_false_alarm: Annotated[int, Field(ge=10)] = 1000
    settle_runs: Annotated[int, Field(ge=2)] = 20
    """After this many runs, a new level becomes the baseline."""
    alert_on_improvement: bool = False
    """Whether an error that fell raises an alert too. It goes on record either way."""
    confirm: bool = True
    confirm_after: Duration = timedelta(minutes=5)


class ClusteringSettings(Settings):
    """The weakest link that counts, the largest cluster, and the paper's penalty on its size."""

    min_strength: Size = DEFAULT_MIN_STRENGTH
    max_size: Annotated[int, Field(ge=2, le=5)] = 3
    alpha: Annotated[float, Field(ge=0)] = 0.0
