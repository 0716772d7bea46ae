"""Decides whether a run may be paid for."""

from collections.abc import Sequence
from math import isfinite

from ...monitors.core.errors import DdotdError
from ...monitors.core.settings import format_duration
from ...monitors.devices.protocol import CostUnit, DeviceError, Part
from ..config.schema import Budget

# Prices are decimal fractions; their sum in floats must not tip over an exact budget.
_ROUNDING = 1e-9


class OverBudget(DdotdError):
    pass


def amount(value: float, unit: str) -> str:
    return f"${value:,.2f}" if unit == "usd" else f"{value:,.1f} QPU seconds"


def total_cost(parts: Sequence[Part]) -> float:
    costs = [p.cost for p in parts if p.cost is not None and isfinite(p.cost) and p.cost >= 0]
    if len(costs) < len(parts):
        raise DeviceError("The provider gives no price for this run, so it cannot be budgeted.")
    return sum(costs)


def require_budget(budget: Budget, unit: CostUnit, cost: float, committed: float) -> None:
    """`committed` is what the period has spent, and what is still reserved."""
    price = f"It would cost {amount(cost, unit)}"
    if cost > budget.per_run + _ROUNDING:
        raise OverBudget(f"{price}, and budget.per_run is {amount(budget.per_run, unit)}.")
    if committed + cost > budget.per_period + _ROUNDING:
        raise OverBudget(
            f"{price}, and {amount(committed, unit)} of the {amount(budget.per_period, unit)} for "
            f"{format_duration(budget.period)} are spent or reserved."
        )
