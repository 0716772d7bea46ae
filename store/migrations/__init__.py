"""The store's format, as the steps that lead to it. A released step is never edited."""

from collections.abc import Callable, Mapping
from importlib import resources

import duckdb

from ..files import Files
from .result_conversion import convert_results

Step = str | Callable[[duckdb.DuckDBPyConnection, Files], None]
"""SQL, or a function for what SQL cannot do."""

_FOLDER = resources.files(__name__)


def _steps_in(folder: str, functions: Mapping[str, Step]) -> list[Step]:
    """Return a folder's SQL files and these functions together, in the order of their names."""
    scripts = {
        file.name: file.read_text(encoding="utf-8")
        for file in (_FOLDER / folder).iterdir()
        if file.name.endswith(".sql")
    }
    steps = {**scripts, **functions}
    return [steps[name] for name in sorted(steps)]


# Entry n holds the steps that turn format n into format n + 1.
FORMATS: list[list[Step]] = [
    [(_FOLDER / "format_1.sql").read_text(encoding="utf-8")],
    _steps_in("format_2", {"20_results": convert_results}),
]


def format_of(connection: duckdb.DuckDBPyConnection) -> int:
    """Return the format of an open database."""
    return connection.execute("SELECT format FROM store_state").fetchall()[0][0]


def start_empty(connection: duckdb.DuckDBPyConnection) -> None:
    """Make a new database format 0. Every format keeps this table, since it is read first."""
    connection.execute("CREATE TABLE store_state AS SELECT 0 AS format, 0::BIGINT AS last_run")


def migrate(connection: duckdb.DuckDBPyConnection, files: Files) -> None:
    """Bring a database to the present format. Steps may add files, but change no others."""
    for steps in FORMATS[format_of(connection) :]:
        for step in steps:
            if isinstance(step, str):
                connection.execute(step)
            else:
                step(connection, files)
    connection.execute("UPDATE store_state SET format = ?", [len(FORMATS)])
