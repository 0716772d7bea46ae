"""What a file or its user says about the shots: labels, bit order, times and device."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from difflib import get_close_matches
from typing import Any, Literal, get_args

from ..core.errors import InputError
from ..core.qubits import LABEL_RULE, Label, parse_label, parse_labels
from ..core.recording import Recording
from ..core.times import parse_time
from .limits import MAX_QUBITS, check_limit
from .text import plain, shown

BitOrder = Literal["left", "qiskit", "qiskit_outcomes"]
Origin = Literal["file", "caller", "assumed"]

DETAIL_KEYS = ("qubits", "bit_order", "started_at", "calibrated_at", "device", "rep_delay", "lines")
ORDER_HINT = re.compile(r"endian|revers|bit.?order|^order|[lm]sb", re.IGNORECASE)

# Ignoring a misspelling of one of these would change the results, so it is an error.
_ESSENTIAL_KEYS = ("qubits", "bit_order", "circuits", "prepared", "shots", "counts", "offsets")
_TOTAL_KEY = re.compile(r"n(um)?(qubits|circuits|shots|rows|lines)$")
_LONGEST_REP_DELAY = 10


@dataclass(frozen=True)
class Details:
    """Everything about a recording but its shots. None means that nobody has said."""

    qubits: tuple[Label, ...] | None = None
    bit_order: BitOrder | None = None
    started_at: datetime | None = None
    calibrated_at: datetime | None = None
    device: str | None = None
    rep_delay: float | None = None
    lines: Mapping[str, tuple[Label, ...]] | None = None
    keys_in_file: frozenset[str] = field(default_factory=frozenset)
    labels_are_default: bool = False
    """Whether `qubits` are a whole device's, of which a file may list any, in any order."""

    def allows_labels(self, own: Sequence[Label]) -> bool:
        """Whether a file may list these labels in place of `qubits`."""
        return self.labels_are_default and set(own) <= set(self.qubits or own)

    def origin(self, key: str) -> Origin:
        """Who gave the value of this field."""
        if key in self.keys_in_file:
            return "file"
        return "assumed" if getattr(self, key) is None else "caller"

    def add_to(self, recording: Recording) -> Recording:
        """Copy times, device and lines to a recording. Refuses a line with an unknown qubit."""
        for name, members in (self.lines or {}).items():
            if unknown := [qubit for qubit in members if qubit not in recording.qubits]:
                raise InputError(
                    f"lines: the line {shown(name)} has qubit {unknown[0]}, which is not in "
                    "qubits. Correct the label, or remove it from the line."
                )
        return replace(
            recording,
            started_at=self.started_at,
            calibrated_at=self.calibrated_at,
            device=self.device,
            rep_delay=self.rep_delay,
            lines=self.lines or {},
        )


@dataclass(frozen=True)
class Reading:
    """A recording, and how its file was interpreted.

    The recording's columns are already in the order of its labels. Assumed labels count from 0.
    """

    recording: Recording
    labels_from: Origin
    order_from: Origin
    bit_order: BitOrder
    """The order in which the file's strings were read."""
    from_qiskit: bool = False
    """Whether the file is in one of Qiskit's or IBM's own formats."""
    left_out: tuple[int, ...] = ()
    """The positions, from 0, of the file's circuits that had no shots."""

    @property
    def display_bit_order(self) -> Literal["left", "qiskit"]:
        """The order in which the file's user would expect to see bit strings."""
        chose_qiskit = self.order_from == "caller" and self.bit_order != "left"
        return "qiskit" if self.from_qiskit or chose_qiskit else "left"


def read_details(fields: Mapping[str, Any], given: Details) -> Details:
    """Check a file's values for `DETAIL_KEYS`, and fill in those that the caller has `given`.

    Raises `InputError` for a bad value, or if the file and the caller disagree.
    """
    values: dict[str, Any] = {}
    for key in DETAIL_KEYS:
        if fields.get(key) in (None, ""):
            continue
        own = _READERS[key](fields[key], key)
        other = getattr(given, key)
        if other not in (None, own) and not (key == "qubits" and given.allows_labels(own)):
            raise InputError(
                f"its own {key}, {shown(own)}, and the {shown(other)} given for it differ. "
                f"Correct the file, or leave out --{key.replace('_', '-')} or the device's {key}."
            )
        values[key] = own
    return replace(given, **values, keys_in_file=given.keys_in_file | set(values))


def caller_details(
    qubits: Sequence[Label] | None, bit_order: BitOrder | None, labels_are_default: bool = False
) -> Details:
    """Check the labels and the bit order that a caller gives for a file."""
    fields = {"qubits": None if qubits is None else list(qubits), "bit_order": bit_order}
    checked = read_details(fields, Details(labels_are_default=labels_are_default))
    return replace(checked, keys_in_file=frozenset())


def match_keys(names: Iterable[str], known: Sequence[str], warnings: list[str]) -> dict[str, str]:
    """Map each known key to its spelling among `names`, whatever the case and punctuation.

    A likely misspelling adds to `warnings`, or raises `InputError` if the key is essential.
    """
    wanted = {plain(key): key for key in known}
    found: dict[str, str] = {}
    others = []
    for name in names:
        if (key := wanted.get(plain(name))) is None:
            # A total such as num_qubits is no misspelling of the list that it counts.
            if not _TOTAL_KEY.match(plain(name)):
                others.append(name)
        elif found.setdefault(key, name) != name:
            raise InputError(f"{key} is given twice, once as {shown(name)}. Remove one.")
    missing = [spelling for spelling, key in wanted.items() if key not in found]
    for name in others[:1000] if missing else ():
        if close := get_close_matches(plain(name), missing, n=1, cutoff=0.8):
            key = wanted[close[0]]
            remark = f"{shown(name)} looks like a misspelling of {key}."
            if key in _ESSENTIAL_KEYS:
                raise InputError(f"the key {remark} Rename it.")
            warnings.append(f"The key {remark} It was ignored.")
        elif "bitorder" in missing and ORDER_HINT.search(name):
            warnings.append(f"The key {shown(name)} was ignored; bit_order sets the order of bits.")
    return found


def _read_labels(value: Any, key: str) -> tuple[Label, ...]:
    if not isinstance(value, list | tuple) or not value:
        raise InputError(f"{key} must list at least one label, such as [0, 1, 4].")
    check_limit(len(value), MAX_QUBITS, "qubits")
    labels = []
    for entry in value:
        try:
            labels.append(parse_label(entry))
        except InputError:
            raise InputError(f"{key} holds {shown(entry)}. Write {LABEL_RULE}.") from None
    if repeated := [label for label, times in Counter(labels).items() if times > 1]:
        raise InputError(f"the label {repeated[0]} is repeated in {key}. List each qubit once.")
    try:
        return parse_labels(labels)
    except InputError as error:
        raise InputError(f"in {key}, {error}.") from None


def _read_bit_order(value: Any, key: str) -> BitOrder:
    for order in get_args(BitOrder):
        if isinstance(value, str) and plain(value) == plain(order):
            return order
    raise InputError(f"{key} is {shown(value)}. Use one of {', '.join(get_args(BitOrder))}.")


def read_time(value: Any, key: str) -> datetime:
    """Read a time given as text or as seconds since 1970. Raises `InputError`, naming `key`."""
    try:
        time = parse_time(str(value))
    except InputError:
        time = None
    if time is None or not 1970 <= time.year < 2200:
        raise InputError(
            f"{key} is {shown(value)}. Write an ISO 8601 time between the years 1970 and "
            "2200, such as 2025-03-01T14:30:00Z."
        )
    return time


def _read_name(value: Any, key: str) -> str | None:
    name = " ".join(value.split()) if isinstance(value, str) and len(value) <= 500 else None
    # Joiners belong to the spelling of Persian, of Indic scripts and of emoji.
    if name is None or not re.sub("[\u200c\u200d]", "", name).isprintable():
        raise InputError(f"{key} is {shown(value)}. Write its name as one short line of text.")
    return name or None


def _read_rep_delay(value: Any, key: str) -> float:
    try:
        seconds = float(str(value))
    except ValueError:
        seconds = -1
    if not 0 <= seconds <= _LONGEST_REP_DELAY:
        raise InputError(
            f"{key} is {shown(value)}. Write it in seconds, from 0 to {_LONGEST_REP_DELAY}: "
            "250 µs is 0.00025."
        )
    return seconds


def _read_lines(value: Any, key: str) -> dict[str, tuple[Label, ...]]:
    if not isinstance(value, dict):
        raise InputError(
            f'{key} is {shown(value)}. List the qubits of each feed line, as {{"A": [0, 1]}}.'
        )
    lines: dict[str, tuple[Label, ...]] = {}
    line_of: dict[Label, str] = {}
    for spelling, members in value.items():
        name = _read_name(spelling, f"a line in {key}")
        if not name or name in lines:
            raise InputError(f"{key} has an empty or repeated name. Give each line its own.")
        lines[name] = _read_labels(members, f"the line {shown(name)} of {key}")
        for qubit in lines[name]:
            if line_of.setdefault(qubit, name) != name:
                raise InputError(
                    f"{key}: qubit {qubit} is on both {shown(line_of[qubit])} and {shown(name)}. "
                    "Keep it on the line that reads it."
                )
    return lines


_READERS = {
    "qubits": _read_labels,
    "bit_order": _read_bit_order,
    "started_at": read_time,
    "calibrated_at": read_time,
    "device": _read_name,
    "rep_delay": _read_rep_delay,
    "lines": _read_lines,
}
