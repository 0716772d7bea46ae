"""The part of the upgrade to format 2 that SQL cannot do: the results, and their packed pairs."""

import json
import logging
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby

import duckdb
import polars as pl

from ...monitors.tomography.definitions import STRENGTH, STRENGTH_STDERR
from ...monitors.tomography.significance import significance_z
from .. import pair_files
from ..engine import ArrowStream
from ..errors import StoreError
from ..files import Files
from ..pair_files import PairFiles
from . import packed_pairs

logger = logging.getLogger(__name__)

_PROGRESS_SECONDS = 5

_COPY_RESULTS = """
    INSERT INTO results BY NAME
    SELECT results_1.* EXCLUDE (late, pairs_file, pairs_offset), 1 AS format, runs.trigger,
           started_at AS stated_at, coalesce(array_to_string(plans.qubits, ' '), '') AS labels,
           converted.pairs_file, rep_delays.rep_delay
    FROM results_1
    JOIN runs ON runs.id = run
    LEFT JOIN plans USING (run)
    LEFT JOIN converted USING (run)
    LEFT JOIN rep_delays USING (run)
    ORDER BY run"""


@dataclass(frozen=True)
class _PackedRun:
    run: int
    device: str
    qubits: int
    file: int
    offset: int


def convert_results(connection: duckdb.DuckDBPyConnection, files: Files) -> None:
    """Fill `results` from format 1's table, and write its pairs as Parquet files.

    The packed files stay until the upgraded database is in place. The values are carried over as
    they are, without rounding them again.
    """
    converted = pl.DataFrame(
        list(_convert_pairs(connection, files)),
        {"run": pl.Int64, "pairs_file": pl.String},
        orient="row",
    )
    rep_delays = pl.DataFrame(
        list(_rep_delays(connection)), {"run": pl.Int64, "rep_delay": pl.Float64}, orient="row"
    )
    connection.register("converted", ArrowStream(converted))
    connection.register("rep_delays", ArrowStream(rep_delays))
    connection.execute(_COPY_RESULTS)
    connection.unregister("converted")
    connection.unregister("rep_delays")


def _rep_delays(connection: duckdb.DuckDBPyConnection) -> Iterator[tuple[int, float | None]]:
    connection.execute("SELECT run, info FROM plans")
    while rows := connection.fetchmany(256):
        for run, info in rows:
            yield run, json.loads(zlib.decompress(info)).get("rep_delay")


def _convert_pairs(
    connection: duckdb.DuckDBPyConnection, files: Files
) -> Iterator[tuple[int, str]]:
    """Yield each run with its new file. A run whose pairs are lost or damaged is left out."""
    sql = "SELECT run, device, qubits, pairs_file, pairs_offset FROM results_1 ORDER BY device, run"
    runs = [_PackedRun(*row) for row in connection.execute(sql).fetchall()]
    done = 0
    reported_at = time.monotonic()
    for _, device_runs in groupby(runs, lambda packed: packed.device):
        for group, _ in pair_files.group_runs((packed, packed.qubits) for packed in device_runs):
            yield from _converted_earlier(files, group) or _convert_group(connection, files, group)
            done += len(group)
            if time.monotonic() > reported_at + _PROGRESS_SECONDS:
                reported_at = time.monotonic()
                logger.warning("Upgrading the store: %d of %d runs are done.", done, len(runs))


def _converted_earlier(files: Files, group: Sequence[_PackedRun]) -> list[tuple[int, str]]:
    """Reuse the work of an upgrade that was killed, so that repeated starts come to an end."""
    parquet = PairFiles(files)
    runs = [packed.run for packed in group]
    for name in parquet.names():
        if name.startswith(f"{runs[-1]}.{pair_files.MERGED}."):
            with suppress(StoreError):
                if parquet.read(name, runs)["run"].n_unique() == len(runs):
                    return [(run, name) for run in runs]
    return []


def _convert_group(
    connection: duckdb.DuckDBPyConnection, files: Files, group: Sequence[_PackedRun]
) -> list[tuple[int, str]]:
    tables = dict(_unpack_runs(files, group))
    if not tables:
        return []
    links = connection.sql(
        """SELECT run, kind, source::INTEGER AS source, target::INTEGER AS target,
                  quantum_coefficient IS NOT NULL AS by_qdot
           FROM links WHERE significant AND run BETWEEN ? AND ?""",
        params=[group[0].run, group[-1].run],
    )
    qubits = max(packed.qubits for packed in group)
    rows = _with_significance(pl.concat(tables.values()), pl.DataFrame(links), qubits)
    name = PairFiles(files).write_merged(max(tables), [rows])
    return [(run, name) for run in tables]


def _unpack_runs(files: Files, group: Sequence[_PackedRun]) -> Iterator[tuple[int, pl.DataFrame]]:
    for file, file_runs in groupby(group, lambda packed: packed.file):
        path = files.folder / pair_files.FOLDER / f"{file}.bin"
        try:
            content = memoryview(path.read_bytes())
        except FileNotFoundError:
            logger.warning("%s is gone, so the pairs of its runs are left out.", path)
            continue
        except OSError as error:
            raise StoreError(f"Cannot read {path}: {error.strerror}.") from None
        for packed in file_runs:
            try:
                table = packed_pairs.unpack(
                    content[packed.offset :], run=packed.run, qubits=packed.qubits
                )
            except packed_pairs.BadBytes:
                logger.warning("%s is damaged, so run %d has lost its pairs.", path, packed.run)
            else:
                yield packed.run, table.with_columns(run=pl.lit(packed.run, pl.Int64))


def _with_significance(pairs: pl.DataFrame, links: pl.DataFrame, qubits: int) -> pl.DataFrame:
    """Add the columns that say which pairs were significant, which format 1 kept in `links`."""
    keys = ["run", "source", "target"]
    crosstalk = links.filter(kind="crosstalk").select(*keys, "by_qdot")
    joint = links.filter(kind="joint_flips").select(*keys, joint=pl.lit(True))
    # A link of a QDOT run may owe its significance to the X and Y eigenstates alone.
    is_classical = ~pl.col("by_qdot") | (significance_z(qubits) * STRENGTH_STDERR < STRENGTH)
    is_unordered_pair = pl.col("source") < pl.col("target")
    return (
        pairs.join(crosstalk, on=keys, how="left")
        .join(joint, on=keys, how="left")
        .with_columns(
            significant=(pl.col("by_qdot").is_not_null() & is_classical).fill_null(False),
            joint_flips_significant=pl.when(is_unordered_pair).then(pl.col("joint").is_not_null()),
        )
        .select(pair_files.schema(pl.Int32()).names())
    )
