"""Cuts a design into tasks, and prices them in dollars."""

from math import inf
from typing import Any, TypedDict, cast

from ...tomography.design import Design
from ..cloud import even_spans
from ..protocol import DeviceInfo, JobRefused, Part

# Braket's list price, the same on every QPU. No capability document states it.
_TASK_FEE = 0.30
# Our own limits, which keep a result near 30 MB and a request under Braket's 5 MB.
_MAX_RESULT_BITS = 10_000_000
_MAX_PREPARED_STATES = 30_000


class Terms(TypedDict):
    """A device's limits and prices, which are kept among the settings of its `DeviceInfo`."""

    min_shots: int
    max_shots: int
    program_sets: bool
    max_set_circuits: int | None
    min_set_shots: int | None
    max_set_shots: int | None
    shot_price_usd: float | None
    task_fee_usd: float


def read_terms(document: dict[str, Any]) -> Terms:
    """The limits and prices in a capability document."""
    service = document["service"]
    sets = document["action"].get("braket.ir.openqasm.program_set") or {}
    return Terms(
        min_shots=service["shotsRange"][0],
        max_shots=service["shotsRange"][1],
        program_sets=bool(sets.get("maximumExecutables")),
        max_set_circuits=sets.get("maximumExecutables"),
        min_set_shots=sets.get("minimumTotalShots"),
        max_set_shots=sets.get("maximumTotalShots"),
        shot_price_usd=_shot_price(service.get("deviceCost") or {}),
        task_fee_usd=_TASK_FEE,
    )


def task_cost(info: DeviceInfo, shots: int) -> float | None:
    """Dollars for one task with this many shots in all. None if the price is unknown."""
    terms = cast(Terms, info.settings)
    price = terms["shot_price_usd"]
    return None if price is None else round(terms["task_fee_usd"] + shots * price, 8)


def split_design(design: Design, info: DeviceInfo) -> list[Part]:
    """As few tasks as the limits allow, since each has its fee.

    Raises `JobRefused` if the device does not take this many shots.
    """
    terms = cast(Terms, info.settings)
    shots = design.shots
    has_sets = terms["program_sets"]
    most_shots = min(terms["max_shots"], terms["max_set_shots"] or terms["max_shots"])
    if not terms["min_shots"] <= shots <= most_shots:
        raise JobRefused(
            f"This Braket device takes {terms['min_shots']} to {most_shots} shots a circuit, "
            f"not {shots}; change shots."
        )
    spans = even_spans(design.circuits, _set_size(design, terms) if has_sets else 1)
    if has_sets and min(map(len, spans)) * shots < (terms["min_set_shots"] or 0):
        raise JobRefused(
            f"This Braket device needs {terms['min_set_shots']} shots in each program set; "
            "raise shots."
        )
    return [Part(span, task_cost(info, len(span) * shots)) for span in spans]


def _set_size(design: Design, terms: Terms) -> int:
    """The most circuits of this design that one program set may hold."""
    width = len(design.qubits)
    ours = min(_MAX_RESULT_BITS // (design.shots * width), _MAX_PREPARED_STATES // width)
    size = min(terms["max_set_circuits"] or 1, max(1, ours))
    if terms["max_set_shots"]:
        size = min(size, terms["max_set_shots"] // design.shots)
    return size


def _shot_price(cost: dict[str, Any]) -> float | None:
    """No QPU is free, so a price of zero is as unknown as one by the hour."""
    price = cost.get("price")
    known = cost.get("unit") == "shot" and isinstance(price, int | float) and 0 < price < inf
    return price if known else None
