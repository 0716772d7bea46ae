"""A device's view as Prometheus gauges. docs/metrics.md describes each."""

from collections.abc import Iterator
from datetime import datetime

from ...alerts.alert import AlertJson
from ...monitors.core.qubits import Label
from ...monitors.diagnosis.diagnosis import DiagnosisDocument
from ...store.tables.rows import ClusterRow, LatestReadout
from ..views.devices import BudgetView, DeviceDetails, LatestRun
from ..views.measurements import LinkFigures

# Each gauge's name, without the prefix `ddot_`, and its help text.
HELP = {
    "device_info": "A configured device, with its provider and state.",
    "device_paused": "1 while the device is paused.",
    "qubits": "Qubits that have been measured.",
    "last_success_timestamp_seconds": "When the last successful run ended.",
    "last_run_timestamp_seconds": "When the last run ended, whatever its outcome.",
    "measured_timestamp_seconds": "When the latest run was measured.",
    "stale_timestamp_seconds": "When the device counts as stale, unless a run succeeds first.",
    "calibration_timestamp_seconds": "The provider's last calibration, as of the latest run.",
    "run_duration_seconds": "How long each stage of the latest run took.",
    "model_error_ratio": "Largest error of the previous noise model on the latest run.",
    "readout_error_ratio": "Chance of misreading the prepared value, as last measured.",
    "readout_stderr_ratio": "Standard error of the readout error.",
    "vendor_readout_error_ratio": "The provider's own readout error, as of the latest run.",
    "readout_coherence_ratio": "Worst-case coherence strength, as last measured.",
    "readout_timestamp_seconds": "When a qubit that the latest run left out was last measured.",
    "leakage_ratio": "Share of the shots that were read as 2.",
    "iq_separation": "Distance between the IQ clouds for 0 and 1, in standard deviations.",
    "crosstalk_strength_ratio": "Strength of a tracked pair, as last measured.",
    "crosstalk_stderr_ratio": "Standard error of the strength.",
    "crosstalk_baseline_ratio": "The strength that alerts compare with.",
    "joint_flips_strength_ratio": "Covariance of a tracked pair's flips, as last measured.",
    "joint_flips_stderr_ratio": "Standard error of the joint flips.",
    "joint_flips_baseline_ratio": "The joint flips that alerts compare with.",
    "clusters": "Tracked clusters.",
    "clustered_qubits": "Qubits that are members of tracked clusters.",
    "cluster_member": "1 for each member and neighbour of a tracked cluster.",
    "diagnoses": "Causes of bad readout that the latest run showed.",
    "diagnosis_size_ratio": "The size of a diagnosis; its meaning depends on the kind.",
    "diagnosis_stderr_ratio": "Standard error of the size.",
    "diagnosis_info": "What a diagnosis says, and its advice.",
    "alerts_firing": "Alerts that are firing.",
    "alert_firing": "1 for each alert that is firing.",
    "alert_info": "What a firing alert says, and the address of its page.",
    "budget_limit": "What may be spent in one rolling period.",
    "budget_spent": "What was charged in the rolling period.",
    "budget_reserved": "What is set aside for jobs that have not been billed yet.",
}

# Label values are cut short, as a fault can hit a thousand qubits. The API has them whole.
_MAX_LISTED_QUBITS = 8
_MAX_TEXT_LENGTH = 500

Labels = dict[str, str | int]
Sample = tuple[str, float | datetime | None, Labels]
"""A name from `HELP`, a value or None if it is unknown, and the labels besides `device`."""


def device_samples(device: DeviceDetails) -> Iterator[Sample]:
    """Yield every sample of one device."""
    yield from _health(device)
    yield from _alerts(device["alerts"])
    if device["budget"]:
        yield from _budget(device["budget"])
    if not device["latest"]:
        return
    yield from _latest_run(device["latest"])
    yield "qubits", len(device["readout"]), {}
    yield from _diagnoses(device["diagnoses"])
    yield from _clusters(device["clusters"])
    for row in device["readout"]:
        yield from _readout(row, device["latest"])
    for pair in device["pairs"]:
        yield from _link("crosstalk", pair, {"source": pair["source"], "target": pair["target"]})
    for pair in device["joint_flips"]:
        first, second = pair["qubits"]
        yield from _link("joint_flips", pair, {"first": first, "second": second})


def _health(device: DeviceDetails) -> Iterator[Sample]:
    yield "device_info", 1, {"provider": device["provider"], "state": device["state"]}
    yield "device_paused", int(device["state"] == "paused"), {}
    yield "last_success_timestamp_seconds", device["last_success_at"], {}
    yield "stale_timestamp_seconds", device["stale_at"], {}
    if device["last_run"]:
        yield "last_run_timestamp_seconds", device["last_run"]["ended_at"], {}


def _alerts(alerts: list[AlertJson]) -> Iterator[Sample]:
    yield "alerts_firing", len(alerts), {}
    for alert in alerts:
        routing: Labels = {
            "alert": alert["name"],
            "severity": alert["severity"],
            "origin": alert["origin"],
        }
        text: Labels = {
            "summary": _shorten(alert["summary"]),
            "advice": _shorten(alert["advice"]),
            "url": alert["url"],
        }
        yield "alert_firing", 1, {"alert_id": alert["id"], **routing}
        yield "alert_info", 1, {"alert_id": alert["id"], **text}


def _budget(budget: BudgetView) -> Iterator[Sample]:
    labels: Labels = {"unit": budget["unit"]}
    yield "budget_limit", budget["per_period"], labels
    yield "budget_spent", budget["spent"], labels
    yield "budget_reserved", budget["reserved"], labels


def _latest_run(latest: LatestRun) -> Iterator[Sample]:
    yield "measured_timestamp_seconds", latest["started_at"], {}
    yield "calibration_timestamp_seconds", latest["calibrated_at"], {}
    yield "model_error_ratio", latest["model_error"], {}
    yield "run_duration_seconds", latest["measure_seconds"], {"stage": "measure"}
    yield "run_duration_seconds", latest["analysis_seconds"], {"stage": "analysis"}


def _diagnoses(diagnoses: list[DiagnosisDocument]) -> Iterator[Sample]:
    yield "diagnoses", len(diagnoses), {}
    for diagnosis in diagnoses:
        labels: Labels = {
            "kind": diagnosis["kind"],
            "qubits": _join(diagnosis["qubits"]),
            "sources": _join(diagnosis["sources"]),
        }
        text = {"summary": _shorten(diagnosis["summary"]), "advice": _shorten(diagnosis["advice"])}
        yield "diagnosis_size_ratio", diagnosis["size"], labels
        yield "diagnosis_stderr_ratio", diagnosis["stderr"], labels
        yield "diagnosis_info", 1, labels | text


def _join(qubits: list[Label]) -> str:
    listed = ",".join(map(str, qubits[:_MAX_LISTED_QUBITS]))
    left_out = len(qubits) - _MAX_LISTED_QUBITS
    return f"{listed} +{left_out} more" if left_out > 0 else listed


def _shorten(text: str) -> str:
    return text if len(text) <= _MAX_TEXT_LENGTH else f"{text[: _MAX_TEXT_LENGTH - 1]}…"


def _clusters(clusters: list[ClusterRow]) -> Iterator[Sample]:
    yield "clusters", len(clusters), {}
    yield "clustered_qubits", sum(len(cluster["qubits"]) for cluster in clusters), {}
    for cluster in clusters:
        for role, qubits in (("member", cluster["qubits"]), ("neighbour", cluster["neighbours"])):
            for qubit in qubits:
                yield "cluster_member", 1, {"cluster": cluster["id"], "qubit": qubit, "role": role}


def _readout(row: LatestReadout, latest: LatestRun) -> Iterator[Sample]:
    qubit: Labels = {"qubit": row["qubit"]}
    yield "readout_coherence_ratio", row["coherence"], qubit
    yield "leakage_ratio", row["leakage"], qubit
    yield "iq_separation", row["separation"], qubit
    # The time of the latest run covers all its own qubits with one series.
    if row["run"] != latest["run"]:
        yield "readout_timestamp_seconds", row["started_at"], qubit
    by_prepared_value = (
        (row["p1_given_0"], row["p1_given_0_stderr"], row["p1_given_0_vendor"]),
        (row["p0_given_1"], row["p0_given_1_stderr"], row["p0_given_1_vendor"]),
    )
    for prepared, (error, stderr, vendor_error) in enumerate(by_prepared_value):
        labels = qubit | {"prepared": prepared}
        yield "readout_error_ratio", error, labels
        yield "readout_stderr_ratio", stderr, labels
        yield "vendor_readout_error_ratio", vendor_error, labels


def _link(kind: str, pair: LinkFigures, labels: Labels) -> Iterator[Sample]:
    # A pair that is significant in a single run would leave a short-lived series behind.
    if pair["tracked"]:
        yield f"{kind}_strength_ratio", pair["strength"], labels
        yield f"{kind}_stderr_ratio", pair["stderr"], labels
        yield f"{kind}_baseline_ratio", pair["baseline"], labels
