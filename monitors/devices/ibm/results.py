"""Reads the Sampler's raw results. The SDK's decoder needs nine times the memory."""

import json
from math import prod
from typing import Any

import numpy as np

from ...core.recording import Bytes, Recording
from ...formats.limits import SizeBudget
from ...formats.native.ibm_results import start_time, unpack_tensor
from ...formats.native.job import MALFORMED
from ..cloud import one_line
from ..protocol import DeviceError, Job
from .circuits import REGISTER


def parse_results(job: Job, raw: bytes) -> Recording:
    """The usable circuits in a job's JSON reply, with warnings about the others.

    Raises `DeviceError` if none is usable, or if they cannot be matched to the design.
    """
    design = job.design
    document, items = _read_document(job, raw)
    read = (_read_circuit(item, len(design.qubits), design.shots) for item in items)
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
        started_at=start_time(document),
        rep_delay=job.info.rep_delay,
        warnings=tuple(warnings),
    )


def _read_document(job: Job, raw: bytes) -> tuple[Any, list[Any]]:
    """The whole reply, and its entry for each circuit."""
    try:
        document = json.loads(raw)
        items = list(document["data"])
    except MALFORMED:
        # A failed job leaves a traceback here, whose end names the error.
        ending = one_line(raw[-2000:].decode(errors="replace"), longest=2000)[-300:]
        raise DeviceError(f"IBM job {job.id} left no shots. Its result ends: {ending}") from None
    if len(items) != job.design.circuits:
        raise DeviceError(
            f"IBM job {job.id} returned {len(items)} results for {job.design.circuits} circuits, "
            "so they cannot be matched to the prepared states."
        )
    return document, items


def _read_circuit(item: Any, width: int, most_shots: int) -> Bytes | None:
    """One circuit's packed rows. None if they are damaged, or not what was asked for."""
    try:
        tensor = item["results"][REGISTER]
        shots = prod(int(length) for length in tensor["shape"][:-1])
        if tensor["shape"][-1] != width or not 1 <= shots <= most_shots:
            return None
        # Sized by what was bought, since clean shots compress far better than files usually do.
        return unpack_tensor(tensor, SizeBudget(shots * width))
    except MALFORMED:
        return None
