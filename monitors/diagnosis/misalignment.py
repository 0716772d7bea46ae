"""Results that belong to the circuits a place or two away."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..core.recording import Floats, Integers
from ..core.text import name_qubits
from ..tomography.tallies import Mask, Tallies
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


@dataclass(frozen=True)
class _Match:
    shift: int
    columns: Integers
    log_p: float


def find_misalignment(tallies: Tallies) -> tuple[Diagnosis, Integers] | None:
    """Return the diagnosis and the columns it affects, if any results are shifted.

    A qubit counts as wrong in a circuit if most of its shots are. With shifted results, that
    happens just where the other circuit prepared it differently (Fisher's exact test).
    """
    wrong = 2 * tallies.flips > tallies.shots[:, None]
    if not wrong.any():
        return None
    matches = [_match(tallies, wrong, shift) for shift in SHIFTS]
    best = min(matches, key=lambda match: match.log_p)
    if best.log_p > np.log(_LEVEL):
        return None
    whole_chip = _is_whole_chip(tallies, best, wrong)
    columns = np.arange(len(tallies.qubits)) if whole_chip else best.columns
    qubits = labels_of(tallies, columns)
    size, stderr = wrong_share(tallies, columns)
    distance = "one circuit" if abs(best.shift) == 1 else "two circuits"
    shifts = sorted([0, *SHIFTS])
    diagnosis = make_diagnosis(
        "misaligned",
        qubits,
        size=size,
        stderr=stderr,
        summary=(
            f"The results{'' if whole_chip else f' of {name_qubits(qubits)}'} are {distance} "
            f"{'late' if best.shift > 0 else 'early'}, so {percent(size)} of readings are wrong."
        ),
        evidence=bar_chart(
            "Circuits by which results are late",
            "Readings that would be wrong",
            shifts,
            {"Wrong": [_wrong_if_shifted(tallies, columns, shift) for shift in shifts]},
        ),
    )
    return diagnosis, columns


def _match(tallies: Tallies, wrong: Mask, shift: int) -> _Match:
    shifted = np.roll(tallies.prepared, shift, axis=0)
    comparable = (tallies.prepared <= 1) & (shifted <= 1)
    # The first results of a late run, or the last of an early one, may be anything.
    comparable[slice(shift) if shift > 0 else slice(shift, None)] = False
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
