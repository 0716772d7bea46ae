"""The store after a year of hourly runs of a 127-qubit device. Takes about a quarter of an hour.

python -m benchmarks.year [--runs N] [--folder NEW_FOLDER]

The first and the last runs are simulated, analysed and stored as in the daemon. Those between go
through the same writes to the store, one transaction after another, with these shortcuts:

- Their estimates are drawn afresh around those of the first runs, so that no file gains from
  repeated values.
- They save no recording, and the detector sees them only afterwards, in one replay of the year.
- Retention sweeps once a day instead of every hour.

Queries are timed with the files in the system's cache, unless the line says otherwise.
"""

import argparse
import json
import os
import resource
import tempfile
import time
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import psutil

from ddotd.daemon.config.loader import load_config
from ddotd.daemon.runs.results import repair
from ddotd.daemon.runtime.events import RunAnalysed
from ddotd.daemon.service import Service
from ddotd.daemon.views.views import Views
from ddotd.monitors.tomography.definitions import STRENGTH, STRENGTH_STDERR
from ddotd.store.query.sql import Limits
from ddotd.store.store import Store
from tests.harness import Lab, pair, simulated

QUBITS = 127
REAL_RUNS = 24
HOUR = timedelta(hours=1)
DEVICE = simulated(
    qubits=QUBITS,
    error_range=[0.003, 0.06],
    crosstalk=[pair(qubit, qubit + 1, 0.05) for qubit in range(0, 120, 6)],
    joint_flips=[{"qubits": [qubit, qubit + 2], "strength": 0.025} for qubit in (2, 50, 98)],
    faults=[{"kind": "reset", "qubits": [124], "size": 0.05}],
)
QUERIES = {
    "one pair's year": """SELECT started_at, effect_0, effect_1 FROM pairs
                          WHERE device = 'lab' AND source = 90 AND target = 7 ORDER BY 1""",
    "every qubit's mean": "SELECT qubit, avg(p1_given_0) FROM readout GROUP BY qubit",
    "every pair's mean": """SELECT source, target, avg(effect_0) AS mean FROM pairs
                            GROUP BY ALL ORDER BY abs(mean) DESC LIMIT 30""",
}


def clocks():
    """Wall time, and the CPU time of this process and its finished children, in seconds."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = time.process_time() + children.ru_utime + children.ru_stime
    return np.array([time.perf_counter(), cpu])


@contextmanager
def timing(times):
    """Append the block's wall and CPU time to a list."""
    start = clocks()
    yield
    times.append(clocks() - start)


def show(what, seconds):
    print(f"{what:<56}{1000 * seconds[0]:8.0f} ms, CPU {1000 * seconds[1]:6.0f} ms", flush=True)


def show_size(what, size):
    print(f"{what:<56}{size / 1e6:8.0f} MB", flush=True)


def timed(what, function, *arguments, **keywords):
    with timing(times := []):
        function(*arguments, **keywords)
    show(what, times[0])


class Year:
    """The store and the service of one device, on a clock that moves an hour with each run."""

    def __init__(self, lab, now):
        self.now = now
        self.results = []
        self.store = Store(lab.store)
        config = load_config(lab.folder / "config.yaml")
        self.service = Service(config, self.store, lambda: self.now)
        self.service.events.subscribe(RunAnalysed, lambda event: self.results.append(event.result))
        self.worker = self.service.worker("lab")

    def close(self):
        self.service.stop(5)
        self.store.close()

    def measure(self, which):
        """Make real runs, and time each from the arrival of its results until it is stored."""
        times = []
        processor = self.worker.processor
        processor.process_results = timing_calls(processor.process_results, times)
        for _ in range(REAL_RUNS):
            self.now += HOUR
            self.worker.runner.begin_manual_run()
            self.worker.runner.work()
        assert len(times) == len(self.results) == REAL_RUNS
        show(f"{which} runs, results in to stored, median", np.median(times, axis=0))

    def fill(self, runs):
        """Store runs that resemble the real ones."""
        rng = np.random.default_rng(0)
        estimates = NoisyEstimates([result.analysis.estimates for result in self.results], rng)
        template = self.results[-1]
        plan = self.store.runs.plan(template.run.id)
        times = []
        sweeps = []
        for number in range(runs):
            self.now += HOUR
            if number % 8 == 0:
                plan = replace(plan, info=recalibrated(plan.info, self.now, rng))
            analysis = replace(template.analysis, estimates=estimates.draw())
            model = template.analysis.model
            errors = model.errors * rng.uniform(0.9, 1.1, model.errors.shape)
            vars(analysis)["model"] = replace(model, errors=errors)
            with timing(times):
                self._store(replace(template, analysis=analysis, info=plan.info), plan, number)
            if number % 24 == 0:
                with timing(sweeps):
                    month = 30 * 24 * HOUR
                    self.store.apply_retention(
                        self.now, recordings=month, history=None, notifiers=[]
                    )
        tenth = max(1, runs // 10)
        show("Storing a run between, median of the first tenth", np.median(times[:tenth], axis=0))
        show("  of the last tenth", np.median(times[-tenth:], axis=0))
        show("  the slowest", np.max(times, axis=0))
        show("The slowest sweep, which merges files", np.max(sweeps, axis=0))

    def _store(self, result, plan, number):
        store = self.store
        run = store.runs.draft("lab", "schedule", self.now)
        store.runs.add(run)
        store.runs.save_plan(run, plan)
        with store.transaction():
            store.runs.move(run, "finished", ended_at=self.now)
            store.save_result(replace(result, run=run, started_at=self.now, transitions=[]))
            # Four alerts a day, as many as real readout drift gives.
            if number % 6 == 0:
                changes = store.alerts.begin_changes("lab", self.now)
                for alert in changes.named("ReadoutDrift"):
                    changes.resolve(alert, "Back at its baseline.")
                qubits = [number % QUBITS]
                changes.fire("ReadoutDrift", f"Run {number}.", "Words. " * 60, qubits=qubits)
                store.alerts.save(changes, [], self.now)

    def set_excluded(self, runs_ago, excluded):
        result = self.store.history.in_force("lab", self.now - runs_ago * HOUR)
        repair.set_excluded(self.worker.context, [result], excluded=excluded)

    def query(self, runs):
        views = Views(self.service)
        long_ago = (self.now - runs // 2 * HOUR).isoformat()
        assert len(views.history("lab")) == len(views.pair("lab", 90, 7)) == runs
        assert len(json.loads(self.store.query(QUERIES["one pair's year"]))["rows"]) == runs
        timed("View: status", views.status)
        timed("View: device", views.device, "lab")
        timed("View: history, all of it", views.history, "lab")
        timed("View: runs, all of them", views.runs, "lab", runs)
        timed("View: run", views.run, runs // 2)
        timed("View: alerts, all of them", views.alerts, "lab", resolved=True, limit=runs)
        timed("View: qubit", views.qubit, "lab", 60)
        timed("View: pair, tracked", views.pair, "lab", 6, 7)
        timed("View: pair, never significant", views.pair, "lab", 90, 7)
        timed("View: diff over half a year", views.diff, "lab", long_ago, None, everything=True)
        for what, sql in QUERIES.items():
            timed(f"SQL: {what}", self.store.query, sql, Limits(seconds=600))
        if hasattr(os, "posix_fadvise"):
            for path in self.store.files.folder.glob("pairs/*"):
                with path.open("rb") as file:
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            timed("View: pair, its files not cached", views.pair, "lab", 90, 7)


def timing_calls(function, times):
    def timed_function(*arguments):
        with timing(times):
            return function(*arguments)

    return timed_function


def recalibrated(info, now, rng):
    errors = rng.integers(10, 250, (QUBITS, 2)) / 4096
    return replace(
        info,
        calibrated_at=now,
        coupling_map=tuple((qubit, qubit + 1) for qubit in range(QUBITS - 1)),
        readout_errors=dict(enumerate(map(tuple, errors.tolist()))),
    )


class NoisyEstimates:
    """Draws estimates that scatter like those of some real runs, but repeat none of them."""

    COLUMNS = (
        ("readout", "p1_given_0", "p1_given_0_stderr"),
        ("readout", "p0_given_1", "p0_given_1_stderr"),
        ("pairs", "effect_0", "effect_0_stderr"),
        ("pairs", "effect_1", "effect_1_stderr"),
        ("joint_flips", "strength", "stderr"),
    )

    def __init__(self, real, rng):
        self._template = real[-1]
        self._rng = rng
        self._means = {}
        self._errors = {}
        for table, value, stderr in self.COLUMNS:
            frames = [getattr(estimates, table) for estimates in real]
            means = np.mean([frame[value].to_numpy() for frame in frames], axis=0)
            is_real = True if table == "readout" else frames[-1]["significant"].to_numpy()
            self._means[value] = means * is_real
            self._errors[value] = np.array([frame[stderr].to_numpy() for frame in frames])

    def draw(self):
        tables = {table: getattr(self._template, table) for table, _, _ in self.COLUMNS}
        for table, value, stderr in self.COLUMNS:
            runs, rows = self._errors[value].shape
            errors = self._errors[value][self._rng.integers(runs, size=rows), np.arange(rows)]
            errors = errors * self._rng.uniform(0.99, 1.01, rows)
            values = self._rng.normal(self._means[value], errors)
            tables[table] = tables[table].with_columns(
                pl.Series(value, values), pl.Series(stderr, errors)
            )
        tables["pairs"] = tables["pairs"].with_columns(STRENGTH, STRENGTH_STDERR)
        return replace(self._template, **tables)


def time_daemon(lab, when):
    start = time.perf_counter()
    process = psutil.Process(lab.start().process.pid)
    lab.request("GET", "/-/ready").raise_for_status()
    show(f"Start-up {when}", (time.perf_counter() - start, sum(process.cpu_times()[:2])))
    time.sleep(2)
    show_size("  memory, idle", process.memory_info().rss)
    alert = lab.api("alerts", all=True)[-1]["id"]
    pages = [f"/devices/lab{path}" for path in ("", "/pairs/6/7", "/pairs/90/7", "/qubits/60")]
    queries = [f"/api/v1{path}" for path in (*pages, "/devices/lab/history", "/devices/lab/diff")]
    for path in ("/", f"/alerts/{alert}", *pages, *queries):
        times = []
        for _ in range(3):
            start = np.array([time.perf_counter(), sum(process.cpu_times()[:2])])
            lab.request("GET", path).raise_for_status()
            times.append([time.perf_counter(), sum(process.cpu_times()[:2])] - start)
        show(f"  GET {path}", np.median(times, axis=0))
    show_size("  memory after queries", process.memory_info().rss)
    lab.run_now()
    show_size("  memory after a run", process.memory_info().rss)


def show_sizes(folder, runs):
    sizes = {path: path.stat().st_size for path in folder.rglob("*")}

    def total(part):
        return sum(size for path, size in sizes.items() if path.parent.name == part)

    show_size(
        f"Store of {runs} runs, without recordings", sum(sizes.values()) - total("recordings")
    )
    show_size("  of which the pairs", total("pairs"))
    show_size("  of which the database", sizes[folder / "history.duckdb"])


def main(folder, runs):
    with closing(Lab(folder)) as lab:
        lab.configure(DEVICE)
        with closing(Year(lab, datetime.now(UTC) - runs * HOUR)) as year:
            year.measure("First")
            year.fill(runs - 2 * REAL_RUNS)
        with closing(Year(lab, year.now)) as year:
            timed("Replaying the whole history", year.set_excluded, runs - REAL_RUNS - 1, False)
            year.measure("Last")
            year.query(runs)
            for runs_ago in (1, 24, min(7 * 24, runs - 1)):
                timed(f"Excluding the run of {runs_ago} h ago", year.set_excluded, runs_ago, True)
        show_sizes(lab.store, runs)
        time_daemon(lab, "after a clean stop")
        lab.kill()
        time_daemon(lab, "after kill -9")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=365 * 24)
    parser.add_argument("--folder", type=Path, help="build the store here, and keep it")
    options = parser.parse_args()
    if options.runs <= 2 * REAL_RUNS:
        parser.error(f"--runs must be above {2 * REAL_RUNS}")
    with tempfile.TemporaryDirectory() as scratch:
        if options.folder:
            options.folder.mkdir(parents=True)
        main(options.folder or Path(scratch), options.runs)
