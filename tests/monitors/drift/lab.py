"""A small simulated device, and short ways to say what happens to it."""

from copy import deepcopy
from functools import cache

from benchmarks.drift_scenarios import pair
from benchmarks.drift_watch import Watch
from ddotd.monitors.devices.simulated import SimulatedProvider

STANDING = [(0, 1, 0.2), (2, 3, 0.05)]


def device(*pairs, errors=None, qubits=8, **settings):
    """The standing pairs, with `pairs` over them. `errors` gives a P(1|0), or both errors."""
    present = set(range(qubits) if isinstance(qubits, int) else qubits)
    planted = [pair(*entry) for entry in (*STANDING, *pairs) if present.issuperset(entry[:2])]
    readout = [
        {"qubit": qubit, "p1_given_0": error}
        if isinstance(error, float)
        else {"qubit": qubit, "p1_given_0": error[0], "p0_given_1": error[1]}
        for qubit, error in (errors or {}).items()
    ]
    settings = {"error_range": (0.02, 0.02), "readout": readout} | settings
    return SimulatedProvider(qubits=qubits, crosstalk=planted, **settings).connect()


def new_watch(seed=0, **options):
    """A watch that makes no confirmations unless asked, so that every run is a normal one."""
    return Watch(seed, **{"confirm": False} | options)


def warmed(*pairs, **drift):
    """A watch that has finished learning the device with these pairs."""
    watch = deepcopy(_warmed(pairs))
    watch.drift = watch.drift.model_copy(update=drift)
    return watch


@cache
def _warmed(pairs):
    watch = new_watch(2)
    assert transitions(runs(watch, device(*pairs), 12)) == []
    return watch


def runs(watch, device, count, **options):
    return [watch.run(device, **options) for _ in range(count)]


def transitions(outcomes):
    """Every transition, as its run (from 1), state, name and qubits."""
    return [
        (number, alert.state, alert.name, alert.qubits)
        for number, outcome in enumerate(outcomes, 1)
        for alert in outcome.transitions
    ]


def headlines(outcomes):
    return [alert.headline for outcome in outcomes for alert in outcome.transitions]
