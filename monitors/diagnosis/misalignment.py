"""Results that belong to the circuits a place or two away."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..core.recording import Bytes, Floats, Integers
from ..core.text import name_qubits
from ..tomography.tallies import Mask, Tallies, centred_bits, tally
from .diagnosis import Diagnosis
from .reporting import bar_chart, labels_of, make_diagnosis, percent, wrong_share

# By how many circuits the results may be late. Negative is early.
SHIFTS = (1, -1, 2, -2)
# A shift fits a qubit if it explains this share of the circuits that it reads wrong, and if it
# does read wrong in this share of those that the shift would spoil. The second is low because a
# buffer can slip in the middle of a run.
_EXPLAINED = 0.85
_SPOILED = 0.25
_LEVEL = 1e-3
# On a shifted chip, a qubit was on time if realigning raises its error by this much.
_WORSE_WHEN_SHIFTED = 0.1


@dataclass(frozen=True)
class _Match:
    shift: int
    columns: Integers
    log_p: float


@dataclass(frozen=True, eq=False)
class Misalignment:
    """Shifted results, and what can still be estimated from them."""

    diagnosis: Diagnosis
    whole_chip: bool
    tallies: Tallies
    """If most of the chip is shifted, these match each result to the circuit that it fits."""
    broken: Mask
    """The qubits that do not fit the circuits of `tallies`."""


def find_misalignment(tallies: Tallies) -> Misalignment | None:
    """Return the misalignment in a whole run's tallies, if any results are shifted.

    A qubit counts as wrong in a circuit if most of its shots are. With shifted results, that
    happens just where the other circuit prepared it differently (Fisher's exact test).
    """
    wrong = 2 * tallies.flips > tallies.shots[:, None]
    if not wrong.any():
        return None
    best = min((_match(tallies, wrong, shift) for shift in SHIFTS), key=lambda match: match.log_p)
    if best.log_p > np.log(_LEVEL):
        return None
    if not _is_whole_chip(tallies, best, wrong):
        shifted = np.isin(np.arange(len(tallies.qubits)), best.columns)
        return Misalignment(_diagnosis(tallies, best.shift, best.columns), False, tallies, shifted)
    realigned = _realign(tallies, best)
    on_time = realigned.flip_rate > tallies.flip_rate + _WORSE_WHEN_SHIFTED
    diagnosis = _diagnosis(tallies, best.shift, np.flatnonzero(~on_time))
    return Misalignment(diagnosis, True, realigned, on_time)


def _realign(tallies: Tallies, match: _Match) -> Tallies:
    """Give each result the states of the circuit that it fits, and drop the run's loose end."""
    shifted = np.roll(tallies.prepared, match.shift, axis=0)
    read = tallies.ones[:, match.columns] / tallies.shots[:, None] - 0.5

    def distance(prepared: Bytes) -> Floats:
        return np.abs(read - centred_bits(prepared[:, match.columns])).sum(axis=1, keepdims=True)

    prepared = np.where(distance(shifted) <= distance(tallies.prepared), shifted, tallies.prepared)
    circuits = np.delete(tallies.circuits, _loose_end(match.shift))
    return tally(replace(tallies.recording, prepared=prepared), circuits)


def _loose_end(shift: int) -> slice:
    """The first results of a late run, or the last of an early one, which may be anything."""
    return slice(shift) if shift > 0 else slice(shift, None)


def _diagnosis(tallies: Tallies, shift: int, columns: Integers) -> Diagnosis:
    whole_chip = len(columns) == len(tallies.qubits)
    qubits = labels_of(tallies, columns)
    size, stderr = wrong_share(tallies, columns)
    distance = "one circuit" if abs(shift) == 1 else "two circuits"
    shifts = sorted([0, *SHIFTS])
    return make_diagnosis(
        "misaligned",
        qubits,
        size=size,
        stderr=stderr,
        summary=(
            f"The results{'' if whole_chip else f' of {name_qubits(qubits)}'} are {distance} "
            f"{'late' if shift > 0 else 'early'}, so {percent(size)} of readings are wrong."
        ),
        evidence=bar_chart(
            "Circuits by which results are late",
            "Readings that would be wrong",
            shifts,
            {"Wrong": [_wrong_if_shifted(tallies, columns, each) for each in shifts]},
        ),
    )


def _match(tallies: Tallies, wrong: Mask, shift: int) -> _Match:
    shifted = np.roll(tallies.prepared, shift, axis=0)
    comparable = (tallies.prepared <= 1) & (shifted <= 1)
    comparable[_loose_end(shift)] = False
    differs = comparable & (shifted != tallies.prepared)
    circuits = comparable.sum(axis=0)
    spoilable = differs.sum(axis=0)
    failures = (wrong & comparable).sum(axis=0)
    explained = (wrong & differs).sum(axis=0)
    suspect = (failures > 0) & (failures >= _SPOILED * spoilable)
    fits = suspect & (explained >= _EXPLAINED * failures)
    # The hypergeometric chance of so many failures falling on circuits that the shift spoils.
    log_chance = (
        _log_comb(spoilable, explained)
        + _log_comb(circuits - spoilable, failures - explained)
        - _log_comb(circuits, failures)
    )
    # Bonferroni's correction, for picking these qubits among the suspects.
    log_p = log_chance[fits].sum() + _log_comb(suspect.sum(), fits.sum())
    return _Match(shift, np.flatnonzero(fits), float(log_p))


def _log_comb(n: Integers, k: Integers) -> Floats:
    return (
        scipy.special.gammaln(n + 1)
        - scipy.special.gammaln(k + 1)
        - scipy.special.gammaln(n - k + 1)
    )


def _is_whole_chip(tallies: Tallies, match: _Match, wrong: Mask) -> bool:
    """Whether most qubits are shifted, not counting those that the shift would not change."""
    unchanged = (np.roll(tallies.prepared, match.shift, axis=0) == tallies.prepared).all(axis=0)
    return 2 * len(match.columns) > int(np.count_nonzero(~unchanged | wrong.any(axis=0)))


def _wrong_if_shifted(tallies: Tallies, columns: Integers, shift: int) -> float:
    prepared = np.roll(tallies.prepared[:, columns], shift, axis=0)
    rates = tallies.ones[:, columns] / tallies.shots[:, None]
    return float(np.abs(rates - prepared)[prepared <= 1].mean())
