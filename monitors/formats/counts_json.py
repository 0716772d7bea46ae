"""Counts JSON."""

import json
import re
from bisect import bisect_right
from collections import Counter
from itertools import accumulate
from typing import Any

from ..core.errors import InputError
from .cells import PROBABILITIES, read_count_column, read_each, read_outcome, read_state
from .details import DETAIL_KEYS, Details, match_keys, plain, read_details
from .limits import MAX_CIRCUITS, MAX_NESTING, MAX_QUBITS, MAX_TEXT_ENTRIES, check_limit
from .table import Table
from .text import cut_off, error_prefix, shown

_CIRCUIT = '{"prepared": "01", "counts": {"01": 98, "00": 2}}'
_TOO_DEEP = f"its nesting is deeper than the limit of {MAX_NESTING} levels. Flatten the extra keys."


def recording_table(text: str, given: Details) -> Table:
    warnings: list[str] = []
    fields = _fields(_load(text), (*DETAIL_KEYS, "circuits"), warnings)
    circuits = fields.get("circuits")
    if not isinstance(circuits, list):
        raise InputError(f'there are no circuits. List them as "circuits": [{_CIRCUIT}].')
    check_limit(len(circuits), MAX_CIRCUITS, "circuits")
    details = read_details(fields, given)
    if circuits and details.qubits is None:
        raise InputError('the labels are missing. Add "qubits": [0, 1], or pass --qubits.')
    states, tallies = [], []
    for number, entry in enumerate(circuits, 1):
        with error_prefix(f"circuit {number}"):
            state, counts = _circuit(entry, details)
        states.append(state)
        tallies.append(counts)
    return _table(details, states, tallies, warnings)


def counts_table(text: str, given: Details) -> Table:
    """One circuit's counts, bare or under the key `counts`."""
    document = _load(text)
    warnings: list[str] = []
    names = set(map(plain, document))
    if "circuits" in names:
        raise InputError('this is a recording. Give the counts of one circuit, as {"01": 98}.')
    if "counts" not in names:
        return _table(given, None, [document], warnings)
    fields = _fields(document, (*DETAIL_KEYS, "counts"), warnings)
    return _table(read_details(fields, given), None, [_counts(fields["counts"])], warnings)


def _circuit(entry: Any, details: Details) -> tuple[str, dict[str, Any]]:
    if not isinstance(entry, dict):
        raise InputError(f"it is {shown(entry)}. Write each circuit as {_CIRCUIT}.")
    fields = {plain(key): value for key, value in entry.items()}
    if len(fields) < len(entry):
        raise InputError("a key is given twice, in two spellings. Remove one.")
    if "counts" not in fields and any(key.startswith(("prob", "quasi")) for key in fields):
        raise InputError(f"it has {PROBABILITIES}")
    for key in ("prepared", "counts"):
        if key not in fields:
            raise InputError(f"{key} is missing. Write each circuit as {_CIRCUIT}.")
    if "qubits" in fields or "bitorder" in fields:
        own = {"qubits": fields.get("qubits"), "bit_order": fields.get("bitorder")}
        found = read_details(own, Details())
        same_order = found.bit_order in (None, details.bit_order or "left")
        if not same_order or found.qubits not in (None, details.qubits):
            raise InputError("it has qubits or a bit_order of its own. Give them once, at the top.")
    state = fields["prepared"]
    if isinstance(state, list):
        check_limit(len(state), MAX_QUBITS, "qubits")
        if all(len(str(letter)) == 1 for letter in state):
            state = "".join(map(str, state))
    return read_state(state), _counts(fields["counts"])


def _counts(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f'counts is {shown(value)}. Write it as {{"01": 98, "00": 2}}.')
    return value


def _table(
    details: Details, states: list[str] | None, tallies: list[dict[str, Any]], warnings: list[str]
) -> Table:
    keys = [key for tally in tallies for key in tally]
    values = [value for tally in tallies for value in tally.values()]
    lengths = [len(tally) for tally in tallies]

    def circuit_place(circuit: int) -> str:
        return f"circuit {circuit + 1}"

    def row_place(row: int) -> str:
        circuit = bisect_right(list(accumulate(lengths)), row)
        return f"{circuit_place(circuit)}, key {shown(keys[row])}"

    outcomes = read_each(keys, read_outcome, row_place)
    counts = read_count_column(values, row_place)
    if counts.sum() == len(tallies) and values and all(type(value) is float for value in values):
        raise InputError(f"each circuit's counts add up to 1.0, which suggests {PROBABILITIES}")
    return Table(details, states, lengths, outcomes, counts, circuit_place, row_place, warnings)


def _fields(
    document: dict[str, Any], known: tuple[str, ...], warnings: list[str]
) -> dict[str, Any]:
    return {key: document[name] for key, name in match_keys(document, known, warnings).items()}


def _load(text: str) -> dict[str, Any]:
    # Counted before parsing, since each entry takes far more memory than its text.
    check_limit(text.count(","), MAX_TEXT_ENTRIES, "entries", "Use .npz")
    check_limit(text.count('"prepared"'), MAX_CIRCUITS, "circuits")
    check_limit(text.count("[") + text.count("{"), 4 * MAX_CIRCUITS, "lists and objects")
    try:
        document = json.loads(text, object_pairs_hook=_object)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except json.JSONDecodeError as error:
        unfinished = re.compile(r"[\w.+\\-]*\s*").fullmatch(text, error.pos)
        if error.msg.startswith("Unterminated") or (unfinished and error.msg != "Extra data"):
            raise cut_off(f"the JSON stops unfinished on line {error.lineno}") from None
        raise InputError(
            f"line {error.lineno}, column {error.colno} is not valid JSON "
            f"({error.msg.removesuffix(' at')}). Write one object, with double quotes and "
            "without comments or trailing commas."
        ) from None
    except InputError:
        raise
    except ValueError:
        raise InputError("a number of thousands of digits is past the limit. Correct it.") from None
    level = [document]
    for _ in range(MAX_NESTING):
        members = (each.values() if type(each) is dict else each for each in level)
        nested = (group for group in members if not {dict, list}.isdisjoint(map(type, group)))
        level = [inner for group in nested for inner in group if type(inner) in (dict, list)]
    if level:
        raise InputError(_TOO_DEEP)
    if not isinstance(document, dict):
        raise InputError('it holds a list. Write one object, with keys such as "qubits".')
    return document


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        state = found.get("prepared")
        where = f"the circuit that prepares {shown(state)}" if state else "one object"
        raise InputError(f"the key {shown(key)} is repeated in {where}. Keep one, or add them up.")
    return found
