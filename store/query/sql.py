"""Answers a user's SQL, without letting it near the store's database.

The tables that a query names are copied to temporary Parquet files, and a separate process runs
it on those and on the files of pairs. So it cannot write, stall the daemon, or see the outbox.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import threading
from dataclasses import dataclass, replace
from pathlib import Path

from ...monitors.core.errors import InputError
from ..database import Database
from ..engine import SETTINGS
from ..errors import StoreError
from ..files import explaining_copy
from ..tables.pairs import FileSet, Pairs
from . import tables, worker

# Queries beyond these wait their turn, so that the limits hold for all of them together.
_RUNNING = threading.Semaphore(2)
_WAIT_SECONDS = 10
_LONGEST_QUERY = 100_000


@dataclass(frozen=True)
class Limits:
    """What one query may take."""

    seconds: float = 30
    memory_bytes: int = 512 << 20
    answer_bytes: int = 64 << 20


def run_query(database: Database, pairs: Pairs, query: str, limits: Limits) -> bytes:
    """Return JSON: `columns`, each with a `name` and a DuckDB `type`, and `rows`, each a list.

    Raises `InputError` for a query that is wrong, does more than read, or exceeds a limit.
    """
    if len(query) > _LONGEST_QUERY or "\0" in query:
        raise InputError(f"A query is text of at most {_LONGEST_QUERY} characters; shorten it.")
    if not _RUNNING.acquire(timeout=_WAIT_SECONDS):
        raise StoreError("The store is busy with other queries; try again in a minute.")
    try:
        # While the snapshot is open, no file of pairs is removed.
        with tempfile.TemporaryDirectory(prefix="ddotd-sql-") as folder, database.snapshot():
            with explaining_copy(Path(folder)):
                views, paths = _prepare_views(database, pairs, query, Path(folder))
            request = worker.Request(
                query=query,
                views=views,
                paths=[str(path.absolute()) for path in paths],
                settings=SETTINGS,
                seconds=limits.seconds,
                memory_bytes=limits.memory_bytes,
                answer_bytes=limits.answer_bytes,
            )
            return _run_worker(request, Path(folder))
    finally:
        _RUNNING.release()


def _prepare_views(
    database: Database, pairs: Pairs, query: str, folder: Path
) -> tuple[dict[str, str], list[Path]]:
    """Return each table's query for the worker, and the files that those read.

    A query can only read a table whose name is in its text, so the others are left empty.
    """
    words = set(re.findall(r"[a-z_]+", query.lower()))
    if tables.PAIRS in words:
        words.add("runs")
    labels = tables.label_type(database)
    files = {table: folder / f"{table}.parquet" for table in tables.TABLES}
    views = {}
    for table, path in files.items():
        tables.write_table(database, table, path, labels, empty=table not in words)
        views[table] = tables.with_label_type(database, table, tables.read_files([path]), labels)
    file_sets = _behind_link(pairs.file_sets(), folder) if tables.PAIRS in words else []
    views[tables.PAIRS] = tables.pairs_query(file_sets, files["runs"], labels)
    return views, [*files.values(), *(path for found in file_sets for path in found.paths)]


def _behind_link(file_sets: list[FileSet], folder: Path) -> list[FileSet]:
    """Reach the files through a link in `folder`.

    DuckDB takes a path with * or [ for a pattern, and may not list folders to resolve it.
    """
    link = folder / tables.PAIRS
    if file_sets:
        link.symlink_to(file_sets[0].paths[0].parent.absolute())
    return [replace(found, paths=[link / path.name for path in found.paths]) for found in file_sets]


def _run_worker(request: worker.Request, folder: Path) -> bytes:
    # It gets what it takes to start Python, and none of the daemon's secrets.
    environment = {
        "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
        "HOME": str(folder),
        **{name: os.environ[name] for name in ("LD_LIBRARY_PATH",) if name in os.environ},
    }
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-B", worker.__file__],
            input=json.dumps(request).encode(),
            capture_output=True,
            cwd=folder,
            env=environment,
            timeout=request["seconds"],
        )
    except subprocess.TimeoutExpired:
        raise InputError(
            f"The query took more than {request['seconds']:g} s; narrow it down, or run it on "
            "the files of `ddotd export`."
        ) from None
    if done.returncode == 0:
        return done.stdout
    if done.returncode == worker.REFUSED:
        raise InputError(done.stdout.decode(errors="replace"))
    last_line = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    raise StoreError(
        f"The query's process failed ({last_line or f'status {done.returncode}'}); try a simpler "
        "query, or `ddotd export`."
    )
