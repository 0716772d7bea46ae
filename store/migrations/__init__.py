"""The store's format, as the steps that lead to it. A released step is never edited."""

from importlib.resources import files

import duckdb

_FOLDER = files(__name__)
_FORMAT_2 = sorted((_FOLDER / "format_2").iterdir(), key=lambda file: file.name)

# Step n turns format n − 1 into format n.
STEPS = [
    (_FOLDER / "format_1.sql").read_text(encoding="utf-8"),
    "\n".join(file.read_text(encoding="utf-8") for file in _FORMAT_2 if file.name.endswith(".sql")),
]


def format_of(connection: duckdb.DuckDBPyConnection) -> int:
    return connection.execute("SELECT format FROM store_state").fetchall()[0][0]


def start_empty(connection: duckdb.DuckDBPyConnection) -> None:
    """Every format keeps this table, since it is read before any step is taken."""
    connection.execute("CREATE TABLE store_state AS SELECT 0 AS format, 0::BIGINT AS last_run")


def migrate(connection: duckdb.DuckDBPyConnection) -> None:
    for step in STEPS[format_of(connection) :]:
        connection.execute(step)
    connection.execute("UPDATE store_state SET format = ?", [len(STEPS)])
