"""The simulated histories that the drift detector is judged on. The tests run short versions.

Each history takes a `Watch` and yields its outcomes, one for each scheduled run.
"""

from itertools import count

import numpy as np

from ddotd.monitors.devices.simulated import SimulatedProvider

BOTH_ERRORS = ("p1_given_0", "p0_given_1")
# Pairs at the threshold, a chain with no best cut, and two sources on one target.
STANDING = [
    (0, 1, 0.30),
    (3, 2, 0.10),
    (4, 5, 0.05),
    (6, 5, 0.03),
    (7, 8, 0.02),
    (9, 10, 0.015),
    (11, 12, 0.01),
    (13, 14, 0.04),
    (14, 15, 0.04),
    (15, 16, 0.04),
]
SMALL_QUBITS = 27
SMALL_STANDING = [(0, 1, 0.12), (4, 5, 0.06)]
NEW_PAIR = (20, 21)
FAULTS = [
    {"kind": "bursts", "size": 0.05},
    {"kind": "stuck"},
    {"kind": "miswired", "qubits": [1, 9]},
    {"kind": "misaligned"},
]
RUNS_PER_CALIBRATION = 8


def pair(source, target, strength, **more):
    return {"source": source, "target": target, "strength": strength, **more}


def standard_device(qubits=127, seed=0, **settings):
    """Ten standing pairs, and in every fifth run one qubit that is briefly five times worse.

    Small devices get the pairs that fit in all but their last two qubits.
    """
    standing = [pair(*entry) for entry in STANDING if max(entry[:2]) < qubits - 2]
    defaults = {"crosstalk": standing, "burst_every": 5}
    return SimulatedProvider(qubits=qubits, seed=seed, **defaults | settings).connect()


def small_device(seed, *pairs, **settings):
    """27 qubits with two standing pairs. `pairs` are (source, target, strength), and override."""
    crosstalk = [pair(*entry) for entry in (*SMALL_STANDING, *pairs)]
    provider = SimulatedProvider(qubits=SMALL_QUBITS, seed=seed, crosstalk=crosstalk, **settings)
    return provider.connect()


def error_entries(errors):
    """The simulator's `readout` setting for an array shaped qubit × prepared value."""
    return [
        {"qubit": qubit} | dict(zip(BOTH_ERRORS, both, strict=True))
        for qubit, both in enumerate(errors)
    ]


def steady(watch, runs, *pairs):
    """The small device, unchanged."""
    return [watch.run(small_device(watch.seed, *pairs)) for _ in range(runs)]


def every_third_run(watch, *, lasts_until_confirmation):
    """A pair of 0.10 in the third run, the sixth and so on."""
    without = small_device(watch.seed)
    with_pair = small_device(watch.seed, (*NEW_PAIR, 0.10))
    for run in count(1):
        device = with_pair if run % 3 == 0 else without
        yield watch.run(device, then=device if lasts_until_confirmation else without)


def switching_error(watch):
    """Qubit 10's errors switch between 0.02 and 0.10, with a chance of one in seven in each run."""
    rng = np.random.default_rng(watch.seed)
    is_high = False
    while True:
        error = {"qubit": 10} | dict.fromkeys(BOTH_ERRORS, 0.10 if is_high else 0.02)
        yield watch.run(small_device(watch.seed, readout=[error]))
        is_high ^= rng.random() < 1 / 7


def fault_episode(watch, fault, runs=5, healthy_runs=4):
    """Some runs with a fault, then some without."""
    faulty = small_device(watch.seed, faults=[fault])
    return [watch.run(faulty) for _ in range(runs)] + steady(watch, healthy_runs)


def calibrated_device(seed, calibration, *pairs, error_range=(0.01, 0.02)):
    """The small device after a calibration that spreads its errors by 25% and pairs by 30%."""
    usual = np.random.default_rng(seed).uniform(*error_range, (SMALL_QUBITS, 2))
    rng = np.random.default_rng([seed, calibration])
    errors = usual * rng.lognormal(sigma=0.25, size=usual.shape)
    standing = [(a, b, strength * rng.lognormal(sigma=0.3)) for a, b, strength in SMALL_STANDING]
    return small_device(seed, *standing, *pairs, readout=error_entries(errors))


def recalibrations(watch, runs, *pairs, reports_times, error_range=(0.01, 0.02)):
    """A device that is recalibrated in every eighth run. It goes on from the watch's last run."""
    for _ in range(runs):
        calibration, runs_since = divmod(watch.runs, RUNS_PER_CALIBRATION)
        device = calibrated_device(watch.seed, calibration, *pairs, error_range=error_range)
        calibrated_at = watch.time_of(watch.runs - runs_since) if reports_times else None
        yield watch.run(device, calibrated_at=calibrated_at)
