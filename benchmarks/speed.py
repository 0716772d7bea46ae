"""Speed and memory, each row with the real program. A year's store is in benchmarks.year.

python -m benchmarks.speed [ROW ...]
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import psutil

from benchmarks.drift_scenarios import STANDING, pair, standard_device
from ddotd.monitors.tomography.design import make_design
from tests.embedded import EmbeddedDaemon
from tests.fakes.receiver import Receiver
from tests.harness import DDOTD, Lab, simulated, wait_for

CROSSTALK = [pair(*entry) for entry in STANDING]
PAPER = {"circuits": 1200, "layout": "random"}
FAULTS = [
    {"kind": "bursts", "size": 0.05},
    {"kind": "load", "size": 0.06},
    {"kind": "reset", "qubits": [40], "size": 0.04},
]

# A child's peak memory starts from its parent's, so a small process goes in between.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024e-6)
"""


def process(*arguments, repeats=5):
    """The median seconds and the peak megabytes of one command."""
    command = [sys.executable, "-c", _MEASURE, DDOTD, *map(str, arguments)]
    results = [list(map(float, subprocess.check_output(command).split())) for _ in range(repeats)]
    return statistics.median(r[0] for r in results), max(r[1] for r in results)


def packed_shots(qubits, shots, faults=(), **design):
    """Return a design, and its simulated shots as circuits × shots × bytes."""
    plan = make_design(range(qubits), shots=shots, **design)
    joint = [{"qubits": (30, 31), "strength": 0.02}]
    rows = standard_device(qubits, joint_flips=joint, faults=faults).measure(plan).rows
    return plan, rows.reshape(plan.circuits, shots, -1)


def save(path, plan, packed):
    np.savez(path, qubits=plan.qubits, prepared=plan.prepared, shots=packed)


def unpack_and_sum(packed):
    """The seconds of one plain pass over the shots. For the paper's run, this is B."""
    start = time.perf_counter()
    for circuit in packed:
        np.unpackbits(circuit, axis=1).sum(0)
    return time.perf_counter() - start


def analyze(folder):
    path = folder / "run.npz"
    plan, packed = packed_shots(127, 10_000, **PAPER)
    save(path, plan, packed)
    # A shared machine's speed changes within a minute, so B and the work are timed alternately.
    turns = [
        (unpack_and_sum(packed), *process("analyze", path, "--json", repeats=1)) for _ in range(5)
    ]
    baseline, seconds, peak = np.median(turns, axis=0)
    yield (
        f"127 × 1,200 × 10,000: {seconds:.2f} s = "
        f"{seconds / baseline:.1f} × B ({baseline:.2f} s), {peak:.0f} MB"
    )
    save(path, plan, np.tile(packed, (1, 10, 1)))
    longer, peak = process("analyze", path, "--json", repeats=1)
    yield f"ten times the shots: {longer:.1f} s = {longer / seconds:.1f} times, {peak:.0f} MB"


def wide(folder):
    path = folder / "wide.npz"
    for faults in ([], FAULTS):
        save(path, *packed_shots(1121, 128, faults=faults))
        seconds, peak = process("analyze", path, "--json", repeats=1)
        yield f"ddotd analyze, {len(faults)} faults: {seconds:.1f} s, {peak:.0f} MB"
    with closing(Lab(folder)) as lab:
        config = lab.configure(simulated(qubits=1121, crosstalk=CROSSTALK))
    yield "ddotd once, simulated and stored: {:.1f} s, {:.0f} MB".format(
        *process("once", "lab", "-c", config, repeats=3)
    )


def run(folder):
    """From a recording in memory until the receiver has the alert, and until all work is done."""
    # In every fifth run, another pair appears.
    changes = [{"at_run": n, "crosstalk": [pair(n + 60, n + 61, 0.1)]} for n in range(4, 60, 5)]
    device = standard_device(changes=changes)
    arrivals = []
    until_alert = []
    until_done = []
    passes = []
    _, packed = packed_shots(127, 10_000, **PAPER)

    def note_arrival(message):
        arrivals.append(time.perf_counter())
        return 200

    with closing(EmbeddedDaemon(folder)) as embedded, closing(Receiver()) as receiver:
        receiver.status = note_arrival
        embedded.start({"name": "lab", "provider": "files"}, notifiers=[receiver.notifier()])
        for number in range(1, 61):
            design = make_design(range(127), seed=number)
            recording = device.measure(replace(design, number=number))
            arrivals.clear()
            start = time.perf_counter()
            line = embedded.add(recording, announce=True)
            until_done.append(time.perf_counter() - start)
            if line["alerts"]:
                until_alert.append(wait_for(lambda: arrivals)[0] - start)
                passes.append(unpack_and_sum(packed))
    baseline = statistics.median(passes)
    for name, times in (("alert received", until_alert), ("all done", until_done[1:])):
        median = statistics.median(times)
        yield (
            f"127 × 256 × 128, {name}: median {median:.3f} s = {median / baseline:.2f} × B "
            f"({baseline:.2f} s), worst {max(times):.3f} s of {len(times)}"
        )


def fleet(folder):
    with closing(Lab(folder)) as lab:
        keys = {"qubits": 156, "crosstalk": CROSSTALK, "schedule": "every 30s"}
        lab.configure(*(simulated(f"chip{n}", seed=n, **keys) for n in range(50)))
        lab.start()
        scrapes = []
        finished = 0
        while finished < 250:
            start = time.perf_counter()
            text = lab.request("GET", "/metrics").raise_for_status().text
            scrapes.append(time.perf_counter() - start)
            finished = sum(
                float(x.split()[-1]) for x in text.split("\n") if 'outcome="finished"' in x
            )
            time.sleep(0.25)
        status = Path(f"/proc/{lab.process.pid}/status").read_text()
        peak = int(status.partition("VmHWM:")[2].split()[0]) * 1024e-6
        cpu = sum(psutil.Process(lab.process.pid).cpu_times()[:2]) / finished
    yield (
        f"50 × 156 qubits, all due at once, five times: scrapes of {len(text) / 1e6:.1f} MB, "
        f"median {statistics.median(scrapes):.3f} s, worst {max(scrapes):.2f} s; "
        f"peak {peak:.0f} MB; {cpu:.2f} CPU s a run"
    )


def best(folder):
    """Choose connected qubits on a square lattice of 12 × 13."""
    grid = np.arange(156).reshape(12, 13).tolist()
    lines = [*grid, *zip(*grid, strict=True)]
    coupling_map = [list(edge) for line in lines for edge in pairwise(line)]
    with closing(Lab(folder)) as lab:
        config = lab.configure(
            simulated(qubits=156, crosstalk=CROSSTALK, coupling_map=coupling_map)
        )
        lab.ddotd("once", "lab")
    for count in (5, 20, 100):
        seconds, peak = process("qubits", "lab", "--best", count, "-c", config)
        yield f"{count} of 156 qubits: {seconds:.2f} s, {peak:.0f} MB"


def start(folder):
    def firing(name):
        return any(alert["name"] == name for alert in lab.api("alerts"))

    yield "ddotd --help: {:.2f} s, {:.0f} MB".format(*process("--help", repeats=9))
    with closing(Lab(folder)) as lab:
        lab.ddotd("init")
        config = folder / "config.yaml"
        config.write_text(config.read_text().replace(":8737", ":0"))
        begin = time.perf_counter()
        lab.start()
        wait_for(lambda: lab.metric("ddot_clusters"))
        clusters = time.perf_counter() - begin
        wait_for(lambda: firing("ClusterChanged"), seconds=120)
        new_pair = time.perf_counter() - begin
        wait_for(lambda: firing("ReadoutFault"), seconds=120)
        fault = time.perf_counter() - begin
        lab.request("GET", "/devices/demo").raise_for_status()
        memory = psutil.Process(lab.process.pid).memory_info().rss / 1e6
    yield (
        f"the demo: clusters after {clusters:.1f} s, alerts for the new pair "
        f"after {new_pair:.0f} s and the fault after {fault:.0f} s, then {memory:.0f} MB"
    )


ROWS = {row.__name__: row for row in (analyze, run, wide, fleet, best, start)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=", ".join(ROWS))
    for name in parser.parse_args().rows or ROWS:
        with tempfile.TemporaryDirectory() as folder:
            for line in ROWS[name](Path(folder)):
                print(f"{name}: {line}", flush=True)


if __name__ == "__main__":
    main()
