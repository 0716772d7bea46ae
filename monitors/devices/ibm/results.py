"""Reads the Sampler's raw results. The SDK's decoder needs nine times the memory."""

import base64
import json
import zlib
from datetime import UTC, datetime
from math import prod
from typing import Any

import numpy as np

from ...core.recording import Bytes, Recording
from ..cloud import one_line
from ..protocol import DeviceError, Job
from .circuits import REGISTER

_MALFORMED = (ValueError, LookupError, TypeError, OverflowError, RecursionError, zlib.error)


def parse_results(job: Job, raw: bytes) -> Recording:
    """The usable circuits in a job's JSON reply, with warnings about the others.

    Raises `DeviceError` if none is usable, or if they cannot be matched to the design.
    """
    design = job.design
    document, items = _read_document(job, raw)
    read = (_shots(item, len(design.qubits), design.shots) for item in items)
    good = {index: rows for index, rows in enumerate(read) if rows is not None}
    if not good:
        raise DeviceError(f"IBM job {job.id} holds no shots of {len(design.qubits)} qubits.")
    warnings = []
    if dropped := design.circuits - len(good):
        warnings.append(
            f"Dropped {dropped} of {design.circuits} circuits of IBM job {job.id}: "
            "their results were empty, damaged or of the wrong width."
        )
    if short := sum(len(rows) < design.shots for rows in good.values()):
        warnings.append(f"{short} circuits of IBM job {job.id} have under {design.shots} shots.")
    return Recording(
        qubits=design.qubits,
        prepared=design.prepared[list(good)],
        rows=np.concatenate(list(good.values())),
        offsets=np.cumsum([0, *map(len, good.values())], dtype=np.int64),
        started_at=_started_at(document),
        rep_delay=job.info.rep_delay,
        warnings=tuple(warnings),
    )


def _read_document(job: Job, raw: bytes) -> tuple[Any, list[Any]]:
    """The whole reply, and its entry for each circuit."""
    try:
        document = json.loads(raw)
        items = list(document["data"])
    except _MALFORMED:
        # A failed job leaves a traceback here, whose end names the error.
        ending = one_line(raw[-2000:].decode(errors="replace"), longest=2000)[-300:]
        raise DeviceError(f"IBM job {job.id} left no shots. Its result ends: {ending}") from None
    if len(items) != job.design.circuits:
        raise DeviceError(
            f"IBM job {job.id} returned {len(items)} results for {job.design.circuits} circuits, "
            "so they cannot be matched to the prepared states."
        )
    return document, items


def _shots(item: Any, width: int, most: int) -> Bytes | None:
    """One circuit's rows. IBM sends a single little-endian bit stream, with no padding per row."""
    try:
        tensor = item["results"][REGISTER]
        shots = prod(int(length) for length in tensor["shape"][:-1])
        if tensor["dtype"] != "bool" or tensor["shape"][-1] != width or not 1 <= shots <= most:
            return None
        stream = np.frombuffer(zlib.decompress(base64.b64decode(tensor["data"])), np.uint8)
    except _MALFORMED:
        return None
    if len(stream) != (shots * width + 7) // 8:
        return None
    bits = np.unpackbits(stream, count=shots * width, bitorder="little")
    return np.packbits(bits.reshape(shots, width), axis=1)


def _started_at(document: Any) -> datetime | None:
    try:
        spans = document["metadata"]["chunk_timing"]
        start = min(datetime.fromisoformat(span["start"]) for span in spans)
        return start.astimezone(UTC) if start.tzinfo else start.replace(tzinfo=UTC)
    except _MALFORMED:
        return None
