"""Counts JSON: a list of circuits, a mapping from prepared state to counts, or plain counts."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

from ..core.errors import InputError
from .cells import PROBABILITIES, Place, read_count_column, read_each, read_outcome, read_state
from .details import DETAIL_KEYS, Details, match_keys, read_details
from .limits import MAX_CIRCUITS, check_limit
from .table import Table
from .text import error_prefix, plain, shown

# One circuit's results: counts by outcome, or `memory`, which lists the outcome of each shot.
Results = dict[str, Any] | list[Any]

_CIRCUIT = '{"prepared": "01", "counts": {"01": 98, "00": 2}}'
_STATE_KEY = re.compile(r"[|(\[]?[01+\-rl][01+\-rl_, ]*[>⟩)\]]?|0x[0-9a-f]+|0b[01]+", re.IGNORECASE)
_DEVICE_KEYS = ("device", "backend", "backendname")


def holds_prepared_states(document: Any) -> bool:
    """Whether parsed JSON is a recording, rather than the counts of a user's own circuits."""
    if isinstance(document, list):
        return bool(document) and _field(document[0], "prepared") is not None
    circuits = _field(document, "circuits")
    if isinstance(circuits, list) and any(isinstance(entry, dict) for entry in circuits):
        return True
    return bool(_results_by_state(document))


def recording_table(document: Any, given: Details) -> Table:
    """Read parsed JSON as a recording. Raises `InputError`, naming the circuit or the key."""
    if isinstance(document, list):
        if not holds_prepared_states(document):
            raise InputError(
                f"it holds a list without prepared states. List circuits as {_CIRCUIT}."
            )
        return _circuit_list(document, given, [])
    warnings: list[str] = []
    fields = _known_fields(document, ("circuits",), warnings)
    details = _read_top_details(document, fields, given)
    circuits = fields.get("circuits")
    if isinstance(circuits, list):
        check_limit(len(circuits), MAX_CIRCUITS, "circuits")
        if circuits and details.qubits is None:
            raise InputError('the labels are missing. Add "qubits": [0, 1], or pass --qubits.')
        return _circuit_list(circuits, details, warnings)
    if by_state := _results_by_state(document):
        return _state_mapping(by_state, details, warnings)
    if any(map(_STATE_KEY.fullmatch, document)) or {"counts", "memory"} & set(document):
        raise InputError(
            "these are the counts of one circuit, without its prepared state. Correct them with "
            f'`ddotd mitigate`; for a recording, list "circuits": [{_CIRCUIT}].'
        )
    raise InputError(f'there are no circuits. List them as "circuits": [{_CIRCUIT}].')


def counts_table(document: Any, given: Details) -> Table:
    """Read parsed JSON as the results of a user's own circuits, whose states are unknown.

    Counts or memory may stand bare, under their key beside the details, or in a list of several.
    """
    warnings: list[str] = []
    details = given
    if isinstance(document, dict) and _has_results(document):
        fields = _known_fields(document, ("counts", "memory"), warnings)
        details = _read_top_details(document, fields, given)
        several = isinstance(fields.get("counts"), list)
        document = fields["counts"] if several else _circuit_results(fields)
    if isinstance(document, list) and any(isinstance(entry, dict) for entry in document):
        circuits = read_each(document, _bare_or_keyed_results, _circuit_place)
    else:
        circuits = [document]
    return _table(details, None, circuits, warnings)


def _field(entry: Any, key: str) -> Any:
    """The value of a key in any spelling, or None."""
    names = entry if isinstance(entry, dict) else ()
    return next((entry[name] for name in names if plain(name) == key), None)


def _has_results(entry: dict[str, Any]) -> bool:
    return not {"counts", "memory"}.isdisjoint(map(plain, entry))


def _known_fields(
    document: dict[str, Any], keys: Sequence[str], warnings: list[str]
) -> dict[str, Any]:
    spellings = match_keys(document, (*DETAIL_KEYS, *keys), warnings)
    return {key: document[name] for key, name in spellings.items()}


def _read_top_details(document: dict[str, Any], fields: dict[str, Any], given: Details) -> Details:
    if "device" not in fields and isinstance(backend := _field(document, "backend"), str):
        fields = fields | {"device": backend}
    return read_details(fields, given)


def _results_by_state(document: dict[str, Any]) -> dict[str, Any]:
    """The entries of a mapping from state to results, at the top or under a key. May be empty."""
    for mapping in (document, _field(document, "counts"), _field(document, "circuits")):
        if isinstance(mapping, dict) and any(
            isinstance(value, dict | list) and _STATE_KEY.fullmatch(key)
            for key, value in mapping.items()
        ):
            # A key with a digit in front is a state, perhaps mistyped, and must not be dropped.
            return {
                key: value
                for key, value in mapping.items()
                if _STATE_KEY.fullmatch(key) or key[:1].isdigit()
            }
    return {}


def _state_mapping(by_state: dict[str, Any], details: Details, warnings: list[str]) -> Table:
    keys = list(by_state)

    def place(circuit: int) -> str:
        return f"state {shown(keys[circuit])}"

    states = read_each(keys, read_state, place)
    circuits = read_each(list(by_state.values()), _bare_or_keyed_results, place)
    return _table(details, states, circuits, warnings, place)


def _circuit_list(entries: list[Any], details: Details, warnings: list[str]) -> Table:
    states = []
    circuits = []
    devices = {details.device} - {None}
    for index, entry in enumerate(entries):
        with error_prefix(_circuit_place(index)):
            fields = _circuit_fields(entry)
            _check_own_details(fields, details)
            devices |= {fields[key] for key in _DEVICE_KEYS if isinstance(fields.get(key), str)}
            if len(devices) > 1:
                raise InputError(
                    "its device or backend differs from that given before. Put each device's "
                    "circuits in a file of their own."
                )
            states.append(read_state(fields["prepared"]))
            circuits.append(_circuit_results(fields))
    if devices and details.device is None:
        details = replace(details, device=read_details({"device": devices.pop()}, Details()).device)
    return _table(details, states, circuits, warnings)


def _circuit_fields(entry: Any) -> dict[str, Any]:
    if not isinstance(entry, dict):
        raise InputError(f"it is {shown(entry)}. Write each circuit as {_CIRCUIT}.")
    fields = {plain(key): value for key, value in entry.items()}
    if len(fields) < len(entry):
        raise InputError("a key is given twice, in two spellings. Remove one.")
    if not _has_results(fields) and any(key.startswith(("prob", "quasi")) for key in fields):
        raise InputError(f"it has {PROBABILITIES}")
    if "prepared" not in fields:
        raise InputError(f"prepared is missing. Write each circuit as {_CIRCUIT}.")
    if not _has_results(fields):
        raise InputError(f"counts is missing. Write each circuit as {_CIRCUIT}.")
    return fields


def _check_own_details(fields: dict[str, Any], details: Details) -> None:
    """A circuit may repeat the recording's labels and bit order, but not change them."""
    if "qubits" not in fields and "bitorder" not in fields:
        return
    stated = {"qubits": fields.get("qubits"), "bit_order": fields.get("bitorder")}
    own = read_details(stated, Details())
    same_order = own.bit_order in (None, details.bit_order or "left")
    if not same_order or own.qubits not in (None, details.qubits):
        raise InputError("it has qubits or a bit_order of its own. Give them once, at the top.")


def _circuit_results(fields: dict[str, Any]) -> Results:
    """The counts or, without them, the memory of a circuit whose keys are spelled plainly."""
    if fields.get("counts") is None and "memory" in fields:
        if not isinstance(memory := fields["memory"], list):
            raise InputError(f'memory is {shown(memory)}. List each shot, as ["01", "00"].')
        return memory
    if not isinstance(counts := fields["counts"], dict):
        raise InputError(f'counts is {shown(counts)}. Write it as {{"01": 98, "00": 2}}.')
    return counts


def _bare_or_keyed_results(entry: Any) -> Results:
    if isinstance(entry, dict) and _has_results(entry):
        return _circuit_results({plain(key): value for key, value in entry.items()})
    return entry if isinstance(entry, list) else _circuit_results({"counts": entry})


def _circuit_place(circuit: int) -> str:
    return f"circuit {circuit + 1}"


def _table(
    details: Details,
    states: list[str] | None,
    circuits: list[Results],
    warnings: list[str],
    circuit_place: Place = _circuit_place,
) -> Table:
    spellings = [outcome for results in circuits for outcome in results]
    lengths = [len(results) for results in circuits]

    def row_place(row: int) -> str:
        starts = [0, *accumulate(lengths)]
        circuit = bisect_right(starts, row) - 1
        if isinstance(circuits[circuit], list):
            return f"{circuit_place(circuit)}, shot {row - starts[circuit] + 1}"
        return f"{circuit_place(circuit)}, key {shown(spellings[row])}"

    outcomes = read_each(spellings, read_outcome, row_place)
    counts = None
    if any(isinstance(results, dict) for results in circuits):
        values: list[Any] = []
        for results in circuits:
            values += results.values() if isinstance(results, dict) else [1] * len(results)
        counts = read_count_column(values, row_place)
        if values and counts.sum() == len(circuits) and all(type(n) is float for n in values):
            raise InputError(f"each circuit's counts add up to 1.0, which suggests {PROBABILITIES}")
    return Table(
        details=details,
        states=states,
        lengths=lengths,
        outcomes=outcomes,
        counts=counts,
        circuit_place=circuit_place,
        row_place=row_place,
        warnings=warnings,
    )
