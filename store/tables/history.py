"""Reads what past runs showed, in the one order of the history: by (started_at, run)."""

import json
import zlib
from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import cache
from typing import Any, cast

import polars as pl

from ...monitors.core.qubits import Label, label_order
from ...monitors.diagnosis.diagnosis import Diagnosis
from ...monitors.drift.observation import Observation
from ...monitors.model.noise_model import NoiseModel
from ..database import Database, id_list
from ..labels import from_text, typed_labels
from . import latest
from .diagnoses import load_diagnoses
from .fingerprint import Fingerprint, find_run
from .observations import Position, runs_after, stream_runs
from .pairs import Pairs
from .results import pack_model
from .rows import LatestLink, LatestReadout, LinkRow, PairPoint, QubitPoint, ResultRow

_RESULT_COLUMNS = ", ".join(name for name in ResultRow.__annotations__ if name != "diagnoses")
# This marks why a run was made, as its run line does, so it includes format 1's confirmations.
_POINT_COLUMNS = "run, started_at, excluded, trigger = 'confirmation' AS confirmation"
_NEWEST_FIRST = "ORDER BY started_at DESC, run DESC"


class History:
    """The analysed runs of all devices.

    `newest`, `in_force`, `before` and the `latest_` methods describe a device, so they skip
    excluded runs, and confirmation runs, which measure only a few suspects.
    """

    def __init__(self, database: Database, pairs: Pairs) -> None:
        self._database = database
        self._pairs = pairs

    def results(self, device: str, limit: int | None = None) -> list[ResultRow]:
        """Return the last `limit` analysed runs, oldest first, excluded ones too."""
        return self._results(f"device = ? {_NEWEST_FIRST} LIMIT ?", device, limit)[::-1]

    def result(self, run: int) -> ResultRow | None:
        """Return one run, or None if it has no result."""
        return next(iter(self._results("run = ?", run)), None)

    def newest(self, device: str) -> ResultRow | None:
        """Return the run that was measured last."""
        return self._last("device = ?", device)

    def in_force(self, device: str, time: datetime) -> ResultRow | None:
        """Return the last run that started at or before this time."""
        run = self.run_in_force(device, time)
        return None if run is None else self.result(run)

    def run_in_force(self, device: str, time: datetime) -> int | None:
        """Return only the id of the run that `in_force` returns."""
        return self._last_run("device = ? AND started_at <= ?", device, time)

    def before(self, result: ResultRow) -> ResultRow | None:
        """Return the run before this one."""
        return self._last(
            "device = ? AND (started_at, run) < (?, ?)",
            result["device"],
            result["started_at"],
            result["run"],
        )

    def find_duplicate(self, device: str, fingerprint: Fingerprint) -> ResultRow | None:
        """Return the device's run with the same shots, excluded or not."""
        run = find_run(self._database, device, fingerprint)
        return None if run is None else self.result(run)

    def model(self, run: int) -> dict[str, Any]:
        """Return the JSON of the noise model that was fitted to a run, which must have a result."""
        packed = self._database.value("SELECT model FROM models WHERE run = ?", run)
        return json.loads(zlib.decompress(packed))

    def readout(self, run: int) -> pl.DataFrame:
        """Return a `ReadoutRow` for each qubit of a run, in the order of their labels."""
        frame = self._database.frame("SELECT * EXCLUDE (run) FROM readout WHERE run = ?", run)
        frame = typed_labels(frame, "qubit")
        labels = frame["qubit"].to_list()
        return frame[sorted(range(len(labels)), key=lambda row: label_order(labels[row]))]

    def links(self, run: int) -> list[LinkRow]:
        """Return a run's significant and tracked pairs, strongest first."""
        rows = self._database.rows(
            "SELECT * EXCLUDE (run) FROM links WHERE run = ? ORDER BY abs(strength) DESC", run
        )
        for row in rows:
            row.update(source=from_text(row["source"]), target=from_text(row["target"]))
        return cast(list[LinkRow], rows)

    def diagnoses(self, run: int) -> list[Diagnosis]:
        """Return a run's diagnoses with their evidence."""
        return load_diagnoses(self._database, [run], evidence=True)[run]

    def pairs(self, run: int) -> pl.DataFrame:
        """Return every ordered pair of a run, with the columns of the `pairs` table."""
        return self._pairs.of_run(run)

    def pair_series(self, device: str, source: Label, target: Label) -> list[PairPoint]:
        """Return one pair in every run that measured both qubits, significant or not."""
        runs = self._database.frame(
            f"""SELECT {_POINT_COLUMNS}, baseline, joint_flips_baseline FROM results
               LEFT JOIN (SELECT run, baseline FROM links
                          WHERE kind = 'crosstalk' AND source = $2 AND target = $3) USING (run)
               LEFT JOIN (SELECT run, baseline AS joint_flips_baseline FROM links
                          WHERE kind = 'joint_flips' AND source IN ($2, $3) AND target IN ($2, $3)
                         ) USING (run)
               WHERE device = $1""",
            device,
            str(source),
            str(target),
        )
        series = runs.join(self._pairs.series(device, source, target), on="run")
        points = series.sort("started_at", "run").select(list(PairPoint.__annotations__))
        return cast(list[PairPoint], points.to_dicts())

    def qubit_series(self, device: str, qubit: Label) -> list[QubitPoint]:
        """Return one qubit's readout in every run that measured it."""
        rows = self._database.rows(
            f"""SELECT {_POINT_COLUMNS}, readout.* EXCLUDE (run, qubit)
               FROM results JOIN readout USING (run)
               WHERE device = ? AND qubit = ? ORDER BY started_at, run""",
            device,
            str(qubit),
        )
        return cast(list[QubitPoint], rows)

    def latest_readout(
        self, device: str, until: ResultRow | None = None, *, prefer_trusted: bool = True
    ) -> list[LatestReadout]:
        """Return each qubit's latest figures, whichever run up to `until` measured it last.

        With `prefer_trusted`, figures that a fault spoiled count only if the qubit has no others.
        """
        return latest.readout(self._database, device, until=until, prefer_trusted=prefer_trusted)

    def latest_links(self, device: str, until: ResultRow | None = None) -> list[LatestLink]:
        """Return the links of the latest usable run of each pair of qubits, strongest first."""
        return latest.links(self._database, device, until)

    def readout_variation(self, device: str, runs: int = 24) -> dict[Label, float]:
        """Return how much each qubit's mean error varies over the last runs, beyond shot noise.

        This is a standard deviation, over trusted figures only; 0 if there is just one.
        """
        return latest.variation(self._database, device, runs)

    def count_after(self, device: str, after: Position | None = None) -> int:
        """Return how many runs `observations` would yield."""
        return len(runs_after(self._database, device, after))

    def observations(self, device: str, after: Position | None = None) -> Iterator[Observation]:
        """Yield all that the drift detector needs of each run that is not excluded, in order.

        `after` is the (started_at, run) to start after. Runs are read in batches of bounded size,
        and their pairs are rounded as `round_estimates` describes.
        """
        return stream_runs(self._database, self._pairs, device, after)

    def replace_model(self, run: int, model: NoiseModel) -> None:
        """Store another model for a run, as after its clusters have changed."""
        self._database.update("models", "run", run, {"model": pack_model(model)})

    def set_excluded(self, runs: Iterable[int], excluded: bool) -> None:
        """Mark runs as excluded, or as included again. Their rows stay as they are."""
        sql = f"UPDATE results SET excluded = ? WHERE run IN {id_list(runs)}"
        self._database.execute(sql, excluded)

    def set_started_at(self, run: int, started_at: datetime) -> None:
        """Correct a run's time, and with it the run's place in the history."""
        self._database.update("results", "run", run, {"started_at": started_at})

    def _last(self, condition: str, *parameters: object) -> ResultRow | None:
        # The id is found first, so that the wide columns are read for one row only.
        run = self._last_run(condition, *parameters)
        return None if run is None else self.result(run)

    def _last_run(self, condition: str, *parameters: object) -> int | None:
        return self._database.value(
            f"""SELECT run FROM results WHERE {latest.DESCRIBES_DEVICE} AND {condition}
                {_NEWEST_FIRST} LIMIT 1""",
            *parameters,
        )

    def _results(self, clause: str, *parameters: object) -> list[ResultRow]:
        with self._database.snapshot():
            sql = f"SELECT {_RESULT_COLUMNS} FROM results WHERE {clause}"
            rows = self._database.rows(sql, *parameters)
            diagnoses = load_diagnoses(self._database, [row["run"] for row in rows])
        # Most runs repeat the one before; those rows share their lists.
        parse = cache(json.loads)
        for row in rows:
            row.update({key: parse(row[key]) for key in ("clusters", "alerts", "warnings")})
            row["diagnoses"] = [found.to_dict() for found in diagnoses[row["run"]]]
        return cast(list[ResultRow], rows)
