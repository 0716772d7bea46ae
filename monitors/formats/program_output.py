"""Finds the recording in a program's output, where control libraries also print banners."""

import json
import re
from collections.abc import Sequence

from ..core.errors import InputError
from ..core.qubits import Label
from ..core.recording import Recording
from .archive import ZIP_START
from .counts_json import holds_prepared_states
from .details import BitOrder
from .json_text import check_json_size
from .reader import parse_recording
from .text import error_prefix

_OBJECT_START = re.compile(r'\{\s*"')
_CIRCUIT_LIST = re.compile(r'"circuits"\s*:\s*\[\s*\{', re.IGNORECASE)
# Each failed attempt to parse costs a pass over the text before it.
_MOST_BROKEN_OBJECTS = 1000


def parse_program_output(
    data: bytes,
    name: str,
    *,
    qubits: Sequence[Label] | None = None,
    bit_order: BitOrder | None = None,
) -> Recording:
    """As `parse_recording`, but other text may stand around the JSON or before an .npz archive.

    That text may be in any encoding, and may hold JSON of its own, such as log lines.

    >>> output = b'[rig] ready {"mode": 1}\\n{"qubits": ["A1"], "1": {"1": 98, "0": 2}}\\nBye\\n'
    >>> parse_program_output(output, "The output").shots.tolist()
    [100]
    """
    try:
        return parse_recording(data, name, qubits=qubits, bit_order=bit_order)
    except InputError:
        with error_prefix(name):
            inner = _embedded_recording(data)
        if inner is None or len(inner.strip()) == len(data.strip()):
            raise
    return parse_recording(inner, name, qubits=qubits, bit_order=bit_order)


def _embedded_recording(data: bytes) -> bytes | None:
    if (start := data.find(ZIP_START)) >= 0:
        return data[start:]
    # Latin-1 maps each byte to one character, so positions in the text are positions in the data.
    text = data.decode("latin-1")
    check_json_size(text)
    spans = _recording_spans(text)
    if len(spans) > 1:
        raise InputError(f"it holds {len(spans)} recordings. Print one, with all the circuits.")
    return data[spans[0]] if spans else None


def _recording_spans(text: str) -> list[slice]:
    """Where JSON recordings stand. A broken one runs to the end, so that its fault is reported."""
    decoder = json.JSONDecoder()
    spans = []
    position = 0
    broken = 0
    while broken < _MOST_BROKEN_OBJECTS and (found := _OBJECT_START.search(text, position)):
        start = found.start()
        try:
            document, position = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            if _CIRCUIT_LIST.search(text, start, error.pos):
                return [*spans, slice(start, None)]
            position = max(error.pos, start + 1)
            broken += 1
        except (ValueError, RecursionError):
            return [*spans, slice(start, None)]
        else:
            if holds_prepared_states(document):
                spans.append(slice(start, position))
    return spans
