"""The results of IBM's Sampler, in the three layouts that its service has used.

| Layout | Each register of each circuit holds |
|---|---|
| `PrimitiveResult`, from RuntimeEncoder | A `BitArray`: a compressed .npy of big-endian bytes |
| `results`, from the REST API | `samples`: a hexadecimal number for each shot |
| `data`, from the executor | A tensor: one compressed, little-endian stream of bits |
"""

import base64
import io
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from math import prod
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.recording import STATES, Bytes, take_bits
from ...core.text import join_words
from ..archive import inflate, read_array, reporting_damage
from ..limits import MAX_CIRCUITS, MAX_QUBITS, SizeBudget, check_limit
from ..text import shown
from ..unusable import refuse_estimator_fields
from .job import MALFORMED, Circuit, Job, lookup, physical_qubits, time_or_none, untagged

TWIRLING_WARNING = (
    "The job twirled its measurements, which averages the errors of 0 and 1 and hides cross-talk. "
    "Turn twirling.enable_measure off."
)
_REMEDY = (
    "Give the job's whole download, the zip with its -info.json, which holds the circuits. For a "
    "reply from ddotd's store, give the run's file in recordings/. To correct these counts, use "
    "`ddotd mitigate`."
)
_FLIPS = "measurement_flips."
_CHUNK_SHOTS = 1 << 13


@dataclass(frozen=True, eq=False)
class Register:
    """The shots of one classical register."""

    width: int
    rows: Bytes
    """Parameter sets × shots × bytes, packed with the register's bit 0 first."""


@dataclass(frozen=True)
class Pub:
    """The result of one submitted circuit, which IBM calls a PUB."""

    registers: dict[str, Register]
    """Empty if the result is missing or damaged."""
    metadata: Any = None
    """That of the circuit, as the service sent it back."""
    is_twirled: bool = False

    def circuits(self, bits: Sequence[tuple[str, int]]) -> list[Circuit]:
        """A circuit for each parameter set, of these bits, each given by register and index."""
        if not self.registers or not bits:
            return [Circuit(problem="has no classified shots, or damaged ones")]
        starts = {}
        position = 0
        for name, register in self.registers.items():
            starts[name] = position
            position += 8 * register.rows.shape[2]
        if any(index >= self.registers[name].width for name, index in bits):
            raise ValueError("a register is narrower than in its circuit")
        columns = [starts[name] + index for name, index in bits]
        joined = np.concatenate([register.rows for register in self.registers.values()], axis=2)
        check_limit(len(joined), MAX_CIRCUITS, "circuits")
        warnings = (TWIRLING_WARNING,) if self.is_twirled else ()
        return [
            Circuit(width=len(bits), rows=take_bits(rows, columns), warnings=warnings)
            for rows in joined
        ]


def read_result(document: Any, budget: SizeBudget) -> Job | None:
    """A result file without its job's circuits, or None if the document is something else."""
    if (pubs := read_pubs(document, budget)) is None:
        return None
    # ddotd's own jobs note each circuit's state in its metadata, and the qubits in the first.
    qubits = physical_qubits(lookup(pubs[0].metadata, "ddotd", "qubits")) if pubs else None
    circuits: list[Circuit] = []
    for pub in pubs:
        state = lookup(pub.metadata, "ddotd", "prepared")
        is_state = isinstance(state, str) and not state.strip(STATES)
        circuits += [
            replace(circuit, qubits=qubits, prepared=state if is_state else None)
            for circuit in circuits_of_all_registers(pub)
        ]
        check_limit(len(circuits), MAX_CIRCUITS, "circuits")
    return Job(
        kind="an IBM Sampler result",
        remedy=_REMEDY,
        circuits=circuits,
        bit_order="qiskit",
        details={"started_at": start_time(document)},
    )


def circuits_of_all_registers(pub: Pub) -> list[Circuit]:
    """Join a result's registers in their order, for want of a circuit that says which were used."""
    names = list(pub.registers)
    # `measure_all` adds the register meas, and leaves any earlier one at 0.
    if "meas" in names:
        names = [name for name in names if name == "meas" or pub.registers[name].rows.any()]
    circuits = pub.circuits([(n, bit) for n in names for bit in range(pub.registers[n].width)])
    if len(pub.registers) < 2:
        return circuits
    warning = (
        f"Of the result's {len(pub.registers)} registers, the bits of "
        f"{join_words([shown(name) for name in names])} were read, in that order."
    )
    return [replace(circuit, warnings=(*circuit.warnings, warning)) for circuit in circuits]


def read_pubs(document: Any, budget: SizeBudget) -> list[Pub] | None:
    """Decode a result in any layout, or return None if the document is something else."""
    match document:
        case {"__type__": "PrimitiveResult", "__value__": {"pub_results": list(items)}}:
            return [_encoded_pub(item, budget) for item in items]
        case [{"__type__": "SamplerPubResult" | "PubResult"}, *_]:
            return [_encoded_pub(item, budget) for item in document]
        case {"__type__": "SamplerPubResult" | "PubResult"}:
            return [_encoded_pub(document, budget)]
        case {"__type__": "BitArray"}:
            return [_pub({"c": document}, budget)]
        case {"results": [{"data": dict(fields)}, *_] as items} if "evs" in fields or any(
            lookup(field, "samples") is not None for field in fields.values()
        ):
            return [_pub(item["data"], budget) for item in items]
        case {"data": [{"results": dict()}, *_] as items}:
            notes = lookup(document, "passthrough_data", "post_processor", "circuits_metadata")
            if not isinstance(notes, list) or len(notes) != len(items):
                notes = [None] * len(items)
            pairs = zip(items, notes, strict=True)
            return [_executor_pub(item, note, budget) for item, note in pairs]
    return None


def _encoded_pub(item: Any, budget: SizeBudget) -> Pub:
    fields = lookup(item, "data", "fields") or {}
    # A file that was saved with sorted keys keeps the registers' order only in this list.
    names = lookup(item, "data", "field_names") or fields
    return replace(
        _pub({name: fields[name] for name in names}, budget),
        metadata=lookup(item, "metadata", "circuit_metadata"),
    )


def _pub(fields: dict[str, Any], budget: SizeBudget) -> Pub:
    refuse_estimator_fields(fields)
    try:
        return Pub({name: _register(untagged(field), budget) for name, field in fields.items()})
    except InputError:
        raise
    except MALFORMED:
        return Pub({})


def _register(field: dict[str, Any], budget: SizeBudget) -> Register:
    width = int(field["num_bits"])
    check_limit(width, MAX_QUBITS, "qubits")
    row_bytes = (width + 7) // 8
    if "samples" in field:
        samples = np.array(field["samples"], object)
        budget.spend(samples.size * row_bytes)
        numbers = [int(sample, 16) for sample in samples.flat]
        if max(numbers) >> width:
            raise ValueError("a sample is wider than its register")
        data = b"".join(number.to_bytes(row_bytes, "big") for number in numbers)
        array = np.frombuffer(data, np.uint8).reshape(*samples.shape, row_bytes)
    else:
        data = inflate(base64.b64decode(untagged(field["array"])), budget)
        with reporting_damage("array of shots"):
            array = read_array(io.BytesIO(data), len(data))
    if array.dtype != np.uint8 or array.shape[-1] != row_bytes or not array.size:
        raise ValueError("not a BitArray")
    # Bit 0 is the lowest bit of the last byte.
    rows = take_bits(array.reshape(-1, row_bytes), 8 * row_bytes - 1 - np.arange(width))
    return Register(width, rows.reshape(-1, array.shape[-2], row_bytes))


def _executor_pub(item: Any, metadata: Any, budget: SizeBudget) -> Pub:
    try:
        tensors = item["results"]
        registers = {
            name: _tensor_register(tensor, tensors.get(_FLIPS + name), budget)
            for name, tensor in tensors.items()
            if not name.startswith(_FLIPS)
        }
    except InputError:
        raise
    except MALFORMED:
        return Pub({})
    return Pub(registers, metadata, is_twirled=len(registers) < len(tensors))


def _tensor_register(tensor: Any, flips: Any, budget: SizeBudget) -> Register:
    *_, shots, width = tensor["shape"]
    rows = unpack_tensor(tensor, budget)
    rows = rows.reshape(-1, shots, rows.shape[1])
    if flips is None:
        return Register(width, rows)
    # Twirling adds a first axis of randomisations, each of which flips some bits on purpose.
    rows = rows ^ unpack_tensor(flips, budget).reshape(len(rows), -1, rows.shape[2])
    by_randomisation = rows.reshape(tensor["shape"][0], -1, shots, rows.shape[2])
    by_parameters = by_randomisation.swapaxes(0, 1)
    return Register(width, by_parameters.reshape(len(by_parameters), -1, rows.shape[2]))


def unpack_tensor(tensor: Any, budget: SizeBudget) -> Bytes:
    """The executor's tensor of bits, shaped … × width, as packed rows: shots × bytes.

    Raises `InputError` if it is over the budget, and one of `job.MALFORMED` if it is damaged.
    """
    *outer, width = (int(length) for length in tensor["shape"])
    shots = prod(outer)
    if tensor["dtype"] != "bool" or min(width, *outer) < 1:
        raise ValueError("not a tensor of shots")
    check_limit(width, MAX_QUBITS, "qubits")
    data = base64.b64decode(tensor["data"])
    size = (shots * width + 7) // 8
    try:
        data = inflate(data, budget)
    except zlib.error:
        # Early versions of the executor did not compress.
        if len(data) != size:
            raise
    if len(data) != size:
        raise ValueError("the tensor's size and shape disagree")
    budget.spend(shots * ((width + 7) // 8) - size)
    rows = np.empty((shots, (width + 7) // 8), np.uint8)
    # The stream has no padding between rows, but a multiple of 8 rows fills whole bytes.
    for start in range(0, shots, _CHUNK_SHOTS):
        block = rows[start : start + _CHUNK_SHOTS]
        stream = np.frombuffer(data, np.uint8, offset=start * width // 8)
        bits = np.unpackbits(stream, count=len(block) * width, bitorder="little")
        block[:] = np.packbits(bits.reshape(-1, width), axis=1)
    return rows


def start_time(document: Any) -> datetime | None:
    """When the first shots were taken, if the result says."""
    spans = lookup(document, "metadata", "chunk_timing") or lookup(
        document, "metadata", "execution", "execution_spans"
    )
    spans = spans.get("spans") if isinstance(spans, dict) else spans
    if not isinstance(spans, list):
        return None
    starts = [lookup(span, "start") or lookup(_first(span), "date") for span in spans]
    return min(filter(None, map(time_or_none, starts)), default=None)


def _first(span: Any) -> Any:
    """The REST API gives a span as a list that begins with its start."""
    return span[0] if isinstance(span, list) and span else None
