"""Drives the drift detector with hardware data: reported error histories and replayed counts."""

import csv
from collections import Counter, defaultdict

import numpy as np

from benchmarks.drift_scenarios import error_entries, standard_device
from benchmarks.drift_watch import PAIR_ALERTS, count_fired
from ddotd.monitors.devices.replay import ReplayProvider

HANOI = ("ibm_hanoi_10q_first", "ibm_hanoi_10q_second", "ibm_hanoi_12q")
HANOI_QUBITS = (3, 5, 8, 11, 14, 16, 19, 22, 25, 26)
# No parameter was chosen by looking at this device's history.
HELD_OUT = "quito"


def vendor_errors(path):
    """A provider's reported errors: calibration × qubit × prepared value."""
    days = defaultdict(dict)
    with path.open() as file:
        for row in csv.DictReader(file):
            days[row["time"]][int(row["qubit"])] = (row["p1_given_0"], row["p0_given_1"])
    qubits = sorted({qubit for day in days.values() for qubit in day})
    complete = [day for _, day in sorted(days.items()) if len(day) == len(qubits)]
    return np.array([[day[qubit] for qubit in qubits] for day in complete], float).clip(0, 1)


def lasting_shifts(errors):
    """The (calibration, qubit) of each large lasting shift.

    That is where an error clears its last ten values, is 2.5 times and 0.04 over their median, and
    stays so for four calibrations. A level that goes on climbing passes that test again on the next
    days, so a qubit's next shift counts only when the four calibrations are over.
    """
    found = []
    free_from = np.zeros(errors.shape[1])
    for day in range(10, len(errors) - 3):
        past = errors[day - 10 : day]
        median = np.median(past, axis=0)
        low = errors[day : day + 4].min(axis=0)
        large = (low > past.max(axis=0)) & (low > 2.5 * median) & (low > median + 0.04)
        for qubit in np.flatnonzero(large.any(axis=1) & (day >= free_from)).tolist():
            found.append((day, qubit))
            free_from[qubit] = day + 4
    return found


def score_vendor(watch, errors):
    """Make one run for each calibration, on the standard device with the reported errors.

    A shift is `caught` if a new alert names its qubit within four runs, and `covered` if an alert
    on that qubit is firing by then, new or not.
    """
    outcomes = [
        watch.run(standard_device(len(day), watch.seed, readout=error_entries(day)))
        for day in errors
    ]
    names = ("ReadoutDrift", "ReadoutFault")
    reported = [{q for alert in o.fired(*names) for q in alert.qubits} for o in outcomes]
    firing = [{q for alert in o.firing for c in alert.causes for q in c.qubits} for o in outcomes]
    shifts = lasting_shifts(errors)
    return Counter(
        runs=len(errors),
        qubit_runs=errors.shape[0] * errors.shape[1],
        alerts=count_fired(outcomes),
        pair_alerts=count_fired(outcomes, *PAIR_ALERTS),
        faults=count_fired(outcomes, "ReadoutFault"),
        shifts=len(shifts),
        caught=sum(qubit in set().union(*reported[day : day + 4]) for day, qubit in shifts),
        covered=sum(qubit in set().union(*firing[day : day + 4]) for day, qubit in shifts),
        shots=watch.shots,
        confirmation_shots=watch.confirmation_shots,
    )


def replayed(folder, name):
    """A device that answers with the real counts of one recording, on the qubits that all share."""
    return ReplayProvider(recording=folder / f"{name}.json.gz", qubits=HANOI_QUBITS).connect()
