"""What a query can see, and what it cannot do."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import httpx
import pytest

from ddotd.monitors.core.errors import InputError
from ddotd.store import pair_files
from ddotd.store.query.sql import Limits
from ddotd.store.query.tables import TABLES
from ddotd.store.store import Store
from tests.embedded import recording
from tests.harness import pair, simulated
from tests.store.samples import RUNS, add, contents, merge, named, query

ENDLESS = "SELECT sum(hash(range)) FROM range(1e15::BIGINT)"


@pytest.fixture(scope="module")
def store(original, tmp_path_factory):
    """A store whose path would be a pattern, and a Hive partition, to DuckDB."""
    folder = tmp_path_factory.mktemp("sql") / "it's [a]* run=7"
    with closing(Store(shutil.copytree(original / "data", folder))) as store:
        yield store


def test_every_pair_of_every_run_is_there_with_the_figures_of_the_history(store):
    [(rows, runs)] = query(store, "SELECT count(*), count(DISTINCT run) FROM pairs")
    assert (rows, runs) == (30 * RUNS, RUNS)
    columns = ["run", "effect_0", "effect_1", "strength", "stderr"]
    sql = f"SELECT {', '.join(columns)} FROM Pairs WHERE source = 2 AND target = 3 ORDER BY run"
    series = store.history.pair_series("lab", 2, 3)
    assert query(store, sql) == [[point[name] for name in columns] for point in series]


def test_only_the_public_tables_exist(store):
    assert {name for (name,) in query(store, "SHOW TABLES")} == {*TABLES, "pairs"}
    with pytest.raises(InputError, match="outbox does not exist"):
        store.query("FROM outbox")


def test_values_become_plain_json_and_columns_have_types(store):
    answer = json.loads(
        store.query(
            """SELECT [0.5] AS decimals, 'nan'::DOUBLE AS nan, min(started_at) AS time,
                      min(qubit) AS qubit FROM readout"""
        )
    )
    assert answer["rows"] == [[[0.5], None, "2026-01-01T00:00:00Z", 0]]
    assert answer["columns"][-1] == {"name": "qubit", "type": "INTEGER"}
    assert json.loads(store.query("SELECT 1 AS one WHERE false"))["rows"] == []


@pytest.mark.parametrize(
    ("sql", "reason"),
    [
        ("DELETE FROM runs", "only be read"),
        ("SELECT 1; DROP VIEW runs", "only be read"),
        ("COPY runs TO '{folder}/out.csv'", "only be read"),
        ("EXPLAIN ANALYZE COPY runs TO '{folder}/out.csv'", "only be read"),
        ("ATTACH '{folder}/history.duckdb'", "only be read"),
        ("LOAD json", "only be read"),
        ("SET memory_limit = '9GB'", "only be read"),
        ("", "only be read"),
        ("SELECT (SELECT content FROM read_text('{folder}/token'))", "cannot call read_text"),
        ("FROM query('FROM runs')", "cannot call query"),
        ("FROM enable_logging()", "cannot call enable_logging"),
        ("FROM '{outside}'", "not files"),
        ("SELEC 1", "not valid SQL"),
        ("SELECT nothing_at_all FROM runs", "nothing_at_all"),
    ],
)
def test_all_but_reading_the_tables_is_refused(store, sql, reason, tmp_path):
    outside = tmp_path / "outside.csv"
    outside.write_text("a\n1\n")
    before = contents(store.files.folder)
    with pytest.raises(InputError, match=reason):
        store.query(sql.format(folder=str(store.files.folder).replace("'", "''"), outside=outside))
    assert contents(store.files.folder) == before


@pytest.mark.parametrize(
    ("sql", "limits", "reason"),
    [
        (ENDLESS, Limits(seconds=1), "more than 1 s"),
        ("SELECT list(range) FROM range(1e9::BIGINT)", Limits(memory_bytes=64 << 20), "64 MB of"),
        ("SELECT length(repeat('x', 3000000000))", Limits(memory_bytes=64 << 20), "64 MB of"),
        ("FROM range(1e12::BIGINT)", Limits(answer_bytes=1 << 20), "larger than 1 MB"),
    ],
)
def test_a_query_is_stopped_at_each_limit(store, sql, limits, reason):
    with pytest.raises(InputError, match=reason):
        store.query(sql, limits)
    store.require_writable()


def test_runs_are_stored_and_merged_while_a_query_reads_their_files(empty, monkeypatch):
    monkeypatch.setattr(pair_files, "RUNS_PER_FILE", 2)
    add(empty, recording(0))
    with ThreadPoolExecutor() as pool:
        counting = pool.submit(query, empty, "SELECT count(*) FROM pairs")
        add(empty, recording(1))
        merge(empty)
        assert counting.result() in ([[30]], [[60]])
    assert query(empty, "SELECT count(*) FROM pairs") == [[60]]


def test_numbers_and_names_both_work_in_one_store(empty):
    measured = recording(0, 3, crosstalk=[pair(0, 1, 0.2)])
    names = ["A1", "0_1", "B"]
    add(empty, named(measured, names), "chip", clusters=[{"id": 1, "qubits": names[:2]}])
    assert query(empty, "SELECT DISTINCT typeof(source) FROM pairs") == [["VARCHAR"]]
    add(empty, named(measured, [2, 1, 10]), "lab", clusters=[{"id": 1, "qubits": [1, 2]}])
    sql = """SELECT (SELECT list(target ORDER BY target) FROM pairs WHERE source = 2),
                    (SELECT list(target ORDER BY target) FROM pairs WHERE source = 'A1'),
                    (SELECT list(device) FROM readout WHERE qubit = 1),
                    (SELECT list([source, target] ORDER BY run) FROM links),
                    (SELECT list(qubits) FROM clusters WHERE list_contains(qubits, 2))"""
    assert query(empty, sql) == [
        [[1, 10], ["0_1", "B"], ["lab"], [["A1", "0_1"], [2, 1]], [[1, 2]]]
    ]


def test_the_command_works_with_and_without_the_daemon_and_the_route_needs_the_token(lab):
    lab.configure(simulated(qubits=3))
    lab.start().run_now()
    sql = "SELECT qubit, qubit, device FROM readout ORDER BY 1"
    expected = [{"qubit": qubit, "qubit_1": qubit, "device": "lab"} for qubit in range(3)]
    with_daemon = lab.ddotd("sql", sql, "--json").stdout
    assert list(map(json.loads, with_daemon.splitlines())) == expected
    assert "only be read" in lab.ddotd("sql", "DELETE FROM runs", status=2).stderr
    assert httpx.post(f"{lab.url}/api/v1/sql", content=sql, trust_env=False).status_code == 401
    lab.stop()
    assert lab.ddotd("sql", sql).stdout.splitlines()[-1].split() == ["2", "2", "lab"]
