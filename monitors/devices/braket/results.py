"""Reads a task's archived results. The SDK's reader is slower, and invents shots."""

import zlib
from dataclasses import replace
from datetime import datetime
from typing import Any
from zipfile import BadZipFile

import numpy as np

from ...core.recording import Recording
from ...core.times import parse_time
from ...formats.native.braket import ROOT, Reader, counts_from_probabilities, read_shots
from ...formats.native.job import MALFORMED
from ...tomography.design import Design
from ..cloud import one_line
from ..protocol import DeviceError, Job
from .archive import circuit_entries, follow, task_metadata, unzip

# These warnings leave out the task's id. Equal warnings are merged, so a run of hundreds of tasks
# shows each only once.
_SHOTS_MISSING = "Some of Braket's shots were missing or of the wrong width."
_PROBABILITIES = "Braket gave probabilities instead of shots; they were turned into counts."


def parse_results(job: Job, raw: bytes) -> Recording:
    """The usable circuits in a task's zip, with warnings about the others.

    Raises `DeviceError` if none is usable, or if they cannot be matched to the design.
    """
    try:
        read = unzip(raw)
        _, root = follow(read, "", ROOT)
        circuits, reasons = _read_circuits(job, read, root)
        ended_at = _ended_at(task_metadata(read, root))
    except (BadZipFile, zlib.error) as error:
        raise DeviceError(f"The archive of Braket task {job.id} is damaged: {error}") from None
    if not circuits:
        ending = f": {reasons[0]}" if reasons else "."
        raise DeviceError(f"Braket task {job.id} left no usable shots{ending}")
    recording = Recording.concatenate(circuits)
    warnings = list(recording.warnings)
    if reasons:
        warnings.append(
            f"Dropped {len(reasons)} of {job.design.circuits} circuits of Braket task {job.id}. "
            f"The first: {reasons[0]}"
        )
    return replace(recording, started_at=ended_at, warnings=tuple(warnings))


def _read_circuits(
    job: Job, read: Reader, root: dict[str, Any]
) -> tuple[list[Recording], list[str]]:
    """A recording for each usable circuit, and a reason for each of the others."""
    entries = circuit_entries(read, root)
    if root and len(entries) != job.design.circuits:
        raise DeviceError(
            f"Braket task {job.id} returned {len(entries)} results for {job.design.circuits} "
            "circuits, so they cannot be matched to the prepared states."
        )
    circuits = []
    reasons = []
    for index, entry in enumerate(entries):
        _, result = follow(read, *entry)
        try:
            circuits.append(_read_circuit(job.design, index, result))
        except MALFORMED:
            reasons.append(_reason(result))
    return circuits, reasons


def _read_circuit(design: Design, index: int, result: dict[str, Any]) -> Recording:
    labels = result["measuredQubits"]
    if len(set(labels)) < len(labels):
        raise ValueError("a qubit has two columns")
    columns = [labels.index(qubit) for qubit in design.qubits]
    warnings = []
    if result.get("measurements"):
        bits = read_shots(result["measurements"], len(labels))
        counts = None
        incomplete = len(bits) < max(design.shots, len(result["measurements"]))
    else:
        bits, counts = counts_from_probabilities(
            result["measurementProbabilities"], len(labels), design.shots
        )
        incomplete = counts.sum() < design.shots
        warnings.append(_PROBABILITIES)
    if incomplete:
        warnings.append(_SHOTS_MISSING)
    return Recording(
        qubits=design.qubits,
        prepared=design.prepared[index : index + 1],
        rows=np.packbits(bits[:, columns], axis=1),
        offsets=np.array([0, len(bits)], np.int64),
        counts=counts,
        warnings=tuple(warnings),
    )


def _reason(result: dict[str, Any]) -> str:
    match result:
        case {"failureMetadata": {"failureReason": str(reason)}}:
            return one_line(reason, longest=300)
    return "the result is missing, damaged, of the wrong width or of other qubits."


def _ended_at(metadata: dict[str, Any]) -> datetime | None:
    """Braket gives no start. A task runs for seconds, but may have been created days before."""
    try:
        return parse_time(metadata["endedAt"])
    except MALFORMED:
        return None
