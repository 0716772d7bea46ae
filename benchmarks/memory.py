"""The real daemon's memory over many runs of four small devices, while it is scraped.

python -m benchmarks.memory [--runs 20000] [--folder FOLDER]

It takes 45 minutes to an hour.
"""

import argparse
import statistics
import tempfile
import time
from contextlib import closing
from pathlib import Path

import psutil

from tests.harness import Lab, pair, simulated

DEVICES = 4
PARTS = 20
SCRAPE_SECONDS = 2


def finished_runs(lab):
    text = lab.request("GET", "/metrics").raise_for_status().text
    lines = [line for line in text.splitlines() if 'outcome="finished"' in line]
    return int(sum(float(line.split()[-1]) for line in lines))


def allocated_megabytes(process):
    """Resident memory less the mapped files, whose pages the system may drop at any time."""
    memory = process.memory_info()
    return (memory.rss - memory.shared) / 1e6


def measure(lab, runs):
    """Return the median megabytes in each of `PARTS` equal stretches of the runs."""
    keys = {"qubits": 4, "crosstalk": [pair(0, 1, 0.08)], "schedule": "every 100ms"}
    lab.configure(*(simulated(f"chip{n}", seed=n, **keys) for n in range(DEVICES)))
    process = psutil.Process(lab.start().process.pid)
    medians = []
    for part in range(1, PARTS + 1):
        samples = [allocated_megabytes(process)]
        while (finished := finished_runs(lab)) < runs * part / PARTS:
            time.sleep(SCRAPE_SECONDS)
            samples.append(allocated_megabytes(process))
        medians.append(statistics.median(samples))
        print(
            f"{finished} runs: {medians[-1]:.1f} MB, {process.num_threads()} threads, "
            f"{process.num_fds()} open files, {sum(process.cpu_times()[:2]):.0f} s of CPU",
            flush=True,
        )
    return medians


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20_000)
    parser.add_argument("--folder", type=Path, help="keep the store here, or go on with its runs")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        with closing(Lab(folder)) as lab:
            medians = measure(lab, options.runs)
    print(f"Growth over the second half: {medians[-1] - medians[PARTS // 2 - 1]:+.1f} MB")


if __name__ == "__main__":
    main()
