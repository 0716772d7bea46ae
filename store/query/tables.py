"""The tables that `sql` and `export` offer. The store's own tables may change; these only grow.

To offer another, add its query to `TABLES` and describe it in docs/query.md.
"""

import glob
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from ..database import Database
from ..engine import literal
from ..pair_files import ESTIMATES
from ..tables.pairs import FileSet

LabelType = Literal["INTEGER", "VARCHAR", "VARIANT"]
"""A label's type in SQL. A VARIANT holds a number or a name, and compares with either."""

PAIRS = "pairs"

# Text columns with these names hold labels, and get the label type that suits the store.
_LABEL_COLUMNS = ("qubit", "source", "target")
_LABEL_LIST_COLUMNS = ("qubits", "sources", "neighbours")


def _by_run(table: str, columns: str = "") -> str:
    """Return a query for a table that has a `run` column, with each run's device and time."""
    return f"""SELECT device, started_at, {columns or f"{table}.*"}
               FROM {table} JOIN results USING (run)"""


def _split(column: str) -> str:
    return f"regexp_extract_all({column}, '[^ ]+')"


TABLES = {
    "runs": """
        SELECT id AS run, runs.device, runs.trigger, state, note, created_at, started_at, ended_at,
               qubits, circuits, shots, calibrated_at, model_error,
               coalesce(excluded, false) AS excluded, unusable, rep_delay,
               warnings::JSON::VARCHAR[] AS warnings
        FROM runs LEFT JOIN results ON run = id ORDER BY id""",
    "readout": _by_run("readout"),
    "links": _by_run("links"),
    "clusters": """
        SELECT device, started_at, run, item.id AS cluster, item.qubits, item.neighbours
        FROM (SELECT device, started_at, run, unnest(from_json(clusters,
            '[{"id": "INTEGER", "qubits": ["VARCHAR"], "neighbours": ["VARCHAR"]}]')) AS item
            FROM results)""",
    "diagnoses": _by_run(
        "diagnoses",
        f"""run, kind, {_split("diagnoses.qubits")} AS qubits, {_split("sources")} AS sources,
            size, stderr, summary, advice""",
    ),
    "coherence_bounds": _by_run("coherence_bounds"),
    "decisions": _by_run("decisions"),
    "baselines": """
        SELECT device, item.subject.kind, item.subject.qubits,
               if(len(item.levels) > 1, place - 1, NULL)::TINYINT AS prepared, baseline
        FROM (SELECT name AS device, unnest(from_json(baselines,
            '[{"subject": {"kind": "VARCHAR", "qubits": ["VARCHAR"]}, "levels": ["DOUBLE"]}]'))
            AS item FROM devices),
            unnest(item.levels) WITH ORDINALITY AS levels(baseline, place)""",
    "acceptances": """
        SELECT device, accepted_at, after_run, alert, cause.kind, cause.qubits
        FROM (SELECT *, unnest(from_json(coalesce(causes, '[null]'),
            '[{"kind": "VARCHAR", "qubits": ["VARCHAR"]}]')) AS cause FROM acceptances)
        ORDER BY accepted_at""",
    "alerts": """
        SELECT id, device, body->>'name' AS name, body->>'severity' AS severity,
               body->>'$.qubits[*]' AS qubits, body->>'summary' AS summary,
               (body->>'since')::TIMESTAMPTZ AS since, fired_at, resolved_at,
               body->>'resolution' AS resolution
        FROM alerts ORDER BY fired_at""",
    "alert_changes": """
        SELECT device, started_at, run, item.id AS alert, item.name, item.state, item.qubits,
               item.summary
        FROM (SELECT device, started_at, run, unnest(from_json(alerts,
            '[{"id": "VARCHAR", "name": "VARCHAR", "state": "VARCHAR", "qubits": ["VARCHAR"],
               "summary": "VARCHAR"}]')) AS item
            FROM results)""",
    "jobs": """
        SELECT device, run, token, job_id, state, seen, unit, reserved, charged,
               created_at, ended_at
        FROM jobs ORDER BY run, first_circuit""",
}


def label_type(database: Database) -> LabelType:
    """Return INTEGER for a store of numbered qubits, VARCHAR for named ones, VARIANT for both."""
    return database.value(
        """SELECT CASE WHEN NOT has_names THEN 'INTEGER' WHEN NOT has_numbers THEN 'VARCHAR'
                  ELSE 'VARIANT' END FROM store_state"""
    )


def file_label_type(labels: LabelType) -> LabelType:
    """Return the label type for Parquet files. Few programs read a VARIANT, so it becomes text."""
    return "VARCHAR" if labels == "VARIANT" else labels


def with_label_type(database: Database, table: str, source: str, labels: LabelType) -> str:
    """Return a query that gives the labels this type. `source` has the table's rows, as text."""
    columns = []
    for column in database.rows(f"DESCRIBE {TABLES[table]}"):
        name = f'"{column["column_name"]}"'
        if column["column_name"] in _LABEL_COLUMNS and column["column_type"] == "VARCHAR":
            columns.append(f"{_as_label(name, labels)} AS {name}")
        elif column["column_name"] in _LABEL_LIST_COLUMNS and column["column_type"] == "VARCHAR[]":
            columns.append(f"[{_as_label('label', labels)} FOR label IN {name}] AS {name}")
        else:
            columns.append(name)
    return f"SELECT {', '.join(columns)} FROM {source}"


def write_table(
    database: Database, table: str, path: Path, labels: LabelType, *, empty: bool = False
) -> None:
    """Write one of `TABLES` as a Parquet file; with `empty`, only its columns."""
    query = with_label_type(database, table, f"({TABLES[table]})", file_label_type(labels))
    database.rows(copy_statement(f"{query} LIMIT 0" if empty else query, path))


def copy_statement(query: str, path: Path) -> str:
    """Return the SQL that writes a query's rows as a Parquet file, marked as written by ddotd."""
    return f"""COPY ({query}) TO {literal(path)}
               (FORMAT parquet, COMPRESSION zstd, KV_METADATA {{written_by: 'ddotd'}})"""


def read_files(paths: Sequence[Path]) -> str:
    """Return the SQL table function that reads these Parquet files, whatever their paths hold."""
    patterns = ", ".join(literal(glob.escape(str(path.absolute()))) for path in paths)
    return f"read_parquet([{patterns}], hive_partitioning = false)"


def pairs_query(file_sets: Sequence[FileSet], runs: Path, labels: LabelType) -> str:
    """Return the query for the `pairs` table. `runs` is a Parquet file of the `runs` table.

    Each device has a branch of its own, so that a filter on the device skips the others' files.
    """
    estimates = ", ".join(ESTIMATES)
    branches = [_pairs_of_device(files, labels) for files in file_sets]
    no_rows = f"""
        SELECT '' AS device, 0::BIGINT AS run, NULL::{labels} AS source, NULL::{labels} AS target,
               {", ".join(f"NULL::DOUBLE AS {name}" for name in ESTIMATES)} WHERE false"""
    # The join also hides the rows of runs that retention has removed. The last two columns are
    # STRENGTH and STRENGTH_STDERR of the estimators, in SQL.
    return f"""
        SELECT device, started_at, run, source, target, {estimates},
               greatest(abs(effect_0), abs(effect_1)) AS strength,
               if(coalesce(abs(effect_0), -1) >= coalesce(abs(effect_1), -1),
                  effect_0_stderr, effect_1_stderr) AS stderr
        FROM ({" UNION ALL ".join(branches) or no_rows})
        JOIN (SELECT run, started_at FROM {read_files([runs])}) USING (run)"""


def _pairs_of_device(files: FileSet, labels: LabelType) -> str:
    columns = f"{literal(files.device)} AS device, run, {', '.join(ESTIMATES)}"
    if labels != "VARIANT":
        return f"""SELECT {columns}, source::{labels} AS source, target::{labels} AS target
                   FROM {read_files(files.paths)}"""
    # A filter on a cast to VARIANT reads every row. One on a joined table skips most of each file.
    stored = (literal(label) if isinstance(label, str) else str(label) for label in files.labels)
    variants = f"""(SELECT stored, stored::VARIANT AS label
                    FROM unnest([{", ".join(stored)}]) AS labels(stored))"""
    return f"""SELECT {columns}, sources.label AS source, targets.label AS target
               FROM {read_files(files.paths)} AS pair
               JOIN {variants} AS sources ON sources.stored = pair.source
               JOIN {variants} AS targets ON targets.stored = pair.target"""


def _as_label(text: str, labels: LabelType) -> str:
    """Return SQL that converts a stored label. A plain cast would read the name 0_1 as 1."""
    if labels != "VARIANT":
        return f"{text}::{labels}"
    return f"if(regexp_full_match({text}, '[0-9]+'), {text}::INTEGER::VARIANT, {text}::VARIANT)"
