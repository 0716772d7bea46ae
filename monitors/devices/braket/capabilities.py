"""Describes a device from Braket's reply to GetDevice."""

import json
from dataclasses import replace
from datetime import datetime
from itertools import combinations
from typing import Any, cast

from ...core.text import name_qubits
from ..protocol import DeviceError, DeviceInfo
from .calibration import calibrated_at, published_at, readout_errors
from .makers import MAKERS
from .pricing import read_terms
from .settings import BraketSettings


def describe_device(settings: BraketSettings, reply: dict[str, Any]) -> DeviceInfo:
    """The chosen qubits of the device. Raises `DeviceError` if ddotd cannot measure any."""
    name = settings.arn.rpartition("/")[2]
    if reply["deviceStatus"] == "RETIRED":
        return DeviceInfo((), "retired", warnings=(f"Braket has retired {name}; choose another.",))
    document = json.loads(reply["deviceCapabilities"])
    gates = _gate_set(name, document["paradigm"])
    labels, edges = _topology(document["paradigm"])
    wanted = settings.wanted_qubits(labels)
    qubits = tuple(qubit for qubit in wanted if qubit in labels)
    if not qubits:
        raise DeviceError(f"{name} has none of the chosen qubits; it has {name_qubits(labels)}.")
    outage = _outage(name, reply)
    warnings = [outage] if outage else []
    if missing := set(wanted) - set(qubits):
        warnings.append(f"Left out {name_qubits(missing)}, which {name} does not offer now.")
    return DeviceInfo(
        qubits,
        availability="offline" if outage else "online",
        coupling_map=tuple(sorted(edge for edge in edges if set(edge) <= set(qubits))),
        calibrated_at=calibrated_at(document, qubits),
        readout_errors=readout_errors(document, qubits),
        settings={
            "arn": settings.arn,
            "gates": gates,
            **cast(dict[str, Any], read_terms(document)),
            "qubit_rewiring": False,
            "debiasing": False,
        },
        warnings=tuple(warnings),
    )


def with_figures_at(
    planned: DeviceInfo, reply: dict[str, Any], ran_at: datetime, now: datetime
) -> DeviceInfo:
    """`planned` with the figures in `reply`, if those were published before the task ran.

    Braket keeps no earlier figures, so this raises `DeviceError` if newer ones have come since.
    """
    document = json.loads(reply["deviceCapabilities"])
    current = replace(
        planned,
        calibrated_at=calibrated_at(document, planned.qubits),
        readout_errors=readout_errors(document, planned.qubits),
    )
    dated = current.calibrated_at or published_at(document)
    if dated and ran_at < dated <= now and current.recalibrated_since(planned):
        raise DeviceError("Braket has replaced those that held when it ran.")
    return current


def _gate_set(name: str, paradigm: dict[str, Any]) -> str:
    native = {gate.lower() for gate in paradigm.get("nativeGateSet") or ()}
    for maker in MAKERS.values():
        if set(maker.gates.split()) <= native:
            return maker.gates
    raise DeviceError(
        f"{name} has no native gates that ddotd knows; choose a Rigetti, IQM or IonQ device."
    )


def _outage(name: str, reply: dict[str, Any]) -> str | None:
    """Why the device takes no tasks now, or None if it does."""
    status = reply["deviceStatus"]
    reason = reply.get("deviceStatusReason", {}).get("reason")
    # Between execution windows and during others' reservations, tasks just queue.
    if status == "ONLINE" or (status == "PAUSED" and reason != "MAINTENANCE"):
        return None
    status_text = f"{status}: {reason}" if reason else status
    return f"{name} is not taking tasks; Braket gives its status as '{status_text}'."


def _topology(paradigm: dict[str, Any]) -> tuple[list[int], set[tuple[int, int]]]:
    """The sorted labels and the edges. Braket leaves a faulty qubit out of the graph."""
    connectivity = paradigm["connectivity"]
    graph = connectivity.get("connectivityGraph") or {}
    pairs = [(int(one), int(other)) for one, others in graph.items() for other in others]
    labels = sorted({*map(int, graph), *(other for _, other in pairs)})
    if connectivity.get("fullyConnected"):
        labels = labels or list(range(paradigm["qubitCount"]))
        return labels, set(combinations(labels, 2))
    return labels, {(min(pair), max(pair)) for pair in pairs}
