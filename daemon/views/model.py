"""A device's noise model: each qubit's latest good figures, with their age."""

from collections import defaultdict
from dataclasses import replace
from datetime import datetime
from typing import cast

from ...alerts.health_rules import HEALTH_ALERTS
from ...monitors.core.qubits import Label
from ...monitors.core.text import name_qubits
from ...monitors.model.caveats import FiringAlert, age_warnings
from ...monitors.model.clustering import Cluster
from ...monitors.model.combine import RunModel, combine_models
from ...monitors.model.noise_model import NoiseModel
from ...store.store import Store
from ...store.tables.rows import ClusterRow, LatestReadout
from .runs import find_result
from .view import View


class ClusterMatrix(View):
    """One cluster's noise matrix, as a list of its columns."""

    qubits: list[Label]
    neighbours: list[Label]
    columns: list[list[float]]
    shots: list[int]


class ModelAlert(View):
    """An alert that is firing on some of the model's qubits."""

    name: str
    qubits: list[Label]
    summary: str


class ModelView(View):
    """The JSON that `NoiseModel.from_dict` reads. Lists of figures follow the order of `qubits`."""

    format: str
    version: int
    device: str
    run: int
    started_at: datetime
    qubits: list[Label]
    p1_given_0: list[float | None]
    p0_given_1: list[float | None]
    shots_0: list[int]
    shots_1: list[int]
    measured_at: list[str]
    clusters: list[ClusterMatrix]
    uncovered: list[list[Label]]
    alerts: list[ModelAlert]
    warnings: list[str]


def model_view(store: Store, device: str, at: str | None) -> ModelView:
    """Return the model in force at an ISO 8601 time or after a run; by default, now.

    Raises `NotFound` if the device had no run by then.
    """
    with store.snapshot():
        result = find_result(store, device, at)
        clusters = result["clusters"] if at else store.devices.get(device).clusters
        latest = store.history.latest_readout(device, until=result)
        model = _combined_model(store, latest, clusters)
        alerts = [] if at else store.alerts.firing(device)
    model = replace(
        model,
        # The run's warnings include the model's own.
        warnings=(
            *result["warnings"],
            *age_warnings(model.measured_at, result["started_at"], model.qubits),
            *_fault_warnings(latest),
        ),
        alerts=tuple(
            FiringAlert(alert.name, alert.qubits, alert.summary)
            for alert in alerts
            if alert.name not in HEALTH_ALERTS
        ),
    )
    origin = {"device": device, "run": result["run"], "started_at": result["started_at"]}
    return cast(ModelView, model.to_dict() | origin)


def _combined_model(
    store: Store, latest: list[LatestReadout], clusters: list[ClusterRow]
) -> NoiseModel:
    qubits_by_run: dict[tuple[datetime, int], set[Label]] = defaultdict(set)
    for row in latest:
        qubits_by_run[row["started_at"], row["run"]].add(row["qubit"])
    runs = [
        RunModel(NoiseModel.from_dict(store.history.model(run)), started_at, qubits)
        for (started_at, run), qubits in sorted(qubits_by_run.items(), reverse=True)
    ]
    tracked = [Cluster(tuple(each["qubits"]), tuple(each["neighbours"])) for each in clusters]
    return combine_models(runs, tracked)


def _fault_warnings(latest: list[LatestReadout]) -> list[str]:
    if spoilt := [row["qubit"] for row in latest if not row["trusted"]]:
        return [
            f"Every run so far shows a fault on {name_qubits(spoilt)}, so the model's figures "
            "there include that fault."
        ]
    return []
