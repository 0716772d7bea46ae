"""Recognises files that people have at hand but that cannot serve, and says what to do."""

import re
from typing import Any

from ..core.errors import InputError

_SAVE_AS_JSON = "save the counts as JSON, with the state that each circuit prepared"
_UNPACK = "Unpack it first; of compressed files, only gzip and zip are read."

# By the first bytes of the file.
_BINARY_FORMATS = {
    rb"\x80[\x02-\x05]|\([dl]p\d+\n|ccopy_reg\n|\}q[\x00\x01]|\]q[\x00\x01]": (
        "this is a Python pickle, which is never loaded because it can run code. If you trust it, "
        f"load it in Python yourself and {_SAVE_AS_JSON}."
    ),
    rb"QISKIT[\x01-\x1f]": (
        "this is a QPY file, which holds circuits but no results. Give the job's results."
    ),
    rb"\x89HDF|MATLAB \d": f"this is an HDF5 or MATLAB file. Load it and {_SAVE_AS_JSON}.",
    rb"PAR1\x15|ARROW1\x00": "this is a Parquet or Arrow table. Save it as CSV.",
    rb"\xd0\xcf\x11\xe0": "this is an Excel workbook. Save it as CSV, with bit strings as text.",
    rb"BZh\d1AY": f"this is bzip2 data. {_UNPACK}",
    rb"\xfd7zXZ|\x5d\x00\x00[^\x00]|LZIP\x01": f"this is xz or LZMA data. {_UNPACK}",
    rb"\x28\xb5\x2f\xfd|\x04\x22\x4d\x18": f"this is Zstandard or LZ4 data. {_UNPACK}",
    rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar": f"this is a 7-Zip, RAR or tar archive. {_UNPACK}",
    rb"version https://git-lfs": (
        "this is a Git LFS pointer, not the data. Fetch the file with `git lfs pull`."
    ),
}
_MTHREE = (
    "this is an mthree calibration. It keeps one 2 × 2 matrix for each qubit, and no shots, so "
    "cross-talk cannot be seen in it. Give the counts of circuits that prepare basis states on "
    "all the qubits at once, or measure the device with `ddotd run`."
)
_ESTIMATOR = (
    "this is an Estimator result, which holds expectation values and no shots. Run the circuits "
    "with the Sampler."
)


def refuse_known_binary(data: bytes) -> None:
    """Raise `InputError` if the data starts like a pickle or another format that is not read."""
    for start, message in _BINARY_FORMATS.items():
        if re.match(start, data):
            raise InputError(message)


def refuse_known_json(document: Any) -> None:
    """Raise `InputError` if parsed JSON is a well-known file that holds no shots."""
    match document:
        case {"cals": list()}:
            raise InputError(_MTHREE)
        case list() if _is_list_of_qubit_matrices(document):
            raise InputError(_MTHREE)
        case {"quasi_dists": list()} | {"__type__": "SamplerResult"}:
            raise InputError(
                "this is a result of the first Sampler, which holds quasi-probabilities that may "
                "be mitigated already. Give raw counts, as SamplerV2 returns them."
            )
        case {"values": _, "metadata": list()} | {"__type__": "EstimatorResult"}:
            raise InputError(_ESTIMATOR)
        case {"params": {"pubs": _} | {"quantum_program": _} | {"circuits": _}}:
            raise InputError(
                "this is the info file of an IBM job, which holds its circuits but no shots. Give "
                "the job's whole download: the zip of this file and its -result.json."
            )
        case {"backend_name": _, "last_update_date": _, "qubits": list()}:
            raise InputError(
                "these are an IBM backend's properties, which hold error rates but no shots. Give "
                "measured counts, or add the backend as an `ibm` device."
            )


def refuse_estimator_fields(names: Any) -> None:
    """Raise `InputError` if the data fields of a primitive's result are those of the Estimator."""
    if "evs" in names:
        raise InputError(_ESTIMATOR)


def _is_list_of_qubit_matrices(document: list[Any]) -> bool:
    """Older mthree saved a bare list, with null for each qubit that was not calibrated."""
    matrices = [entry for entry in document[:10_000] if entry is not None]
    for matrix in matrices:
        match matrix:
            case [[float(), float()], [float(), float()]]:
                continue
        return False
    return bool(matrices)
