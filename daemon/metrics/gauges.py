"""A device's view as Prometheus gauges. docs/metrics.md describes each."""

from collections.abc import Iterator
from datetime import datetime

from ..views.views import Json

# Name, without the prefix → help.
HELP = {
    "device_info": "A configured device, with its provider and state.",
    "qubits": "Qubits measured in the latest run.",
    "last_success_timestamp_seconds": "When the last successful run ended.",
    "last_run_timestamp_seconds": "When the last run ended, whatever its outcome.",
    "stale_timestamp_seconds": "When the device counts as stale, unless a run succeeds first.",
    "calibration_timestamp_seconds": "The provider's last calibration, as of the latest run.",
    "run_duration_seconds": "How long each stage of the latest run took.",
    "model_error_ratio": "Largest error of the previous noise model on the latest run.",
    "readout_error_ratio": "Chance of misreading the prepared value, in the latest run.",
    "readout_stderr_ratio": "Standard error of the readout error.",
    "vendor_readout_error_ratio": "The provider's own readout error, as of the latest run.",
    "readout_coherence_ratio": "Worst-case coherence strength, in the latest run.",
    "crosstalk_strength_ratio": "Strength of a tracked pair, in the latest run.",
    "crosstalk_stderr_ratio": "Standard error of the strength.",
    "crosstalk_baseline_ratio": "The strength that alerts compare with.",
    "joint_flips_strength_ratio": "Covariance of a tracked pair's flips, in the latest run.",
    "joint_flips_stderr_ratio": "Standard error of the joint flips.",
    "joint_flips_baseline_ratio": "The joint flips that alerts compare with.",
    "clusters": "Tracked clusters.",
    "clustered_qubits": "Qubits that are members of tracked clusters.",
    "cluster_member": "1 for each member and neighbour of a tracked cluster.",
    "alerts_firing": "Alerts that are firing.",
    "alert_firing": "1 for each alert that is firing.",
    "alert_info": "What a firing alert says, and the address of its page.",
    "budget_limit": "What may be spent in one rolling period.",
    "budget_spent": "What was charged in the rolling period.",
    "budget_reserved": "What is set aside for jobs that have not been billed yet.",
}

# A name, a value that is left out if None, and the labels besides `device`.
Sample = tuple[str, float | datetime | None, dict[str, object]]


def device_samples(view: Json) -> Iterator[Sample]:
    yield "device_info", 1, {"provider": view["provider"], "state": view["state"]}
    yield "last_success_timestamp_seconds", view["last_success_at"], {}
    yield "last_run_timestamp_seconds", (view["last_run"] or {}).get("ended_at"), {}
    yield "stale_timestamp_seconds", view["stale_at"], {}
    yield "alerts_firing", len(view["alerts"]), {}
    for alert in view["alerts"]:
        labels = {"alert": alert["name"], "alert_id": alert["id"]}
        yield "alert_firing", 1, labels | {key: alert[key] for key in ("severity", "origin")}
        yield "alert_info", 1, {"alert_id": alert["id"]} | {k: alert[k] for k in ("summary", "url")}
    if budget := view["budget"]:
        for name, key in (("limit", "per_period"), ("spent", "spent"), ("reserved", "reserved")):
            yield f"budget_{name}", budget[key], {"unit": budget["unit"]}
    if latest := view["latest"]:
        yield "qubits", latest["qubits"], {}
        yield "calibration_timestamp_seconds", latest["calibrated_at"], {}
        yield "model_error_ratio", latest["model_error"], {}
        for stage in ("measure", "analysis"):
            yield "run_duration_seconds", latest[f"{stage}_seconds"], {"stage": stage}
        yield from _clusters(view["clusters"])
        yield from _readout(view["readout"])
        for pair in view["pairs"]:
            yield from _link("crosstalk", pair, {key: pair[key] for key in ("source", "target")})
        for pair in view["joint_flips"]:
            first, second = pair["qubits"]
            yield from _link("joint_flips", pair, {"first": first, "second": second})


def _clusters(clusters: list[Json]) -> Iterator[Sample]:
    yield "clusters", len(clusters), {}
    yield "clustered_qubits", sum(len(cluster["qubits"]) for cluster in clusters), {}
    for cluster in clusters:
        for role, key in (("member", "qubits"), ("neighbour", "neighbours")):
            for qubit in cluster[key]:
                yield "cluster_member", 1, {"cluster": cluster["id"], "qubit": qubit, "role": role}


def _readout(rows: list[Json]) -> Iterator[Sample]:
    for row in rows:
        yield "readout_coherence_ratio", row["coherence"], {"qubit": row["qubit"]}
        for prepared, column in enumerate(("p1_given_0", "p0_given_1")):
            labels = {"qubit": row["qubit"], "prepared": prepared}
            yield "readout_error_ratio", row[column], labels
            yield "readout_stderr_ratio", row[f"{column}_stderr"], labels
            yield "vendor_readout_error_ratio", row[f"{column}_vendor"], labels


def _link(kind: str, pair: Json, labels: dict[str, object]) -> Iterator[Sample]:
    for figure in ("strength", "stderr", "baseline") if pair["tracked"] else ():
        yield f"{kind}_{figure}_ratio", pair[figure], labels
