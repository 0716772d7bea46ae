"""Every pair of every run: which Parquet file holds it, and the merging of those files.

A file counts once `results.pairs_file` names it. It is written before that row and removed only
after the last such row has gone, so a crash leaves at most a file that nothing refers to.
"""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import polars as pl

from ...monitors.core.qubits import Label, sort_labels
from ...monitors.tomography.definitions import STRENGTH, STRENGTH_STDERR
from ...monitors.tomography.estimators import Estimates
from .. import pair_files
from ..database import Database, id_list
from ..errors import StoreError
from ..labels import label_type, split_labels
from ..pair_files import ESTIMATES, MERGED, PairFiles

logger = logging.getLogger(__name__)

# How long the removal of replaced files waits for queries that may still read them.
_READER_WAIT_SECONDS = 1.0


@dataclass(frozen=True)
class FileSet:
    """The files of one device whose labels are all names, or all numbers."""

    device: str
    labels: list[Label]
    paths: list[Path]


class Pairs:
    """Reads and writes runs' pairs. Reading a damaged file raises `StoreDamaged`."""

    def __init__(self, database: Database, files: PairFiles) -> None:
        self._database = database
        self._files = files

    def add(self, run: int, estimates: Estimates) -> str:
        """Write a run's file and return its name. Call it in the transaction that stores that."""
        return self._files.write_run(run, _file_rows(run, estimates))

    def of_run(self, run: int) -> pl.DataFrame:
        """Return source, target, `ESTIMATES`, strength and stderr; no rows for an unknown run."""
        with self._database.snapshot():
            name = self._database.value("SELECT pairs_file FROM results WHERE run = ?", run)
            rows = self._files.read(name, [run]) if name else _no_rows(pl.Int32())
        return rows.select("source", "target", *ESTIMATES, STRENGTH, STRENGTH_STDERR)

    def of_runs(self, runs: Sequence[int]) -> dict[int, pl.DataFrame]:
        """Return each run's rows as its file has them. Runs whose file is lost are left out."""
        found: dict[int, pl.DataFrame] = {}
        with self._database.snapshot():
            by_file = self._runs_by_file(runs)
            for name in self._existing(by_file):
                parts = self._files.read(name, by_file[name]).partition_by("run", as_dict=True)
                found |= {run: rows for (run,), rows in parts.items()}
        return found

    def series(self, device: str, source: Label, target: Label) -> pl.DataFrame:
        """Return run, `ESTIMATES`, strength and stderr of one pair, in no particular order.

        Joint flips are given for either order of the two qubits.
        """
        named = isinstance(source, str)
        with self._database.snapshot():
            names = self._names("device = ? AND named = ?", device, named)
            rows = _no_rows(label_type([source]))
            if isinstance(target, str) == named and (names := self._existing(names)):
                forward = (pl.col("source") == source) & (pl.col("target") == target)
                backward = (pl.col("source") == target) & (pl.col("target") == source)
                rows = self._files.search(names, forward | backward)
        joint_flips = pl.col("joint_flips", "joint_flips_stderr").max().over("run")
        return (
            rows.with_columns(joint_flips)
            .filter(source=source)
            .select("run", *ESTIMATES, STRENGTH, STRENGTH_STDERR)
        )

    def file_sets(self, *, verify: bool = False) -> list[FileSet]:
        """Return the files in use. They stay for as long as the caller's snapshot is open.

        With `verify`, every file is read and its checksum compared.
        """
        rows = self._database.rows(
            """SELECT device, named, pairs_file, labels FROM results WHERE pairs_file IS NOT NULL
               GROUP BY ALL ORDER BY device, named, min(run)"""
        )
        sets = []
        for (device, _), group in groupby(rows, lambda row: (row["device"], row["named"])):
            group = list(group)
            names = self._existing(dict.fromkeys(row["pairs_file"] for row in group))
            labels = {label for row in group for label in split_labels(row["labels"])}
            if verify:
                for name in names:
                    self._files.verified_bytes(name)
            if names:
                sets.append(
                    FileSet(device, sort_labels(labels), list(map(self._files.path, names)))
                )
        return sets

    def merge(self, *, seconds: float = math.inf) -> bool:
        """Merge single runs' files wherever there are enough, for about this long at most.

        Returns whether there were. Only one thread at a time may merge or remove files.
        """
        merged = False
        deadline = time.monotonic() + seconds
        rows = self._database.rows(
            f"""SELECT device, named, run, qubits FROM results
                WHERE pairs_file NOT LIKE '%{MERGED}%' ORDER BY device, named, run"""
        )
        for _, device_rows in groupby(rows, lambda row: (row["device"], row["named"])):
            sizes = [(row["run"], row["qubits"]) for row in device_rows]
            for runs, complete in pair_files.group_runs(sizes):
                if complete and time.monotonic() < deadline:
                    self._merge_runs(runs)
                    merged = True
        return merged

    def remove_unused_files(self) -> None:
        """Remove the files that merging replaced, retention emptied or a crash left behind."""
        unused = self._unused_files()
        if unused and self._database.wait_for_readers(_READER_WAIT_SECONDS):
            # With writers paused, no file is waiting for its row to be committed.
            with self._database.paused():
                for name in unused & self._unused_files():
                    self._files.remove(name)

    def _unused_files(self) -> set[str]:
        present = self._files.names()
        in_use = set(self._names("true"))
        # If the database has lost the commit of a merge, the merged file is the only copy.
        first_lost = min(map(pair_files.last_run, in_use - present), default=math.inf)
        return {
            name
            for name in present - in_use
            if MERGED not in name or pair_files.last_run(name) < first_lost
        }

    def _merge_runs(self, runs: Sequence[int]) -> None:
        """A run whose file is lost or damaged keeps the file's name, so it can be put back."""
        tables = {}
        for name, [run] in self._runs_by_file(runs).items():
            try:
                tables[run] = self._files.read(name, [run])
            except StoreError as error:
                logger.warning("%s", error)
        if tables:
            merged = self._files.write_merged(max(tables), list(tables.values()))
            self._database.execute(
                f"UPDATE results SET pairs_file = ? WHERE run IN {id_list(tables)}", merged
            )

    def _runs_by_file(self, runs: Iterable[int]) -> dict[str, list[int]]:
        by_file = defaultdict(list)
        for row in self._database.rows(
            f"""SELECT run, pairs_file FROM results
                WHERE run IN {id_list(runs)} AND pairs_file IS NOT NULL"""
        ):
            by_file[row["pairs_file"]].append(row["run"])
        return by_file

    def _names(self, condition: str, *parameters: object) -> list[str]:
        sql = f"SELECT DISTINCT pairs_file FROM results WHERE pairs_file NOTNULL AND {condition}"
        return [row["pairs_file"] for row in self._database.rows(sql, *parameters)]

    def _existing(self, names: Iterable[str]) -> list[str]:
        """A lost file leaves a gap in the history, so that the rest can still be read."""
        existing = []
        for name in names:
            if (path := self._files.path(name)).exists():
                existing.append(name)
            else:
                logger.warning("%s is gone, so the pairs of its runs are left out.", path)
        return existing


def _no_rows(label: pl.DataType) -> pl.DataFrame:
    return pl.DataFrame(schema=pair_files.schema(label))


def _file_rows(run: int, estimates: Estimates) -> pl.DataFrame:
    """Lay a run's estimates out as the files have them."""
    schema = pair_files.schema(label_type(estimates.qubits))
    joint = estimates.joint_flips.select(
        source="first",
        target="second",
        joint_flips="strength",
        joint_flips_stderr="stderr",
        joint_flips_significant=pl.col("significant").fill_null(False),
    )
    return (
        estimates.pairs.join(joint, on=["source", "target"], how="left")
        .with_columns(run=run)
        .select(schema.names())
        .cast(schema)
        .sort("source", "target")
    )


def to_estimates(
    qubits: tuple[Label, ...], readout: pl.DataFrame, rows: pl.DataFrame | None
) -> Estimates:
    """Rebuild a run's `Estimates` from its file's rows; without rows, every pair is unknown.

    The pairs are sorted by label, and lack the paper's coefficients, which only links keep.
    """
    label = readout.schema["qubit"]
    if rows is None:
        rows = _unknown_pairs(qubits)
    rows = rows.cast({"source": label, "target": label})
    pairs = rows.select("source", "target", STRENGTH, STRENGTH_STDERR, "significant", "^effect_.*$")
    # This column is null in exactly the rows that do not stand for an unordered pair.
    joint_flips = rows.drop_nulls("joint_flips_significant").select(
        first="source",
        second="target",
        strength="joint_flips",
        stderr="joint_flips_stderr",
        significant="joint_flips_significant",
    )
    return Estimates(qubits, readout, pairs, joint_flips)


def _unknown_pairs(qubits: Sequence[Label]) -> pl.DataFrame:
    ordered = sort_labels(qubits)
    rows = [
        {
            "source": source,
            "target": target,
            "significant": False,
            "joint_flips_significant": False if i < j else None,
        }
        for i, source in enumerate(ordered)
        for j, target in enumerate(ordered)
        if i != j
    ]
    return pl.DataFrame(rows, pair_files.schema(label_type(qubits))).sort("source", "target")
