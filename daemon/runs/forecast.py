"""What a device's runs will be and cost, found out without spending anything."""

from datetime import datetime, timedelta
from typing import Any

from ...monitors.core.errors import InputError
from ...monitors.core.settings import format_duration
from ...monitors.core.times import iso_time
from ...monitors.devices.protocol import DeviceError, QueuedDevice
from ...monitors.tomography.bounds import sample_complexity
from ...monitors.tomography.estimators import weakest_detectable
from ..config.schedule import Interval, Schedule, following
from ..config.schema import DeviceConfig
from ..runtime.logs import describe_error
from .budget import OverBudget, amount, require_budget, total_cost
from .connection import Connection
from .planning import design_run

_MONTH = timedelta(days=30)
_MOST_COUNTED = 2000
_UNKNOWN = ("qubits", "circuits", "shots", "weakest_detectable", "sample_complexity", "cost")


def forecast(config: DeviceConfig, now: datetime) -> dict[str, Any]:
    """A provider out of reach gives a warning; a mistake of the user's is raised."""
    schedule = config.parsed_schedule
    entry = {
        "name": config.name,
        "provider": config.provider,
        "schedule": config.schedule if schedule else None,
        "next_runs": [iso_time(time) for time in following(schedule, now, 3)] if schedule else [],
        **dict.fromkeys(_UNKNOWN),
        "warnings": [],
    }
    try:
        if config.can_measure:
            _ask_provider(config, now, entry)
    except InputError as error:
        raise InputError(f"Device {config.name}: {error}") from None
    except (DeviceError, OverBudget) as error:
        entry["warnings"].append(f"It would not run now. {describe_error(error)}")
    return entry


def _ask_provider(config: DeviceConfig, now: datetime, entry: dict[str, Any]) -> None:
    connection, timeout = Connection(), config.call_timeout
    device = connection.device(config.provider_settings, timeout)
    info = connection.call(timeout, device.describe)
    design = design_run(config, info, 1)
    offline = ["The device is offline."] * (info.availability == "offline")
    entry.update(
        qubits=len(design.qubits),
        circuits=design.circuits,
        shots=design.shots,
        weakest_detectable=weakest_detectable(design),
        sample_complexity=sample_complexity(len(design.qubits), protocol=config.protocol),
        warnings=[*offline, *info.warnings],
    )
    unit, budget, schedule = (
        config.provider_settings.cost_unit,
        config.budget,
        config.parsed_schedule,
    )
    if not (unit and budget and isinstance(device, QueuedDevice)):
        return
    parts = connection.call(timeout, device.split, design, info)
    cost = total_cost(parts)
    per_month = cost * _runs_within(schedule, now, _MONTH)
    entry["cost"] = {"unit": unit, "jobs": len(parts), "per_run": cost, "per_month": per_month}
    if (needed := cost * _runs_within(schedule, now, budget.period)) > budget.per_period:
        entry["warnings"].append(
            f"The schedule needs {amount(needed, unit)} in {format_duration(budget.period)}, and "
            f"budget.per_period is {amount(budget.per_period, unit)}, so runs will be skipped."
        )
    require_budget(budget, unit, cost, 0)


def _runs_within(schedule: Schedule | None, now: datetime, span: timedelta) -> float:
    if schedule is None:
        return 0
    if isinstance(schedule, Interval):
        return span / schedule.period
    time, count = schedule.after(now), 0
    while time <= now + span:
        time, count = schedule.after(time), count + 1
        if count >= _MOST_COUNTED and time - now >= timedelta(weeks=1):
            return count * span / (time - now)
    return count
