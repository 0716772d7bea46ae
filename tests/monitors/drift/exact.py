"""Runs with exactly chosen figures and no noise, for testing one rule at a time."""

from dataclasses import replace
from itertools import combinations, permutations

import polars as pl

from benchmarks.drift_watch import Watch
from ddotd.monitors.diagnosis.diagnosis import Diagnosis
from ddotd.monitors.drift.observation import Observation
from ddotd.monitors.tomography.estimators import Estimates

QUBITS = tuple(range(12))
USUAL_ERROR = 0.02


def both(value):
    return value if isinstance(value, tuple) else (value, value)


def estimates(qubits=QUBITS, *, pairs=None, errors=None, joint=None, stderr=0.002):
    """`pairs` and `errors` map to one figure, or to one for each prepared value.

    A pair adds half its strength to its target's errors, as it does on a real chip.
    """
    effects = {key: both((pairs or {}).get(key, 0.0)) for key in permutations(qubits, 2)}
    totals = {qubit: list(both((errors or {}).get(qubit, USUAL_ERROR))) for qubit in qubits}
    for (_, target), values in effects.items():
        for prepared, value in enumerate(values):
            totals[target][prepared] += abs(value) / 2
    proven = max(0.01, 5 * stderr)
    pair_rows = [
        (*key, zero, one, max(abs(zero), abs(one)) >= proven)
        for key, (zero, one) in effects.items()
    ]
    joint_rows = [(*key, (joint or {}).get(key, 0.0)) for key in combinations(qubits, 2)]
    return Estimates(
        qubits=tuple(qubits),
        readout=pl.DataFrame(
            [(qubit, *total, stderr / 2, stderr / 2) for qubit, total in totals.items()],
            ["qubit", "p1_given_0", "p0_given_1", "p1_given_0_stderr", "p0_given_1_stderr"],
            orient="row",
        ),
        pairs=pl.DataFrame(
            [(*row, stderr, stderr) for row in pair_rows],
            [
                *("source", "target", "effect_0", "effect_1", "significant"),
                *("effect_0_stderr", "effect_1_stderr"),
            ],
            orient="row",
        ),
        joint_flips=pl.DataFrame(
            [(*row, stderr, row[2] >= proven) for row in joint_rows],
            ["first", "second", "strength", "stderr", "significant"],
            orient="row",
        ),
    )


def diagnosis(kind, *qubits, size=0.05, sources=()):
    return Diagnosis(kind, qubits, sources, size, 0.002, f"It shows {kind}.", f"Check for {kind}.")


def feed(
    watch,
    count=1,
    *,
    diagnoses=(),
    unusable=False,
    calibrated_at=None,
    quantum=None,
    coherence=None,
    **figures,
):
    """Some equal runs. `quantum` maps (source, target) to the strength of a QDOT link.

    `coherence` maps qubits to significant bounds.
    """
    bounds = None
    if coherence:
        rows = [([qubit], bound, 0.01, True) for qubit, bound in coherence.items()]
        bounds = pl.DataFrame(rows, ["qubits", "bound", "error", "significant"], orient="row")
    links = None
    if quantum is not None:
        rows = [(*key, strength, 0.003) for key, strength in quantum.items()]
        schema = {"source": int, "target": int, "strength": float, "stderr": float}
        links = pl.DataFrame(rows, schema, orient="row")
    observation = Observation(
        run=0,
        time=watch.time,
        estimates=estimates(**figures),
        diagnoses=tuple(diagnoses),
        unusable=unusable,
        calibrated_at=calibrated_at,
        coherence_bounds=bounds,
        quantum_links=links,
    )
    outcomes = []
    for _ in range(count):
        watch.runs += 1
        outcomes.append(watch.observe(replace(observation, run=watch.runs, time=watch.time)))
    return outcomes


def confirm(watch, *, diagnoses=(), unusable=False, stderr=0.006, **figures):
    """A confirmation of the last run."""
    return watch.observe(
        Observation(
            run=0,
            time=watch.time + watch.drift.confirm_after,
            estimates=estimates(stderr=stderr, **figures),
            diagnoses=tuple(diagnoses),
            unusable=unusable,
            is_confirmation=True,
        )
    )


def learned(drift=None, **figures):
    """A watch whose baseline is finished, on these figures."""
    watch = Watch(**drift or {})
    feed(watch, 12, **figures)
    return watch


def verdicts(outcomes):
    """Each run's verdicts, as its number (from 1) and the verdict; one entry for equal ones."""
    return sorted(
        {
            (number, decision.verdict)
            for number, outcome in enumerate(outcomes, 1)
            for decision in outcome.findings.decisions
        }
    )
