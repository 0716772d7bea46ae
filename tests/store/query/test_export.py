"""The exported tables, and the examples that the docs give for them and for `sql`."""

import re
from contextlib import closing
from pathlib import Path

import duckdb
import polars as pl
import pytest

from ddotd.monitors.core.errors import InputError
from ddotd.monitors.diagnosis.diagnosis import Diagnosis
from ddotd.store.store import Store
from tests.embedded import recording
from tests.store.samples import RUNS, add, contents, named, query

PAGE = (Path(__file__).parents[3] / "docs" / "query.md").read_text(encoding="utf-8")


@pytest.fixture
def store(folder):
    with closing(Store(folder)) as store:
        yield store


def exported(store, target):
    names = store.export(target)
    return {Path(name).stem: pl.read_parquet(target / name, glob=False) for name in names}


def test_the_tables_are_as_documented_with_or_without_runs_and_the_same_in_sql(
    store, empty, tmp_path
):
    rows = re.findall(r"^\| `(\w+)` \|[^|]+\| (`.+`) \|$", PAGE, re.M)
    documented = {table: re.findall(r"`(\w+)`", columns) for table, columns in rows}
    full = exported(store, tmp_path / "the lab's [tables]")
    assert {name: table.columns for name, table in full.items()} == documented
    in_sql = "SELECT table_name, list(column_name ORDER BY ordinal_position)"
    assert dict(query(store, f"{in_sql} FROM information_schema.columns GROUP BY 1")) == documented
    for name, table in exported(empty, tmp_path / "nothing").items():
        assert (table.height, table.schema) == (0, full[name].schema)
    heights = {name: full[name].height for name in ("runs", "readout", "pairs")}
    assert heights == {"runs": RUNS, "readout": 6 * RUNS, "pairs": 30 * RUNS}
    keys = ["device", "started_at", "run", "source", "target", "strength", "stderr"]
    links = full["links"].filter(kind="crosstalk")
    assert links.join(full["pairs"], on=keys).height == links.height > RUNS
    assert [2, 3] in full["alerts"].filter(name="ClusterChanged")["qubits"].to_list()
    assert full["alert_changes"]["alert"].to_list() == full["alerts"]["id"].to_list()
    [baseline] = full["baselines"].filter(kind="crosstalk", qubits=[0, 1], prepared=1)["baseline"]
    assert baseline == pytest.approx(0.1, abs=0.02)


def test_the_documented_queries_find_what_was_planted(store, tmp_path):
    reset = Diagnosis("reset", (4,), (), 0.04, 0.005, "It is left in 1.", "Wait longer.")
    add(store, recording(0, [4]), "other", diagnoses=(reset,))
    examples = re.findall(r"```sql\n(.+?)```", PAGE, re.S)
    days, weak, unsteady, clusters, reasons, causes = (query(store, sql) for sql in examples)
    [(_, *effects)] = days
    assert effects == pytest.approx([0.15 * 3 / RUNS] * 2, abs=0.02)
    assert [row[:2] for row in weak] == [[0, 1], [2, 3]]
    assert unsteady[0][:2] == ["lab", 3]
    assert [row[1] for row in clusters] == [[0, 1], [2, 3]]
    assert clusters[0][-1] == RUNS > clusters[1][-1]
    assert ["crosstalk", [2, 3], "fired"] in [row[2:5] for row in reasons]
    assert causes == [["other", "reset", [4], 1, 0.04]]

    store.export(tmp_path / "tables")
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
        sql = examples[0].replace("FROM pairs", f"FROM '{tmp_path}/tables/pairs.parquet'")
        connection.execute("SET TimeZone = 'UTC'")
        assert list(connection.execute(sql).fetchone()[1:]) == pytest.approx(effects)


def test_a_second_export_replaces_its_tables_and_nothing_else(store, tmp_path):
    target = tmp_path / "tables"
    first = exported(store, target)
    (target / "notes.txt").write_text("mine")
    pl.DataFrame({"mine": [1]}).write_parquet(target / "mine.parquet")
    (target / "runs.parquet").chmod(0o644)
    # Version 0.1.0 wrote fewer columns, and no mark.
    first["readout"].drop("leakage", "separation").write_parquet(target / "readout.parquet")
    (target / ".ddotd-export-killed").mkdir()
    before = contents(target)
    add(store, recording(9))

    second = exported(store, target)
    assert (second["runs"].height, second["readout"].height) == (RUNS + 1, 6 * (RUNS + 1))
    after = contents(target)
    assert after.keys() == {path.name for path in target.iterdir()} == before.keys()
    assert [after[name] == before[name] for name in ("notes.txt", "mine.parquet")] == [True] * 2
    assert (target / "runs.parquet").stat().st_mode & 0o777 == 0o644


@pytest.mark.parametrize("is_parquet", [True, False])
def test_a_users_file_with_a_tables_name_is_not_replaced(store, tmp_path, is_parquet):
    path = tmp_path / "tables" / "runs.parquet"
    path.parent.mkdir()
    path.write_text("mine")
    if is_parquet:
        pl.DataFrame({"run": [1]}).write_parquet(path)
    before = contents(path.parent)
    with pytest.raises(InputError, match=r"runs\.parquet exists already"):
        store.export(path.parent)
    assert contents(path.parent) == before


def test_names_are_exported_as_text_and_numbers_beside_them_too(empty, tmp_path):
    add(empty, named(recording(0, 2), ["A1", "0_1"]), "chip")
    add(empty, recording(0, 2), "lab")
    tables = exported(empty, tmp_path / "tables")
    assert (
        set(tables["readout"]["qubit"]) == set(tables["pairs"]["source"]) == {"A1", "0_1", "0", "1"}
    )
