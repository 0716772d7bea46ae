"""Runs one query from a user, as a program of its own that can be limited and killed.

It reads a request as JSON on standard input, and writes the answer as JSON on standard output.
For a query that is refused or wrong it writes the reason instead, and exits with status 2.
It imports nothing of ddotd, so that it starts quickly.
"""

import json
import os
import resource
import signal
import sys
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from typing import Any, TypedDict

import duckdb
from pydantic_core import to_json

REFUSED = 2

# The others read files, change settings, or run SQL that is given as text.
_TABLE_FUNCTIONS = {
    "duckdb_columns",
    "duckdb_functions",
    "duckdb_tables",
    "duckdb_views",
    "generate_series",
    "json_each",
    "json_tree",
    "range",
    "repeat",
    "unnest",
}
_ROWS_AT_ONCE = 2048
# The process may take this much beyond DuckDB's limit, which does not count all that it allocates.
_SPARE_BYTES = 512 << 20


class Request(TypedDict):
    """What the program reads on standard input. The last three keys are its limits."""

    query: str
    views: dict[str, str]
    """The SELECT behind each table that the query may use."""
    paths: list[str]
    """The only files that may be read."""
    settings: dict[str, str | bool | int | float | list[str]]
    """DuckDB's configuration."""
    seconds: float
    memory_bytes: int
    answer_bytes: int


class Refusal(Exception):
    """Why the query gets no answer, as a sentence for the user."""


def main() -> None:
    request: Request = json.load(sys.stdin)
    _limit_process(request["seconds"], request["memory_bytes"])
    with _connect(request) as connection:
        try:
            _require_read_only(connection, request["query"])
            sys.stdout.buffer.writelines(_answer(connection, request))
            return
        except (duckdb.OutOfMemoryException, MemoryError):
            reason = (
                f"The query needs more than {request['memory_bytes'] >> 20} MB of memory; narrow "
                "it down, or run it on the files of `ddotd export`."
            )
        except duckdb.PermissionException:
            reason = "A query reads only the store's tables, not files; SHOW TABLES lists them."
        except (duckdb.Error, Refusal, RecursionError, ValueError, OverflowError) as error:
            reason = str(error)
    sys.stdout.buffer.write(reason.encode(errors="replace"))
    sys.exit(REFUSED)


def _limit_process(seconds: float, memory_bytes: int) -> None:
    # The alarm ends this process even if its parent has died.
    signal.alarm(int(seconds) + 5)
    limits = {
        resource.RLIMIT_DATA: memory_bytes + _SPARE_BYTES,
        resource.RLIMIT_FSIZE: 0,
        resource.RLIMIT_CORE: 0,
    }
    for kind, limit in limits.items():
        # A stricter limit may be in force already, and not every system has each.
        with suppress(ValueError, OSError):
            resource.setrlimit(kind, (limit, limit))
    with suppress(OSError):
        os.nice(10)


def _connect(request: Request) -> duckdb.DuckDBPyConnection:
    """Return a database in memory that has the views, and can reach nothing but their files."""
    limits = {"memory_limit": f"{request['memory_bytes']}B", "temp_directory": ""}
    connection = duckdb.connect(config=request["settings"] | limits)
    connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
    for name, query in request["views"].items():
        connection.execute(f"CREATE VIEW {name} AS {query}")
    connection.execute("SET allowed_paths = ?", [request["paths"]])
    connection.execute("SET enable_external_access = false; SET lock_configuration = true")
    return connection


def _require_read_only(connection: duckdb.DuckDBPyConnection, query: str) -> None:
    """Raise unless DuckDB's own parser finds one SELECT, with harmless table functions only."""
    [(text,)] = connection.execute("SELECT json_serialize_sql(?)", [query]).fetchall()
    tree = json.loads(text)
    if tree["error"] and tree["error_type"] == "parser":
        raise Refusal(f"The query is not valid SQL: {tree['error_message']}.")
    if tree["error"] or len(tree["statements"]) != 1:
        raise Refusal(
            "The history can only be read; give one SELECT, DESCRIBE, SUMMARIZE or SHOW TABLES. "
            "A PIVOT must list its values with IN."
        )
    for node in _nodes(tree):
        if node.get("type") == "TABLE_FUNCTION":
            name = node["function"].get("function_name", "").lower()
            if name not in _TABLE_FUNCTIONS:
                raise Refusal(
                    f"A query cannot call {name}, and reads only the store's tables; "
                    "SHOW TABLES lists them."
                )


def _nodes(tree: object) -> Iterator[dict[str, Any]]:
    """Yield every object in a JSON value."""
    pending = [tree]
    while pending:
        node = pending.pop()
        if isinstance(node, dict):
            yield node
            pending.extend(node.values())
        elif isinstance(node, list):
            pending.extend(node)


def _answer(connection: duckdb.DuckDBPyConnection, request: Request) -> list[bytes]:
    """Return the pieces of the answer's JSON. Nothing is written until all of it is known."""
    connection.execute(request["query"])
    columns = [{"name": name, "type": str(kind)} for name, kind, *_ in connection.description]
    has_decimals = any("DECIMAL" in column["type"] for column in columns)
    batches = []
    size = 0
    while rows := connection.fetchmany(_ROWS_AT_ONCE):
        values = _decimals_as_floats(rows) if has_decimals else rows
        batch = to_json(values, inf_nan_mode="null", bytes_mode="hex", fallback=str)
        batches.append(batch[1:-1])
        if (size := size + len(batch)) > request["answer_bytes"]:
            raise Refusal(
                f"The answer is larger than {request['answer_bytes'] >> 20} MB; add a LIMIT or a "
                "GROUP BY, or use `ddotd export`."
            )
    return [b'{"columns":', to_json(columns), b',"rows":[', b",".join(batches), b"]}"]


def _decimals_as_floats(value: object) -> object:
    """In SQL a number such as 0.5 is a DECIMAL, which would become text in JSON."""
    if isinstance(value, list | tuple):
        return [_decimals_as_floats(item) for item in value]
    if isinstance(value, dict):
        return {key: _decimals_as_floats(item) for key, item in value.items()}
    return float(value) if isinstance(value, Decimal) else value


if __name__ == "__main__":
    main()
