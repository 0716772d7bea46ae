"""Unpacks zip, gzip and zlib data, and NumPy arrays, within the size limits."""

import gzip
import math
import mmap
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, BinaryIO

import numpy as np
from numpy.lib import format as npy

from ..core.errors import InputError
from .limits import MAX_INDEX_BYTES, MAX_TEXT_BYTES, SizeBudget, check_limit
from .text import IncompleteFile, cut_off

ZIP_START = b"PK\x03\x04"
EMPTY_ZIP_START = b"PK\x05\x06"
GZIP_START = b"\x1f\x8b"
NPY_START = b"\x93NUMPY"

CHUNK_BYTES = 1 << 20
_MAPPED_BYTES = 64 << 20
_LOCAL_HEADER = struct.Struct("<26xHH")
_HEADER_BYTES = 10_000
_TAIL_BYTES = 1 << 17


@contextmanager
def reporting_damage(what: str = "archive") -> Iterator[None]:
    """Turn the many exceptions by which zipfile and NumPy report damage into `InputError`."""
    try:
        yield
    except InputError:
        raise
    except (
        *(zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OverflowError),
        *(ValueError, TypeError, SyntaxError, tokenize.TokenError),
    ):
        raise InputError(f"the {what} is damaged. Copy or save it again.") from None


class Archive:
    """A zip file, whose members are read within a budget. All faults raise `InputError`.

    With `map_file`, large arrays stay on disk and are mapped into memory. The process would be
    killed if the file then shrank, so this is for a single command and never for the daemon.
    """

    def __init__(self, file: BinaryIO, budget: SizeBudget, *, map_file: bool = False) -> None:
        self.budget = budget
        self._file = file
        self._map_file = map_file
        with reporting_damage():
            if not zipfile.is_zipfile(file):
                raise cut_off("the archive's index is missing")
            check_limit(_index_bytes(file), MAX_INDEX_BYTES, "bytes of index", "Save fewer arrays")
            # It only borrows the file, so there is nothing to close.
            self._zip = zipfile.ZipFile(file)
        # The unpacked size of each member, in bytes.
        self.sizes = {member.filename: member.file_size for member in self._zip.infolist()}
        if len(self.sizes) < len(self._zip.infolist()):
            raise InputError("a name in the archive is repeated. Save it again.")

    @contextmanager
    def open(self, name: str) -> Iterator[IO[bytes]]:
        """Open a member. The caller spends its size from the budget."""
        # zipfile would unpack the other methods without any bound.
        if self._zip.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError("its compression is unknown. Use plain zip or numpy.savez_compressed.")
        with reporting_damage(), self._zip.open(name) as member:
            yield member

    def read(self, name: str) -> bytes:
        """The bytes of a member that holds text."""
        size = self.sizes[name]
        self.budget.spend(size)
        check_limit(size, MAX_TEXT_BYTES, "bytes of text")
        with self.open(name) as member:
            # Without a size, zipfile would unpack it all before comparing with the index.
            return member.read(size)

    def read_array(self, name: str, *, may_map: bool) -> np.ndarray:
        """The array in a .npy member. The caller spends its size from the budget."""
        size = self.sizes[name]
        with self.open(name) as member:
            is_stored = self._zip.getinfo(name).compress_type == zipfile.ZIP_STORED
            if not (self._map_file and may_map and is_stored and size >= _MAPPED_BYTES):
                return read_array(member, size)
            shape, fortran_order, dtype = _read_checked_header(member, size)
            start = self._data_start(name) + member.tell()
            # zipfile compares the checksum once the member has been read to its end.
            while member.read(CHUNK_BYTES):
                pass
            mapping = mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ)
            order = "F" if fortran_order else "C"
            return np.ndarray(shape, dtype, buffer=mapping, offset=start, order=order)

    def _data_start(self, name: str) -> int:
        """A member's data follow its local header, its name and its extra field."""
        header_start = self._zip.getinfo(name).header_offset
        self._file.seek(header_start)
        name_bytes, extra_bytes = _LOCAL_HEADER.unpack(self._file.read(_LOCAL_HEADER.size))
        return header_start + _LOCAL_HEADER.size + name_bytes + extra_bytes


def _index_bytes(file: BinaryIO) -> int:
    """The size of the list of members, which zipfile would load whole, at many times that size."""
    file.seek(max(0, file.seek(0, 2) - _TAIL_BYTES))
    before, _, end_record = file.read().rpartition(EMPTY_ZIP_START)
    zip64_record = before[-76:]
    size = zip64_record[40:48] if zip64_record.startswith(b"PK\x06\x06") else end_record[8:12]
    return int.from_bytes(size, "little")


def gunzip(file: BinaryIO, budget: SizeBudget) -> bytes:
    """Unpack gzipped text. Raises `InputError` if it is damaged or too large."""
    try:
        with gzip.GzipFile(fileobj=file, mode="rb") as stream:
            # Measured first and kept second, so that an oversized file takes no memory.
            while chunk := stream.read(CHUNK_BYTES):
                budget.spend(len(chunk))
                check_limit(stream.tell(), MAX_TEXT_BYTES, "bytes when unpacked", "Use .npz")
            length = stream.tell()
            stream.seek(0)
            return stream.read(length)
    except EOFError:
        raise cut_off("the compressed data stops early") from None
    except (gzip.BadGzipFile, zlib.error):
        raise InputError("the gzip data is damaged. Copy or compress it again.") from None


def inflate(data: bytes, budget: SizeBudget) -> bytes:
    """Unpack zlib data. Raises `InputError` if it is too large, and `zlib.error` if damaged."""
    stream = zlib.decompressobj()
    chunk = stream.decompress(data, CHUNK_BYTES)
    budget.spend(len(chunk))
    if stream.eof:
        return chunk
    # Measured first and kept second, as above.
    while chunk and not stream.eof:
        chunk = stream.decompress(stream.unconsumed_tail, 8 * CHUNK_BYTES)
        budget.spend(len(chunk))
    return zlib.decompress(data)


def read_array(member: IO[bytes], size: int) -> np.ndarray:
    """Read an array in the .npy format from `size` bytes, never loading a pickle.

    Unlike `numpy.load`, this checks the header against `size` before it reserves memory. Call it
    within `reporting_damage`.
    """
    shape, fortran_order, dtype = _read_checked_header(member, size)
    array = np.empty(shape, dtype)
    target = array.T.flat if fortran_order else array.reshape(-1)
    step = max(1, CHUNK_BYTES // dtype.itemsize)
    for start in range(0, array.size, step):
        items = min(step, array.size - start)
        chunk = member.read(items * dtype.itemsize)
        if dtype.kind == "U":
            # NumPy would fail later on code points that do not exist.
            chunk.decode("utf-32-be" if dtype.byteorder == ">" else "utf-32-le", "surrogatepass")
        target[start : start + items] = np.frombuffer(chunk, dtype, items)
    return array


def _read_checked_header(member: IO[bytes], size: int) -> tuple[tuple[int, ...], bool, np.dtype]:
    shape, fortran_order, dtype = _read_array_header(member)
    if dtype.kind not in "biufcSUM" or not dtype.itemsize:
        raise InputError("it holds pickles or records, which are never loaded. Save plain arrays.")
    claimed = math.prod(shape) * dtype.itemsize
    present = size - member.tell()
    # An empty array can claim any size in its other dimensions.
    if claimed != present or max(shape, default=0) > size:
        error = IncompleteFile if claimed > present else InputError
        raise error("its header and its size disagree. Copy or save it again.")
    return shape, fortran_order, dtype


def _read_array_header(member: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    first_version = npy.read_magic(member) == (1, 0)
    start = member.tell()
    length = int.from_bytes(member.read(2 if first_version else 4), "little")
    check_limit(length, _HEADER_BYTES, "header bytes", "Save it again with numpy.savez")
    member.seek(start)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    return read_header(member)
