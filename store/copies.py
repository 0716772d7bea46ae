"""Copies of the store: a backup to restore from, and Parquet tables for notebooks."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

import polars as pl
from polars.io.plugins import register_io_source

from ..monitors.core.errors import InputError
from .database import Database, Row
from .errors import StoreError
from .files import FOLDERS, RAW_FOLDERS, Files, make_private, sync
from .opening import ATTACH_OPTIONS, CATALOG, FILE_NAME, literal, require_plain, why_unwritable
from .tables.pairs import NO_PAIRS, PLACE, Pairs

_WITH_RUN = "SELECT device, started_at, {} FROM {} JOIN results USING (run)"

# What `export` promises, beside the pairs. The store's own tables may change; these may not.
EXPORTS = {
    "runs": """
        SELECT id AS run, runs.device, trigger, state, note, created_at, started_at, ended_at,
               qubits, circuits, shots, calibrated_at, model_error
        FROM runs LEFT JOIN results ON run = id ORDER BY id""",
    "readout": _WITH_RUN.format("readout.*", "readout"),
    "links": _WITH_RUN.format("links.*", "links"),
    "clusters": """
        SELECT device, started_at, run, item.id AS cluster, item.qubits, item.neighbours
        FROM (SELECT device, started_at, run, unnest(from_json(clusters,
            '[{"id": "INTEGER", "qubits": ["INTEGER"], "neighbours": ["INTEGER"]}]')) AS item
            FROM results)""",
    "alerts": """
        SELECT id, device, body->>'name' AS name, body->>'severity' AS severity,
               (body->'qubits')::INTEGER[] AS qubits, body->>'summary' AS summary,
               (body->>'since')::TIMESTAMPTZ AS since, fired_at, resolved_at,
               body->>'resolution' AS resolution
        FROM alerts ORDER BY fired_at""",
    "jobs": """
        SELECT device, run, token, job_id, state, seen, unit, reserved, charged,
               created_at, ended_at
        FROM jobs ORDER BY run, first_circuit""",
}


def export(database: Database, pairs: Pairs, target: Path) -> None:
    with _new_folder(target) as draft:
        with database.snapshot():
            for name, query in EXPORTS.items():
                path = literal(draft / f"{name}.parquet")
                database.rows(f"COPY ({query}) TO {path} (FORMAT parquet, COMPRESSION zstd)")
            results = database.rows(f"SELECT device, started_at, {PLACE} FROM results ORDER BY run")
        _export_pairs(pairs, results, draft / "pairs.parquet")


def _export_pairs(pairs: Pairs, results: list[Row], path: Path) -> None:
    """A run at a time, since all of them together would not fit in memory."""
    schema = {"device": pl.String(), "started_at": pl.Datetime("us", "UTC"), "run": pl.Int64()}
    failures: list[StoreError] = []

    def tables(*_: object) -> Iterator[pl.DataFrame]:
        try:
            for result, table in pairs.of_runs(results):
                origin = (pl.lit(result[key], kind).alias(key) for key, kind in schema.items())
                yield table.select(*origin, pl.all())
        except StoreError as error:  # Polars would wrap it in an error of its own.
            failures.append(error)

    with path.open("wb") as file:
        register_io_source(tables, schema=schema | NO_PAIRS.schema).sink_parquet(file)
    if failures:
        raise failures[0]


def backup(database: Database, files: Files, target: Path) -> None:
    """DuckDB itself makes the copy: opening its file any other way would drop its lock."""
    require_plain(target)
    alias = f"backup_{uuid4().hex}"
    with _new_folder(target) as draft:
        for folder in FOLDERS:
            (draft / folder).mkdir(mode=0o700)

        def copy(name: str) -> None:
            # What the store itself has lost is no reason to go without a backup.
            with suppress(FileNotFoundError):
                shutil.copyfile(files.folder / name, draft / name)

        database.rows(f"ATTACH {literal(draft / FILE_NAME)} AS {alias} ({ATTACH_OPTIONS})")
        try:
            with ExitStack() as stack:
                # Runs wait only until the moment is fixed and its baselines are copied.
                with database.paused():
                    stack.enter_context(database.snapshot())
                    last_run = database.value("SELECT last_run FROM store_state")
                    for row in database.rows("SELECT baseline_file FROM devices"):
                        if name := row["baseline_file"]:
                            copy(f"baselines/{name}")
                database.rows(f"COPY FROM DATABASE {CATALOG} TO {alias}")
            # By the time of a restore these may have been submitted, so they must be searched for.
            database.rows(f"UPDATE {alias}.jobs SET state = 'unclear' WHERE state = 'planned'")
            database.rows(f"CHECKPOINT {alias}")
        finally:
            database.rows(f"DETACH DATABASE IF EXISTS {alias}")
        for run, name in files.by_run(*RAW_FOLDERS, "pairs"):
            if run <= last_run:
                copy(name)


@contextmanager
def _new_folder(target: Path) -> Iterator[Path]:
    """Fill a draft, which takes the target's name only once it is complete."""
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise InputError(f"{target} exists already; name a new or empty folder.")
    draft = target.with_name(f".{target.name}.{uuid4().hex[:8]}.part")
    try:
        draft.mkdir(mode=0o700, parents=True)
        yield draft
        for path in (*draft.rglob("*"), draft):
            make_private(path)
            sync(path)
        draft.replace(target)
        sync(target.parent)
    except (OSError, StoreError, pl.exceptions.PolarsError) as error:
        # Nothing is written to the store here, so a full disk is the target's.
        reason = why_unwritable(error) or getattr(error, "strerror", None)
        if reason is None:
            raise
        raise StoreError(f"Cannot write {target}: {reason}; choose another place.") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
