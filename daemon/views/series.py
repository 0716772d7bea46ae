"""One pair or one qubit, followed through a device's runs."""

from datetime import datetime
from typing import cast

from ...monitors.core.qubits import Label
from ...store.store import Store
from ..service import NotFound
from .measurements import ReadoutErrors
from .view import View


class Point(View):
    """The run that a point of a series comes from."""

    run: int
    started_at: datetime


class PairPoint(Point):
    """An ordered pair in one run. The baselines are missing while it is not tracked."""

    strength: float | None
    stderr: float | None
    baseline: float | None
    joint_flips: float | None
    joint_flips_stderr: float | None
    joint_flips_baseline: float | None


class QubitPoint(Point, ReadoutErrors):
    """A qubit in one run."""


def pair_series(store: Store, device: str, source: Label, target: Label) -> list[PairPoint]:
    """Return the pair in every run, oldest first. Raises `NotFound` if no run measured it."""
    points = store.history.pair_series(device, source, target)
    if not points:
        raise NotFound(f"No run of {device} has measured the pair {source}→{target}.")
    return cast(list[PairPoint], points)


def qubit_series(store: Store, device: str, qubit: Label) -> list[QubitPoint]:
    """Return the qubit in every run, oldest first. Raises `NotFound` if no run measured it."""
    points = store.history.qubit_series(device, qubit)
    if not points:
        raise NotFound(f"No run of {device} has measured qubit {qubit}.")
    return cast(list[QubitPoint], points)
