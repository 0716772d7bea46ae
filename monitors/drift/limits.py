"""Sets the control charts' limits, from the lab's settings and the device's own routine."""

from datetime import datetime
from math import log

import numpy as np

from .control_chart import Limits
from .detector_state import DetectorState
from .findings import CLUSTERED_KINDS, Kind
from .parameters import (
    ERROR_CHANGE_SHARE,
    ERROR_FACTORS,
    ERROR_LOG_OFFSET,
    NOISE_STDERRS,
    PAIR_CHANGE_SHARE,
    PAIR_FACTORS,
)
from .readings import Signals
from .settings import DriftSettings
from .variation import Moves


def choose_limits(state: DetectorState, settings: DriftSettings) -> dict[Kind, Limits]:
    """The limits for each kind of signal that has a control chart."""
    qubits = len(state.positions)
    variation = state.memory.variation
    # Each unordered pair has four signed effects and its joint flips.
    pair_signals = 5 * qubits * (qubits - 1) // 2
    pair = Limits(
        min_change=PAIR_CHANGE_SHARE * settings.min_change,
        factor=variation.pairs.factor(PAIR_FACTORS),
        evidence=_evidence_limit(pair_signals, settings.runs_per_false_alarm),
    )
    error = Limits(
        min_change=ERROR_CHANGE_SHARE * settings.min_readout_change,
        factor=variation.errors.factor(ERROR_FACTORS),
        evidence=_evidence_limit(2 * qubits, settings.runs_per_false_alarm),
    )
    return {"crosstalk": pair, "joint_flips": pair, "quantum_crosstalk": pair, "readout": error}


def learn_variation(
    state: DetectorState, signals: Signals, calibrated_at: datetime | None, settings: DriftSettings
) -> bool:
    """Learn from how a run differs from the one before, which the charts must still hold.

    Returns whether the device was recalibrated in between.
    """
    return state.memory.variation.observe(
        time=signals.time,
        calibrated_at=calibrated_at,
        errors=_error_moves(state, signals),
        pairs=_pair_moves(state, signals, settings.min_change),
    )


def _evidence_limit(signals: int, runs_per_false_alarm: int) -> float:
    """By Lorden's bound, a CUSUM with allowance k and limit h errs under once in e^(2kh) runs.

    Bonferroni's correction shares the false alarms among both sides of all signals.
    """
    limit = log(2 * max(signals, 1) * runs_per_false_alarm) / (2 * NOISE_STDERRS)
    # In the charts' own precision, so that a CUSUM at its limit equals it exactly.
    return float(np.float32(limit))


def _error_moves(state: DetectorState, signals: Signals) -> Moves | None:
    chart = state.chart("readout")
    errors = signals.readings["readout"]
    in_both_runs = np.isfinite(errors.values) & (chart.runs > 0)
    return Moves.between(
        old=chart.last[in_both_runs].clip(0) + ERROR_LOG_OFFSET,
        old_stderrs=chart.last_stderr[in_both_runs],
        new=errors.values[in_both_runs].clip(0) + ERROR_LOG_OFFSET,
        new_stderrs=errors.stderrs[in_both_runs],
    )


def _pair_moves(state: DetectorState, signals: Signals, min_size: float) -> Moves | None:
    """The moves of the tracked pairs that are strong enough, in both runs, to give a ratio."""
    rows = []
    for link in state.memory.links:
        if link.kind not in CLUSTERED_KINDS:
            continue
        chart = state.chart(link.kind)
        readings = signals.readings[link.kind]
        index = max(state.indices(link), key=lambda index: abs(chart.baseline[index]))
        old = abs(chart.last[index])
        new = abs(readings.values[index])
        if chart.runs[index] and old > min_size and new > min_size:
            rows.append((old, chart.last_stderr[index], new, readings.stderrs[index]))
    return Moves.between(*np.array(rows).reshape(-1, 4).T)
