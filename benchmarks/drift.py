"""False alarms and detection delays with default settings. Takes about a quarter of an hour.

python -m benchmarks.drift [--data FOLDER] [SCENARIO ...]

Each scenario prints its figures and whether they meet its target; a miss gives exit status 1.
"""

import argparse
from collections import Counter
from copy import deepcopy
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from benchmarks.drift_scenarios import (
    HANOI,
    PAIR_ALERTS,
    STANDING,
    Watch,
    first_run,
    pair,
    replayed,
    score_vendor,
    standard_device,
    vendor_errors,
)

WARM_UP = 20
TRIALS_PER_WARM_UP = 10
BOTH_ERRORS = ("p1_given_0", "p0_given_1")


def new_watch(options, seed):
    return Watch(seed, design={"shots": options.shots, "layout": options.layout})


def quiet(options):
    watch, device = new_watch(options, options.seed), standard_device(options.qubits, options.seed)
    outcomes = [watch.run(device) for _ in range(options.runs)]
    pairs = sum(len(o.fired(*PAIR_ALERTS)) for o in outcomes)
    errors = sum(len(o.fired("ReadoutDrift")) for o in outcomes)
    changes = sum(a.clusters != b.clusters for a, b in pairwise(outcomes[WARM_UP - 1 :]))
    return pairs <= 2 and errors <= 10 and changes <= 3, {
        "runs": len(outcomes),
        "pair alerts": pairs,
        "readout alerts": errors,
        "suspicions": sum(o.findings.suspicious for o in outcomes),
        "cluster changes after run 20": changes,
    }


def trials(options, error=None):
    """A warmed-up watch, a maker of changed devices, and two qubits that are in no pair.

    With `error`, those qubits start with it.
    """
    rng, qubits = np.random.default_rng(options.seed), options.qubits
    taken = {q for entry in STANDING if max(entry[:2]) < qubits - 2 for q in entry[:2]}
    free = sorted(set(range(qubits)) - taken)
    readout = [{"qubit": qubit} | dict.fromkeys(BOTH_ERRORS, error) for qubit in free]
    for trial in range(options.trials):
        seed = options.seed + trial // TRIALS_PER_WARM_UP

        def device(seed=seed, **noise):
            return standard_device(qubits, seed, readout=readout, changes=[{"at_run": 1, **noise}])

        if trial % TRIALS_PER_WARM_UP == 0:
            warm = new_watch(options, seed)
            for _ in range(WARM_UP):
                warm.run(device())
        watch = deepcopy(warm)
        watch.seed = int(rng.integers(10**6))
        yield watch, device, *sorted(rng.choice(free, 2, replace=False).tolist())


def error_prefix(qubits, names=PAIR_ALERTS):
    return lambda outcome: any(set(qubits) <= set(a.qubits) for a in outcome.fired(*names))


def mostly_by(run, delays):
    return sum(count for delay, count in delays.items() if delay <= run) >= 0.95 * delays.total()


def appears(options):
    flagged, resolved, others = Counter(), Counter(), 0
    for trial, (watch, device, a, b) in enumerate(trials(options)):
        planted = pair(a, b, 0.03, target_state=(None, "0", "1")[trial % 3])
        during = [watch.run(device(crosstalk=[planted])) for _ in range(4)]
        after = [watch.run(device()) for _ in range(4)]
        flagged[first_run(during, error_prefix((a, b)))] += 1
        gone = [o.resolved("ClusterChanged") and (a, b) not in o.clusters for o in after]
        resolved[first_run(gone, bool)] += 1
        others += max(0, sum(len(o.transitions) for o in during + after) - 2)
    return mostly_by(2, flagged) and mostly_by(3, resolved), {
        "flagged on run": dict(flagged),
        "resolved on run": dict(resolved),
        "other transitions": others,
    }


def joint_flips(options):
    flagged = Counter()
    for watch, device, a, b in trials(options):
        flipping = device(joint_flips=[{"qubits": (a, b), "strength": 0.02}])
        flagged[first_run((watch.run(flipping) for _ in range(5)), error_prefix((a, b)))] += 1
    return mostly_by(2, flagged), {"flagged on run": dict(flagged)}


def creep(options):
    levels = []
    # A trial takes many runs, so there are fewer of them.
    for watch, device, a, b in islice(trials(options), max(1, options.trials // 4)):
        runs = (watch.run(device(crosstalk=[pair(a, b, 0.0005 * n)])) for n in range(1, 60))
        levels.append(first_run(runs, error_prefix((a, b))) / 2000)
    return max(levels) < 0.02, {
        "trials": len(levels),
        "median level": float(np.median(levels)),
        "highest": max(levels),
    }


def readout(options):
    flagged, pair_alerts = Counter(), 0
    for trial, (watch, device, qubit, _) in enumerate(trials(options, error=0.02)):
        errors = (BOTH_ERRORS[:1], BOTH_ERRORS[1:], BOTH_ERRORS)[trial % 3]
        worse = device(readout=[{"qubit": qubit} | dict.fromkeys(errors, 0.07)])
        outcomes = [watch.run(worse) for _ in range(4)]
        flagged[first_run(outcomes, error_prefix([qubit], ["ReadoutDrift"]))] += 1
        pair_alerts += sum(len(o.fired(*PAIR_ALERTS)) for o in outcomes)
    met = max(flagged) <= 3 and not pair_alerts
    return met, {"flagged on run": dict(flagged), "pair alerts": pair_alerts}


def vendor(options):
    total = Counter()
    for path in sorted((options.data / "vendor_history").glob("*.csv")):
        total.update(score_vendor(vendor_errors(path), options.seed))
    rate = 100 * total["firings"] / total["qubit_runs"]
    met = rate <= 3 and total["caught"] >= 0.9 * total["shifts"]
    met &= total["pair_alerts"] <= total["runs"] / 500
    return met, dict(total, firings_per_100=round(rate, 2))


def real_counts(options):
    watch, alerts = Watch(options.seed), {}
    for name in (*HANOI, "ibm_cairo_12q"):
        device = replayed(options.data, name)
        outcomes = [watch.run(device) for _ in range(15)]
        alerts[name] = [
            (run, alert.name, alert.qubits)
            for run, outcome in enumerate(outcomes, 1)
            for alert in outcome.fired(*PAIR_ALERTS)
        ]
    on_hanoi = [set(qubits) for name in HANOI for _, _, qubits in alerts[name]]
    silent = len(on_hanoi) <= 1 and all({3, 26} <= qubits for qubits in on_hanoi)
    return silent and first_run(outcomes, error_prefix((16, 19), ["ClusterChanged"])) <= 2, alerts


SCENARIOS = {
    f.__name__: f for f in (quiet, appears, joint_flips, creep, readout, vendor, real_counts)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", help=", ".join(SCENARIOS))
    parser.add_argument("--data", type=Path, help="the folder of hardware recordings")
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--runs", type=int, default=2000, help="the length of `quiet`")
    parser.add_argument("--qubits", type=int, default=127)
    parser.add_argument("--shots", type=int, default=128)
    parser.add_argument("--layout", choices=["balanced", "random"], default="balanced")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if unknown := set(options.scenarios) - set(SCENARIOS):
        parser.error(f"no scenario is called {min(unknown)}; choose from {', '.join(SCENARIOS)}")
    missed = False
    for name in options.scenarios or SCENARIOS:
        if name in ("vendor", "real_counts") and options.data is None:
            print(f"{name}: skipped, as it needs --data")
            continue
        met, figures = SCENARIOS[name](options)
        print(f"{name}: {'met' if met else 'MISSED'} {figures}", flush=True)
        missed |= not met
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
