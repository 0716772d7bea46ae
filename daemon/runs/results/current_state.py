"""Keeps a device's present clusters, baselines, model and alerts in line with its history."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from ....alerts.alert import Alert, AlertChanges
from ....alerts.health_rules import HEALTH_ALERTS
from ....monitors.core.layout import ChipLayout
from ....monitors.core.qubits import label_order
from ....monitors.drift.detector import Detector
from ....monitors.drift.findings import Subject
from ....monitors.model.clustering import Cluster
from ....monitors.model.noise_model import NoiseModel
from ....store.tables.detector import Acceptance
from ....store.tables.devices import Baseline
from ....store.tables.rows import ClusterRow
from ...runtime.events import DeviceChanged
from ..context import DeviceContext
from .replay import Replay

_NOT_IN_HISTORY = "The history was changed, and no longer shows this."


def current_detector(context: DeviceContext, layout: ChipLayout) -> tuple[Replay, list[Alert]]:
    """Return the detector at the end of the history, and the alerts that getting there changed.

    If the history has changed or the cache is gone, this replays it and stores what follows.
    Alerts that appear are sent to nobody, until a live run shows them too.
    """
    replay = Replay(context, layout, before=None)
    reason = context.store.devices.get(context.name).rebuild
    if not (replay.advance() or reason):
        return replay, []
    alert_changes = context.store.alerts.begin_changes(context.name, context.clock())
    acceptance = None
    if reason == "upgrade":
        acceptance = _accept_unreported(context, replay, alert_changes)
    else:
        match_alerts(alert_changes, replay)
    with saving_current_state(context, replay, alert_changes, refit=reason != "upgrade"):
        if acceptance:
            context.store.detector.add_acceptance(context.name, acceptance)
    context.announce(alert_changes)
    context.events.publish(DeviceChanged(context.name))
    return replay, alert_changes.transitions


@contextmanager
def saving_current_state(
    context: DeviceContext, replay: Replay, alert_changes: AlertChanges, *, refit: bool
) -> Iterator[None]:
    """One transaction for the block's writes, the detector's present state and the alerts.

    With `refit`, the newest run's model is fitted again if the clusters have changed since.
    """
    store = context.store
    refitted = _refitted_model(context, replay.detector) if refit else None
    replay.write_checkpoint()
    with store.transaction():
        yield
        replay.save_checkpoints()
        store.devices.set_present_state(
            context.name,
            clusters=cluster_rows(replay.detector),
            baselines=baselines(replay.detector),
            suspects=replay.detector.suspects,
        )
        if refitted:
            store.history.replace_model(*refitted)
        context.save(alert_changes)
    replay.remove_unused_files()


def match_alerts(stored: AlertChanges, replay: Replay) -> None:
    """Make the stored alerts those that are firing at the end of a replay.

    An alert that the replay bears out keeps its id, so that nobody is notified of it again.
    """
    unmatched = list(replay.firing.values())
    for alert in list(stored.firing.values()):
        if alert.name in HEALTH_ALERTS:
            continue
        same = next((other for other in unmatched if _is_same_event(alert, other)), None)
        if same is None:
            stored.resolve(alert, _NOT_IN_HISTORY)
            continue
        unmatched.remove(same)
        stored.update(
            replace(same, id=alert.id, fired_at=alert.fired_at, announced=alert.announced)
        )
        if same.announced and not alert.announced:
            stored.announce_late(stored.firing[alert.id])
    for alert in unmatched:
        # An alert from a checkpoint has the id of one that has since been resolved.
        stored.fire_again(alert)
    replay.firing = stored.firing


def cluster_rows(detector: Detector) -> list[ClusterRow]:
    """Return the tracked clusters as the store keeps them, in the order of their qubits."""
    clusters = sorted(detector.clusters.items(), key=lambda item: label_order(item[1].qubits[0]))
    return [
        {"id": number, "qubits": list(cluster.qubits), "neighbours": list(cluster.neighbours)}
        for number, cluster in clusters
    ]


def baselines(detector: Detector) -> list[Baseline]:
    """Return the baseline of every qubit and tracked pair."""
    qubits = [Subject("readout", (qubit,)) for qubit in detector.state.positions]
    return [Baseline(subject, detector.baseline_of(subject)) for subject in qubits + detector.links]


def _is_same_event(first: Alert, second: Alert) -> bool:
    return first.name == second.name and not set(first.causes).isdisjoint(second.causes)


def _accept_unreported(
    context: DeviceContext, replay: Replay, stored: AlertChanges
) -> Acceptance | None:
    """After an upgrade, accept what only this release's detector would have alerted on.

    The stored alerts stay as they are, so that the upgrade itself neither fires nor resolves any.
    """
    reported = {cause for alert in stored.firing.values() for cause in alert.causes}
    replayed = dict.fromkeys(cause for alert in replay.firing.values() for cause in alert.causes)
    unreported = tuple(cause for cause in replayed if cause not in reported)
    acceptance = None
    if unreported and replay.position:
        acceptance = Acceptance(replay.position, context.clock(), alert=None, causes=unreported)
        replay.accept(acceptance, replay.begin_changes(acceptance.accepted_at))
    replay.firing = stored.firing
    return acceptance


def _refitted_model(context: DeviceContext, detector: Detector) -> tuple[int, NoiseModel] | None:
    """The newest run and its model on the present clusters, unless it has that already."""
    store = context.store
    newest = store.history.newest(context.name)
    if newest is None or not store.files.recording_path(newest["run"]).exists():
        return None
    stored = NoiseModel.from_dict(store.history.model(newest["run"]))
    tracked = tuple(detector.clusters.values())
    if {Cluster(each.qubits, each.neighbours) for each in stored.clusters} == set(tracked):
        return None
    recording = store.files.load_recording(newest["run"])
    analysis = context.analyse(recording)
    return newest["run"], replace(analysis, clusters=tracked).model
