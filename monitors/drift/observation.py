"""What the detector needs to know of one run."""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self

import polars as pl

from ..analysis import Analysis
from ..diagnosis.diagnosis import Diagnosis
from ..tomography.estimators import Estimates


@dataclass(frozen=True, eq=False)
class Observation:
    """One run, as the history stores it, so that replaying the history rebuilds the detector.

    The rows of the tables may come in any order. Of `estimates.pairs`, only `source`, `target`,
    `significant` and the signed effects with their standard errors are read.
    """

    run: int
    time: datetime
    estimates: Estimates
    diagnoses: tuple[Diagnosis, ...] = ()
    unusable: bool = False
    rep_delay: float | None = None
    """In seconds. None means unknown, which counts as unchanged."""
    calibrated_at: datetime | None = None
    coherence_bounds: pl.DataFrame | None = None
    """`qubits`, `bound`, `error`, `significant`: every single qubit, and the significant pairs."""
    quantum_links: pl.DataFrame | None = None
    """`source`, `target`, `strength`, `stderr` of the significant QDOT links.

    Empty if a QDOT run found none. None if the run could not have found any.
    """
    is_confirmation: bool = False

    @classmethod
    def of(
        cls,
        analysis: Analysis,
        *,
        run: int,
        time: datetime,
        calibrated_at: datetime | None = None,
        is_confirmation: bool = False,
    ) -> Self:
        """Describe an analysed run. `calibrated_at` is the provider's; the recording's wins."""
        bounds = None
        links = None
        if quantum := analysis.quantum:
            is_single = pl.col("qubits").list.len() == 1
            bounds = quantum.coherence_bounds.filter(is_single | pl.col("significant"))
            # Witness circuits give coherence bounds, but say nothing about QDOT links.
            if quantum.pairs["quantum_coefficient"].count():
                links = quantum.links
        return cls(
            run=run,
            time=time,
            estimates=analysis.estimates,
            diagnoses=tuple(replace(found, evidence=None) for found in analysis.diagnoses),
            unusable=analysis.unusable,
            rep_delay=analysis.recording.rep_delay,
            calibrated_at=analysis.recording.calibrated_at or calibrated_at,
            coherence_bounds=bounds,
            quantum_links=links,
            is_confirmation=is_confirmation,
        )
