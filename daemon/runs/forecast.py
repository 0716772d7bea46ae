"""What a device's runs will be, detect and cost, found out without spending anything."""

from datetime import datetime, timedelta
from typing import TypedDict

from ...monitors.core.errors import InputError
from ...monitors.core.text import format_amount
from ...monitors.core.times import format_duration, iso_time
from ...monitors.devices.protocol import (
    ChecksSetup,
    CostUnit,
    DeviceError,
    DeviceInfo,
    QueuedDevice,
)
from ...monitors.diagnosis.diagnosis import DiagnosisKind
from ...monitors.diagnosis.untestable import untestable_causes
from ...monitors.tomography.bounds import sample_complexity
from ...monitors.tomography.design import Design
from ...monitors.tomography.estimators import weakest_detectable
from ..config.device import DeviceConfig
from ..config.schedule import following, runs_within
from ..config.schema import StoreSettings
from ..runtime.logs import describe_error
from .budget import OverBudget, require_budget, total_cost
from .connection import Connection
from .disk_forecast import DiskUse, device_disk_use
from .planning import design_run

_MONTH = timedelta(days=30)
_NEXT_RUNS = 3


class Cost(TypedDict):
    """What is reserved, in `unit`. A month is 30 days of scheduled runs."""

    unit: CostUnit
    jobs: int
    per_run: float
    per_month: float


class Forecast(TypedDict):
    """One device in `ddotd check --json`. What could not be found out is None."""

    name: str
    provider: str
    schedule: str | None
    next_runs: list[str]
    qubits: int | None
    circuits: int | None
    shots: int | None
    weakest_detectable: float | None
    sample_complexity: dict[str, int | None] | None
    untestable_causes: dict[DiagnosisKind, str] | None
    """For each kind of diagnosis that this design cannot test, why not."""
    cost: Cost | None
    disk_bytes: DiskUse | None
    warnings: list[str]


def forecast(config: DeviceConfig, now: datetime, store: StoreSettings) -> Forecast:
    """Ask the device's provider, and work out its runs from `now` on.

    A provider that is out of reach gives a warning. Raises `InputError` for a mistake in the
    configuration.
    """
    schedule = config.parsed_schedule
    next_runs = following(schedule, now, _NEXT_RUNS) if schedule else []
    entry = Forecast(
        name=config.name,
        provider=config.provider,
        schedule=config.schedule if schedule else None,
        next_runs=[iso_time(time) for time in next_runs],
        qubits=None,
        circuits=None,
        shots=None,
        weakest_detectable=None,
        sample_complexity=None,
        untestable_causes=None,
        cost=None,
        disk_bytes=None,
        warnings=[],
    )
    try:
        if config.can_measure:
            _ask_provider(entry, config, now, store)
    except InputError as error:
        raise InputError(f"Device {config.name}: {error}") from None
    except (DeviceError, OverBudget) as error:
        entry["warnings"].append(f"It would not run now. {describe_error(error)}")
    return entry


def _ask_provider(
    entry: Forecast, config: DeviceConfig, now: datetime, store: StoreSettings
) -> None:
    """Fill in `entry` step by step, so that an error keeps what was found before it."""
    connection = Connection()
    timeout = config.call_timeout
    device = connection.device(config.provider_settings, timeout)
    info = config.with_layout(connection.call(timeout, device.describe))
    design = design_run(config, info, number=1)
    _add_design(entry, config, design, info)
    entry["disk_bytes"] = device_disk_use(
        design,
        runs_per_day=runs_within(config.parsed_schedule, now, _MONTH) / _MONTH.days,
        has_replies=isinstance(device, QueuedDevice),
        store=store,
    )
    if isinstance(device, ChecksSetup):
        entry["warnings"] += connection.call(timeout, device.check_setup)
    if isinstance(device, QueuedDevice) and config.provider_settings.cost_unit:
        parts = connection.call(timeout, device.split, design, info)
        _add_cost(entry, config, now, jobs=len(parts), per_run=total_cost(parts))


def _add_design(entry: Forecast, config: DeviceConfig, design: Design, info: DeviceInfo) -> None:
    entry["qubits"] = len(design.qubits)
    entry["circuits"] = design.circuits
    entry["shots"] = design.shots
    entry["weakest_detectable"] = weakest_detectable(design)
    entry["sample_complexity"] = sample_complexity(len(design.qubits), protocol=config.protocol)
    entry["untestable_causes"] = untestable_causes(design, lines=info.lines)
    if info.availability == "offline":
        entry["warnings"].append("The device is offline.")
    entry["warnings"] += info.warnings


def _add_cost(
    entry: Forecast, config: DeviceConfig, now: datetime, jobs: int, per_run: float
) -> None:
    """Raises `OverBudget` if not even one run fits."""
    unit = config.provider_settings.cost_unit
    budget = config.budget
    assert unit is not None and budget is not None
    per_month = per_run * runs_within(config.parsed_schedule, now, _MONTH)
    entry["cost"] = Cost(unit=unit, jobs=jobs, per_run=per_run, per_month=per_month)
    needed = per_run * runs_within(config.parsed_schedule, now, budget.period)
    if needed > budget.per_period:
        entry["warnings"].append(
            f"The schedule needs {format_amount(needed, unit)} in "
            f"{format_duration(budget.period)}, and budget.per_period is "
            f"{format_amount(budget.per_period, unit)}, so runs will be skipped."
        )
    require_budget(budget, unit, per_run, committed=0)
