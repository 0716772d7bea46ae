"""What a file says about its shots: labels, bit order, time and device."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from difflib import get_close_matches
from functools import lru_cache
from typing import Any, Literal, get_args

from ..core.errors import InputError
from ..core.qubits import LABEL_RULE, Label, parse_label, parse_labels
from .limits import MAX_QUBITS, check_limit
from .text import shown

BitOrder = Literal["left", "qiskit", "qiskit_outcomes"]

DETAIL_KEYS = ("qubits", "bit_order", "started_at", "device", "rep_delay")
ORDER_HINT = re.compile(r"endian|revers|bit.?order|^order|[lm]sb", re.IGNORECASE)
_LONGEST_REP_DELAY = 10


@dataclass(frozen=True)
class Details:
    qubits: tuple[Label, ...] | None = None
    bit_order: BitOrder | None = None
    started_at: datetime | None = None
    device: str | None = None
    rep_delay: float | None = None


def read_details(fields: Mapping[str, Any], given: Details) -> Details:
    """Check a file's details, and fill in those that the caller has given."""
    readers = (_labels, _bit_order, _time, _device, _rep_delay)
    values: dict[str, Any] = {}
    for key, read in zip(DETAIL_KEYS, readers, strict=True):
        own = None if fields.get(key) in (None, "") else read(fields[key])
        other = getattr(given, key)
        if own is not None and other is not None and own != other:
            raise InputError(
                f"its own {key}, {shown(own)}, and the {shown(other)} given for it differ. "
                f"Correct the file, or leave out --{key.replace('_', '-')} or the device's {key}."
            )
        values[key] = other if own is None else own
    return Details(**values)


@lru_cache(maxsize=256)
def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def plain(name: str) -> str:
    """A key or a header without letter case, spaces or punctuation."""
    return _plain(name[:100])


def match_keys(names: Iterable[str], known: Sequence[str], warnings: list[str]) -> dict[str, str]:
    """Each known key's spelling among `names`. No likely misspelling is ignored in silence."""
    wanted = {plain(key): key for key in known}
    found: dict[str, str] = {}
    others = []
    for name in names:
        if (key := wanted.get(plain(name))) is None:
            # A count such as num_qubits is no misspelling of the list that it counts.
            if not re.match(r"n(um)?(qubits|circuits|shots|rows)$", plain(name)):
                others.append(name)
        elif found.setdefault(key, name) != name:
            raise InputError(f"{key} is given twice, once as {shown(name)}. Remove one.")
    missing = [spelling for spelling, key in wanted.items() if key not in found]
    for name in others[:1000] if missing else ():
        if close := get_close_matches(plain(name), missing, n=1, cutoff=0.8):
            key = wanted[close[0]]
            remark = f"{shown(name)} looks like a misspelling of {key}."
            if key not in ("device", "rep_delay", "started_at"):
                raise InputError(f"the key {remark} Rename it.")
            warnings.append(f"The key {remark} It was ignored.")
        elif "bitorder" in missing and ORDER_HINT.search(name):
            warnings.append(f"The key {shown(name)} was ignored; bit_order sets the order of bits.")
    return found


def _labels(value: Any) -> tuple[Label, ...]:
    if not isinstance(value, list | tuple) or not value:
        raise InputError("qubits must list at least one label, such as [0, 1, 4].")
    check_limit(len(value), MAX_QUBITS, "qubits")
    labels = []
    for entry in value:
        try:
            labels.append(parse_label(entry))
        except InputError:
            raise InputError(f"qubits holds {shown(entry)}. Write {LABEL_RULE}.") from None
    if repeated := [label for label, times in Counter(labels).items() if times > 1]:
        raise InputError(f"the label {repeated[0]} is repeated in qubits. List each qubit once.")
    try:
        return parse_labels(labels)
    except InputError as error:
        raise InputError(f"in qubits, {error}.") from None


def _bit_order(value: Any) -> BitOrder:
    for order in get_args(BitOrder):
        if isinstance(value, str) and plain(value) == plain(order):
            return order
    raise InputError(f"bit_order is {shown(value)}. Use one of {', '.join(get_args(BitOrder))}.")


def _time(value: Any) -> datetime:
    text = value.strip().upper() if isinstance(value, str) else ""
    try:
        time = datetime.fromisoformat(re.sub(r" ?(UTC|GMT)$", "Z", text))
        time = time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        time = None
    if time is None or not 1970 <= time.year < 2200:
        raise InputError(
            f"started_at is {shown(value)}. Write an ISO 8601 time between the years 1970 and "
            "2200, such as 2025-03-01T14:30:00Z."
        )
    return time


def _device(value: Any) -> str | None:
    name = " ".join(value.split()) if isinstance(value, str) and len(value) <= 500 else None
    # Joiners belong to the spelling of Persian, of Indic scripts and of emoji.
    if name is None or not re.sub("[\u200c\u200d]", "", name).isprintable():
        raise InputError(f"device is {shown(value)}. Write its name as one short line of text.")
    return name or None


def _rep_delay(value: Any) -> float:
    try:
        seconds = float(str(value))
    except ValueError:
        seconds = -1
    if not 0 <= seconds <= _LONGEST_REP_DELAY:
        raise InputError(
            f"rep_delay is {shown(value)}. Write it in seconds, from 0 to {_LONGEST_REP_DELAY}: "
            "250 µs is 0.00025."
        )
    return seconds
