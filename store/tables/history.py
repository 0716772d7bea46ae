"""Reads what past runs showed."""

import json
import zlib
from datetime import datetime
from functools import cache
from typing import Any

import polars as pl

from ..database import Database, Row
from .pairs import NO_PAIRS, PLACE, Pairs


class History:
    def __init__(self, database: Database, pairs: Pairs) -> None:
        self._database, self._pairs = database, pairs

    def results(self, device: str, limit: int | None = None) -> list[Row]:
        """The last `limit` analysed runs, oldest first."""
        return self._results(
            "device = ? ORDER BY started_at DESC, run DESC LIMIT ?", device, limit
        )[::-1]

    def result(self, run: int) -> Row | None:
        return self._result("run = ?", run)

    def newest(self, device: str) -> Row | None:
        """The run that the baseline saw last. Ids, unlike times, survive a clock set back."""
        return self._result("device = ? AND NOT late ORDER BY run DESC LIMIT 1", device)

    def in_force(self, device: str, time: datetime) -> Row | None:
        """The last run that started at or before this time."""
        return self._result(
            "device = ? AND started_at <= ? ORDER BY started_at DESC, run DESC LIMIT 1",
            device,
            time,
        )

    def before(self, result: Row) -> Row | None:
        return self._result(
            "device = ? AND (started_at, run) < (?, ?) ORDER BY started_at DESC, run DESC LIMIT 1",
            *(result[key] for key in ("device", "started_at", "run")),
        )

    def find_duplicate(self, device: str, fingerprint: str) -> Row | None:
        return self._result("device = ? AND fingerprint = ?", device, fingerprint)

    def model(self, run: int) -> dict[str, Any]:
        packed = self._database.value("SELECT model FROM models WHERE run = ?", run)
        return json.loads(zlib.decompress(packed))

    def readout(self, run: int) -> pl.DataFrame:
        return self._database.frame(
            "SELECT * EXCLUDE (run) FROM readout WHERE run = ? ORDER BY qubit", run
        )

    def links(self, run: int) -> list[Row]:
        return self._database.rows(
            "SELECT * EXCLUDE (run) FROM links WHERE run = ? ORDER BY abs(strength) DESC", run
        )

    def pairs(self, run: int) -> pl.DataFrame:
        """Every ordered pair of one run: none if it has no result."""
        result = self._database.row(f"SELECT {PLACE} FROM results WHERE run = ?", run)
        return self._pairs.of_run(result) if result else NO_PAIRS

    def pair_series(self, device: str, source: int, target: int) -> list[Row]:
        """One pair in every run, whether or not it was significant then."""
        runs = self._database.frame(
            f"""SELECT {PLACE}, started_at, baseline, joint_flips_baseline FROM results
                LEFT JOIN (SELECT run, baseline FROM links
                           WHERE kind = 'crosstalk' AND source = $2 AND target = $3) USING (run)
                LEFT JOIN (SELECT run, baseline AS joint_flips_baseline FROM links
                           WHERE kind = 'joint_flips' AND source = least($2, $3)
                             AND target = greatest($2, $3)) USING (run)
                WHERE device = $1 ORDER BY run""",
            device,
            source,
            target,
        )
        self._database.release_memory()
        places = runs.drop("started_at").iter_rows(named=True)
        return (
            runs.join(self._pairs.series(places, source, target), on="run")
            .sort("started_at", "run")
            .select("run", "started_at", "strength", "stderr", "baseline", "^joint_flips.*$")
            .to_dicts()
        )

    def qubit_series(self, device: str, qubit: int) -> list[Row]:
        rows = self._database.rows(
            """SELECT run, started_at, readout.* EXCLUDE (run, qubit)
               FROM results JOIN readout USING (run)
               WHERE device = ? AND qubit = ? ORDER BY started_at, run""",
            device,
            qubit,
        )
        self._database.release_memory()
        return rows

    def _result(self, clause: str, *parameters: Any) -> Row | None:
        return next(iter(self._results(clause, *parameters)), None)

    def _results(self, clause: str, *parameters: Any) -> list[Row]:
        rows = self._database.rows(f"SELECT * FROM results WHERE {clause}", *parameters)
        # Most runs repeat the one before; those rows share their lists.
        parse = cache(json.loads)
        for row in rows:
            row.update({key: parse(row[key]) for key in ("clusters", "alerts", "warnings")})
        return rows
