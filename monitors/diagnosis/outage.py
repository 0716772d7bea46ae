"""Circuits in which qubits that otherwise work read wrong in half of the shots or more."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from ..core.recording import Floats, Integers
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
# A state of other qubits can explain failures only if an eighth of the circuits have this error.
_RAISED_RATE = 0.12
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
    usual = _usual_errors(tallies, rates, ignored)
    failed = _has_failed(tallies.flips, tallies.shots[:, None], usual, rates.size)
    is_unambiguous = rates[failed] >= np.minimum(_NEARLY_ALL, _FAR_ABOVE_USUAL * usual[failed])
    if failed.sum() < _FEWEST_FAILURES and not is_unambiguous.any():
        return None

    circuits = failed.sum(axis=1) > 0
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
        circuits = failed[:, ~often].sum(axis=1) > 0
    if circuits.all():
        # No circuit would be left, so keep them all and leave out every qubit that failed.
        return Outage(diagnosis, circuits=np.zeros_like(circuits), qubits=failed.sum(axis=0) > 0)
    return Outage(diagnosis, circuits=circuits, qubits=often)


def _has_failed(flips: Integers, shots: Integers, usual: Floats, tests: int) -> Mask:
    """Where a binomial test puts a high error far above the `usual` one. NaN is not tested."""
    flips, shots = np.broadcast_arrays(flips, shots)
    failed = (flips >= _FAILED_RATE * shots) & (_TIMES_USUAL * usual < 1)
    tail = scipy.special.bdtrc(flips[failed] - 1, shots[failed], _TIMES_USUAL * usual[failed])
    failed[failed] = tail < CAUSE_FAMILY_ERROR / tests
    return failed


def _usual_errors(tallies: Tallies, rates: Floats, ignored: Mask) -> Floats:
    """Circuits × qubits: the error to expect without an outage, or NaN if no error is high.

    Very strong cross-talk also gives high errors. So where a qubit seems to fail, its circuits are
    split by the state of the one or two qubits that best predict its error, and judged by state.
    """
    regressors = Regressors(tallies)
    usual = np.full(rates.shape, np.nan)
    searches = _MOST_PAIR_SEARCHES
    for value in (0, 1):
        in_state = (tallies.prepared == value) & ~ignored
        for column in np.flatnonzero((in_state & (rates >= _FAILED_RATE)).any(axis=0)):
            own = np.flatnonzero(in_state[:, column])
            own_rates = rates[own, column]
            shots = tallies.shots[own]
            expected = np.full(len(own), _usual_error(own_rates, shots))
            seems_failed = _has_failed(tallies.flips[own, column], shots, expected, rates.size)
            if seems_failed.any() and np.mean(own_rates >= _RAISED_RATE) >= 1 / 8:
                bits = regressors.bits[own]
                # The qubit's own bit is constant here, so its column can hold its previous bit.
                bits[:, column] = regressors.previous_bits[own, column]
                for sources in _best_predictors(own_rates, bits, try_pairs=searches > 0):
                    by_state = _usual_error_by_state(own_rates, shots, bits[:, sources])
                    expected = np.maximum(expected, by_state)
                searches -= 1
            usual[own, column] = expected
    return usual


def _usual_error(rates: Floats, shots: Integers) -> float:
    """The highest level of error that these circuits commonly have, failures apart."""
    typical_shots = np.median(shots)
    mean = (rates @ shots + 1) / (shots.sum() + 2)
    # If many circuits failed, the lower quartile, plus a few flips, is a better guide.
    usual = min(mean, np.quantile(rates, 0.25) + 3 / typical_shots)
    if (working := rates[rates < _FAILED_RATE]).size:
        # Cross-talk or drift can add a higher level: the 95th percentile, less its shot noise.
        upper = np.quantile(working, 0.95)
        usual = max(usual, upper - 1.645 * np.sqrt(upper * (1 - upper) / typical_shots))
    return float(usual)


def _best_predictors(rates: Floats, bits: Floats, *, try_pairs: bool) -> Iterator[list[int]]:
    """The column of `bits` that best matches the rates, then the two whose product does."""
    centred = rates - rates.mean()
    yield [int(np.abs(centred @ bits).argmax())]
    if try_pairs:
        scores = np.abs((bits.T * centred) @ bits)
        np.fill_diagonal(scores, 0)
        yield list(divmod(int(scores.argmax()), len(scores)))


def _usual_error_by_state(rates: Floats, shots: Integers, bits: Floats) -> Floats:
    """For each circuit, the usual error among those with its state of these bits."""
    _, states, circuits = np.unique(bits, axis=0, return_inverse=True, return_counts=True)
    usual = np.zeros(len(rates))
    # A state that occurs only once or twice could be raised by an outage alone.
    for state in np.flatnonzero(circuits > bits.shape[1]):
        own = states == state
        # Cross-talk raises the error in all circuits of its state, and an outage only in some.
        if np.quantile(rates[own], 0.05) >= _RAISED_RATE:
            usual[own] = _usual_error(rates[own], shots[own])
    return usual


def _failures_through_run(failed: Mask) -> Evidence:
    starts = np.unique(np.linspace(0, len(failed), _CHART_POINTS, endpoint=False).astype(int))
    most = np.maximum.reduceat(failed.sum(axis=1), starts)
    return line_chart("Circuit, in running order", "Qubits that failed", starts, {"Failed": most})
