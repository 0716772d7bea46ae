"""Reads a task's archived results. The SDK's reader is slower, and invents shots."""

import zlib
from dataclasses import replace
from datetime import datetime
from typing import Any
from zipfile import BadZipFile

import numpy as np

from ...core.recording import Bytes, Integers, Recording
from ...core.secrets import redact
from ...core.times import parse_time
from ...tomography.design import Design
from ..protocol import DeviceError, Job
from .archive import MALFORMED, ROOT, circuit_entries, follow, task_metadata, unzip

# Whether a row is damaged may depend on its outcome, so with more of them the rest is biased.
_MOST_DAMAGED_ROWS = 0.05
_PROBABILITY_SLACK = 0.01


def parse_results(job: Job, raw: bytes) -> Recording:
    design, good, reasons = job.design, [], []
    try:
        read = unzip(raw)
        _, root = follow(read, "", ROOT)
        entries = circuit_entries(read, root)
        if root and len(entries) != design.circuits:
            raise DeviceError(
                f"Braket task {job.id} returned {len(entries)} results for {design.circuits} "
                "circuits, so they cannot be matched to the prepared states."
            )
        for index, entry in enumerate(entries):
            _, result = follow(read, *entry)
            try:
                good.append(_circuit(design, index, result))
            except MALFORMED:
                reasons.append(_reason(result))
        ended_at = _ended_at(task_metadata(read, root))
    except (BadZipFile, zlib.error) as error:
        raise DeviceError(f"The archive of Braket task {job.id} is damaged: {error}") from None
    if not good:
        said = f": {reasons[0]}" if reasons else "."
        raise DeviceError(f"Braket task {job.id} left no usable shots{said}")
    recording = Recording.concatenate(good)
    warnings = list(recording.warnings)
    if reasons:
        warnings.append(
            f"Dropped {len(reasons)} of {design.circuits} circuits of Braket task {job.id}. "
            f"The first: {reasons[0]}"
        )
    return replace(recording, started_at=ended_at, warnings=tuple(warnings))


def _circuit(design: Design, index: int, result: dict[str, Any]) -> Recording:
    labels = result["measuredQubits"]
    if len(set(labels)) < len(labels):
        raise ValueError("a qubit has two columns")
    columns = [labels.index(qubit) for qubit in design.qubits]
    # These warnings name no task, so that hundreds of single tasks give each of them once.
    if result.get("measurements"):
        bits, counts, warnings = _shots(result["measurements"], len(labels)), None, ()
        if len(bits) < max(design.shots, len(result["measurements"])):
            warnings = ("Some of Braket's shots were missing or of the wrong width.",)
    else:
        bits, counts = _counts(result["measurementProbabilities"], len(labels), design.shots)
        warnings = ("Braket gave probabilities instead of shots; they were turned into counts.",)
    rows = np.packbits(bits[:, columns], axis=1)
    prepared = design.prepared[index : index + 1]
    offsets = np.array([0, len(rows)], np.int64)
    return Recording(design.qubits, prepared, rows, offsets, counts, warnings=warnings)


def _shots(rows: list[Any], width: int) -> Bytes:
    whole = [row for row in rows if isinstance(row, list) and len(row) == width]
    if len(rows) - len(whole) > _MOST_DAMAGED_ROWS * len(rows):
        raise ValueError("too many rows have the wrong width")
    bits = np.frombuffer(b"".join(map(bytes, whole)), np.uint8).reshape(len(whole), width)
    if bits.max() > 1:
        raise ValueError("a value is not a bit")
    return bits


def _counts(probabilities: dict[str, float], width: int, shots: int) -> tuple[Bytes, Integers]:
    """Outcomes and whole counts that add up to `shots`, which plain rounding would not."""
    shares = np.array(list(probabilities.values()), float)
    if not (shares.min() >= 0 and abs(shares.sum() - 1) <= _PROBABILITY_SLACK):
        raise ValueError("these are not probabilities")
    bits = _shots([[int(bit) for bit in outcome] for outcome in probabilities], width)
    if len(bits) < len(shares):
        raise ValueError("an outcome has the wrong width")
    exact = shares / shares.sum() * shots
    counts = np.floor(exact).astype(np.int64)
    counts[np.argsort(counts - exact, kind="stable")[: shots - counts.sum()]] += 1
    return bits[counts > 0], counts[counts > 0]


def _reason(result: dict[str, Any]) -> str:
    match result:
        case {"failureMetadata": {"failureReason": str(reason)}}:
            return " ".join(redact(reason).split())[:300]
    return "the result is missing, damaged, of the wrong width or of other qubits."


def _ended_at(metadata: dict[str, Any]) -> datetime | None:
    """Braket gives no start. A task runs for seconds, but may have been created days before."""
    try:
        return parse_time(metadata["endedAt"])
    except MALFORMED:
        return None
