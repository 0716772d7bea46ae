"""What a device's capability document says, and what a design costs on it."""

import json
from itertools import combinations, pairwise
from math import ceil, inf
from typing import Any

from ...core.text import name_qubits
from ...core.times import parse_time
from ...tomography.design import Design
from ..protocol import DeviceError, DeviceInfo, JobRefused, Part
from .settings import BraketSettings

# Braket's list price, the same on every QPU. No capability document states it.
_TASK_FEE = 0.30
# Ours, which keep a result near 30 MB and a request under Braket's 5 MB.
_MAX_RESULT_BITS = 10_000_000
_MAX_PREPARED_STATES = 30_000
_GATE_SETS = ("prx", "rx rz", "gpi gpi2")


def describe_device(settings: BraketSettings, reply: dict[str, Any]) -> DeviceInfo:
    """Read the reply to GetDevice."""
    name = settings.arn.rpartition("/")[2]
    if reply["deviceStatus"] == "RETIRED":
        return DeviceInfo((), "retired", warnings=(f"Braket has retired {name}; choose another.",))
    document = json.loads(reply["deviceCapabilities"])
    paradigm, service = document["paradigm"], document["service"]
    native = {gate.lower() for gate in paradigm.get("nativeGateSet") or ()}
    gates = next((gates for gates in _GATE_SETS if set(gates.split()) <= native), None)
    if gates is None:
        raise DeviceError(
            f"{name} has no native gates that ddotd knows; choose a Rigetti, IQM or IonQ device."
        )
    labels, edges = _topology(paradigm)
    wanted = settings.wanted_qubits(labels)
    qubits = tuple(qubit for qubit in wanted if qubit in labels)
    if not qubits:
        raise DeviceError(f"{name} has none of the chosen qubits; it has {name_qubits(labels)}.")
    outage = _outage(name, reply)
    warnings = [outage] if outage else []
    if missing := set(wanted) - set(qubits):
        warnings.append(f"Left out {name_qubits(missing)}, which {name} does not offer now.")
    calibration = document.get("standardized") or {}
    updated = calibration.get("updatedAt") or service.get("updatedAt")
    sets = document["action"].get("braket.ir.openqasm.program_set") or {}
    return DeviceInfo(
        qubits,
        "offline" if outage else "online",
        coupling_map=tuple(sorted(edge for edge in edges if set(edge) <= set(qubits))),
        calibrated_at=parse_time(updated) if updated else None,
        readout_errors=_readout_errors(calibration, qubits),
        settings={
            "arn": settings.arn,
            "gates": gates,
            "min_shots": service["shotsRange"][0],
            "max_shots": service["shotsRange"][1],
            "program_sets": bool(sets.get("maximumExecutables")),
            "max_set_circuits": sets.get("maximumExecutables"),
            "min_set_shots": sets.get("minimumTotalShots"),
            "max_set_shots": sets.get("maximumTotalShots"),
            "shot_price_usd": _shot_price(service.get("deviceCost") or {}),
            "task_fee_usd": _TASK_FEE,
            "qubit_rewiring": False,
            "debiasing": False,
        },
        warnings=tuple(warnings),
    )


def _outage(name: str, reply: dict[str, Any]) -> str | None:
    status, reason = reply["deviceStatus"], reply.get("deviceStatusReason", {}).get("reason")
    # Between execution windows and during others' reservations, tasks just queue.
    if status == "ONLINE" or (status == "PAUSED" and reason != "MAINTENANCE"):
        return None
    seen = f"{status}: {reason}" if reason else status
    return f"{name} is not taking tasks; Braket gives its status as '{seen}'."


def _topology(paradigm: dict[str, Any]) -> tuple[list[int], set[tuple[int, int]]]:
    """Braket marks no qubit as faulty; it leaves such a qubit out of the graph."""
    connectivity = paradigm["connectivity"]
    graph = connectivity.get("connectivityGraph") or {}
    pairs = [(int(one), int(other)) for one, others in graph.items() for other in others]
    labels = sorted({*map(int, graph), *(other for _, other in pairs)})
    if connectivity.get("fullyConnected"):
        labels = labels or list(range(paradigm["qubitCount"]))
        return labels, set(combinations(labels, 2))
    return labels, {(min(pair), max(pair)) for pair in pairs}


def _readout_errors(
    calibration: dict[str, Any], qubits: tuple[int, ...]
) -> dict[int, tuple[float, float]]:
    # IonQ gives one figure for the whole device.
    shared = next((entry["fidelity"] for entry in calibration.get("readoutFidelity") or ()), None)
    errors = {}
    for qubit in qubits:
        own = (calibration.get("oneQubitProperties") or {}).get(str(qubit)) or {}
        values = {
            (entry.get("fidelityType") or {}).get("name"): entry.get("fidelity")
            for entry in own.get("oneQubitFidelity") or ()
        }
        fidelity = values.get("READOUT", shared)
        mean = None if fidelity is None else round(1 - fidelity, 12)
        up, down = (
            values.get("READOUT_ERROR_0_TO_1", mean),
            values.get("READOUT_ERROR_1_TO_0", mean),
        )
        if up is not None and down is not None:
            errors[qubit] = (float(up), float(down))
    return errors


def _shot_price(cost: dict[str, Any]) -> float | None:
    """No QPU is free, so a price of zero is as unknown as one by the hour."""
    price = cost.get("price")
    known = cost.get("unit") == "shot" and isinstance(price, int | float) and 0 < price < inf
    return price if known else None


def task_cost(info: DeviceInfo, shots: int) -> float | None:
    """Dollars for one task with this many shots in all."""
    terms: Any = info.settings
    price = terms["shot_price_usd"]
    return None if price is None else round(terms["task_fee_usd"] + shots * price, 8)


def split_design(design: Design, info: DeviceInfo) -> list[Part]:
    """As few tasks as the limits allow, of even size, since each one has its fee."""
    limits: Any = info.settings
    width, shots, sets = len(design.qubits), design.shots, limits["program_sets"]
    most_shots = min(limits["max_shots"], limits["max_set_shots"]) if sets else limits["max_shots"]
    if not limits["min_shots"] <= shots <= most_shots:
        raise JobRefused(
            f"This Braket device takes {limits['min_shots']} to {most_shots} shots a circuit, "
            f"not {shots}; change shots."
        )
    size = 1
    if sets:
        ours = min(_MAX_RESULT_BITS // (shots * width), _MAX_PREPARED_STATES // width)
        size = min(limits["max_set_circuits"], limits["max_set_shots"] // shots, max(1, ours))
    tasks = ceil(design.circuits / size)
    edges = [design.circuits * index // tasks for index in range(tasks + 1)]
    spans = [range(start, stop) for start, stop in pairwise(edges)]
    if sets and min(map(len, spans)) * shots < (limits["min_set_shots"] or 0):
        raise JobRefused(
            f"This Braket device needs {limits['min_set_shots']} shots in each program set; "
            "raise shots."
        )
    return [Part(span, task_cost(info, len(span) * shots)) for span in spans]
