"""Seeded trials of whether each cause is named, at its size, with nothing false beside it.

python -m benchmarks.diagnoses [--data FOLDER] [--runs N] [--seed N] [SCENARIO ...]

Unless a scenario says otherwise: 127 qubits, 256 circuits × 128 shots, errors of 1–2%, 15% scatter
between circuits, and standing pairs of 0.12 and 0.04.
"""

import argparse
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ddotd.monitors import SimulatedProvider, analyze, make_design, read_recording

STANDING = {(0, 1): 0.12, (2, 3): 0.04}
LINE = list(range(16, 24))


@dataclass(frozen=True)
class Scenario:
    """A planted fault, and the size that its diagnosis should have."""

    fault: dict | None
    size: float | None = None
    qubits: int = 127
    lines: bool = False


def three_body(size, when):
    return {"kind": "three_body", "qubits": [40], "sources": [50, 60], "size": size, "when": when}


SCENARIOS = {
    "bursts": Scenario({"kind": "bursts", "size": 0.05}, 0.05),
    "rare_bursts": Scenario({"kind": "bursts", "size": 0.005}, 0.005),
    "local_bursts": Scenario({"kind": "bursts", "qubits": LINE, "size": 0.06}, 0.06),
    "load": Scenario({"kind": "load", "size": 0.06}, 0.06, lines=True),
    "line_load": Scenario({"kind": "load", "qubits": LINE, "size": 0.05}, 0.05, lines=True),
    "both_sources": Scenario(three_body(0.2, "both"), 0.2),
    "differing_sources": Scenario(three_body(0.1, "differ"), -0.2),
    "reset": Scenario({"kind": "reset", "qubits": [40], "size": 0.04}, 0.04),
    "unstable": Scenario({"kind": "unstable", "qubits": [40], "size": 0.1}, 0.1),
    "inverted": Scenario({"kind": "inverted", "qubits": [40]}, 0.985),
    "stuck": Scenario({"kind": "stuck", "qubits": [40]}, 0.5),
    "swapped": Scenario({"kind": "miswired", "qubits": [40, 50]}, 0.5),
    "zero_circuits": Scenario({"kind": "outage", "size": 12 / 256}, 12 / 256),
    "late": Scenario({"kind": "misaligned"}, 0.5),
    "small_outage": Scenario(
        {"kind": "outage", "qubits": [1, 2], "size": 0.03, "reads": "wrong"}, 0.03, qubits=4
    ),
    "healthy": Scenario(None, lines=True),
}


def run(scenario, seed):
    """Analyse one run of a chip of its own."""
    device = SimulatedProvider(
        qubits=scenario.qubits,
        seed=seed,
        wander=0,
        crosstalk=[{"source": j, "target": i, "strength": s} for (j, i), s in STANDING.items()],
        faults=[scenario.fault] if scenario.fault else [],
    ).connect()
    recording = device.measure(make_design(range(scenario.qubits), seed=seed))
    if scenario.lines:
        qubits = recording.qubits
        lines = {f"L{start // 8}": qubits[start : start + 8] for start in range(0, len(qubits), 8)}
        recording = replace(recording, lines=lines)
    return analyze(recording)


def mistakes(scenario, analysis):
    """Everything in which an analysis differs from what was planted, as a set of phrases."""
    fault = scenario.fault or {}
    wanted_pairs = set(STANDING)
    if fault.get("kind") == "three_body":
        wanted_pairs |= {(source, fault["qubits"][0]) for source in fault["sources"]}
    pairs = set(analysis.pairs.filter("significant").select("source", "target").rows())
    named = [found for found in analysis.diagnoses if found.kind == fault.get("kind")]
    checks = {
        "a missed pair": wanted_pairs - pairs,
        "a false pair": pairs - wanted_pairs,
        "a false joint flip": analysis.joint_flips["significant"].any(),
        "a false diagnosis": len(analysis.diagnoses) > len(named[:1]),
        "not named": fault and not named,
    }
    if named:
        planted = set(fault.get("qubits", range(scenario.qubits)))
        if fault["kind"] == "outage" and "reads" not in fault:
            # A qubit that all the broken circuits prepared in 0 was read correctly as 0.
            broken = np.delete(analysis.recording.prepared, analysis.usable_tallies.circuits, 0)
            planted = set(np.flatnonzero(broken.any(axis=0)).tolist())
        checks["wrong qubits"] = set(named[0].qubits) != planted
        checks["wrong size"] = abs(named[0].size / scenario.size - 1) > 1 / 3
    return {phrase for phrase, happened in checks.items() if happened}


def trial(scenario, seeds):
    """One line: how many runs were wholly right, the sizes found, and each kind of mistake."""
    wrong = []
    sizes = []
    for seed in seeds:
        analysis = run(scenario, seed)
        wrong.append(mistakes(scenario, analysis))
        sizes += [(found.size, found.stderr) for found in analysis.diagnoses[:1] if scenario.fault]
    line = f"{wrong.count(set())} of {len(wrong)} right"
    if sizes:
        size, stderr = np.transpose(sizes)
        line += f"; size {size.mean():.4f}, spread {size.std():.4f}, stated {stderr.mean():.4f}"
    for phrase in sorted(set().union(*wrong)):
        line += f"; {phrase} in {sum(phrase in each for each in wrong)}"
    return line


def hardware(folder):
    for path in sorted(folder.glob("*.json.gz")):
        analysis = analyze(read_recording(path))
        pairs = analysis.pairs.filter("significant").select("source", "target", "strength").rows()
        found = [f"{source}→{target} {strength:.3f}" for source, target, strength in pairs]
        found += [f"{d.kind} {list(d.qubits)} {d.size:.3f}" for d in analysis.diagnoses]
        print(f"{path.name}: {', '.join(found)}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", metavar="SCENARIO", help=", ".join(SCENARIOS))
    parser.add_argument("--data", type=Path, help="the folder of hardware recordings")
    parser.add_argument("--runs", type=int, default=100, help="twice as many are healthy")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if unknown := set(options.scenarios) - set(SCENARIOS):
        parser.error(f"there is no scenario {min(unknown)}; choose among {', '.join(SCENARIOS)}")
    for name in options.scenarios or SCENARIOS:
        runs = options.runs * (2 if name == "healthy" else 1)
        seeds = range(options.seed, options.seed + runs)
        print(f"{name}: {trial(SCENARIOS[name], seeds)}", flush=True)
    if options.data:
        hardware(options.data)


if __name__ == "__main__":
    main()
