"""Writes the history as Parquet tables, for notebooks and other programs."""

import shutil
import stat
from pathlib import Path
from uuid import uuid4

import polars as pl

from ...monitors.core.errors import InputError
from ..database import Database
from ..engine import scratch_connection
from ..files import explaining_copy, make_private, sync
from ..tables.pairs import Pairs
from . import tables

_DRAFT_PREFIX = ".ddotd-export-"
# Version 0.1.0 did not mark its files. They had this many columns, which still come first.
_UNMARKED_COLUMNS = {
    "runs": 13,
    "readout": 13,
    "pairs": 13,
    "links": 15,
    "clusters": 6,
    "alerts": 10,
    "jobs": 11,
}


def export(database: Database, pairs: Pairs, store_folder: Path, target: Path) -> list[str]:
    """Write every table into the folder `target`, and return the files' names.

    An earlier export's tables are replaced, each in one step, once all new ones are complete.
    Raises `InputError` rather than replace any other file, and `StoreError` if writing fails.
    """
    is_new = not target.exists()
    if not is_new and (not target.is_dir() or target.samefile(store_folder)):
        raise InputError(f"{target} exists already; name a folder for the tables.")
    draft = target / f"{_DRAFT_PREFIX}{uuid4().hex[:8]}"
    try:
        with explaining_copy(target):
            target.mkdir(mode=0o700, parents=True, exist_ok=True)
            for leftover in target.glob(f"{_DRAFT_PREFIX}*"):
                shutil.rmtree(leftover, ignore_errors=True)
            draft.mkdir(mode=0o700)
            _write_tables(database, pairs, draft)
            return _move_into(target, sorted(draft.iterdir()))
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        if is_new and target.is_dir() and not any(target.iterdir()):
            target.rmdir()


def _write_tables(database: Database, pairs: Pairs, draft: Path) -> None:
    with database.snapshot():
        labels = tables.file_label_type(tables.label_type(database))
        for table in tables.TABLES:
            tables.write_table(database, table, draft / f"{table}.parquet", labels)
        file_sets = pairs.file_sets(verify=True)
    query = tables.pairs_query(file_sets, draft / "runs.parquet", labels)
    with scratch_connection() as connection:
        # Otherwise DuckDB may hold all the pairs in memory, and look the few runs up in them.
        connection.execute("SET disabled_optimizers = 'join_order,build_side_probe_side'")
        connection.execute(tables.copy_statement(query, draft / f"{tables.PAIRS}.parquet"))


def _move_into(target: Path, new_files: list[Path]) -> list[str]:
    for new in new_files:
        old = target / new.name
        if old.is_symlink() or (old.exists() and not _is_exported_table(old, new)):
            raise InputError(
                f"{old} exists already and is no export; move it, or name a new folder."
            )
        make_private(new)
        # Whoever was given access to the old table keeps it.
        if old.exists():
            new.chmod(stat.S_IMODE(old.stat().st_mode))
        sync(new)
    for new in new_files:
        new.replace(target / new.name)
    sync(target)
    return [new.name for new in new_files]


def _is_exported_table(old: Path, new: Path) -> bool:
    try:
        with old.open("rb") as file:
            if pl.read_parquet_metadata(file).get("written_by") == "ddotd":
                return True
        released = _column_names(new)[: _UNMARKED_COLUMNS.get(new.stem, 0)]
        return _column_names(old) == released
    except (OSError, pl.exceptions.PolarsError):
        return False


def _column_names(path: Path) -> list[str]:
    return pl.scan_parquet(path, glob=False, hive_partitioning=False).collect_schema().names()
