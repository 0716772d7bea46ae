"""Reads a task's archived results. The SDK's reader is slower, and invents shots."""

import zlib
from dataclasses import replace
from datetime import datetime
from typing import Any
from zipfile import BadZipFile

import numpy as np

from ...core.recording import Bytes, Integers, Recording
from ...core.times import parse_time
from ...tomography.design import Design
from ..cloud import one_line
from ..protocol import DeviceError, Job
from .archive import MALFORMED, ROOT, Reader, circuit_entries, follow, task_metadata, unzip

# Whether a shot is damaged may depend on its outcome, so with more of them the rest is biased.
_MOST_DAMAGED_SHARE = 0.05
_PROBABILITY_SLACK = 0.01

# These name no task, so that hundreds of single tasks give each of them once.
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
        bits = _shots(result["measurements"], len(labels))
        counts = None
        incomplete = len(bits) < max(design.shots, len(result["measurements"]))
    else:
        bits, counts = _counts(result["measurementProbabilities"], len(labels), design.shots)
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


def _shots(rows: list[Any], width: int) -> Bytes:
    """The rows of the right width, as bits: shots × width."""
    whole = [row for row in rows if isinstance(row, list) and len(row) == width]
    _require_few_damaged(whole=len(whole), total=len(rows))
    bits = np.frombuffer(b"".join(map(bytes, whole)), np.uint8).reshape(len(whole), width)
    if bits.max() > 1:
        raise ValueError("a value is not a bit")
    return bits


def _counts(probabilities: dict[str, float], width: int, shots: int) -> tuple[Bytes, Integers]:
    """The outcomes of the right width, as bits, and how many shots had each.

    The largest remainder method makes the counts add up to `shots`; plain rounding would not.
    """
    shares = np.array(list(probabilities.values()), float)
    if not (shares.min() >= 0 and abs(shares.sum() - 1) <= _PROBABILITY_SLACK):
        raise ValueError("these are not probabilities")
    exact = shares / shares.sum() * shots
    counts = np.floor(exact).astype(np.int64)
    counts[np.argsort(counts - exact, kind="stable")[: shots - counts.sum()]] += 1
    outcomes = list(probabilities)
    kept = [k for k, outcome in enumerate(outcomes) if len(outcome) == width and counts[k]]
    _require_few_damaged(whole=int(counts[kept].sum()), total=shots)
    return _shots([[int(bit) for bit in outcomes[k]] for k in kept], width), counts[kept]


def _require_few_damaged(whole: int, total: int) -> None:
    if not whole or total - whole > max(1, _MOST_DAMAGED_SHARE * total):
        raise ValueError("too many shots have the wrong width")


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
