"""Recordings as NumPy archives."""

import json
import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from ..core.errors import InputError
from ..core.qubits import has_names
from ..core.recording import STATES, Recording
from .details import DETAIL_KEYS, Details, match_keys, read_details
from .limits import (
    MAX_ARRAY_BYTES,
    MAX_CIRCUITS,
    MAX_INDEX_BYTES,
    MAX_SHOTS,
    check_limit,
    unpacked_limit,
)
from .order import better_fit, put_in_order, refuse_reversed
from .text import cut_off, error_prefix

_SHOT_KEYS = ("prepared", "shots", "rows", "offsets", "counts", "iq_sample")
_DETAIL_BYTES = 1 << 20
_HEADER_BYTES = 10_000
_OWN_HEADER_BYTES = 128
_CHUNK_BYTES = 1 << 20
_TAIL_BYTES = 1 << 17
_PACK = "Pack each shot's bits with numpy.packbits(bits, axis=-1)."

Arrays = dict[str, np.ndarray]


def write_recording(recording: Recording, file: Path | BinaryIO) -> None:
    """Write an uncompressed archive that keeps everything a recording holds."""
    # Given a path, NumPy would append .npz to a temporary name.
    with file.open("wb") if isinstance(file, Path) else nullcontext(file) as stream:
        np.savez(stream, allow_pickle=False, **_arrays(recording))


def _arrays(recording: Recording) -> Arrays:
    arrays: dict[str, Any] = {
        "qubits": np.array(recording.qubits, str if has_names(recording.qubits) else np.int64),
        "prepared": np.ascontiguousarray(recording.prepared, np.uint8),
    }
    rows = np.ascontiguousarray(recording.rows)
    if recording.counts is None and len(set(recording.shots.tolist())) == 1:
        arrays["shots"] = rows.reshape(recording.circuits, -1, rows.shape[1])
    else:
        arrays |= {"rows": rows, "offsets": recording.offsets, "counts": recording.counts}
    arrays |= {
        # Stated, so that an option meant for the original cannot mirror the labels a second time.
        "bit_order": "left",
        "started_at": recording.started_at and recording.started_at.isoformat(),
        "device": recording.device,
        "rep_delay": recording.rep_delay,
        "warnings": recording.warnings or None,
        "lines": json.dumps(dict(recording.lines)) if recording.lines else None,
        "calibrated_at": recording.calibrated_at and recording.calibrated_at.isoformat(),
        "leakage": recording.leakage,
        "separation": recording.separation,
        "iq_sample": recording.iq_sample,
    }
    return {key: np.asarray(value) for key, value in arrays.items() if value is not None}


def read_npz(file: BinaryIO, given: Details) -> Recording:
    warnings: list[str] = []
    arrays = _load(file, unpacked_limit(file.seek(0, 2), MAX_ARRAY_BYTES), warnings)
    details = read_details({key: _value(arrays.get(key), key) for key in DETAIL_KEYS}, given)
    recording = _assemble(arrays, details)
    check_limit(recording.circuits, MAX_CIRCUITS, "circuits")
    if recording.counts is not None:
        check_limit(int(recording.counts.sum(dtype=float)), MAX_SHOTS, "shots")
    width = len(recording.qubits)
    if width % 8 and np.bitwise_or.reduce(recording.rows[:, -1]) & (0xFF >> width % 8):
        raise InputError(
            f"the shots have padding bits set, past those of the {width} qubits. Either qubits "
            f"lacks labels, or the bits are packed in another order. {_PACK}"
        )
    recording = put_in_order(recording, details.bit_order)
    refuse_reversed(recording, details.bit_order)
    # Weighted rows were packed here, from text that has been accepted.
    users_packing = recording.counts is None and width % 8 == 0
    if users_packing and better_fit(recording, np.arange(width) ^ 7) == "moved":
        raise InputError(f'the shots look packed with bitorder="little". {_PACK}')
    recording = replace(recording, warnings=tuple(dict.fromkeys([*recording.warnings, *warnings])))
    # Narrow types grow when written, and what is accepted once must be accepted again.
    sizes = {key: _OWN_HEADER_BYTES + array.nbytes for key, array in _arrays(recording).items()}
    check_limit(sizes.get("warnings", 0), _DETAIL_BYTES, "bytes of warnings", "Shorten them")
    check_limit(sum(sizes.values()), MAX_ARRAY_BYTES, "bytes when unpacked")
    return recording


def read_own_npz(file: BinaryIO) -> Recording:
    """Read what `write_recording` wrote. Only damage is refused, never what was measured."""
    arrays = _load(file, file.seek(0, 2), [])
    fields = {key: _value(arrays.get(key), key) for key in DETAIL_KEYS}
    time = fields["started_at"] and datetime.fromisoformat(fields["started_at"])
    details = Details(
        qubits=fields["qubits"] and tuple(fields["qubits"]),
        started_at=time and (time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)),
        device=fields["device"],
        rep_delay=fields["rep_delay"],
    )
    return _assemble(arrays, details)


def _value(array: np.ndarray | None, key: str) -> Any:
    if array is None:
        return None
    if array.dtype.kind == "S":
        array = np.strings.decode(array, "utf-8", "replace")
    elif array.dtype.kind == "M":
        array = array.astype(str)
    if key in ("qubits", "warnings"):
        return array.tolist()
    return array.item() if array.size == 1 else array.tolist()


def _assemble(arrays: Arrays, details: Details) -> Recording:
    if details.qubits is None:
        raise InputError("the array qubits is missing. Add the labels, or pass --qubits.")
    width, row_bytes = len(details.qubits), (len(details.qubits) + 7) // 8
    prepared = _array(arrays, "prepared", "biuf", (None, width), f"circuits × {width} qubits")
    circuits = len(prepared)
    if not circuits:
        raise InputError("there are no circuits. Give at least one, with its shots.")
    if not 0 <= prepared.min() <= prepared.max() < len(STATES) or (
        prepared.dtype.kind == "f" and (prepared % 1).any()
    ):
        raise InputError(f"prepared holds an unknown code. Use 0 to 5 for {' '.join(STATES)}.")
    counts = None
    if "rows" in arrays and "shots" not in arrays:
        rows = _array(arrays, "rows", "u", (None, row_bytes), f"rows × {row_bytes} bytes")
        offsets = _array(arrays, "offsets", "iu", (circuits + 1,), "circuits + 1").astype(np.int64)
        if offsets[0] or offsets[-1] != len(rows) or (offsets[1:] <= offsets[:-1]).any():
            raise InputError("offsets must rise from 0 to the number of rows. Correct it.")
        if "counts" in arrays:
            counts = _array(arrays, "counts", "iu", (len(rows),), "one for each row")
            counts = counts.astype(np.int64, copy=False)
            if counts.min() < 0 or not np.maximum.reduceat(counts, offsets[:-1]).all():
                raise InputError("counts has a negative count or an empty circuit. Correct it.")
    else:
        if extra := {"rows", "offsets", "counts"} & set(arrays):
            raise InputError(f"the array {min(extra)} cannot go with shots. Remove one of them.")
        layout = f"{circuits} circuits × shots × {row_bytes} bytes, as numpy.packbits packs them"
        shots = _array(arrays, "shots", "u", (circuits, None, row_bytes), layout)
        if not shots.size:
            raise InputError("there are no shots. Give at least one for each circuit.")
        rows = shots.reshape(-1, row_bytes)
        offsets = np.arange(circuits + 1, dtype=np.int64) * shots.shape[1]
    if rows.dtype != np.uint8:
        raise InputError(f"the shots are {rows.dtype}, not uint8. {_PACK}")
    remarks = _value(arrays.get("warnings"), "warnings") or []
    if not isinstance(remarks, list) or not all(isinstance(text, str) for text in remarks):
        raise InputError("warnings must be a list of sentences. Correct or remove it.")
    lines = json.loads(_value(arrays.get("lines"), "lines") or "{}")
    calibrated_at = _value(arrays.get("calibrated_at"), "calibrated_at")
    return Recording(
        details.qubits,
        prepared.astype(np.uint8, copy=False),
        rows,
        offsets,
        counts,
        details.started_at,
        details.device,
        details.rep_delay,
        tuple(text.encode(errors="replace").decode() for text in remarks),
        lines={name: tuple(members) for name, members in lines.items()},
        calibrated_at=calibrated_at and datetime.fromisoformat(calibrated_at),
        leakage=arrays.get("leakage"),
        separation=arrays.get("separation"),
        iq_sample=arrays.get("iq_sample"),
    )


def _array(
    arrays: Arrays, key: str, kinds: str, shape: tuple[int | None, ...], layout: str
) -> np.ndarray:
    if (array := arrays.get(key)) is None:
        raise InputError(f"the array {key} is missing. Add it, shaped {layout}.")
    sizes = zip(shape, array.shape, strict=True)
    if array.ndim != len(shape) or any(want not in (None, size) for want, size in sizes):
        raise InputError(f"{key} has the wrong shape or width, {array.shape}. Make it {layout}.")
    if array.dtype.kind not in kinds:
        needed = "int64" if key in ("offsets", "counts") else "uint8"
        raise InputError(f"{key} holds {array.dtype}. Save it as {needed}, shaped {layout}.")
    return array


@contextmanager
def _damage() -> Iterator[None]:
    """zipfile and NumPy report damage through many kinds of exception."""
    try:
        yield
    except InputError:
        raise
    except (
        *(zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OverflowError),
        *(ValueError, TypeError, SyntaxError, tokenize.TokenError),
    ):
        raise InputError("the archive is damaged. Copy it again, or use numpy.savez.") from None


def _load(file: BinaryIO, limit: int, warnings: list[str]) -> Arrays:
    with _damage():
        if not zipfile.is_zipfile(file):
            raise cut_off("the archive's index is missing")
        check_limit(_index_bytes(file), MAX_INDEX_BYTES, "bytes of index", "Save fewer arrays")
        with zipfile.ZipFile(file) as archive:
            members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}
            if len(members) < len(archive.infolist()):
                raise InputError("an array's name is repeated. Save it again with numpy.savez.")
            if not any(name.endswith(".npy") for name in archive.namelist()):
                raise InputError(
                    "this zip archive holds no NumPy arrays. Unpack it or, if it is a workbook, "
                    "save it as CSV."
                )
            known = (*DETAIL_KEYS, "warnings", *_SHOT_KEYS)
            known += ("lines", "calibrated_at", "leakage", "separation")
            names = match_keys(members, known, warnings)
            total = sum(members[name].file_size for name in names.values())
            check_limit(total, limit, "bytes when unpacked")
            arrays = {}
            for key, name in names.items():
                info = members[name]
                with error_prefix(f"array {key}"):
                    if key not in _SHOT_KEYS:
                        check_limit(info.file_size, _DETAIL_BYTES, "bytes", "Shorten it")
                    # zipfile would unpack the other methods without any bound.
                    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                        raise InputError("its compression is unknown. Use numpy.savez_compressed.")
                    with archive.open(info) as member:
                        arrays[key] = _read_array(member, info.file_size)
            return arrays


def _index_bytes(file: BinaryIO) -> int:
    """The size of the list of members, which zipfile would load whole, at many times that size."""
    file.seek(max(0, file.seek(0, 2) - _TAIL_BYTES))
    before, _, end_record = file.read().rpartition(b"PK\x05\x06")
    zip64_record = before[-76:]
    size = zip64_record[40:48] if zip64_record.startswith(b"PK\x06\x06") else end_record[8:12]
    return int.from_bytes(size, "little")


def _read_array(member: IO[bytes], size: int) -> np.ndarray:
    """Unlike `numpy.load`, believe no header before comparing it with the member's size."""
    first_version = npy.read_magic(member) == (1, 0)
    start = member.tell()
    length = int.from_bytes(member.read(2 if first_version else 4), "little")
    check_limit(length, _HEADER_BYTES, "header bytes", "Save it again with numpy.savez")
    member.seek(start)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, fortran_order, dtype = read_header(member)
    if dtype.kind not in "biufcSUM" or not dtype.itemsize:
        raise InputError("it holds pickles or records, which are never loaded. Save plain arrays.")
    claimed = math.prod(shape) * dtype.itemsize
    # An empty array can claim any size in its other dimensions.
    if claimed != size - member.tell() or max(shape, default=0) > size:
        raise InputError("its header and its size disagree. Save it again with numpy.savez.")
    array = np.empty(shape, dtype)
    target = array.T.flat if fortran_order else array.reshape(-1)
    step = max(1, _CHUNK_BYTES // dtype.itemsize)
    for start in range(0, array.size, step):
        items = min(step, array.size - start)
        chunk = member.read(items * dtype.itemsize)
        if dtype.kind == "U":
            # NumPy would fail later on code points that do not exist.
            chunk.decode("utf-32-be" if dtype.byteorder == ">" else "utf-32-le", "surrogatepass")
        target[start : start + items] = np.frombuffer(chunk, dtype, items)
    return array
