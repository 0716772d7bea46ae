"""Makes the database ready for use: created, found sound, and in the present format."""

import re
import shutil
from contextlib import suppress
from pathlib import Path

import duckdb

from ..monitors.core.errors import InputError
from . import migrations
from .errors import StoreDamaged, StoreError, StoreUnwritable
from .files import Files, sync

FILE_NAME = "history.duckdb"
LOG_NAME = f"{FILE_NAME}.wal"
CATALOG = "store"
# A checkpoint rewrites whole row groups while writers wait, so they are kept small.
ATTACH_OPTIONS = "ROW_GROUP_SIZE 8192"
# DuckDB holds 2,048 rows at a time, and a model of a thousand qubits takes 30 kB.
MEMORY_LIMIT = "512MB"

_DRAFT_NAME = "new.duckdb"
_SETTINGS = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
    "memory_limit": MEMORY_LIMIT,
    "checkpoint_threshold": "4MB",
    # Queries are small, and each runs in the thread that asks.
    "threads": 1,
    "async_threads": 0,
    # Without it, freed memory is not handed back while the daemon is idle.
    "allocator_background_threads": True,
}
# Up to this size, reading everything adds little to the start.
_READ_WHOLE_BYTES = 24 << 20
_DAMAGE = re.compile(r"corrupt|checksum|could not read enough bytes", re.IGNORECASE)
_UNWRITABLE = re.compile(
    "No space left on device|Read-only file system|Permission denied|File too large|"
    "Disk quota exceeded"
)


def literal(path: Path) -> str:
    return "'" + str(path.absolute()).replace("'", "''") + "'"


def require_plain(folder: Path) -> None:
    """DuckDB takes what follows a question mark for a URL's query, and misplaces its log."""
    if "?" in str(folder.absolute()):
        raise InputError(
            f"A store's path cannot hold a question mark, as {folder} does; rename it."
        )


def connect(path: Path, *, read_only: bool = False) -> duckdb.DuckDBPyConnection:
    """Attached, as only that takes a size for row groups. Cursors must `USE` the catalog again."""
    connection = duckdb.connect(config=_SETTINGS | {"temp_directory": f"{path}.tmp"})
    try:
        connection.execute(
            f"""SET GLOBAL TimeZone = 'UTC';
                ATTACH {literal(path)} AS {CATALOG}
                    (TYPE duckdb, {"READ_ONLY" if read_only else ATTACH_OPTIONS});
                USE {CATALOG}"""
        )
    except BaseException:
        connection.close()
        raise
    return connection


def open_database(files: Files) -> duckdb.DuckDBPyConnection:
    """Raises, with nothing changed, unless this version can go on with the store."""
    require_plain(files.folder)
    path = files.folder / FILE_NAME
    try:
        if not path.exists():
            if (files.folder / LOG_NAME).exists() or files.hold_history():
                raise StoreError(
                    f"The store {files.folder} has lost its {FILE_NAME}; restore a backup, or "
                    "move the folder aside to start afresh."
                )
            _build(path)
        elif _inspect(path, files) < len(migrations.STEPS):
            _build(path)
        return connect(path)
    except duckdb.Error as error:
        raise _refusal(path, error) from None
    except OSError as error:
        raise StoreUnwritable(files.folder, error.strerror) from None


def cause(error: Exception) -> str:
    """DuckDB's own words, cut to what fits inside a sentence."""
    first = re.split(r"\n|\. |!", str(error))[0]
    return re.sub(r"^[A-Za-z ]+ Error: ", "", first).rstrip(".")


def why_unwritable(error: Exception) -> str | None:
    """The system's reason, if the error comes from a disk that takes no more."""
    found = _UNWRITABLE.search(str(error))
    return found and found[0]


def shows_damage(error: Exception) -> bool:
    return bool(_DAMAGE.search(_without_paths(error)))


def _without_paths(error: Exception) -> str:
    """A folder's name may hold any word."""
    return re.sub(r'"[^"]*"', "", str(error))


def _inspect(path: Path, files: Files) -> int:
    """Returns the format. Read-only: merely opening a file for writing can change it."""
    with connect(path, read_only=True) as connection:
        version = migrations.format_of(connection)
        if version > len(migrations.STEPS):
            raise StoreError(
                f"The store {path.parent} has format {version}, from a newer ddotd than "
                f"this one, which reads up to {len(migrations.STEPS)}; upgrade ddotd."
            )
        [(used, last_run)] = connection.execute(
            """SELECT used_blocks * block_size, last_run FROM pragma_database_size(), store_state
               WHERE database_name = current_database()"""
        ).fetchall()
        if (size := path.stat().st_size) < used:
            raise StoreDamaged(path, "it has been cut short")
        if size <= _READ_WHOLE_BYTES:
            for (table,) in connection.execute("SHOW TABLES").fetchall():
                connection.execute(f"SELECT max(hash(COLUMNS(*))) FROM {table}").fetchall()
    # An id is on the disk before any file is named after it.
    run, file = files.newest()
    if run > last_run:
        why = f"it ends at run {last_run} though there is a {file}, as when {LOG_NAME} is lost"
        raise StoreDamaged(path, why)
    return version


def _build(path: Path) -> None:
    """Create or upgrade under another name, so that a crash leaves the old file or the new one.

    A transaction would not do: DuckDB cannot replay every change of schema from its log.
    """
    draft = path.with_name(_DRAFT_NAME)
    _remove(draft)
    try:
        if upgrading := path.exists():
            with connect(path) as connection:
                connection.execute("CHECKPOINT")
            shutil.copy(path, draft)
        with connect(draft) as connection:
            if not upgrading:
                migrations.start_empty(connection)
            migrations.migrate(connection)
            connection.execute("CHECKPOINT")
        draft.chmod(0o600)
        sync(draft)
        draft.replace(path)
        sync(path.parent)
    except duckdb.Error as error:
        if why_unwritable(error) or shows_damage(error):
            raise
        raise StoreError(
            f"Cannot bring the store {path.parent} to format {len(migrations.STEPS)} "
            f"({cause(error)}); it is unchanged, so go back to the previous ddotd."
        ) from None
    finally:
        _remove(draft)


def _remove(draft: Path) -> None:
    for leftover in draft.parent.glob(f"{draft.name}*"):
        with suppress(OSError):
            leftover.unlink()


def _refusal(path: Path, error: duckdb.Error) -> StoreError:
    text = _without_paths(error)
    if "Could not set lock" in text:
        return StoreError(
            f"Another program has {path} open; close it, and query `ddotd export` instead."
        )
    if reason := why_unwritable(error):
        return StoreUnwritable(path.parent, reason)
    if isinstance(error, duckdb.OutOfMemoryException):
        return StoreError(f"There is not enough memory to open {path} ({cause(error)}).")
    if "newer version of DuckDB" in text:
        return StoreError(f"{path} was written by a newer DuckDB; upgrade ddotd and DuckDB.")
    return StoreDamaged(path, cause(error))
