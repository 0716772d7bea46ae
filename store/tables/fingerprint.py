"""Recognises shots that the history has already, in whichever file and with whichever time."""

import hashlib
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from ...monitors.analysis import Analysis
from ...monitors.tomography.tallies import Tallies
from ..database import Database

# With this much randomness in the counts, no two real experiments ever give the same ones.
_UNREPEATABLE_BITS = 40


@dataclass(frozen=True, eq=False)
class Fingerprint:
    """What identifies an experiment: its counts, and the time that its file states, if any."""

    tallies: Tallies
    stated_at: datetime | None

    def digest(self, time: datetime | None = None) -> str:
        """Return a hash of the counts. Format 1 mixed the stated `time` into it."""
        tallies = self.tallies
        digest = hashlib.sha256(repr((tallies.qubits, time and time.timestamp())).encode())
        for array in (tallies.prepared, tallies.shots, tallies.ones):
            digest.update(array.astype("<i8").tobytes())
        return digest.hexdigest()[:32]

    def could_repeat(self) -> bool:
        """Whether a second experiment might give the same counts, as tiny or noiseless ones do.

        Two binomial counts of variance v agree with a chance of about 1 / √(1 + 4πv). A circuit's
        qubits may be correlated, so only the one with the largest variance is counted.
        """
        ones = self.tallies.ones
        variance = (ones * (1 - ones / self.tallies.shots[:, None])).max(axis=1)
        return np.log2(1 + 4 * np.pi * variance).sum() / 2 < _UNREPEATABLE_BITS


def fingerprint(analysis: Analysis) -> Fingerprint:
    """Return the fingerprint of an analysed recording."""
    return Fingerprint(analysis.tallies, analysis.recording.started_at)


def find_run(database: Database, device: str, wanted: Fingerprint) -> int | None:
    """Return the device's run that is the same experiment, or None.

    Equal counts mean the same experiment, unless they could have come twice by chance and the
    two files state different times.
    """
    stated_times = _runs_with_counts(database, device, wanted)
    for run, stated_at in sorted(stated_times.items()):
        times_differ = stated_at and wanted.stated_at and stated_at != wanted.stated_at
        if not (times_differ and wanted.could_repeat()):
            return run
    return None


def _runs_with_counts(
    database: Database, device: str, wanted: Fingerprint
) -> dict[int, datetime | None]:
    """Return the runs with these very counts, and the time that each one's file stated."""
    sql = "SELECT run, stated_at FROM results WHERE device = ? AND fingerprint = ?"
    found = {row["run"]: row["stated_at"] for row in database.rows(sql, device, wanted.digest())}
    # Format 1's hashes can only be compared by hashing again with each run's time. One readout
    # error, which the counts alone decide, narrows a year of runs down to a few.
    for row in database.rows(
        """SELECT run, fingerprint, stated_at FROM results JOIN readout USING (run)
           WHERE device = ? AND format = 1 AND qubit = ?
             AND coalesce(abs(p1_given_0 - ?::DOUBLE) < 1e-12, p1_given_0 IS NULL)""",
        device,
        str(wanted.tallies.qubits[0]),
        _first_error(wanted.tallies),
    ):
        if row["run"] in found:
            found[row["run"]] = None
        elif row["fingerprint"] == wanted.digest(row["stated_at"]):
            found[row["run"]] = row["stated_at"]
    return found


def _first_error(tallies: Tallies) -> float | None:
    """P(1 | 0) of the first qubit over all circuits, as format 1 stored it."""
    in_zero = tallies.prepared[:, 0] == 0
    shots = tallies.shots[in_zero].sum()
    return float(tallies.ones[in_zero, 0].sum() / shots) if shots else None
