"""The words at the top of a device's page: whether it is healthy, and why an alert fired."""

from typing import TYPE_CHECKING

from ....alerts.alert import AlertJson
from ....monitors.core.layout import ChipLayout
from ....monitors.diagnosis.diagnosis import DiagnosisDocument
from .subjects import label, subject_of

if TYPE_CHECKING:
    from ...views.devices import DeviceSummary

_VERDICTS = {
    "waiting": "No run has finished yet.",
    "ok": "Healthy as of the latest run. No alert is firing, and there is nothing to do.",
    "drifting": "The readout has changed.",
    "faulty": "The readout has a fault.",
    "failing": "Runs are not succeeding, so the figures below may be out of date.",
    "paused": "Paused: no runs are made, so the figures below may be out of date.",
}


def verdict(device: "DeviceSummary") -> str:
    """One or two sentences that say whether the device is healthy."""
    if device["state"] == "ok" and device["diagnoses"]:
        return "No alert is firing, but the latest run showed something to watch."
    if device["state"] == "drifting" and not any(alert["changes"] for alert in device["alerts"]):
        return "The device needs attention."
    return _VERDICTS[device["state"]]


def unreported_diagnoses(device: "DeviceSummary") -> list[DiagnosisDocument]:
    """The latest run's diagnoses that no firing alert covers."""
    reported = {
        (diagnosis["kind"], qubit)
        for alert in device["alerts"]
        for diagnosis in alert["diagnoses"]
        for qubit in diagnosis["qubits"]
    }
    return [
        diagnosis
        for diagnosis in device["diagnoses"]
        if not any((diagnosis["kind"], qubit) in reported for qubit in diagnosis["qubits"])
    ]


def explain(alert: AlertJson, layout: ChipLayout) -> str:
    """What is known of an alert's cause: its diagnosis, or else the best clue there is."""
    if alert["diagnoses"]:
        return alert["diagnoses"][0]["summary"]
    if not alert["changes"]:
        return alert["description"]
    subject = subject_of(alert["changes"][0])
    if subject.kind == "coherence":
        return "The outcomes depend on X or Y states in a way that no classical readout would."
    if subject.kind == "readout":
        return f"The error of {label(subject)} moved by itself: no pair or fault accounts for it."
    first, second = subject.qubits
    if subject.kind == "joint_flips":
        effect = f"Qubits {first} and {second} are misread in the same shots."
    else:
        effect = f"The state of qubit {first} changes how qubit {second} is read."
    wiring = layout.describe(first, second)
    return f"{effect} The two are {wiring}." if wiring else effect
