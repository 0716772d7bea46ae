"""Tells the formats apart by their content, and reads each within the limits."""

import io
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..core.errors import InputError
from ..core.qubits import Label
from ..core.recording import Recording
from . import archive, counts_json, native
from .counts_csv import read_csv
from .csv_text import find_header
from .details import BitOrder, Details, Reading, caller_details
from .json_text import load_json
from .limits import MAX_TEXT_BYTES, MAX_TEXT_ENTRIES, SizeBudget, check_limit
from .matrix import matrix_in_json, matrix_in_text, read_matrix
from .native.job import Job, check_circuit_number
from .npz import read_npz, read_own_npz
from .table import read_table
from .text import IncompleteFile, decode_table_or_json, error_prefix
from .unusable import refuse_known_binary, refuse_known_json

_BIT_STRING_LINES = re.compile(r"(?:[01 ]*\n)*+[01 ]*")


@dataclass(frozen=True, kw_only=True)
class _Request:
    """What the caller says about a file, and wants of it."""

    given: Details
    shots: int | None = None
    needs_states: bool = True
    """False when the counts of a user's own circuit will do."""
    folder: Path | None = None
    """Where to find the other files of a Braket program set."""
    map_file: bool = False
    """See `archive.Archive`."""


def read_recording(
    path: Path | str,
    *,
    qubits: Sequence[Label] | None = None,
    bit_order: BitOrder | None = None,
    shots: int | None = None,
) -> Recording:
    """Read a recording in any format of docs/formats.md, such as counts JSON, CSV or .npz.

    `qubits` and `bit_order` stand in where the file gives none, and must agree where it does.
    `shots` is the number behind each prepared state of an assignment matrix. Raises `InputError`,
    naming the file, the place and the remedy, for anything doubtful.

    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "counts.json")
    ...     _ = path.write_text('{"01": {"01": 98, "00": 2}, "10": {"10": 100}}')
    ...     recording = read_recording(path, qubits=["A1", "A2"])
    >>> recording.qubits, recording.circuits
    (('A1', 'A2'), 2)
    """
    return read_recording_file(path, qubits=qubits, bit_order=bit_order, shots=shots).recording


def read_recording_file(
    path: Path | str,
    *,
    qubits: Sequence[Label] | None = None,
    bit_order: BitOrder | None = None,
    shots: int | None = None,
    device_qubits: Sequence[Label] | None = None,
    map_file: bool = False,
) -> Reading:
    """As `read_recording`, and also say where the labels and the bit order came from.

    Without `qubits`, a file's own labels must be among `device_qubits`, and one without labels
    takes them all. `map_file` leaves the shots of a large uncompressed .npz on disk.
    """
    with _opened(path) as file:
        labels = device_qubits if qubits is None else qubits
        given = caller_details(labels, bit_order, labels_are_default=qubits is None)
        request = _Request(
            given=given,
            shots=shots,
            folder=Path(path).parent,
            map_file=map_file and Path(path).is_file(),
        )
        return _read_recording(file, request)


def parse_recording(
    data: bytes,
    name: str,
    *,
    qubits: Sequence[Label] | None = None,
    bit_order: BitOrder | None = None,
    shots: int | None = None,
) -> Recording:
    """As `read_recording`, from bytes that error messages call `name`."""
    with error_prefix(name):
        request = _Request(given=caller_details(qubits, bit_order), shots=shots)
        return _read_recording(io.BytesIO(data), request).recording


def read_stored_recording(path: Path | str) -> Recording:
    """Read back what `write_recording` wrote, without the checks meant for users' input."""
    with _opened(path) as file:
        return read_own_npz(archive.Archive(file, SizeBudget(_size(file))))


def read_counts_file(
    path: Path | str,
    *,
    qubits: Sequence[Label] | None = None,
    bit_order: BitOrder | None = None,
    circuit: int | None = None,
) -> Reading:
    """Read the results of one circuit from plain counts, a vendor's file or a recording.

    `circuit` picks from a file of several, counting from 0. The result's recording holds that
    circuit alone, with all zeros for a prepared state that the file does not give. Raises
    `InputError` as `read_recording` does, and if `circuit` is missing or out of range.
    """
    with _opened(path) as file:
        given = caller_details(qubits, bit_order)
        request = _Request(given=given, needs_states=False, folder=Path(path).parent)
        contents = _read(file, request)
        if isinstance(contents, Job):
            return contents.read_circuit(circuit, given)
        reading = _pick_circuit(contents, circuit)
    # If the caller gave an order, name the caller as its source, even if the file says the same.
    return reading if bit_order is None else replace(reading, order_from="caller")


def _pick_circuit(reading: Reading, circuit: int | None) -> Reading:
    total = reading.recording.circuits + len(reading.left_out)
    kind = "a recording" if reading.recording.prepared.any() else "a list"
    number = check_circuit_number(circuit, total, kind)
    if number in reading.left_out:
        raise InputError(f"circuit {number} (counting from 0) has no shots. Choose another.")
    position = number - sum(earlier < number for earlier in reading.left_out)
    return replace(reading, recording=reading.recording.select([position]), left_out=())


@contextmanager
def _opened(path: Path | str) -> Iterator[BinaryIO]:
    """Open a file or a pipe for seeking, and put its name before every error message."""
    with error_prefix(str(path)):
        try:
            with Path(path).open("rb") as file:
                yield file if file.seekable() else io.BytesIO(_read_all(file))
        except OSError as error:
            reason = error.strerror or error
            raise InputError(f"cannot be read ({reason}). Check the path and the file.") from None


def _size(file: BinaryIO) -> int:
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    return size


def _read_all(file: BinaryIO) -> bytes:
    collected = io.BytesIO()
    while chunk := file.read(archive.CHUNK_BYTES):
        check_limit(collected.tell() + len(chunk), MAX_TEXT_BYTES, "bytes of text", "Use .npz")
        collected.write(chunk)
    return collected.getvalue()


def _read_recording(file: BinaryIO, request: _Request) -> Reading:
    contents = _read(file, request)
    return contents.read_recording(request.given) if isinstance(contents, Job) else contents


def _read(file: BinaryIO, request: _Request) -> Reading | Job:
    size = _size(file)
    budget = SizeBudget(size)
    start = file.read(8)
    file.seek(0)
    if start.startswith((archive.ZIP_START, archive.EMPTY_ZIP_START)):
        return _read_zip(archive.Archive(file, budget, map_file=request.map_file), request)
    check_limit(size, MAX_TEXT_BYTES, "bytes of text", "Use .npz")
    data = archive.gunzip(file, budget) if start.startswith(archive.GZIP_START) else _read_all(file)
    refuse_known_binary(data)
    if data.startswith(archive.NPY_START):
        with archive.reporting_damage("array"):
            matrix = archive.read_array(io.BytesIO(data), len(data))
        return _read_matrix(matrix, request)
    text, is_json = decode_table_or_json(data)
    if not text or text.isspace():
        raise IncompleteFile("the file is empty. Copy or save it again.")
    if is_json:
        return _read_json(load_json(text), request, budget)
    return _read_text_table(text, request)


def _read_zip(members: archive.Archive, request: _Request) -> Reading | Job:
    if any(name.endswith(".npy") for name in members.sizes):
        return read_npz(members, request.given)
    if job := native.job_in_archive(members):
        return job
    raise InputError(
        "this zip archive holds no NumPy arrays, and no IBM or Braket results. Unpack it or, if "
        "it is a workbook, save it as CSV."
    )


def _read_json(document: Any, request: _Request, budget: SizeBudget) -> Reading | Job:
    if counts_json.holds_prepared_states(document):
        return read_table(counts_json.recording_table(document, request.given))
    refuse_known_json(document)
    if job := native.job_in_json(document, request.folder, budget):
        return job
    if not request.needs_states:
        return read_table(counts_json.counts_table(document, request.given))
    if (matrix := matrix_in_json(document)) is not None:
        return _read_matrix(matrix, request)
    return read_table(counts_json.recording_table(document, request.given))


def _read_text_table(text: str, request: _Request) -> Reading:
    check_limit(text.count("\n"), MAX_TEXT_ENTRIES, "lines", "Use .npz")
    if not request.needs_states and _BIT_STRING_LINES.fullmatch(text):
        memory = [line for line in text.split("\n") if line.strip()]
        return read_table(counts_json.counts_table(memory, request.given))
    required = ("prepared", "outcome") if request.needs_states else ("outcome",)
    try:
        header = find_header(text, required)
    except InputError:
        if not request.needs_states or (matrix := matrix_in_text(text)) is None:
            raise
    else:
        return read_table(read_csv(text, header, request.given))
    return _read_matrix(matrix, request)


def _read_matrix(matrix: np.ndarray, request: _Request) -> Reading:
    if not request.needs_states:
        raise InputError('this is a single .npy array. Give counts, as {"01": 98, "00": 2}.')
    return read_matrix(matrix, request.given, request.shots)
