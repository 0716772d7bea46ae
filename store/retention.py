"""Removes what is older than the user wants to keep."""

from datetime import datetime, timedelta

from .database import Database, id_list
from .files import RAW_FOLDERS, Files
from .tables.latest import DESCRIBES_DEVICE, runs_in_use
from .tables.ledger import RUNS_WITH_UNFINISHED_JOBS

_KEEP_MESSAGES = timedelta(days=7)
# A run's rows go from every table with a `run` column but these. The ledger of jobs is small,
# and a budget's period may be longer than the history.
_TABLES_THAT_OUTLIVE_RUNS = ("jobs",)
# A first sweep of a long history must neither fill the memory nor hold up runs.
_RUNS_PER_TRANSACTION = 100

# Runs that are under way, or have a job that is not settled.
_UNSETTLED_RUNS = f"SELECT id FROM runs WHERE ended_at IS NULL UNION {RUNS_WITH_UNFINISHED_JOBS}"
# Those, and each device's newest run, are kept at any age.
_NEEDED_RUNS = f"""
    {_UNSETTLED_RUNS}
    UNION SELECT arg_max(run, (started_at, run)) FROM results
          WHERE {DESCRIBES_DEVICE} GROUP BY device"""


def remove_old_recordings(database: Database, files: Files, before: datetime) -> None:
    """Remove the recordings and replies of runs that ended before this time.

    Age counts from when a run was stored, so that an import of old files keeps them a while.
    """
    with database.snapshot():
        last = database.value("SELECT max(id) FROM runs WHERE ended_at < ?", before) or 0
        rows = database.rows(
            f"SELECT id FROM runs WHERE id <= ? AND (ended_at >= ? OR id IN ({_NEEDED_RUNS}))",
            last,
            before,
        )
    # An import that crashed can leave a file without a run. Listing the runs to keep, and not
    # those to remove, gets rid of such files too.
    kept = {row["id"] for row in rows}
    for run, name in files.by_run(*RAW_FOLDERS):
        if run <= last and run not in kept:
            files.remove(name)


def remove_old_history(database: Database, files: Files, before: datetime) -> None:
    """Remove the runs that started, and the alerts that resolved, before this time.

    A run stays for as long as the device's model takes some qubit's figures from it.
    """
    devices = [row["name"] for row in database.rows("SELECT name FROM devices")]
    in_use = {run for device in devices for run in runs_in_use(database, device)}
    sql = f"""SELECT id FROM runs LEFT JOIN results ON run = id
              WHERE coalesce(started_at, ended_at) < ? AND id NOT IN ({_NEEDED_RUNS})"""
    if old := [row["id"] for row in database.rows(sql, before) if row["id"] not in in_use]:
        _remove_runs(database, files, old)
    database.execute("DELETE FROM alerts WHERE resolved_at < ?", before)


def _remove_runs(database: Database, files: Files, runs: list[int]) -> None:
    removed = set(runs)
    for run, name in files.by_run(*RAW_FOLDERS):
        if run in removed:
            files.remove(name)
    tables = [name for name in database.tables_with("run") if name not in _TABLES_THAT_OUTLIVE_RUNS]
    for start in range(0, len(runs), _RUNS_PER_TRANSACTION):
        batch = id_list(runs[start : start + _RUNS_PER_TRANSACTION])
        with database.transaction():
            database.execute(f"DELETE FROM runs WHERE id IN {batch}")
            for table in tables:
                database.execute(f"DELETE FROM {table} WHERE run IN {batch}")


def remove_unneeded_circuits(database: Database) -> None:
    """Remove the circuits of settled runs, whose recordings hold them too.

    A paid run that failed has no recording, and its provider's reply makes no sense without them.
    """
    database.execute(
        f"""DELETE FROM circuits WHERE run NOT IN ({_UNSETTLED_RUNS}
            UNION SELECT id FROM runs SEMI JOIN jobs ON run = id WHERE runs.state = 'failed')"""
    )


def remove_old_messages(database: Database, now: datetime, notifiers: list[str]) -> None:
    """Remove old messages that were delivered, or whose notifier is not among `notifiers`."""
    database.execute(
        """DELETE FROM outbox WHERE delivered_at < $1
           OR (created_at < $1 AND NOT list_contains($2::VARCHAR[], notifier))""",
        now - _KEEP_MESSAGES,
        notifiers,
    )
    database.execute(
        "DELETE FROM refused_recipients WHERE NOT list_contains(?::VARCHAR[], notifier)", notifiers
    )
