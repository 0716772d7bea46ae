"""The DuckDB file: queries, transactions, and recovery after a failed write."""

import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import duckdb
import polars as pl

from . import engine, opening
from .errors import StoreDamaged, StoreError, StoreUnwritable
from .files import Files, make_private

Row = dict[str, Any]

_DISK_ERRORS = (
    duckdb.IOException,
    duckdb.FatalException,
    duckdb.TransactionException,
    duckdb.ConnectionException,
    duckdb.OutOfMemoryException,
)
# The sizes to which the cache of blocks is shrunk, one after the other. DuckDB refuses a size
# below what it cannot evict, such as rows that no checkpoint has written yet.
_SHRINK_STEPS = ("32MB", "8MB", "1MB")
# DuckDB keeps up to 400 bytes for each statement, outside its memory limit, until the file is
# closed. So the file is opened again after this many uses, which is about every 300 runs.
_REOPEN_AFTER_USES = 20_000
# The most statements that are kept parsed. A run needs about 60. Some have a run's id in their
# text, so without a limit the cache would grow forever.
_PARSED_STATEMENTS = 200
_POLL_SECONDS = 0.01
_IDLE_ATTEMPTS = 20


def id_list(ids: Iterable[int]) -> str:
    """Return ids as the right side of SQL's IN. As a parameter, a list would rule out pruning."""
    return f"({', '.join(str(int(number)) for number in ids) or 'NULL'})"


class Database:
    """The store's database, for use from any thread. One thread at a time writes.

    Trouble with the disk or the file raises `StoreError`. Table and column names are put into
    the SQL as they are, so they must come from the code, never from users.
    """

    def __init__(self, files: Files) -> None:
        self._path = files.folder / opening.FILE_NAME
        self._log = files.folder / opening.LOG_NAME
        self._write_lock = threading.RLock()
        self._connection_lock = threading.Lock()
        # Holds the cursor of this thread's open snapshot or transaction.
        self._local = threading.local()
        self._open_cursors: set[duckdb.DuckDBPyConnection] = set()
        self._parsed: dict[str, duckdb.Statement] = {}
        self._uses = 0
        self._closed = False
        self._failed = False
        self._damage: str | None = None
        self._connection: duckdb.DuckDBPyConnection | None = opening.open_database(files)
        make_private(files.folder, self._path, self._log)

    def rows(self, sql: str, *parameters: Any) -> list[Row]:
        """Run a query and return all its rows."""
        with self._cursor() as cursor:
            found = self._run(cursor, sql, parameters)
            names = [column[0] for column in cursor.description]
        return [dict(zip(names, row, strict=True)) for row in found]

    def row(self, sql: str, *parameters: Any) -> Row | None:
        """Return the first row, or None."""
        return next(iter(self.rows(sql, *parameters)), None)

    def value(self, sql: str, *parameters: Any) -> Any:
        """Return the first column of the first row, or None."""
        return next(iter((self.row(sql, *parameters) or {}).values()), None)

    def frame(self, sql: str, *parameters: Any) -> pl.DataFrame:
        """Run a query and return its rows as a Polars frame."""
        with self._cursor() as cursor:
            return pl.DataFrame(cursor.sql(sql, params=parameters))

    def tables_with(self, column: str) -> list[str]:
        """Return the names of the tables that have this column."""
        rows = self.rows(
            """SELECT table_name FROM duckdb_columns()
               WHERE database_name = current_database() AND column_name = ?
                 AND table_oid IN (SELECT table_oid FROM duckdb_tables())
               ORDER BY table_name""",
            column,
        )
        return [row["table_name"] for row in rows]

    def execute(self, sql: str, *parameters: Any) -> None:
        """Run a statement that writes."""
        with self._write(), self._cursor() as cursor:
            self._run(cursor, sql, parameters)

    def insert(self, table: str, rows: Sequence[Mapping[str, Any]]) -> None:
        """Add a few rows, all with the same keys in the same order."""
        if rows:
            marks = ", ".join([f"({', '.join('?' * len(rows[0]))})"] * len(rows))
            values = [value for row in rows for value in row.values()]
            self.execute(f"INSERT INTO {table} ({', '.join(rows[0])}) VALUES {marks}", *values)

    def append(self, table: str, frame: pl.DataFrame) -> None:
        """Add a frame's rows. Columns are matched by name, and cast to the table's types."""
        if frame.is_empty():
            return
        with self._write(), self._cursor() as cursor:
            cursor.register("incoming", engine.ArrowStream(frame))
            self._run(cursor, f"INSERT INTO {table} BY NAME FROM incoming")
            cursor.unregister("incoming")

    def update(self, table: str, key: str, value: Any, changes: Mapping[str, Any]) -> None:
        """Set the columns in `changes` in the rows whose column `key` has this value."""
        columns = ", ".join(f"{name} = ?" for name in changes)
        self.execute(f"UPDATE {table} SET {columns} WHERE {key} = ?", *changes.values(), value)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Everything that this thread does inside is stored together or not at all."""
        with self._write(), self.snapshot():
            yield

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """This thread's reads all see one moment, while others go on writing."""
        if getattr(self._local, "cursor", None):
            yield
            return
        with self._cursor() as cursor:
            cursor.begin()
            self._local.cursor = cursor
            try:
                yield
                cursor.commit()
            finally:
                # Closing the cursor rolls back whatever was not committed.
                self._local.cursor = None

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Keep other threads from writing."""
        with self._write_lock:
            yield

    def wait_for_readers(self, seconds: float) -> bool:
        """Wait until the snapshots that are open now have ended. False if that takes too long."""
        deadline = time.monotonic() + seconds
        readers = self._open_cursors.copy()
        while readers := readers & self._open_cursors:
            if time.monotonic() > deadline:
                return False
            time.sleep(_POLL_SECONDS)
        return True

    def require_writable(self) -> None:
        """After a failure, raise `StoreError` until a write goes through again."""
        if self._failed:
            self.execute("UPDATE store_state SET format = format")
            self._failed = False

    def release_memory(self) -> None:
        """Evict the blocks that DuckDB has cached, and now and then reopen the file.

        Either would disturb another thread's query or checkpoint. So this waits briefly for the
        database to be idle, and otherwise does nothing.
        """
        for _ in range(_IDLE_ATTEMPTS):
            with self._connection_lock:
                if self._connection is None:
                    return
                if not self._open_cursors:
                    if self._is_due_to_reopen():
                        self._close_until_next_use(self._connection)
                    else:
                        self._evict(self._connection)
                    return
            time.sleep(_POLL_SECONDS)

    def close(self) -> None:
        """Close the file once the present write has ended. Any later use raises `StoreError`."""
        with self._write_lock, self._connection_lock:
            self._closed = True
            self._disconnect()

    def _run(
        self, cursor: duckdb.DuckDBPyConnection, sql: str, parameters: Sequence[Any] = ()
    ) -> list[tuple[Any, ...]]:
        """Run one statement. Parsing takes a fifth of a small query's time, so it is cached."""
        statement = self._parsed.get(sql)
        if statement is None:
            (statement,) = cursor.extract_statements(sql)
            if len(self._parsed) >= _PARSED_STATEMENTS:
                self._parsed.clear()
            self._parsed[sql] = statement
        return cursor.execute(statement, parameters).fetchall()

    def _is_due_to_reopen(self) -> bool:
        # Closing writes to the file, and opening would create an empty one if it had been moved.
        return self._uses >= _REOPEN_AFTER_USES and not self._failed and self._path.exists()

    def _close_until_next_use(self, connection: duckdb.DuckDBPyConnection) -> None:
        # The old instance must write nothing later, even if something keeps it alive. If the
        # checkpoint fails, the log still has every commit.
        for statement in ("PRAGMA disable_checkpoint_on_shutdown", f"CHECKPOINT {opening.CATALOG}"):
            with suppress(duckdb.Error):
                connection.execute(statement)
        self._disconnect()

    def _evict(self, connection: duckdb.DuckDBPyConnection) -> None:
        # Without a folder to spill to, only blocks that the file holds can be evicted.
        for setting in (
            "temp_directory = ''",
            *(f"memory_limit = '{limit}'" for limit in (*_SHRINK_STEPS, engine.MEMORY_LIMIT)),
            f"temp_directory = {engine.literal(opening.spill_folder(self._path))}",
        ):
            with suppress(duckdb.Error):
                connection.execute(f"SET {setting}")

    @contextmanager
    def _write(self) -> Iterator[None]:
        """Take the write lock. A database that has shown damage is still read, but not written."""
        with self._write_lock:
            if self._damage:
                raise StoreDamaged(self._path, self._damage)
            yield
            # DuckDB makes its log anew after each checkpoint, readable by all.
            make_private(self._log)

    @contextmanager
    def _cursor(self) -> Iterator[duckdb.DuckDBPyConnection]:
        """Threads that share a cursor get each other's answers, so each use has its own."""
        if cursor := getattr(self._local, "cursor", None):
            yield cursor
            return
        connection = None
        try:
            with self._connection_lock:
                connection = self._connect()
                cursor = connection.cursor()
                self._open_cursors.add(cursor)
                self._uses += 1
            try:
                self._run(cursor, f"USE {opening.CATALOG}")
                yield cursor
            finally:
                try:
                    cursor.close()
                finally:
                    self._open_cursors.discard(cursor)
        except duckdb.Error as error:
            self._handle_failure(error, connection)

    def _connect(self) -> duckdb.DuckDBPyConnection:
        """Return the connection, which is opened again if a failure has closed it."""
        if self._closed:
            raise StoreError("The store is closed, as ddotd is stopping.")
        if self._connection is None:
            self._connection = opening.connect(self._path)
        return self._connection

    def _handle_failure(
        self, error: duckdb.Error, connection: duckdb.DuckDBPyConnection | None
    ) -> None:
        """Raise the error in a user's terms, unless the work was stored in spite of it."""
        if engine.shows_damage(error):
            self._note_damage(engine.cause(error))
            raise StoreDamaged(self._path, engine.cause(error)) from None
        if connection and not isinstance(error, _DISK_ERRORS):
            raise error
        self._failed = True
        if connection:
            self._drop_if_dead(connection)
        # A commit stands even if the checkpoint after it found no room.
        if "COMMIT succeeded" in str(error):
            return
        if reason := engine.why_unwritable(error):
            raise StoreUnwritable(self._path.parent, reason) from None
        raise StoreError(f"Cannot use the store {self._path}: {engine.cause(error)}.") from None

    def _drop_if_dead(self, connection: duckdb.DuckDBPyConnection) -> None:
        """After a failed checkpoint DuckDB refuses all work until it is opened again."""
        with self._connection_lock:
            if self._connection is connection:
                try:
                    connection.execute("FROM store_state").fetchall()
                except duckdb.Error:
                    self._disconnect()

    def _note_damage(self, cause: str) -> None:
        self._failed = True
        self._damage = cause
        with self._connection_lock, suppress(duckdb.Error):
            if self._connection:
                self._connection.execute("PRAGMA disable_checkpoint_on_shutdown")

    def _disconnect(self) -> None:
        if self._connection is not None:
            with suppress(duckdb.Error):
                self._connection.close()
        self._connection = None
        self._uses = 0
