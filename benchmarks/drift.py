"""False alarms and detection delays with default settings. Takes about half an hour.

python -m benchmarks.drift [--data FOLDER] [SCENARIO ...]

Each scenario prints its figures and whether they meet its target; a miss gives exit status 1.
Runs are counted as scheduled runs: a confirmation belongs to the run that asked for it.
"""

import argparse
import sys
from collections import Counter
from copy import deepcopy
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks import drift_scenarios as histories
from benchmarks.drift_hardware import HANOI, HELD_OUT, replayed, score_vendor, vendor_errors
from benchmarks.drift_scenarios import BOTH_ERRORS, NEW_PAIR, STANDING, pair, standard_device
from benchmarks.drift_watch import PAIR_ALERTS, Watch, alert_on, count_fired, first_run

WARM_UP = 20
TRIALS_PER_WARM_UP = 10


def new_watch(options, seed):
    design = {"shots": options.shots, "layout": options.layout}
    return Watch(seed, design=design, confirm=options.confirm)


def watches(options):
    """A fresh watch for each trial of a scenario that takes many runs."""
    return (new_watch(options, options.seed + trial) for trial in range(options.histories))


def tally(values):
    """How often each value occurs, in order."""
    return dict(sorted(Counter(values).items()))


def quiet(options):
    """Nothing changes: how many alerts are false?"""
    watch = new_watch(options, options.seed)
    device = standard_device(options.qubits, options.seed)
    alerts = Counter()
    suspicions = 0
    cluster_changes = 0
    for run in range(1, options.runs + 1):
        outcome = watch.run(device)
        alerts.update(alert.name for alert in outcome.fired())
        suspicions += bool(outcome.findings.suspects)
        cluster_changes += run > WARM_UP and bool(outcome.findings.cluster_changes)
        if run % 500 == 0:
            so_far = f"{dict(alerts)}, {suspicions} suspicions, {cluster_changes} cluster changes"
            print(f"quiet, after {run} runs: {so_far}", file=sys.stderr)
    pair_alerts = sum(alerts[name] for name in PAIR_ALERTS)
    met = pair_alerts <= 2 and alerts["ReadoutFault"] <= 5 and alerts["ReadoutDrift"] <= 10
    return met and cluster_changes <= 3, {
        "runs": options.runs,
        "alerts": dict(alerts),
        "suspicions": suspicions,
        "cluster changes after run 20": cluster_changes,
    }


def trials(options, error=None):
    """A warmed-up watch, a maker of changed devices, and two qubits that are in no pair.

    With `error`, those qubits start with it.
    """
    rng = np.random.default_rng(options.seed)
    qubits = options.qubits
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


def mostly_by(run, delays):
    """Whether 95% of the trials took no longer than this."""
    return np.mean(np.array(delays) <= run) >= 0.95


def appears(options):
    """A pair of 0.03 appears, and then goes."""
    reported = []
    resolved = []
    other_transitions = 0
    for trial, (watch, device, a, b) in enumerate(trials(options)):
        planted = pair(a, b, 0.03, target_state=(None, "0", "1")[trial % 3])
        during = [watch.run(device(crosstalk=[planted])) for _ in range(3)]
        after = [watch.run(device()) for _ in range(3)]
        reported.append(first_run(during, alert_on((a, b))))
        gone = [o.resolved("ClusterChanged") and (a, b) not in o.clusters for o in after]
        resolved.append(first_run(gone, bool))
        other_transitions += max(0, sum(len(o.transitions) for o in during + after) - 2)
    return mostly_by(2, reported) and mostly_by(2, resolved), {
        "reported on run": tally(reported),
        "resolved on run": tally(resolved),
        "other transitions": other_transitions,
    }


def pair_among_noisy_qubits(options):
    """A pair of 0.10 appears between two qubits with errors of 0.10: is it reported alone?"""
    errors = [{"qubit": qubit} | dict.fromkeys(BOTH_ERRORS, 0.10) for qubit in NEW_PAIR]
    before = histories.small_device(options.seed, readout=errors)
    after = histories.small_device(options.seed, (*NEW_PAIR, 0.10), readout=errors)
    with_false_pair = 0
    for trial in range(options.trials):
        if trial % TRIALS_PER_WARM_UP == 0:
            warm = new_watch(options, options.seed + trial)
            for _ in range(WARM_UP):
                warm.run(before)
        watch = deepcopy(warm)
        watch.seed += trial % TRIALS_PER_WARM_UP
        outcomes = [watch.run(after) for _ in range(3)]
        subjects = {shift.subject for o in outcomes for shift in o.findings.shifts}
        with_false_pair += any(s.is_pair and s.qubits != NEW_PAIR for s in subjects)
    return with_false_pair <= 0.05 * options.trials, {"trials with a false pair": with_false_pair}


def joint_flips(options):
    """Joint flips of 0.02 appear."""
    reported = []
    for watch, device, a, b in trials(options):
        flipping = device(joint_flips=[{"qubits": (a, b), "strength": 0.02}])
        reported.append(first_run((watch.run(flipping) for _ in range(5)), alert_on((a, b))))
    return mostly_by(2, reported), {"reported on run": tally(reported)}


def creep(options):
    """A pair grows by 0.0005 a run: at what level is it reported?"""
    levels = []
    # A trial takes many runs, so there are fewer of them.
    for watch, device, a, b in islice(trials(options), max(1, options.trials // 4)):
        runs = (watch.run(device(crosstalk=[pair(a, b, 0.0005 * n)])) for n in range(1, 60))
        levels.append(first_run(runs, alert_on((a, b))) / 2000)
    median = float(np.median(levels))
    met = median <= 0.0135 and max(levels) <= 0.0165
    return met, {"trials": len(levels), "median level": median, "highest": max(levels)}


def readout(options):
    """An error goes from 0.02 to 0.07."""
    reported = []
    pair_alerts = 0
    for trial, (watch, device, qubit, _) in enumerate(trials(options, error=0.02)):
        errors = (BOTH_ERRORS[:1], BOTH_ERRORS[1:], BOTH_ERRORS)[trial % 3]
        worse = device(readout=[{"qubit": qubit} | dict.fromkeys(errors, 0.07)])
        outcomes = [watch.run(worse) for _ in range(3)]
        reported.append(first_run(outcomes, alert_on([qubit], ["ReadoutDrift"])))
        pair_alerts += count_fired(outcomes, *PAIR_ALERTS)
    met = mostly_by(2, reported) and not pair_alerts
    return met, {"reported on run": tally(reported), "pair alerts": pair_alerts}


def intermittent_pair(options):
    """A pair of 0.10 on every third run. In every other trial, confirmations see it too."""
    appearances = []
    alerts = []
    for trial, watch in enumerate(watches(options)):
        histories.steady(watch, WARM_UP)
        history = histories.every_third_run(watch, lasts_until_confirmation=trial % 2 == 0)
        outcomes = list(islice(history, 60))
        appearances.append(first_run(outcomes, alert_on(NEW_PAIR)) / 3)
        alerts.append(count_fired(outcomes))
    return max(appearances) <= 4 and max(alerts) <= 2, {
        "reported on appearance": tally(appearances),
        "alerts in 60 runs": tally(alerts),
    }


def switching_error(options):
    """An error switches between 0.02 and 0.10 about every seventh run."""
    alerts = [count_fired(islice(histories.switching_error(w), 160)) for w in watches(options)]
    return min(alerts) >= 1 and max(alerts) <= 3, {"alerts in 160 runs": tally(alerts)}


def faults(options):
    """Bursts, a dead chip, two swapped qubits and late results, with healthy runs between."""
    reported = []
    resolved = []
    other_alerts = 0
    cluster_moves = 0
    for watch in watches(options):
        clusters = histories.steady(watch, WARM_UP)[-1].clusters
        for fault in histories.FAULTS:
            outcomes = histories.fault_episode(watch, fault)
            reported.append(first_run(outcomes, lambda o: o.fired("ReadoutFault")))
            resolved.append(first_run(outcomes, lambda o: o.resolved("ReadoutFault")) - 5)
            other_alerts += max(count_fired(outcomes) - 1, 0)
            cluster_moves += sum(outcome.clusters != clusters for outcome in outcomes)
    met = max(reported) <= 2 and 1 <= min(resolved) <= max(resolved) <= 2
    return met and not other_alerts and not cluster_moves, {
        "reported on run": tally(reported),
        "resolved on healthy run": tally(resolved),
        "other alerts": other_alerts,
        "runs with other clusters": cluster_moves,
    }


def recalibrations(options):
    """Errors and pairs are drawn afresh in every eighth run.

    Every other trial reports its calibration times. Half have errors of 2–6%, not 1–2%.
    """
    period = histories.RUNS_PER_CALIBRATION
    early = []
    late = []
    reported = []
    for trial, watch in enumerate(watches(options)):
        device = {
            "reports_times": trial % 2 == 1,
            "error_range": (0.01, 0.02) if trial % 4 < 2 else (0.02, 0.06),
        }
        early.append(count_fired(histories.recalibrations(watch, 6 * period, **device)))
        late.append(count_fired(histories.recalibrations(watch, 10 * period, **device)))
        with_pair = histories.recalibrations(watch, 5, (*NEW_PAIR, 0.04), **device)
        reported.append(first_run(with_pair, alert_on(NEW_PAIR)))
    return max(late) <= 3 and max(reported) <= 3, {
        "alerts in the first five": tally(early),
        "alerts in the next ten": tally(late),
        "new pair reported on run": tally(reported),
    }


def weak_pair_vanishes(options):
    """A tracked pair of 0.011 goes: when does its cluster?"""
    gone = []
    alerts = 0
    for watch in watches(options):
        if NEW_PAIR in histories.steady(watch, WARM_UP, (*NEW_PAIR, 0.011))[-1].clusters:
            outcomes = histories.steady(watch, 30)
            gone.append(first_run(outcomes, lambda outcome: NEW_PAIR not in outcome.clusters))
            alerts += count_fired(outcomes)
    return bool(gone) and max(gone) <= 30, {"gone on run": tally(gone), "alerts": alerts}


def vendor(options):
    """Errors follow IBM's reports for five devices, one of them left out of all tuning."""
    scores = {
        path.stem: score_vendor(new_watch(options, options.seed), vendor_errors(path))
        for path in sorted((options.data / "vendor_history").glob("*.csv"))
    }
    total = sum(scores.values(), Counter())
    met = total["caught"] >= 0.9 * total["shifts"] and not total["pair_alerts"]
    figures = {}
    for name, score in {**scores, "all": total}.items():
        rate = 100 * score["alerts"] / score["qubit_runs"]
        extra_shots = score["confirmation_shots"] / score["shots"]
        if name in (HELD_OUT, "all"):
            met &= rate <= 1.2 and extra_shots <= 0.05
        figures[name] = (
            f"{rate:.2f} alerts per 100 qubit-runs ({score['pair_alerts']} about pairs, "
            f"{score['faults']} faults); of {score['shifts']} shifts {score['caught']} caught and "
            f"{score['covered']} covered; {extra_shots:.1%} more shots"
        )
    return met, figures


def real_counts(options):
    """Real counts: fifteen runs from each Hanoi recording, and then from Cairo."""
    hanoi = [replayed(options.data, name) for name in HANOI]
    cairo = replayed(options.data, "ibm_cairo_12q")
    hanoi_alerts = []
    cairo_alerts = []
    reported = []
    complete = []
    for watch in watches(options):
        on_hanoi = [watch.run(device) for device in hanoi for _ in range(15)]
        on_cairo = [watch.run(cairo) for _ in range(15)]
        hanoi_alerts += [alert for outcome in on_hanoi for alert in outcome.fired()]
        cairo_alerts.append(count_fired(on_cairo))
        reported.append(first_run(on_cairo, alert_on((16, 19), ["ClusterChanged"])))
        complete.append(first_run(on_cairo, lambda outcome: (14, 16, 19) in outcome.clusters))
    # Only these pairs differ between the replayed Hanoi recordings by more than the tolerance.
    differing = {(3, 26), (5, 25)}
    shifts = [shift for alert in hanoi_alerts for shift in alert.shifts]
    pair_alerts = sum(alert.name in PAIR_ALERTS for alert in hanoi_alerts)
    only_differing = all(shift.subject.qubits in differing for shift in shifts)
    is_quiet = only_differing and pair_alerts <= options.histories
    return is_quiet and max(reported) <= 2 and np.median(complete) <= 2, {
        "alerts on Hanoi, in all trials": tally((a.name, a.qubits) for a in hanoi_alerts),
        "{16, 19} reported on Cairo's run": tally(reported),
        "{14, 16, 19} clustered on run": tally(complete),
        "alerts on Cairo": tally(cairo_alerts),
    }


SCENARIOS = {
    scenario.__name__: scenario
    for scenario in (
        quiet,
        appears,
        pair_among_noisy_qubits,
        joint_flips,
        creep,
        readout,
        intermittent_pair,
        switching_error,
        faults,
        recalibrations,
        weak_pair_vanishes,
        vendor,
        real_counts,
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", help=", ".join(SCENARIOS))
    parser.add_argument("--data", type=Path, help="the folder of hardware recordings")
    parser.add_argument("--trials", type=int, default=100, help="of each single change")
    parser.add_argument("--histories", type=int, default=12, help="of each long history")
    parser.add_argument("--runs", type=int, default=10_000, help="the length of `quiet`")
    parser.add_argument("--qubits", type=int, default=127)
    parser.add_argument("--shots", type=int, default=128)
    parser.add_argument("--layout", choices=["balanced", "random"], default="balanced")
    parser.add_argument("--confirm", action=argparse.BooleanOptionalAction, default=True)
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
        print(f"{name}: {'met' if met else 'MISSED'}")
        for label, figure in figures.items():
            print(f"  {label}: {figure}", flush=True)
        missed |= not met
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
