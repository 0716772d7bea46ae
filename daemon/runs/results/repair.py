"""What a user can change about a device's history: accept a new state, or exclude runs."""

from collections.abc import Sequence

from ....alerts.alert import Alert, AlertChanges
from ....alerts.health_rules import HEALTH_ALERTS
from ....monitors.core.errors import InputError
from ....monitors.core.layout import ChipLayout
from ....store.store import Store
from ....store.tables.detector import Acceptance
from ....store.tables.observations import Position
from ....store.tables.rows import ResultRow
from ...runtime.events import DeviceChanged
from ..context import DeviceContext
from .current_state import current_detector, saving_current_state


def accept(context: DeviceContext, alert_id: str | None = None) -> list[Alert]:
    """Take the present state as the baseline, for one alert or for everything.

    Returns the alerts that this resolves. Raises `InputError` if the alert is not firing on this
    device, or is about failed runs or money.
    """
    with context.history_lock:
        replay, _ = current_detector(context, _layout(context))
        alert_changes = context.store.alerts.begin_changes(context.name, context.clock())
        causes = _acceptable_alert(alert_changes, alert_id).causes if alert_id else None
        if replay.position is None:
            return []
        acceptance = Acceptance(replay.position, context.clock(), alert_id, causes)
        replay.accept(acceptance, alert_changes)
        with saving_current_state(context, replay, alert_changes, refit=True):
            context.store.detector.add_acceptance(context.name, acceptance)
        context.announce(alert_changes)
    context.events.publish(DeviceChanged(context.name))
    return alert_changes.transitions


def set_excluded(
    context: DeviceContext, results: Sequence[ResultRow], *, excluded: bool
) -> list[Alert]:
    """Take some of the device's runs out of its baseline, clusters and model, or put them back.

    Returns the alerts that this fires or resolves. Nobody is notified of those that it fires.
    """
    store = context.store
    with context.history_lock:
        layout = _layout(context)
        # An upgrade keeps the stored alerts as they are, so it has to be finished first.
        if store.devices.get(context.name).rebuild == "upgrade":
            current_detector(context, layout)
        earliest = min((result["started_at"], result["run"]) for result in results)
        with store.transaction():
            store.history.set_excluded([result["run"] for result in results], excluded)
            forget_checkpoints_from(store, context.name, earliest)
        _, transitions = current_detector(context, layout)
    return transitions


def rebuild_if_needed(context: DeviceContext) -> None:
    """Bring the baseline, clusters and alerts in line with a changed history now."""
    with context.history_lock:
        current_detector(context, _layout(context))


def forget_checkpoints_from(store: Store, device: str, position: Position) -> None:
    """Note that the history has changed at `position`, so that it is replayed from there."""
    checkpoints = store.detector.checkpoints(device)
    store.detector.remove_checkpoints([each for each in checkpoints if each.after >= position])
    store.devices.request_rebuild(device)


def _acceptable_alert(alert_changes: AlertChanges, alert_id: str) -> Alert:
    alert = alert_changes.firing.get(alert_id)
    if alert is None:
        raise InputError(
            f"No alert with the id {alert_id!r} is firing on {alert_changes.device}; "
            "`ddotd alerts` lists those that are."
        )
    if alert.name in HEALTH_ALERTS:
        raise InputError(f"{alert.name} cannot be accepted; it resolves when a run succeeds.")
    return alert


def _layout(context: DeviceContext) -> ChipLayout:
    """The chip's wiring, from the configuration and from the newest run's provider."""
    newest = context.store.history.newest(context.name)
    info = context.store.runs.plan(newest["run"]).info if newest else None
    return context.config.chip_layout(info)
