"""Devices: how each one is doing, and what is known of its qubits now."""

from datetime import datetime
from typing import Literal

from ...alerts.alert import Alert, AlertJson
from ...alerts.fault_rules import READOUT_FAULT
from ...alerts.health_rules import HEALTH_ALERTS
from ...monitors.core.layout import ChipLayout
from ...monitors.core.qubits import Label
from ...monitors.devices.files import FilesProvider
from ...monitors.diagnosis.diagnosis import DiagnosisDocument
from ...store.store import Store
from ...store.tables.rows import ClusterRow, LatestReadout, ResultRow
from ...store.tables.runs import Run
from ..config.device import DeviceConfig
from ..runs.holds import Hold
from ..service import Service
from .baselines import present_figures
from .measurements import PairsAndLayout, pairs_and_layout
from .runs import RunView, run_view
from .view import View

DeviceState = Literal["waiting", "ok", "drifting", "faulty", "failing", "paused"]


class LatestRun(View):
    """The size and times of a device's last run, other than a confirmation or an excluded one."""

    run: int
    started_at: datetime
    calibrated_at: datetime | None
    qubits: int
    circuits: int
    shots: int
    model_error: float | None
    measure_seconds: float | None
    analysis_seconds: float
    warnings: list[str]


class BudgetView(View):
    """A paid device's limits, and its use of the rolling period, all in `unit`."""

    unit: str
    per_run: float
    per_period: float
    period_seconds: float
    spent: float
    reserved: float


class HoldView(View):
    """What keeps a device from starting a run. A pause without `until` lasts until `resume`."""

    kind: Literal["paused", "outside_hours", "busy"]
    reason: str
    since: datetime | None
    until: datetime | None


class DeviceSummary(View):
    """A device as `ddotd status` shows it."""

    name: str
    provider: str
    state: DeviceState
    hold: HoldView | None
    schedule: str | None
    next_run_at: datetime | None
    last_success_at: datetime | None
    stale_at: datetime | None
    active_run: RunView | None
    last_run: RunView | None
    latest: LatestRun | None
    clusters: list[ClusterRow]
    alerts: list[AlertJson]
    diagnoses: list[DiagnosisDocument]
    budget: BudgetView | None


class FileDefaults(View):
    """How `ddotd import` reads a file that does not give its own labels, bit order or shots."""

    qubits: list[Label] | None
    bit_order: str | None
    matrix_shots: int | None


class DeviceDetails(DeviceSummary, PairsAndLayout):
    """A device with the latest figures of each qubit and pair, whichever run measured them."""

    readout: list[LatestReadout]
    file_defaults: FileDefaults


def device_summary(
    service: Service, config: DeviceConfig, next_run_at: datetime | None
) -> DeviceSummary:
    """Return how a configured device is doing."""
    store = service.store
    name = config.name
    newest = store.history.newest(name)
    alerts = store.alerts.firing(name)
    active_run = store.runs.active(name)
    # At most one run is under way, so one of the last two has ended.
    last_run = next((run for run in store.runs.recent(name, 2) if run.ended_at), None)
    hold = service.hold(name)
    last_success_at = store.runs.last_success_at(name, from_files=not config.can_measure)
    return {
        "name": name,
        "provider": config.provider,
        "state": _state(hold, alerts, last_run, newest),
        "hold": _hold(hold) if hold else None,
        "schedule": config.schedule if config.parsed_schedule else None,
        "next_run_at": next_run_at,
        "last_success_at": last_success_at,
        "stale_at": service.stale_at(name),
        "active_run": run_view(active_run) if active_run else None,
        "last_run": run_view(last_run) if last_run else None,
        "latest": _latest_run(newest) if newest else None,
        "clusters": store.devices.get(name).clusters,
        "alerts": [alert.to_dict(service.base_url) for alert in alerts],
        "diagnoses": newest["diagnoses"] if newest else [],
        "budget": _budget(service, config),
    }


def device_details(
    service: Service, config: DeviceConfig, next_run_at: datetime | None
) -> DeviceDetails:
    """Return a device's summary and measurements, both as of one moment."""
    store = service.store
    with store.snapshot():
        summary = device_summary(service, config, next_run_at)
        readout, links = present_figures(store, config.name)
        layout = _layout(store, config, readout)
    return {
        **summary,
        "readout": readout,
        **pairs_and_layout(links, layout),
        "file_defaults": _file_defaults(config),
    }


def _layout(store: Store, config: DeviceConfig, readout: list[LatestReadout]) -> ChipLayout:
    """A run of a few qubits knows only their wiring, so every run behind `readout` adds its own."""
    couplers: dict[tuple[Label, Label], None] = {}
    lines: dict[str, tuple[Label, ...]] = {}
    for run in sorted({row["run"] for row in readout}):
        info = store.runs.plan(run).info
        couplers |= dict.fromkeys(info.coupling_map)
        for name, qubits in info.lines.items():
            lines[name] = tuple(dict.fromkeys([*lines.get(name, ()), *qubits]))
    configured = config.chip_layout()
    return ChipLayout(configured.coupling_map or tuple(couplers), configured.lines or lines)


def _hold(hold: Hold) -> HoldView:
    return {"kind": hold.kind, "reason": hold.reason, "since": hold.since, "until": hold.until}


def _state(
    hold: Hold | None, alerts: list[Alert], last_run: Run | None, newest: ResultRow | None
) -> DeviceState:
    if hold and hold.kind == "paused":
        return "paused"
    last_run_failed = last_run is not None and last_run.state == "failed"
    if last_run_failed or any(alert.name in HEALTH_ALERTS for alert in alerts):
        return "failing"
    if (newest and newest["unusable"]) or any(alert.name == READOUT_FAULT for alert in alerts):
        return "faulty"
    if alerts:
        return "drifting"
    return "ok" if newest else "waiting"


def _latest_run(result: ResultRow) -> LatestRun:
    return {
        "run": result["run"],
        "started_at": result["started_at"],
        "calibrated_at": result["calibrated_at"],
        "qubits": result["qubits"],
        "circuits": result["circuits"],
        "shots": result["shots"],
        "model_error": result["model_error"],
        "measure_seconds": result["measure_seconds"],
        "analysis_seconds": result["analysis_seconds"],
        "warnings": result["warnings"],
    }


def _budget(service: Service, config: DeviceConfig) -> BudgetView | None:
    unit = config.provider_settings.cost_unit
    budget = config.budget
    if unit is None or budget is None:
        return None
    period_start = service.clock() - budget.period
    spent, reserved = service.store.ledger.committed(config.name, unit, period_start)
    return {
        "unit": unit,
        "per_run": budget.per_run,
        "per_period": budget.per_period,
        "period_seconds": budget.period.total_seconds(),
        "spent": spent,
        "reserved": reserved,
    }


def _file_defaults(config: DeviceConfig) -> FileDefaults:
    settings = config.provider_settings
    if not isinstance(settings, FilesProvider):
        return {"qubits": None, "bit_order": None, "matrix_shots": None}
    qubits = list(settings.qubits) if settings.qubits else None
    return {
        "qubits": qubits,
        "bit_order": settings.bit_order,
        "matrix_shots": settings.matrix_shots,
    }
