"""Seeded trials of what one run can show. Takes a few minutes.

python -m benchmarks.estimators [--data FOLDER] [--runs N] [TRIAL ...]
"""

import argparse
from pathlib import Path

import numpy as np
import polars as pl

from ddotd.monitors import (
    SimulatedProvider,
    analyze,
    benchmark,
    make_design,
    read_recording,
    weakest_detectable,
)


def run(seed, qubits, noise, **design):
    """Analyse one run of a device of its own: errors of 1–2%, 15% scatter between circuits."""
    device = SimulatedProvider(qubits=qubits, seed=seed, wander=0, **noise).connect()
    return analyze(device.measure(make_design(range(qubits), seed=seed, **design)))


def planted(strength, count=10):
    """Half of the pairs disturb both values of the target, and half only its 1."""
    return [
        {
            "source": 2 * k,
            "target": 2 * k + 1,
            "strength": strength,
            "target_state": "1" if k % 2 else None,
        }
        for k in range(count)
    ]


def is_planted(count):
    source = pl.col("source")
    return (source < 2 * count) & (source % 2 == 0) & (pl.col("target") == source + 1)


def covered(frame, value, stderr, truth):
    return ((frame[value] - truth).abs() <= 1.96 * frame[stderr]).mean()


def detection(options):
    """127 qubits, 256 × 128 shots, ten pairs."""
    limit = weakest_detectable(make_design(range(127)))
    for strength in (0.03, 0.02, round(limit, 4)):
        true = []
        false_runs = 0
        for seed in range(options.seed, options.seed + options.runs):
            analysis = run(seed, 127, {"crosstalk": planted(strength)})
            true.append(analysis.pairs.filter(is_planted(10)))
            others = analysis.pairs.filter(~is_planted(10))
            false_runs += others["significant"].any() or analysis.joint_flips["significant"].any()
        pairs = pl.concat(true)
        one_sided = pairs.filter(pl.col("source") % 4 == 2)
        yield (
            f"pairs of {strength}: {pairs['significant'].mean():.1%} of {len(pairs)} found "
            f"({one_sided['significant'].mean():.1%} of those on one value), 95% intervals cover "
            f"{covered(pairs, 'strength', 'stderr', strength):.1%}; a false pair or joint flip in "
            f"{false_runs} of {options.runs} runs"
        )
    yield f"the last strength is the weakest detectable that the design promises, {limit:.4f}"


def coverage(options):
    """127 qubits, 256 × 128 shots, no cross-talk, five joint flips of 0.02."""
    flips = [{"qubits": (2 * k, 2 * k + 1), "strength": 0.02} for k in range(5)]
    # A joint flip undoes a flip of either qubit alone.
    truth = 0.02 * 0.98 * (1 - 2 * 0.015) ** 2
    readout = []
    joint = []
    false_runs = 0
    for seed in range(options.seed, options.seed + options.runs):
        analysis = run(seed, 127, {"joint_flips": flips, "error_range": (0.015, 0.015)})
        readout.append(analysis.readout[10:])
        first = pl.col("qubits").list.first()
        second = pl.col("qubits").list.last()
        joint.append(analysis.joint_flips.filter(first < 10, first % 2 == 0, second == first + 1))
        false_runs += analysis.pairs["significant"].any()
    errors = pl.concat(readout)
    found = pl.concat(joint)
    for name in ("p1_given_0", "p0_given_1"):
        yield f"{name}: 95% intervals cover {covered(errors, name, f'{name}_stderr', 0.015):.1%}"
    yield (
        f"joint flips: {found['significant'].mean():.1%} found, 95% intervals cover "
        f"{covered(found, 'strength', 'stderr', truth):.1%}"
    )
    yield f"a false pair in {false_runs} of {options.runs} runs"


def phantoms(options):
    """79 qubits, 300 random circuits × 10,000 shots, one pair of 0.41."""
    runs = max(1, options.runs // 10)
    found = 0
    false = 0
    raw = []
    for seed in range(options.seed, options.seed + runs):
        noise = {"crosstalk": planted(0.41, 1)}
        pairs = run(seed, 79, noise, layout="random", circuits=300, shots=10_000).pairs
        others = pairs.filter(~is_planted(1))
        found += pairs.filter(is_planted(1))["significant"].sum()
        false += others["significant"].sum()
        raw.append((others["coefficient"] > 0.03).sum())
    yield f"{runs} runs: the pair found in {found}, {false} phantom pairs"
    yield f"the paper's raw coefficient exceeds 0.03 for {np.mean(raw):.0f} other pairs a run"


def coherence(options):
    """Default QDOT on 27 qubits; and DDOT with 88 witness circuits on 127."""
    runs = max(1, options.runs // 4)
    seeds = range(options.seed, options.seed + runs)
    noise = {"crosstalk": [{**planted(0.05, 1)[0], "source_state": "+"}]}
    pairs = pl.concat([run(seed, 27, noise, protocol="qdot").pairs for seed in seeds])
    true = pairs.filter(is_planted(1))
    others = pairs.filter(~is_planted(1))
    yield (
        f"a pair of 0.05 from |+⟩: found in {true['significant'].sum()} of {runs} runs, "
        f"{others['significant'].sum()} false pairs; median quantum coefficient "
        f"{true['quantum_coefficient'].median():.3f}, of other pairs "
        f"{others['quantum_coefficient'].median():.3f}"
    )
    noise = {"crosstalk": planted(0.1), "readout": [{"qubit": 100, "tilt": 0.2}]}
    found = 0
    false = 0
    for seed in seeds:
        bounds = run(seed, 127, noise, witness_circuits=88).coherence_bounds
        named = bounds.filter("significant")["qubits"].to_list()
        found += any(100 in qubits for qubits in named)
        false += any(100 not in qubits for qubits in named)
    yield f"an axis tilted by 0.2 rad: found in {found} of {runs} runs, a false bound in {false}"


def mitigation(options):
    """Median errors in energy per qubit on the hardware recordings, 300 instances."""
    paths = sorted(options.data.glob("*.json.gz")) if options.data else []
    if not paths:
        yield "skipped: point --data at a folder of recordings"
    for path in paths:
        result = benchmark(read_recording(path), seed=options.seed).to_dict()
        raw, tpn, cn = result["mitigation"].values()
        yield (
            f"{path.name}: raw {raw:.4f}, TPN {tpn:.4f}, CN {cn:.4f} ({cn / tpn - 1:+.0%}), shot "
            f"noise {result['shot_noise_floor']['mitigation']:.4f}; prediction TPN "
            f"{result['prediction']['tpn']:.4f}, CN {result['prediction']['cn']:.4f}"
        )


TRIALS = {trial.__name__: trial for trial in (detection, coverage, phantoms, coherence, mitigation)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", nargs="*", metavar="TRIAL", help=", ".join(TRIALS))
    parser.add_argument("--data", type=Path, help="the folder of hardware recordings")
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if unknown := set(options.trials) - set(TRIALS):
        parser.error(f"there is no trial {min(unknown)}; choose among {', '.join(TRIALS)}")
    for name in options.trials or TRIALS:
        print(f"{name}: {TRIALS[name].__doc__}")
        for line in TRIALS[name](options):
            print(f"  {line}", flush=True)


if __name__ == "__main__":
    main()
