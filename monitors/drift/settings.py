"""What a lab wants to know about one device."""

from datetime import timedelta
from typing import Annotated

from pydantic import Field

from ..core.settings import Duration, Settings
from ..tomography.estimators import DEFAULT_MIN_STRENGTH

Size = Annotated[float, Field(gt=0, lt=1)]


class DriftSettings(Settings):
    min_change: Size = 0.015
    min_readout_change: Size = 0.02
    runs_per_false_alarm: Annotated[int, Field(ge=10)] = 1000
    settle_runs: Annotated[int, Field(ge=2)] = 20
    confirm: bool = True
    confirm_after: Duration = timedelta(minutes=5)


class ClusteringSettings(Settings):
    min_strength: Size = DEFAULT_MIN_STRENGTH
    max_size: Annotated[int, Field(ge=2, le=5)] = 3
    alpha: Annotated[float, Field(ge=0)] = 0.0
