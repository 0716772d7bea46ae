"""Runs every test on one run, in the order that keeps one cause from passing for another."""

from dataclasses import dataclass, replace

from ..tomography.estimators import DEFAULT_MIN_STRENGTH, Causes, Estimates, estimate
from ..tomography.tallies import Tallies
from .bursts import find_bursts
from .diagnosis import KINDS, Diagnosis
from .load import find_loads
from .screening import screen
from .single_qubit import describe_three_body, find_resets, find_three_body, find_unstable


@dataclass(frozen=True, eq=False)
class DiagnosedRun:
    """A run's diagnoses, and its estimates with those causes left out or held fixed."""

    diagnoses: tuple[Diagnosis, ...]
    unusable: bool
    causes: Causes
    estimates: Estimates


def diagnose(tallies: Tallies, min_strength: float = DEFAULT_MIN_STRENGTH) -> DiagnosedRun:
    """Test a whole run's tallies for all ten kinds of cause.

    Raises `InputError` unless `min_strength` is from 0 to 1.
    """
    screening = screen(tallies)
    usable = screening.usable
    broken = screening.broken

    # A load is measured with the strong pairs known. The pairs are then fitted again without it.
    causes = Causes.fit(usable, broken, min_strength)
    if loads := find_loads(causes, min_strength):
        causes = Causes.fit(usable, broken, min_strength, [load.columns for load in loads])

    bursts, burst_covariance = find_bursts(usable, broken, min_strength)
    three_body = find_three_body(causes.regressions, broken, min_strength)
    diagnoses = [
        *screening.diagnoses,
        *bursts,
        *(load.diagnosis for load in loads),
        *find_resets(usable, causes.regressions, min_strength),
        *find_unstable(usable, causes.regressions, min_strength),
        *(describe_three_body(usable, finding) for finding in three_body),
    ]
    causes = replace(
        causes,
        burst_covariance=burst_covariance,
        three_body_links={
            (source, finding.target): abs(finding.size) / 2
            for finding in three_body
            for source in finding.sources
        },
        has_fault=bool(diagnoses),
    )
    return DiagnosedRun(
        diagnoses=tuple(sorted(diagnoses, key=lambda diagnosis: KINDS.index(diagnosis.kind))),
        unusable=screening.unusable,
        causes=causes,
        estimates=estimate(tallies, min_strength, causes),
    )
