"""What every use of DuckDB shares: settings, quoting, and the meaning of its errors."""

import re
from pathlib import Path

import duckdb
import polars as pl

# DuckDB holds 2,048 rows at a time, and a model of a thousand qubits takes 30 kB.
MEMORY_LIMIT = "512MB"

SETTINGS: dict[str, str | bool | int | float | list[str]] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
    "enable_external_file_cache": False,
    "memory_limit": MEMORY_LIMIT,
    # Queries are small, and each runs in the thread that asks.
    "threads": 1,
    "async_threads": 0,
    # Without it, freed memory is not handed back while the daemon is idle.
    "allocator_background_threads": True,
}

_DAMAGE = re.compile(r"corrupt|checksum|could not read enough bytes", re.IGNORECASE)
_UNWRITABLE = re.compile(
    "No space left on device|Read-only file system|Permission denied|File too large|"
    "Disk quota exceeded|Too many open files"
)


class ArrowStream:
    """Offers a Polars frame to DuckDB through Arrow's C interface, which needs no pyarrow."""

    def __init__(self, frame: pl.DataFrame) -> None:
        self._frame = frame

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._frame.__arrow_c_stream__(requested_schema)


def scratch_connection() -> duckdb.DuckDBPyConnection:
    """Return an empty database in memory, for work on files that must not affect the store's."""
    return duckdb.connect(config=SETTINGS | {"temp_directory": ""})


def literal(value: Path | str) -> str:
    """Return text, or an absolute path, as an SQL string."""
    text = str(value.absolute()) if isinstance(value, Path) else value
    return "'" + text.replace("'", "''") + "'"


def cause(error: Exception) -> str:
    """Return DuckDB's own words, cut to what fits inside a sentence."""
    first = re.split(r"\n|\. |!", str(error))[0]
    return re.sub(r"^[A-Za-z ]+ Error: ", "", first).rstrip(".")


def why_unwritable(error: Exception) -> str | None:
    """Return the system's reason, if the error comes from a disk that takes no more."""
    found = _UNWRITABLE.search(str(error))
    return found and found[0]


def shows_damage(error: Exception) -> bool:
    """Whether DuckDB says that a file is damaged."""
    return bool(_DAMAGE.search(without_paths(error)))


def without_paths(error: Exception) -> str:
    """Return the message without quoted paths, since a folder's name may hold any word."""
    return re.sub(r'"[^"]*"', "", str(error))
