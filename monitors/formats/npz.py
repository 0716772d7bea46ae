"""Recordings as NumPy archives: those that users save, and those that the store keeps."""

import json
from contextlib import nullcontext
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..core.errors import InputError
from ..core.qubits import Label, has_names
from ..core.recording import STATES, Bytes, Recording
from .archive import Archive
from .details import DETAIL_KEYS, Details, Reading, match_keys, read_details
from .iq import Points, discriminate
from .json_text import load_json
from .limits import MAX_ARRAY_BYTES, MAX_CIRCUITS, MAX_SHOTS, check_limit
from .order import better_fit, check_not_reversed, put_in_order
from .text import error_prefix

Arrays = dict[str, np.ndarray]

_SMALL_KEYS = (*DETAIL_KEYS, "warnings", "leakage", "separation")
_LARGE_KEYS = ("prepared", "shots", "iq", "rows", "offsets", "counts", "iq_sample")
_SMALL_BYTES = 1 << 20
_CHECKED_BYTES = 1 << 20
_OWN_HEADER_BYTES = 128
_PACK = "Pack each shot's bits with numpy.packbits(bits, axis=-1)."


def write_recording(recording: Recording, file: Path | BinaryIO) -> None:
    """Write an uncompressed archive that keeps everything a recording holds."""
    # Given a path, NumPy would append .npz to a temporary name.
    with file.open("wb") if isinstance(file, Path) else nullcontext(file) as stream:
        np.savez(stream, allow_pickle=False, **_to_arrays(recording))


def _to_arrays(recording: Recording) -> Arrays:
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


def read_npz(archive: Archive, given: Details) -> Reading:
    """Read a user's archive. Raises `InputError`, naming the array, for anything doubtful."""
    warnings: list[str] = []
    arrays = _load_arrays(archive, warnings)
    fields = {key: _to_python(arrays.get(key), key) for key in DETAIL_KEYS if key != "lines"}
    details = read_details(fields, given)
    qubits = _require_labels(details.qubits)
    details = read_details({"lines": _lines(arrays, qubits)}, details)
    prepared = _prepared(arrays, len(qubits))
    check_limit(len(prepared), MAX_CIRCUITS, "circuits")
    if "iq" in arrays and not {"shots", "rows"} & set(arrays):
        recording = discriminate(qubits, prepared, _iq(arrays, prepared), details.bit_order)
    else:
        recording = _check_bits(_from_packed_rows(arrays, qubits, prepared), details)
    warnings = [*_stated_warnings(arrays), *warnings]
    recording = replace(details.add_to(recording), warnings=tuple(dict.fromkeys(warnings)))
    _check_size_when_written(recording)
    return Reading(
        recording=recording,
        labels_from=details.origin("qubits"),
        order_from="caller" if details.origin("bit_order") == "caller" else "file",
        bit_order=details.bit_order or "left",
    )


def read_own_npz(archive: Archive) -> Recording:
    """Read what `write_recording` wrote. Only damage is refused, never what was measured."""
    arrays = _load_arrays(archive, [])
    fields = {key: _to_python(arrays.get(key), key) for key in DETAIL_KEYS}
    qubits = _require_labels(fields["qubits"] and tuple(fields["qubits"]))
    lines = _lines(arrays, qubits) or {}
    return replace(
        _from_packed_rows(arrays, qubits, _prepared(arrays, len(qubits))),
        started_at=_own_time(fields["started_at"]),
        calibrated_at=_own_time(fields["calibrated_at"]),
        device=fields["device"],
        rep_delay=fields["rep_delay"],
        warnings=tuple(_stated_warnings(arrays)),
        lines={name: tuple(members) for name, members in lines.items()},
    )


def _own_time(text: str | None) -> datetime | None:
    if not text:
        return None
    time = datetime.fromisoformat(text)
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


def _load_arrays(archive: Archive, warnings: list[str]) -> Arrays:
    """The arrays with known names. The others are never unpacked."""
    members = {name.removesuffix(".npy"): name for name in archive.sizes}
    spellings = match_keys(members, (*_SMALL_KEYS, *_LARGE_KEYS), warnings)
    if "shots" in spellings:
        # Classified shots take precedence, and their raw points can be very large.
        spellings.pop("iq", None)
    names = {key: members[spelling] for key, spelling in spellings.items()}
    archive.budget.spend(sum(archive.sizes[name] for name in names.values()))
    arrays = {}
    for key, name in names.items():
        with error_prefix(f"array {key}"):
            if key in _SMALL_KEYS:
                check_limit(archive.sizes[name], _SMALL_BYTES, "bytes", "Shorten it")
            arrays[key] = archive.read_array(name, may_map=key in ("shots", "rows"))
    return arrays


def _to_python(array: np.ndarray | None, key: str) -> Any:
    """A small array as a plain value or list."""
    if array is None:
        return None
    if array.dtype.kind == "S":
        array = np.strings.decode(array, "utf-8", "replace")
    elif array.dtype.kind == "M":
        array = array.astype(str)
    if key in ("qubits", "warnings", "lines"):
        return array.tolist()
    return array.item() if array.size == 1 else array.tolist()


def _require_labels(qubits: tuple[Label, ...] | None) -> tuple[Label, ...]:
    if qubits is None:
        raise InputError("the array qubits is missing. Add the labels, or pass --qubits.")
    return qubits


def _lines(arrays: Arrays, qubits: tuple[Label, ...]) -> Any:
    """The lines as JSON gives them, from one line per qubit or from the JSON text of the store."""
    if "lines" not in arrays:
        return None
    if isinstance(value := _to_python(arrays["lines"], "lines"), str):
        with error_prefix("array lines"):
            return load_json(value)
    layout = f"one line number for each of the {len(qubits)} qubits"
    _array(arrays, "lines", kinds="iufSU", shape=(len(qubits),), layout=layout)
    lines: dict[str, list[Label]] = {}
    for qubit, line in zip(qubits, value, strict=True):
        if isinstance(line, float) and not line.is_integer():
            raise InputError(f"lines holds {line} for qubit {qubit}. Give {layout}.")
        if line not in (-1, ""):
            lines.setdefault(line if isinstance(line, str) else str(int(line)), []).append(qubit)
    return lines


def _stated_warnings(arrays: Arrays) -> list[str]:
    texts = _to_python(arrays.get("warnings"), "warnings") or []
    if not isinstance(texts, list) or not all(isinstance(text, str) for text in texts):
        raise InputError("warnings must be a list of sentences. Correct or remove it.")
    return [text.encode(errors="replace").decode() for text in texts]


def _prepared(arrays: Arrays, width: int) -> Bytes:
    prepared = _array(
        arrays, "prepared", kinds="biuf", shape=(None, width), layout=f"circuits × {width} qubits"
    )
    if not len(prepared):
        raise InputError("there are no circuits. Give at least one, with its shots.")
    in_range = 0 <= prepared.min() <= prepared.max() < len(STATES)
    if not in_range or (prepared.dtype.kind == "f" and (prepared % 1).any()):
        raise InputError(f"prepared holds an unknown code. Use 0 to 5 for {' '.join(STATES)}.")
    return prepared.astype(np.uint8, copy=False)


def _iq(arrays: Arrays, prepared: Bytes) -> Points:
    circuits, width = prepared.shape
    iq = arrays["iq"]
    if iq.dtype.kind in "iuf" and iq.ndim == 4 and iq.shape[3] == 2:
        arrays = {"iq": iq[..., 0] + 1j * iq[..., 1]}
    layout = f"{circuits} circuits × shots × {width} qubits"
    iq = _array(arrays, "iq", kinds="c", shape=(circuits, None, width), layout=layout)
    if not iq.size:
        raise InputError("there are no shots. Give at least one for each circuit.")
    return iq


def _from_packed_rows(arrays: Arrays, qubits: tuple[Label, ...], prepared: Bytes) -> Recording:
    """The shots as they stand in the file, with what is known of each qubit."""
    circuits, width = prepared.shape
    read = _ragged_rows if "rows" in arrays and "shots" not in arrays else _equal_shots
    rows, offsets, counts = read(arrays, circuits, (width + 7) // 8)
    if rows.dtype != np.uint8:
        raise InputError(f"the shots are {rows.dtype}, not uint8. {_PACK}")
    for key in {"leakage", "separation"} & set(arrays):
        _array(arrays, key, kinds="f", shape=(width,), layout="one number for each qubit")
    if "iq_sample" in arrays:
        _array(
            arrays,
            "iq_sample",
            kinds="c",
            shape=(circuits, None, width),
            layout="circuits × shots × qubits",
        )
    return Recording(
        qubits=qubits,
        prepared=prepared,
        rows=rows,
        offsets=offsets,
        counts=counts,
        leakage=arrays.get("leakage"),
        separation=arrays.get("separation"),
        iq_sample=arrays.get("iq_sample"),
    )


def _equal_shots(arrays: Arrays, circuits: int, row_bytes: int) -> tuple[Bytes, np.ndarray, None]:
    if extra := {"rows", "offsets", "counts"} & set(arrays):
        raise InputError(f"the array {min(extra)} cannot go with shots. Remove one of them.")
    layout = f"{circuits} circuits × shots × {row_bytes} bytes, as numpy.packbits packs them"
    shots = _array(arrays, "shots", kinds="u", shape=(circuits, None, row_bytes), layout=layout)
    if not shots.size:
        raise InputError("there are no shots. Give at least one for each circuit.")
    offsets = np.arange(circuits + 1, dtype=np.int64) * shots.shape[1]
    return shots.reshape(-1, row_bytes), offsets, None


def _ragged_rows(
    arrays: Arrays, circuits: int, row_bytes: int
) -> tuple[Bytes, np.ndarray, np.ndarray | None]:
    rows = _array(
        arrays, "rows", kinds="u", shape=(None, row_bytes), layout=f"rows × {row_bytes} bytes"
    )
    offsets = _array(
        arrays, "offsets", kinds="iu", shape=(circuits + 1,), layout="circuits + 1"
    ).astype(np.int64)
    if offsets[0] or offsets[-1] != len(rows) or (offsets[1:] <= offsets[:-1]).any():
        raise InputError("offsets must rise from 0 to the number of rows. Correct it.")
    if "counts" not in arrays:
        return rows, offsets, None
    counts = _array(arrays, "counts", kinds="iu", shape=(len(rows),), layout="one for each row")
    counts = counts.astype(np.int64, copy=False)
    if counts.min() < 0 or not np.maximum.reduceat(counts, offsets[:-1]).all():
        raise InputError("counts has a negative count or an empty circuit. Correct it.")
    return rows, offsets, counts


def _array(
    arrays: Arrays, key: str, *, kinds: str, shape: tuple[int | None, ...], layout: str
) -> np.ndarray:
    """The array `key`, if its dtype is of these `kinds` and it has this shape (None: any)."""
    if (array := arrays.get(key)) is None:
        raise InputError(f"the array {key} is missing. Add it, shaped {layout}.")
    sizes = zip(shape, array.shape, strict=True)
    if array.ndim != len(shape) or any(wanted not in (None, size) for wanted, size in sizes):
        raise InputError(f"{key} has the wrong shape or width, {array.shape}. Make it {layout}.")
    if array.dtype.kind not in kinds:
        needed = {"i": "int64", "f": "float64", "c": "complex"}.get(kinds[0], "uint8")
        raise InputError(f"{key} holds {array.dtype}. Save it as {needed}, shaped {layout}.")
    return array


def _check_bits(recording: Recording, details: Details) -> Recording:
    """Put a user's packed shots in order, and refuse those that look wrongly packed."""
    if recording.counts is not None:
        check_limit(int(recording.counts.sum(dtype=float)), MAX_SHOTS, "shots")
    width = len(recording.qubits)
    if width % 8 and _has_padding_bits(recording):
        raise InputError(
            f"the shots have padding bits set, past those of the {width} qubits. Either qubits "
            f"lacks labels, or the bits are packed in another order. {_PACK}"
        )
    leakage = recording.leakage
    if leakage is not None and not ((leakage >= 0) & (leakage <= 1)).all():
        raise InputError("leakage must hold shares from 0 to 1. Correct or remove it.")
    recording = put_in_order(recording, details.bit_order)
    check_not_reversed(recording, details.bit_order)
    # Rows with counts were packed by this package, from text that it had accepted.
    packed_by_user = recording.counts is None and width % 8 == 0
    if packed_by_user and better_fit(recording, np.arange(width) ^ 7) == "moved":
        raise InputError(f'the shots look packed with bitorder="little". {_PACK}')
    return recording


def _has_padding_bits(recording: Recording) -> bool:
    padding = 0xFF >> len(recording.qubits) % 8
    step = max(1, _CHECKED_BYTES // recording.rows.shape[1])
    for start in range(0, len(recording.rows), step):
        last_bytes = recording.read_rows(slice(start, start + step))[:, -1]
        if np.bitwise_or.reduce(last_bytes) & padding:
            return True
    return False


def _check_size_when_written(recording: Recording) -> None:
    """Narrow types grow when written, and what is accepted once must be accepted again."""
    sizes = {key: _OWN_HEADER_BYTES + array.nbytes for key, array in _to_arrays(recording).items()}
    check_limit(sizes.get("warnings", 0), _SMALL_BYTES, "bytes of warnings", "Shorten them")
    check_limit(sum(sizes.values()), MAX_ARRAY_BYTES, "bytes when unpacked")
