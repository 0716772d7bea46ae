"""The Parquet files under pairs/, which hold every ordered pair of every run.

Each run first gets a file of its own. Later, a device's runs are merged into one file that is
sorted by pair, so that one pair's history is a short read. Files never change once written.

A file is called `RUN.CHECKSUM.parquet` or `RUN.merged.CHECKSUM.parquet`, after its last run and
the CRC-32 of its bytes.
"""

import io
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import polars as pl

from .engine import ArrowStream, literal, scratch_connection
from .errors import StoreDamaged, StoreError
from .files import Files

T = TypeVar("T")

FOLDER = "pairs"
MERGED = "merged"

# Joint flips stand in the row whose source is the earlier label, and are null in the other.
ESTIMATES = (
    "effect_0",
    "effect_0_stderr",
    "effect_1",
    "effect_1_stderr",
    "joint_flips",
    "joint_flips_stderr",
)

# A merged file is complete at either limit. The second bounds the memory that merging takes.
RUNS_PER_FILE = 64
_ROWS_PER_FILE = 1_000_000
# Larger groups compress better; smaller ones leave less to read for one pair.
_ROWS_PER_GROUP = 65_536


def schema(label: pl.DataType) -> pl.Schema:
    """Return the columns of a file whose labels have this type."""
    return pl.Schema(
        {"run": pl.Int64(), "source": label, "target": label}
        | dict.fromkeys(ESTIMATES, pl.Float64())
        | dict.fromkeys(("significant", "joint_flips_significant"), pl.Boolean())
    )


def last_run(name: str) -> int:
    """Return the run that a file is named after."""
    return int(name.partition(".")[0])


def group_runs(runs: Iterable[tuple[T, int]]) -> Iterator[tuple[list[T], bool]]:
    """Split runs, each given with its number of qubits, into those that share a merged file.

    Each group comes with whether it is complete, which only the last may not be.
    """
    group: list[T] = []
    rows = 0
    for run, qubits in runs:
        group.append(run)
        rows += qubits * (qubits - 1)
        if len(group) >= RUNS_PER_FILE or rows >= _ROWS_PER_FILE:
            yield group, True
            group = []
            rows = 0
    if group:
        yield group, False


class PairFiles:
    """Writes and reads the files by name. The database says which of them count."""

    def __init__(self, files: Files) -> None:
        self._files = files

    def path(self, name: str) -> Path:
        """Return where the file of this name is, whether or not it exists."""
        return self._files.folder / FOLDER / name

    def names(self) -> set[str]:
        """Return the names of all files in the folder that are named after a run."""
        return {path.partition("/")[2] for _, path in self._files.by_run(FOLDER)}

    def remove(self, name: str) -> None:
        """Remove a file, if it exists."""
        self._files.remove(f"{FOLDER}/{name}")

    def write_run(self, run: int, table: pl.DataFrame) -> str:
        """Write one run's rows, and return the file's name."""
        buffer = io.BytesIO()
        table.write_parquet(buffer, compression_level=1)
        content = buffer.getvalue()
        name = f"{run}.{_checksum(content)}.parquet"
        self._files.write(self.path(name), lambda file: file.write(content))
        return name

    def write_merged(self, last: int, tables: Sequence[pl.DataFrame]) -> str:
        """Write the rows of runs up to `last`, sorted by pair, and return the file's name."""
        table = pl.concat(tables).sort("source", "target", "run")
        with self._files.draft(FOLDER) as draft:
            # Unlike Polars, DuckDB encodes floats with a dictionary, which halves the size.
            with scratch_connection() as connection:
                connection.register("pairs", ArrowStream(table))
                connection.execute(
                    f"""COPY pairs TO {literal(draft)} (
                            FORMAT parquet, COMPRESSION zstd, ROW_GROUP_SIZE {_ROWS_PER_GROUP},
                            DICTIONARY_SIZE_LIMIT {_ROWS_PER_GROUP // 4},
                            WRITE_BLOOM_FILTER false, USE_TMP_FILE false)"""
                )
            name = f"{last}.{MERGED}.{_checksum(draft.read_bytes())}.parquet"
            self._files.publish(draft, self.path(name))
        return name

    def read(self, name: str, runs: Sequence[int]) -> pl.DataFrame:
        """Return these runs' rows of one file. Raises like `verified_bytes`."""
        rows = pl.scan_parquet(self.verified_bytes(name))
        return rows.filter(pl.col("run").is_in(runs)).collect()

    def search(self, names: Sequence[str], condition: pl.Expr) -> pl.DataFrame:
        """Return the rows that meet a condition, from files whose labels have the same type.

        Only the parts that may hold such rows are read, so checksums are compared only when
        reading fails.
        """
        paths = [self.path(name) for name in names]
        with self._finding_damage(names):
            rows = pl.scan_parquet(paths, glob=False, hive_partitioning=False)
            return rows.filter(condition).collect()

    def verified_bytes(self, name: str) -> bytes:
        """Return a file's content. Raises `StoreError` if it is lost, unreadable or damaged."""
        path = self.path(name)
        try:
            content = path.read_bytes()
        except FileNotFoundError:
            raise StoreError(f"The store has lost {path}; copy it from a backup.") from None
        except OSError as error:
            raise StoreError(f"Cannot read {path}: {error.strerror}.") from None
        if not name.endswith(f".{_checksum(content)}.parquet"):
            raise StoreDamaged(
                path,
                "its checksum is wrong",
                remedy="copy it from a backup, or delete it and do without its runs' pairs",
            )
        return content

    @contextmanager
    def _finding_damage(self, names: Sequence[str]) -> Iterator[None]:
        """Blame a failed read on the damaged file, if there is one."""
        try:
            yield
        except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
            for name in names:
                self.verified_bytes(name)
            raise


def _checksum(content: bytes) -> str:
    return f"{zlib.crc32(content):08x}"
