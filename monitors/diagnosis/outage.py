"""Circuits in which qubits that otherwise work read wrong in half of the shots or more."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import bdtrc

from ..core.recording import Floats
from ..core.text import name_qubits
from ..tomography.significance import CAUSE_FAMILY_ERROR
from ..tomography.tallies import Mask, Tallies
from ..tomography.terms import Regressors
from .diagnosis import Diagnosis, Evidence
from .reporting import labels_of, line_chart, make_diagnosis, percent, share_stderr

# A qubit has failed in a circuit if its error there is at least this, and certainly over this
# many times its usual error.
_FAILED_RATE = 0.35
_TIMES_USUAL = 2
# Heavy scatter can lift an error or two that high. So an outage needs this many failures, or one
# in which nearly every shot is wrong, or the error is this many times the usual one.
_FEWEST_FAILURES = 3
_NEARLY_ALL = 0.8
_FAR_ABOVE_USUAL = 10
# Failures are cross-talk if nearly all circuits with some state have at least this error.
_RAISED_RATE = 0.2
_RAISED_SHARE = 0.9
# Trying all states of two other qubits is slow, and is done this many times at most.
_MOST_PAIR_SEARCHES = 32
# If most circuits would be lost, qubits that fail in this share of them are left out instead.
_OFTEN = 0.2
_CHART_POINTS = 100


@dataclass(frozen=True, eq=False)
class Outage:
    """An outage, with masks of what the estimators must leave out because of it."""

    diagnosis: Diagnosis
    circuits: Mask
    qubits: Mask


def find_outage(tallies: Tallies, ignored: Mask) -> Outage | None:
    """Return the run's outage, if any. `ignored` qubits are not tested."""
    rates = tallies.flips / tallies.shots[:, None]
    failed, usual = _find_failures(tallies, rates, ignored)
    if failed.any():
        _excuse_crosstalk(tallies, rates, failed)
    is_plain = rates[failed] >= np.minimum(_NEARLY_ALL, _FAR_ABOVE_USUAL * usual[failed])
    if failed.sum() < _FEWEST_FAILURES and not is_plain.any():
        return None

    circuits = failed.any(axis=1)
    qubits = labels_of(tallies, np.flatnonzero(failed.any(axis=0)))
    share = float(circuits.mean())
    diagnosis = make_diagnosis(
        "outage",
        qubits,
        size=share,
        stderr=share_stderr(share, len(circuits)),
        summary=(
            f"In {circuits.sum()} of {len(circuits)} circuits, "
            f"{'some of ' if len(qubits) > 1 else ''}{name_qubits(qubits)} read wrong in "
            f"{percent(rates[failed].mean())} of shots."
        ),
        evidence=_failures_through_run(failed),
    )
    often = np.zeros(len(ignored), bool)
    if share > 0.5:
        often = failed.mean(axis=0) > _OFTEN
        circuits = failed[:, ~often].any(axis=1)
    if circuits.all():
        return Outage(diagnosis, circuits=~circuits, qubits=failed.any(axis=0))
    return Outage(diagnosis, circuits=circuits, qubits=often)


def _find_failures(tallies: Tallies, rates: Floats, ignored: Mask) -> tuple[Mask, Floats]:
    """Where a binomial test puts the error far above the usual one, and that usual error.

    Both are circuits × qubits.
    """
    usual_errors = np.zeros(rates.shape)
    failed = np.zeros(rates.shape, bool)
    for value in (0, 1):
        in_state = tallies.prepared == value
        high = in_state & (rates >= _FAILED_RATE) & ~ignored
        for column in np.flatnonzero(high.any(axis=0)):
            own = in_state[:, column]
            usual = _usual_error(rates[own, column], tallies.shots[own])
            circuits = np.flatnonzero(high[:, column])
            limit = min(_TIMES_USUAL * usual, (1 + usual) / 2)
            tail = bdtrc(tallies.flips[circuits, column] - 1, tallies.shots[circuits], limit)
            failed[circuits, column] = tail < CAUSE_FAMILY_ERROR / rates.size
            usual_errors[circuits, column] = usual
    return failed, usual_errors


def _usual_error(rates: Floats, shots: np.ndarray) -> float:
    """The mean error, or less if many circuits failed: the lower quartile, plus a few flips."""
    mean = (rates @ shots + 1) / (shots.sum() + 2)
    return float(min(mean, np.quantile(rates, 0.25) + 3 / np.median(shots)))


def _excuse_crosstalk(tallies: Tallies, rates: Floats, failed: Mask) -> None:
    """Clear the failures that the prepared states explain, which are very strong cross-talk."""
    regressors = Regressors(tallies)
    searches = _MOST_PAIR_SEARCHES
    for column, value in product(np.flatnonzero(failed.any(axis=0)), (0, 1)):
        own = np.flatnonzero(tallies.prepared[:, column] == value)
        raised = rates[own, column] >= _RAISED_RATE
        # A state of two qubits takes up about a quarter of the circuits.
        if not failed[own, column].any() or raised.mean() < 1 / 8:
            continue
        bits = regressors.bits[own]
        # The qubit's own bit is constant here, so its column can hold its previous bit.
        bits[:, column] = regressors.previous_bits[own, column]
        centred = raised - raised.mean()
        source = np.abs(centred @ bits).argmax()
        failed[own, column] &= ~_is_usual_in_state(rates[own, column], bits[:, [source]])
        if searches and failed[own, column].any():
            searches -= 1
            scores = np.abs((bits.T * centred) @ bits)
            np.fill_diagonal(scores, 0)
            sources = list(divmod(int(scores.argmax()), len(scores)))
            failed[own, column] &= ~_is_usual_in_state(rates[own, column], bits[:, sources])


def _is_usual_in_state(rates: Floats, bits: Floats) -> Mask:
    """The circuits whose error is like that of all others with the same state of these bits."""
    _, state, circuits = np.unique(bits, axis=0, return_inverse=True, return_counts=True)
    is_raised = np.bincount(state, rates >= _RAISED_RATE) >= _RAISED_SHARE * circuits
    # A state that occurs only once or twice could be raised by an outage alone.
    is_raised &= circuits > bits.shape[1]
    mean = np.bincount(state, rates) / circuits
    return is_raised[state] & (rates < _TIMES_USUAL * mean[state])


def _failures_through_run(failed: Mask) -> Evidence:
    starts = np.unique(np.linspace(0, len(failed), _CHART_POINTS, endpoint=False).astype(int))
    most = np.maximum.reduceat(failed.sum(axis=1), starts)
    return line_chart("Circuit, in running order", "Qubits that failed", starts, {"Failed": most})
