"""Makes the database ready for use: created, checked for damage, and in the present format."""

import logging
import shutil
from contextlib import suppress
from pathlib import Path

import duckdb

from ..monitors.core.errors import InputError
from . import migrations
from .engine import SETTINGS, cause, literal, shows_damage, why_unwritable, without_paths
from .errors import StoreDamaged, StoreError, StoreUnwritable
from .files import RUN_FOLDERS, Files, sync

logger = logging.getLogger(__name__)

FILE_NAME = "history.duckdb"
LOG_NAME = f"{FILE_NAME}.wal"
CATALOG = "store"
# A checkpoint rewrites whole row groups while writers wait, so they are kept small.
ATTACH_OPTIONS = "ROW_GROUP_SIZE 8192"

_DRAFT_NAME = "new.duckdb"
_SETTINGS = SETTINGS | {"checkpoint_threshold": "4MB"}
# Up to this size, reading everything adds little to the start.
_READ_WHOLE_BYTES = 24 << 20


def require_usable_path(folder: Path) -> None:
    """Raise `InputError` for a path with a question mark, which DuckDB takes for a URL's query."""
    if "?" in str(folder.absolute()):
        raise InputError(
            f"A store's path cannot hold a question mark, as {folder} does; rename it."
        )


def spill_folder(path: Path) -> Path:
    """Return where DuckDB keeps what does not fit in memory, for the database at `path`."""
    return path.with_name(f"{path.name}.tmp")


def connect(path: Path, *, read_only: bool = False) -> duckdb.DuckDBPyConnection:
    """Open a database file as the catalog `CATALOG`, which each cursor must `USE` again.

    The file is attached, because only ATTACH takes a size for row groups.
    """
    connection = duckdb.connect(config=_SETTINGS | {"temp_directory": str(spill_folder(path))})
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
    """Open the store's database, after creating or upgrading it if need be.

    Raises `StoreError`, with nothing changed, unless this version can go on with the store.
    """
    require_usable_path(files.folder)
    path = files.folder / FILE_NAME
    try:
        if not path.exists():
            _require_no_history(files)
            _build(path, files)
        elif (found := _inspect(path, files)) < len(migrations.FORMATS):
            _upgrade(path, files, found)
        return connect(path)
    except duckdb.Error as error:
        raise _refusal(path, error) from None
    except OSError as error:
        raise StoreUnwritable(files.folder, error.strerror) from None


def has_older_format(files: Files) -> bool:
    """Whether an existing database is out of date. Raises `StoreError` if it cannot be used."""
    path = files.folder / FILE_NAME
    try:
        return _inspect(path, files) < len(migrations.FORMATS)
    except duckdb.Error as error:
        raise _refusal(path, error) from None


def _require_no_history(files: Files) -> None:
    newest_run, _ = files.newest()
    if newest_run or (files.folder / LOG_NAME).exists():
        raise StoreError(
            f"The store {files.folder} has lost its {FILE_NAME}; restore a backup, or "
            "move the folder aside to start afresh."
        )


def _inspect(path: Path, files: Files) -> int:
    """Look for damage and return the format. Read-only: opening for writing can change a file."""
    with connect(path, read_only=True) as connection:
        found = migrations.format_of(connection)
        if found > len(migrations.FORMATS):
            raise StoreError(
                f"The store {path.parent} has format {found}, from a newer ddotd than "
                f"this one, which reads up to {len(migrations.FORMATS)}; upgrade ddotd."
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
    # A run's id is committed before any file is named after it.
    run, file = files.newest()
    if run > last_run:
        why = f"it ends at run {last_run} though there is a {file}, as when {LOG_NAME} is lost"
        raise StoreDamaged(path, why)
    return found


def _upgrade(path: Path, files: Files, old_format: int) -> None:
    """Progress is logged as warnings, which commands show too. A failure gives its space back."""
    new_format = len(migrations.FORMATS)
    logger.warning(
        "Upgrading the store %s from format %d to %d.", files.folder, old_format, new_format
    )
    before = set(files.by_run(*RUN_FOLDERS))
    database = path.stat().st_ino
    try:
        _build(path, files)
    except Exception:
        # Once the new database is in place, it needs the new files.
        if path.stat().st_ino == database:
            for _, name in set(files.by_run(*RUN_FOLDERS)) - before:
                files.remove(name)
        raise
    logger.warning("The store now has format %d.", new_format)


def _build(path: Path, files: Files) -> None:
    """Create or upgrade under another name, so that a crash leaves the old file or the new one.

    A transaction would not do: DuckDB cannot replay every change of schema from its log.
    """
    draft = path.with_name(_DRAFT_NAME)
    _remove_draft(draft)
    try:
        if upgrading := path.exists():
            with connect(path) as connection:
                connection.execute("CHECKPOINT")
            shutil.copy(path, draft)
        with connect(draft) as connection:
            if not upgrading:
                migrations.start_empty(connection)
            migrations.migrate(connection, files)
            connection.execute("CHECKPOINT")
        draft.chmod(0o600)
        sync(draft)
        draft.replace(path)
        sync(path.parent)
    except duckdb.Error as error:
        if why_unwritable(error) or shows_damage(error):
            raise
        raise StoreError(
            f"Cannot bring the store {path.parent} to format {len(migrations.FORMATS)} "
            f"({cause(error)}); it is unchanged, so go back to the previous ddotd."
        ) from None
    finally:
        _remove_draft(draft)


def _remove_draft(draft: Path) -> None:
    for leftover in draft.parent.glob(f"{draft.name}*"):
        with suppress(OSError):
            leftover.unlink()


def _refusal(path: Path, error: duckdb.Error) -> StoreError:
    """Return the error that explains to a user why DuckDB could not open the file."""
    text = without_paths(error)
    if "Could not set lock" in text:
        return StoreError(f"Another program has {path} open; close it, and use `ddotd sql`.")
    if reason := why_unwritable(error):
        return StoreUnwritable(path.parent, reason)
    if isinstance(error, duckdb.OutOfMemoryException):
        return StoreError(f"There is not enough memory to open {path} ({cause(error)}).")
    if "newer version of DuckDB" in text:
        return StoreError(f"{path} was written by a newer DuckDB; upgrade ddotd and DuckDB.")
    return StoreDamaged(path, cause(error))
