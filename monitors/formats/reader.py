"""Tells the formats apart, by content, and reads each within the limits."""

import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ..core.errors import InputError
from ..core.qubits import Label
from ..core.recording import Recording
from . import counts_csv, counts_json
from .details import BitOrder, Details, read_details
from .limits import MAX_TEXT_BYTES, MAX_UNICODE_BYTES, check_limit, unpacked_limit
from .npz import read_npz, read_own_npz
from .table import build_recording
from .text import IncompleteFile, cut_off, decode, error_prefix

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_GZIP = b"\x1f\x8b"
_CHUNK_BYTES = 1 << 20
# A title such as "[draft]" above a table does not make it JSON.
_JSON = re.compile(r'\s*+(\{|\[\s*+([\[\]{"]|\Z)|//|/\*)')


def read_recording(
    path: Path | str, *, qubits: Sequence[Label] | None = None, bit_order: BitOrder | None = None
) -> Recording:
    """Read counts JSON, CSV or a NumPy archive; raise `InputError` for anything doubtful.

    `qubits` and `bit_order` stand in where the file gives none, and must agree where it does.
    """
    with _opened(path) as file:
        return _recording(file, _given(qubits, bit_order))


def parse_recording(
    data: bytes,
    name: str,
    *,
    qubits: Sequence[Label] | None = None,
    bit_order: BitOrder | None = None,
) -> Recording:
    """As `read_recording`, from bytes that messages call `name`."""
    with error_prefix(name):
        return _recording(io.BytesIO(data), _given(qubits, bit_order))


def read_stored_recording(path: Path | str) -> Recording:
    """Read back what `write_recording` wrote, without the checks meant for users' input."""
    with _opened(path) as file:
        return read_own_npz(file)


def read_counts(
    path: Path | str, *, qubits: Sequence[Label] | None = None, bit_order: BitOrder | None = None
) -> Recording:
    """Read one circuit's plain counts, as a recording whose prepared state is all zeros."""
    with _opened(path) as file:
        text, is_json = _text(file)
        reader = counts_json if is_json else counts_csv
        return build_recording(reader.counts_table(text, _given(qubits, bit_order)))


def _given(qubits: Sequence[Label] | None, bit_order: BitOrder | None) -> Details:
    labels = None if qubits is None else list(qubits)
    return read_details({"qubits": labels, "bit_order": bit_order}, Details())


@contextmanager
def _opened(path: Path | str) -> Iterator[BinaryIO]:
    with error_prefix(str(path)):
        try:
            with Path(path).open("rb") as file:
                if file.seekable():
                    yield file
                else:
                    yield io.BytesIO(_read_all(file))
        except OSError as error:
            reason = error.strerror or error
            raise InputError(f"cannot be read ({reason}). Check the path and the file.") from None


def _start(file: BinaryIO) -> bytes:
    start = file.read(8)
    file.seek(0)
    return start


def _recording(file: BinaryIO, given: Details) -> Recording:
    if _start(file).startswith(_ZIP):
        return read_npz(file, given)
    text, is_json = _text(file)
    reader = counts_json if is_json else counts_csv
    return build_recording(reader.recording_table(text, given))


def _text(file: BinaryIO) -> tuple[str, bool]:
    """The file's text, and whether it is JSON."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    check_limit(size, MAX_TEXT_BYTES, "bytes of text", "Use .npz")
    data = _gunzip(file, size) if _start(file).startswith(_GZIP) else _read_all(file)
    if data.startswith(b"\x93NUMPY"):
        raise InputError("this is a single .npy array. Save a whole recording with numpy.savez.")
    if not data.isascii():
        check_limit(len(data), MAX_UNICODE_BYTES, "bytes of text beyond ASCII", "Use .npz")
    text = decode(data, any_code_page=True)
    if not text or text.isspace():
        raise IncompleteFile("the file is empty. Copy or save it again.")
    if _JSON.match(text):
        # A device's name is free text, so here the code page matters.
        return text if data.isascii() else decode(data), True
    return text, False


def _read_all(file: BinaryIO) -> bytes:
    collected = io.BytesIO()
    while chunk := file.read(_CHUNK_BYTES):
        check_limit(collected.tell() + len(chunk), MAX_TEXT_BYTES, "bytes of text", "Use .npz")
        collected.write(chunk)
    return collected.getvalue()


def _gunzip(file: BinaryIO, size: int) -> bytes:
    limit = unpacked_limit(size, MAX_TEXT_BYTES)
    try:
        with gzip.GzipFile(fileobj=file, mode="rb") as stream:
            # Measured first and kept second, so that a bomb takes no memory.
            while stream.read(_CHUNK_BYTES):
                check_limit(stream.tell(), limit, "bytes when unpacked", "Use .npz")
            length = stream.tell()
            stream.seek(0)
            return stream.read(length)
    except EOFError:
        raise cut_off("the compressed data stops early") from None
    except (gzip.BadGzipFile, zlib.error):
        raise InputError("the gzip data is damaged. Copy or compress it again.") from None
