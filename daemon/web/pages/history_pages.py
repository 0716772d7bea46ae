"""The pages of one pair and of one qubit. Both raise `NotFound` if no run has measured it."""

from collections.abc import Collection

from ....alerts.alert import AlertJson
from ....monitors.core.errors import InputError
from ....monitors.core.qubits import Label, parse_label, sort_labels
from ....monitors.core.recording import Recording
from ....monitors.drift.findings import Subject
from ....store.tables.rows import PairPoint, QubitPoint
from ...service import NotFound
from ...views.views import Views
from . import evidence
from .curves import EFFECT_CURVES, LEAKAGE_CURVES, SEPARATION_CURVES
from .page import Page
from .series import history_figure
from .snapshot import Snapshot


def pair_page(views: Views, name: str, source: str, target: str) -> Page:
    """The history of one ordered pair's cross-talk, and of the two qubits' joint flips."""
    qubits = (_parse_qubit(source), _parse_qubit(target))
    crosstalk = Subject("crosstalk", qubits)
    joint_flips = Subject("joint_flips", tuple(sort_labels(qubits)))
    points = views.pair(name, *qubits)
    alerts = _alerts_naming(views, name, qubits)
    last = _last_counted(points)
    recording = _iq_recording(views, last["run"], qubits[1])
    variables = {
        "subject": crosstalk,
        "joint_subject": joint_flips,
        "reverse": Subject("crosstalk", qubits[::-1]),
        "snapshot": Snapshot.of_device(views.device(name)),
        "last": last,
        "alerts": alerts,
        "strength": history_figure(crosstalk, points, alerts),
        "effects": history_figure(crosstalk, points, alerts, curves=EFFECT_CURVES, title="Effect"),
        "joint_flips": history_figure(joint_flips, points, alerts),
        "clouds": recording and evidence.pair_clouds(recording, *qubits),
    }
    return Page("pair", name, variables)


def qubit_page(views: Views, name: str, qubit: str) -> Page:
    """The history of one qubit's readout, and the pairs that it is part of."""
    label = _parse_qubit(qubit)
    readout = Subject("readout", (label,))
    points = views.qubit(name, label)
    alerts = _alerts_naming(views, name, [label])
    last = _last_counted(points)
    recording = _iq_recording(views, last["run"], label)
    variables = {
        "subject": readout,
        "snapshot": Snapshot.of_device(views.device(name)),
        "last": last,
        "alerts": alerts,
        "errors": history_figure(readout, points, alerts),
        "further_charts": {
            "coherence": history_figure(Subject("coherence", (label,)), points, alerts),
            "leakage": history_figure(readout, points, curves=LEAKAGE_CURVES, title="Leakage"),
            "separation": history_figure(
                readout, points, curves=SEPARATION_CURVES, title="Separation"
            ),
        },
        "clouds": recording and evidence.qubit_clouds(recording, label),
    }
    return Page("qubit", name, variables)


def _alerts_naming(views: Views, name: str, qubits: Collection[Label]) -> list[AlertJson]:
    alerts = views.alerts(name, resolved=True)
    return [alert for alert in alerts if set(qubits) <= set(alert["qubits"])]


def _iq_recording(views: Views, run: int, qubit: Label) -> Recording | None:
    """The run's recording, but only if it has IQ points, as it may be large to read."""
    readout = views.run(run)["readout"]
    has_iq = any(row["qubit"] == qubit and row["separation"] is not None for row in readout)
    return views.recording(run) if has_iq else None


def _last_counted(points: list[PairPoint] | list[QubitPoint]) -> PairPoint | QubitPoint:
    """The newest point that is not excluded, or the newest if all are."""
    return next((point for point in reversed(points) if not point["excluded"]), points[-1])


def _parse_qubit(text: str) -> Label:
    try:
        return parse_label(text)
    except InputError:
        raise NotFound(
            f"There is no qubit {text!r}; qubits are known by their numbers or names."
        ) from None
