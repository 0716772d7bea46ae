"""The store after a year of hourly runs of a 127-qubit device. Takes about ten minutes.

python -m benchmarks.year [--runs N] [--folder NEW_FOLDER]

The first and the last runs are simulated, analysed and stored as in the daemon. Those between
go through the same writes to the store, one transaction after another, with these shortcuts:

- They take their estimates from the first runs in turn. Each run's pairs are packed on their
  own, so they gain nothing by that; all that goes into the database gets fresh noise.
- They leave the baseline as it is and save no recording, neither of which grows with history.
- Retention sweeps once a day instead of every hour.

Queries are timed with the files in the system's cache, unless the line says otherwise.
"""

import argparse
import os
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
from ddotd.daemon.runtime.events import ResultsIn, RunAnalysed
from ddotd.daemon.service import Service
from ddotd.daemon.views.views import Views
from ddotd.store.store import Store
from tests.harness import Lab, pair, simulated

QUBITS, REAL_RUNS, HOUR = 127, 24, timedelta(hours=1)
DEVICE = simulated(
    qubits=QUBITS,
    error_range=[0.003, 0.06],
    crosstalk=[pair(qubit, qubit + 1, 0.05) for qubit in range(0, 120, 6)],
    joint_flips=[{"qubits": [qubit, qubit + 2], "strength": 0.025} for qubit in (2, 50, 98)],
)


class Stopwatch:
    def __init__(self):
        self.seconds = np.zeros(2)

    @contextmanager
    def running(self):
        start = np.array([time.perf_counter(), time.process_time()])
        yield
        self.seconds += [time.perf_counter(), time.process_time()] - start


def show(what, seconds):
    print(f"{what:<52}{1000 * seconds[0]:8.0f} ms, CPU {1000 * seconds[1]:6.0f} ms", flush=True)


def show_size(what, size):
    print(f"{what:<52}{size / 1e6:8.0f} MB", flush=True)


def timed(what, function):
    with (watch := Stopwatch()).running():
        function()
    show(what, watch.seconds)


class Year:
    def __init__(self, lab, now):
        self.now, self.results = now, []
        self.store = Store(lab.store)
        self.service = Service(load_config(lab.folder / "config.yaml"), self.store, self._clock)
        self.service.events.subscribe(RunAnalysed, lambda event: self.results.append(event.result))

    def _clock(self):
        return self.now

    def close(self):
        self.service.stop(5)
        self.store.close()

    def measure(self, which):
        """Real runs, timed from results in to stored, and within that the store's calls."""
        store, worker, whole, part = (
            self.store,
            self.service.worker("lab"),
            Stopwatch(),
            Stopwatch(),
        )
        for owner, name in (
            (store.history, "newest"),
            (store.history, "model"),
            (store.alerts, "begin_changes"),
            (store.devices, "baseline"),
        ):
            setattr(owner, name, part.running()(getattr(owner, name)))
        replacing, take = store.devices.replacing_baseline, worker.processor.process_results

        @contextmanager
        def storing(*arguments):
            with part.running(), replacing(*arguments):
                yield

        def process_results(results: ResultsIn):
            whole.seconds, part.seconds = np.zeros((2, 2))
            with whole.running():
                take(results)
            times.append([whole.seconds.copy(), part.seconds.copy()])

        times = []
        store.devices.replacing_baseline, worker.processor.process_results = (
            storing,
            process_results,
        )
        for _ in range(REAL_RUNS):
            self.now += HOUR
            worker.runner.begin("manual")
            worker.runner.work()
        assert len(times) == len(self.results) == REAL_RUNS
        medians = np.median(times, axis=0)
        show(f"{which} runs, results in to stored, median", medians[0])
        show("  of which the store", medians[1])

    def fill(self, runs):
        store, rng, times = self.store, np.random.default_rng(0), []
        log, stalls = store.files.folder / "history.duckdb.wal", []
        plans = [store.runs.plan(result.run.id) for result in self.results]
        for number in range(runs):
            self.now += HOUR
            if number % 8 == 0:
                info = _calibrated(plans[0].info, self.now, rng)
            plan, like = plans[number % REAL_RUNS], self.results[number % REAL_RUNS]
            analysis = _with_noise(like.analysis, rng)
            logged = _size(log)
            with (watch := Stopwatch()).running():
                store.runs.add(run := store.runs.draft("lab", "schedule", self.now))
                store.runs.save_plan(run, replace(plan, info=info))
                with store.transaction():
                    store.runs.move(run, "finished", ended_at=self.now)
                    store.save_result(
                        replace(like, run=run, started_at=self.now, analysis=analysis, info=info)
                    )
                    self._alert(number)
            times.append(watch.seconds)
            if _size(log) < logged:
                stalls.append(watch.seconds)
            if number % 24 == 0:
                month = 30 * 24 * HOUR
                store.apply_retention(self.now, recordings=month, history=None, notifiers=[])
        show("Storing a run between from its plan on, median", np.median(times, axis=0))
        if stalls:
            show(f"  the {len(stalls)} with a checkpoint, median", np.median(stalls, axis=0))
        show("  the slowest", np.max(times, axis=0))

    def _alert(self, number):
        """Four a day, as many as real readout drift gives."""
        if number % 6 == 0:
            alert_changes = self.store.alerts.begin_changes("lab", self.now)
            for alert in alert_changes.named("ReadoutDrift"):
                alert_changes.resolve(alert, "Back at its baseline.")
            alert_changes.fire(
                "ReadoutDrift", f"Run {number}.", "Words. " * 60, qubits=[number % QUBITS]
            )
            self.store.alerts.save(alert_changes, [], self.now)

    def query(self, runs):
        views, long_ago = Views(self.service), (self.now - runs // 2 * HOUR).isoformat()
        assert len(views.history("lab")) == len(views.pair("lab", 90, 7)) == runs
        alert = views.alerts("lab", resolved=True)[-1]["id"]
        for what, function in {
            "status": views.status,
            "device": lambda: views.device("lab"),
            "history, all of it": lambda: views.history("lab"),
            "runs, all of them": lambda: views.runs("lab", runs),
            "run": lambda: views.run(runs // 2),
            "alerts, all of them": lambda: views.alerts("lab", resolved=True, limit=runs),
            "alert": lambda: views.alert(alert),
            "model at a time": lambda: views.model("lab", long_ago),
            "qubit": lambda: views.qubit("lab", 60),
            "pair, tracked": lambda: views.pair("lab", 6, 7),
            "pair, never significant": lambda: views.pair("lab", 90, 7),
            "all pairs of a run": lambda: views.all_pairs(runs // 2),
            "diff over half a year": lambda: views.diff("lab", long_ago, None, everything=True),
        }.items():
            timed(f"View: {what}", function)
        if hasattr(os, "posix_fadvise"):
            for path in self.store.files.folder.glob("pairs/*"):
                with path.open("rb") as file:
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            timed("View: pair, its files not cached", lambda: views.pair("lab", 90, 7))


def _size(path):
    return path.stat().st_size if path.exists() else 0


def _calibrated(info, now, rng):
    errors = rng.integers(10, 250, (QUBITS, 2)) / 4096
    return replace(
        info,
        calibrated_at=now,
        coupling_map=tuple((qubit, qubit + 1) for qubit in range(QUBITS - 1)),
        readout_errors=dict(enumerate(map(tuple, errors.tolist()))),
    )


def _with_noise(analysis, rng):
    def noisy(frame):
        columns = frame.select(pl.col(pl.Float64))
        factors = rng.uniform(0.9, 1.1, frame.height)
        if "significant" in frame:  # The rest never reach the database.
            factors = np.where(frame["significant"], factors, 1)
        return frame.with_columns(column * factors for column in columns)

    old, model = analysis.estimates, analysis.model
    tables = {name: noisy(getattr(old, name)) for name in ("readout", "pairs", "joint_flips")}
    changed = replace(analysis, estimates=replace(old, **tables))
    errors = model.errors * rng.uniform(0.9, 1.1, model.errors.shape)
    vars(changed)["model"] = replace(model, errors=errors)
    return changed


def daemon(lab, when):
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
        for _ in range(5):
            start = time.perf_counter()
            lab.request("GET", path).raise_for_status()
            times.append(1000 * (time.perf_counter() - start))
        print(f"  GET {path:<46}{np.median(times):8.0f} ms, worst {max(times):4.0f} ms", flush=True)
    show_size("  memory after queries", process.memory_info().rss)
    lab.run_now()
    show_size("  memory after a run", process.memory_info().rss)


def main(folder, runs):
    with closing(Lab(folder)) as lab:
        lab.configure(DEVICE)
        with closing(Year(lab, datetime.now(UTC) - runs * HOUR)) as year:
            year.measure("First")
            year.fill(runs - 2 * REAL_RUNS)
        with closing(Year(lab, year.now)) as year:
            year.measure("Last")
            year.query(runs)
        sizes = {path: path.stat().st_size for path in lab.store.rglob("*")}
        kept = sum(size for path, size in sizes.items() if path.parent.name != "recordings")
        show_size(f"Store of {runs} runs, without recordings", kept)
        show_size("  of which the database", sizes[lab.store / "history.duckdb"])
        daemon(lab, "after a clean stop")
        lab.kill()
        daemon(lab, "after kill -9")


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
