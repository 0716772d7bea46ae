"""Qiskit's `Result` as JSON, from `backend.run`, and the data lists of Qiskit Experiments."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.recording import take_bits
from ..cells import read_count_column, read_each, read_outcome
from ..limits import MAX_CIRCUITS, MAX_QUBITS, SizeBudget, check_limit
from ..table import NUMBER_PREFIXES, pack_outcomes, spell_out
from ..text import shown
from .job import Circuit, Job, lookup, physical_qubits, time_or_none, untagged
from .preparation import trace_circuit
from .qasm import Program, read_qasm

# As in cal_01 and mcalcal_0101. Some versions of the transpiler add a number after a hyphen.
_STATE_IN_NAME = re.compile(r"(?:.*(?:cal|calibration|prep|prepared|state)_)?([01]+)(?:-\d+)?")
_REMEDY = (
    "A recording needs calibration circuits, named like cal_0101 or with a state_label in their "
    "metadata. To correct these counts, use `ddotd mitigate`."
)


def read_result(document: Any, budget: SizeBudget, programs: Sequence[Program] = ()) -> Job | None:
    """The experiments of one result or several, or None if the document is something else.

    `programs` are the submitted circuits, where a job download has them.
    """
    if not (results := _find_results(document)):
        return None
    if len({str(result.get("backend_name")) for result in results}) > 1:
        raise InputError("it holds results of several backends. Save each backend's apart.")
    experiments = [(result, entry) for result in results for entry in result["results"]]
    check_limit(len(experiments), MAX_CIRCUITS, "circuits")
    circuits = []
    for index, (result, experiment) in enumerate(experiments):
        circuit = _read_shots(experiment, f"circuit {index + 1}", budget)
        if circuit.rows is not None:
            program = programs[index] if len(programs) == len(experiments) else None
            circuit = _describe(circuit, experiment, result, program)
        circuits.append(circuit)
    times = (time_or_none(result.get("date")) for result in results)
    return Job(
        kind="a Qiskit result",
        remedy=_REMEDY,
        circuits=circuits,
        bit_order="qiskit",
        details={
            "started_at": min(filter(None, times), default=None),
            "device": results[0].get("backend_name"),
        },
    )


def _is_result(document: Any) -> bool:
    match document:
        case {"results": [{"data": dict()}, *_]} | {"results": [], "backend_name": _}:
            return True
    return False


def _find_results(document: Any) -> list[dict[str, Any]]:
    """A result may stand alone, in a list, or under some key beside the user's own notes."""
    document = untagged(document)
    if _is_result(document):
        return [document]
    match document:
        case [{"counts": dict(), "metadata": {"state_label": _}}, *_]:
            return [{"results": [{"data": entry, "header": entry} for entry in document]}]
        case list() | dict():
            entries = document.values() if isinstance(document, dict) else document
            return [untagged(entry) for entry in entries if _is_result(untagged(entry))]
    return []


def _read_shots(experiment: Any, name: str, budget: SizeBudget) -> Circuit:
    memory = lookup(experiment, "data", "memory")
    counts = lookup(experiment, "data", "counts")
    has_memory = isinstance(memory, list) and bool(memory) and isinstance(memory[0], str)
    if experiment.get("success") is False or not (has_memory or counts):
        return Circuit(problem="has no counts: it failed, or kept only IQ points or a state")
    keys = memory if has_memory else list(counts)

    def place(row: int) -> str:
        return f"{name}, outcome {shown(keys[row])}"

    outcomes = read_each(keys, read_outcome, place)
    weights = None if has_memory else read_count_column(list(counts.values()), place)
    if weights is not None and not weights.any():
        return Circuit(problem="has no shots")
    width = _width(experiment, outcomes)
    check_limit(width, MAX_QUBITS, "qubits")
    budget.spend(len(outcomes) * ((width + 7) // 8))
    rows, leakage = pack_outcomes(spell_out(outcomes, width, "outcome", place), weights)
    if leakage is not None:
        raise InputError(f"{name} has an outcome of 2, which Qiskit never writes. Use counts JSON.")
    # Qiskit writes classical bit 0 last.
    return Circuit(width=width, rows=take_bits(rows, np.arange(width)[::-1]), counts=weights)


def _width(experiment: Any, outcomes: list[str]) -> int:
    if slots := lookup(experiment, "header", "memory_slots"):
        return int(slots)
    if not outcomes[0].startswith(NUMBER_PREFIXES):
        return len(outcomes[0])
    if registers := lookup(experiment, "header", "creg_sizes"):
        return sum(int(size) for _, size in registers)
    if state := _stated_state(experiment):
        return len(state)
    return max(1, *(int(outcome, 0).bit_length() for outcome in outcomes))


def _stated_state(experiment: Any) -> str | None:
    """The state that the circuit's metadata or name gives, with classical bit 0 last."""
    for owner in (lookup(experiment, "header", "metadata"), lookup(experiment, "metadata")):
        label = lookup(owner, "state_label")
        if isinstance(label, str) and re.fullmatch("[01]+", label):
            return label
    match = _STATE_IN_NAME.fullmatch(str(lookup(experiment, "header", "name"))[: 2 * MAX_QUBITS])
    return match[1] if match else None


def _describe(circuit: Circuit, experiment: Any, result: Any, program: Program | None) -> Circuit:
    """Add the qubits and the prepared state, from the circuit itself if it is there."""
    source = lookup(experiment, "header", "compiled_circuit_qasm")
    if program is None and isinstance(source, str):
        program = read_qasm(source)
    if program and (preparation := trace_circuit(program.operations)).qubit_of_clbit:
        clbits = sorted(preparation.qubit_of_clbit)
        return preparation.describe(_keep_bits(circuit, clbits), clbits)
    if (state := _stated_state(experiment)) is None:
        name = shown(lookup(experiment, "header", "name"))
        circuit = replace(circuit, problem=f"(named {name}) does not say which state it prepared")
    else:
        if len(state) < circuit.width and _upper_bits_unused(circuit, len(state)):
            circuit = _keep_bits(circuit, range(len(state)))
        circuit = replace(circuit, prepared=state[::-1])
    # Qiskit Experiments notes the physical qubits in one of these places, by its version.
    for owner in (lookup(experiment, "header"), result, lookup(result, "header")):
        for key in ("physical_qubits", "qubits"):
            qubits = lookup(owner, "metadata", key)
            if isinstance(qubits, list) and len(qubits) == circuit.width:
                return replace(circuit, qubits=physical_qubits(qubits))
    return circuit


def _keep_bits(circuit: Circuit, clbits: Sequence[int]) -> Circuit:
    if circuit.rows is None or max(clbits) >= circuit.width:
        raise ValueError("the result is narrower than its circuit")
    return replace(circuit, width=len(clbits), rows=take_bits(circuit.rows, list(clbits)))


def _upper_bits_unused(circuit: Circuit, used: int) -> bool:
    unused = _keep_bits(circuit, range(used, circuit.width)).rows
    return unused is not None and not unused.any()
