"""Decides whether a run may be paid for."""

from collections.abc import Sequence
from math import isfinite

from ...monitors.core.errors import DdotdError
from ...monitors.core.text import format_amount
from ...monitors.core.times import format_duration
from ...monitors.devices.protocol import CostUnit, DeviceError, Part
from ..config.device import Budget

# Prices are decimal fractions; their sum in floats must not tip over an exact budget.
_ROUNDING = 1e-9


class OverBudget(DdotdError):
    """The device's budget, or a limit at the provider, does not allow this run."""


def total_cost(parts: Sequence[Part]) -> float:
    """The price of a run, in the provider's unit. Raises `DeviceError` if a part has none."""
    total = 0.0
    for part in parts:
        if part.cost is None or not isfinite(part.cost) or part.cost < 0:
            raise DeviceError("The provider gives no price for this run, so it cannot be budgeted.")
        total += part.cost
    return total


def require_budget(budget: Budget, unit: CostUnit, cost: float, committed: float) -> None:
    """Raise `OverBudget` unless a run of this cost fits, on its own and in the period.

    `committed` is what the period has spent, plus what is still reserved.
    """
    price = f"It would cost {format_amount(cost, unit)}"
    if cost > budget.per_run + _ROUNDING:
        raise OverBudget(f"{price}, and budget.per_run is {format_amount(budget.per_run, unit)}.")
    if committed + cost > budget.per_period + _ROUNDING:
        raise OverBudget(
            f"{price}, and {format_amount(committed, unit)} of the "
            f"{format_amount(budget.per_period, unit)} for {format_duration(budget.period)} are "
            "spent or reserved."
        )
