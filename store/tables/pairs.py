"""The files under pairs/, which hold every pair of every run.

As rows, a year of one large device would be 140 million. Instead each run is packed and added to
the end of a file, and its row in `results` says where. Bytes that no row points to do not count.
"""

import logging
import os
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import TypeVar

import polars as pl

from ..database import Database, Row
from ..errors import StoreDamaged, StoreError
from ..files import Files
from . import packing

logger = logging.getLogger(__name__)

T = TypeVar("T")

PLACE = "run, qubits, pairs_file, pairs_offset"
"""The columns of `results` that it takes to read a run's pairs."""

# A file is named after its first run, and goes when retention has removed its last.
_RUNS_PER_FILE = 64

_size_0, _size_1 = pl.col("effect_0").abs(), pl.col("effect_1").abs()
# From the signed effects, as the estimators define them.
_STRENGTH = {
    "strength": pl.max_horizontal(_size_0, _size_1),
    "stderr": pl.when(_size_0.fill_null(-1) >= _size_1.fill_null(-1))
    .then("effect_0_stderr")
    .otherwise("effect_1_stderr"),
}
_ESTIMATES = dict.fromkeys(packing.COLUMNS, pl.Float64)
NO_PAIRS = pl.DataFrame(
    schema={"source": pl.Int32, "target": pl.Int32}
    | _ESTIMATES
    | dict.fromkeys(_STRENGTH, pl.Float64)
)


class Pairs:
    def __init__(self, database: Database, files: Files) -> None:
        self._database, self._files = database, files

    def add(self, run: int, packed: bytes) -> Row:
        """Call it in the transaction that stores the result, with the columns that this returns."""
        file = self._database.value("SELECT max(pairs_file) FROM results")
        if not (file and run < file + _RUNS_PER_FILE and self._files.pairs_path(file).exists()):
            file = run
        return {"pairs_file": file, "pairs_offset": self._files.append_pairs(file, packed)}

    def of_run(self, result: Row) -> pl.DataFrame:
        for _, table in self.of_runs([result]):
            return table
        path = self._files.pairs_path(result["pairs_file"])
        raise StoreError(f"The store has lost {path}; copy it from a backup.")

    def of_runs(self, results: Iterable[Row]) -> Iterator[tuple[Row, pl.DataFrame]]:
        for result, table in self._read(results, packing.unpack):
            yield result, table.with_columns(**_STRENGTH)

    def series(self, results: Iterable[Row], source: int, target: int) -> pl.DataFrame:
        """One pair, in each of these runs that measured both qubits."""
        found = self._read(results, packing.unpack_pair, source, target)
        rows = [(result["run"], *values) for result, values in found if values]
        schema = {"run": pl.Int64} | _ESTIMATES
        return pl.DataFrame(rows, schema, orient="row").fill_nan(None).with_columns(**_STRENGTH)

    def _read(
        self, results: Iterable[Row], unpack: Callable[..., T], *arguments: int
    ) -> Iterator[tuple[Row, T]]:
        """A file that is gone leaves a gap: retention may have just removed it."""
        for file, group in groupby(results, lambda result: result["pairs_file"]):
            path, runs = self._files.pairs_path(file), list(group)
            try:
                with path.open("rb", buffering=0) as opened:
                    # From a cold disk, one long read beats many short ones.
                    if len(runs) > _RUNS_PER_FILE // 4 and hasattr(os, "posix_fadvise"):
                        os.posix_fadvise(opened.fileno(), 0, 0, os.POSIX_FADV_WILLNEED)
                    for row in runs:
                        read = _reader(opened.fileno(), row["pairs_offset"])
                        yield row, unpack(row["run"], row["qubits"], read, *arguments)
            except FileNotFoundError:
                logger.warning("%s is gone, so the pairs of its runs are left out.", path)
            except packing.BadBytes:
                raise StoreDamaged(path, "a checksum is wrong") from None
            except OSError as error:
                raise StoreError(f"Cannot read {path}: {error.strerror}.") from None


def _reader(descriptor: int, start: int) -> packing.Read:
    return lambda size, place: os.pread(descriptor, size, start + place)
