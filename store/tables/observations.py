"""Reads a device's runs back in the form that the drift detector takes, to replay its history."""

from collections.abc import Iterator, Sequence
from datetime import datetime

import polars as pl

from ...monitors.core.qubits import has_names
from ...monitors.drift.observation import Observation
from .. import pair_files
from ..database import Database, id_list
from ..labels import split_labels
from .diagnoses import load_diagnoses
from .latest import IS_CONFIRMATION
from .pairs import Pairs, to_estimates

Position = tuple[datetime, int]
"""A place in a device's history: a run's start, and its id."""

_READOUT_COLUMNS = "qubit, p1_given_0, p1_given_0_stderr, p0_given_1, p0_given_1_stderr"


def runs_after(database: Database, device: str, after: Position | None) -> list[tuple[int, int]]:
    """Return the runs after this place that are not excluded, each with its number of qubits."""
    rows = database.rows(
        f"""SELECT run, qubits FROM results
            WHERE device = ? AND NOT excluded {"AND (started_at, run) > (?, ?)" if after else ""}
            ORDER BY started_at, run""",
        device,
        *(after or ()),
    )
    return [(row["run"], row["qubits"]) for row in rows]


def stream_runs(
    database: Database, pairs: Pairs, device: str, after: Position | None
) -> Iterator[Observation]:
    """See `History.observations`. No snapshot is held while the caller has control."""
    for batch, _ in pair_files.group_runs(runs_after(database, device, after)):
        yield from _read_batch(database, pairs, batch)


def _read_batch(database: Database, pairs: Pairs, runs: Sequence[int]) -> Iterator[Observation]:
    with database.snapshot():
        results = database.rows(
            f"""SELECT run, started_at, labels, unusable, rep_delay, calibrated_at, is_qdot,
                       {IS_CONFIRMATION} AS is_confirmation
                FROM results WHERE run IN {id_list(runs)} ORDER BY started_at, run"""
        )
        readout = _RowsByRun(database, "readout", _READOUT_COLUMNS, runs)
        bounds = _RowsByRun(database, "coherence_bounds", "* EXCLUDE (run)", runs)
        links = _RowsByRun(database, "quantum_links", "* EXCLUDE (run)", runs)
        diagnoses = load_diagnoses(database, runs)
        pair_rows = pairs.of_runs(runs)
    for result in results:
        run = result["run"]
        qubits = split_labels(result["labels"])
        label = pl.String() if has_names(qubits) else pl.Int64()
        run_readout = readout.of(run).cast({"qubit": label})
        coherence_bounds = None
        quantum_links = None
        if not bounds.of(run).is_empty():
            coherence_bounds = bounds.of(run).cast({"qubits": pl.List(label)})
        if result["is_qdot"]:
            quantum_links = links.of(run).cast({"source": label, "target": label})
        yield Observation(
            run=run,
            time=result["started_at"],
            estimates=to_estimates(qubits, run_readout, pair_rows.pop(run, None)),
            diagnoses=tuple(diagnoses[run]),
            unusable=result["unusable"],
            rep_delay=result["rep_delay"],
            calibrated_at=result["calibrated_at"],
            coherence_bounds=coherence_bounds,
            quantum_links=quantum_links,
            is_confirmation=result["is_confirmation"],
        )


class _RowsByRun:
    """Some runs' rows of one table, read in one query and kept in the order they were stored."""

    def __init__(self, database: Database, table: str, columns: str, runs: Sequence[int]) -> None:
        sql = f"SELECT run, {columns} FROM {table} WHERE run IN {id_list(runs)} ORDER BY rowid"
        frame = database.frame(sql)
        self._parts = frame.partition_by("run", as_dict=True, include_key=False)
        self._empty = frame.drop("run").clear()

    def of(self, run: int) -> pl.DataFrame:
        return self._parts.get((run,), self._empty)
