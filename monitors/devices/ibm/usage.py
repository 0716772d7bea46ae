"""How many QPU seconds a job will use, and how many the instance has left.

A job's estimate is an overhead plus the time of its shots. IBM is asked to stop the job at the
estimate plus headroom, and that limit is also what the budget reserves.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from ...tomography.design import Design
from ..cloud import even_spans
from ..protocol import Charge, DeviceInfo, JobRefused, Part, SpendingLimitReached

# IBM's rule of thumb is 350 µs a shot at a delay of 250 µs, and 2 s a job. Jobs take nearer 3 s.
_JOB_SECONDS = 3
_SHOT_SECONDS = 100e-6
# A margin that is a share of the estimate is too little for a small job.
_LEAST_HEADROOM_SECONDS = 3

# Priors for learning: how far the overhead (in seconds) and the time of the shots (as a share)
# may be off, and the scatter of one charge (in seconds).
_OVERHEAD_SPREAD = 2
_SHOT_TIME_SPREAD = 0.3
_CHARGE_SPREAD = 0.5
# A job that was stopped at its limit is taken to have needed this multiple of it.
_OVERRUN_FACTOR = 1.5

# IBM's limits for one job.
_MAX_EXECUTIONS = 10_000_000
_MAX_SECONDS = 3 * 3600
# Ours, which keep a result near 20 MB and a request near 2 MB.
_MAX_RESULT_BITS = 160_000_000
_MAX_PREPARED_STATES = 500_000


def split_design(design: Design, info: DeviceInfo, margin: float) -> list[Part]:
    """As few jobs as the limits allow, each priced at its time limit in whole QPU seconds.

    Raises `JobRefused` if one circuit is too much for a job, and `SpendingLimitReached` if the
    instance has too little time left.
    """
    width = len(design.qubits)
    overhead = _number(info, "job_overhead_seconds", _JOB_SECONDS)
    shot_seconds = _shot_seconds(info) * _number(info, "shot_time_factor", 1)
    longest_estimate = min(_MAX_SECONDS / margin, _MAX_SECONDS - _LEAST_HEADROOM_SECONDS)
    executions = min(
        _MAX_EXECUTIONS,
        _MAX_RESULT_BITS // width,
        int((longest_estimate - overhead) / shot_seconds),
    )
    if design.shots > executions:
        raise JobRefused(f"One IBM job holds at most {executions} shots here; lower shots.")
    most_circuits = min(executions // design.shots, _MAX_PREPARED_STATES // width)
    spans = even_spans(design.circuits, most_circuits)
    if info.rep_delay is None:
        return [Part(span, None) for span in spans]

    estimates = [overhead + len(span) * design.shots * shot_seconds for span in spans]
    limits = [ceil(max(margin * each, each + _LEAST_HEADROOM_SECONDS)) for each in estimates]
    left = _number(info, "allowance_left_seconds", np.inf)
    # IBM would take the job anyway, then stop it part-way or hold it for weeks.
    if sum(limits) > left:
        raise SpendingLimitReached(
            f"The run needs up to {sum(limits)} s, but the IBM instance has {left:g} s of its "
            "allowance left. Wait for it to renew, or raise the instance's limit."
        )
    return [Part(span, float(limit)) for span, limit in zip(spans, limits, strict=True)]


def with_learnt_usage(info: DeviceInfo, charges: Sequence[Charge]) -> DeviceInfo:
    """`info` with the overhead and the shot time that this backend's charges show.

    Ridge regression shares out what jobs used beyond the rule of thumb: for a small job mostly to
    the overhead, for a large one mostly to the shots. The result covers every charge it was
    fitted to, and is never under the rule of thumb. `charges` are newest first.
    """
    backend = info.settings["backend"]
    samples = _seconds_needed([c for c in charges if c.info.settings.get("backend") == backend])
    if not samples:
        return info
    shot_time, needed = np.array(samples).T
    excess = needed - (_JOB_SECONDS + shot_time)
    features = np.stack([np.ones_like(shot_time), shot_time], axis=1)
    penalty = np.diag((_CHARGE_SPREAD / np.array([_OVERHEAD_SPREAD, _SHOT_TIME_SPREAD])) ** 2)
    _, extra_share = np.linalg.solve(features.T @ features + penalty, features.T @ excess)
    extra_share = max(float(extra_share), 0)
    extra_overhead = max(float(np.max(excess - extra_share * shot_time)), 0)
    learnt = {
        "job_overhead_seconds": round(_JOB_SECONDS + extra_overhead, 3),
        "shot_time_factor": round(1 + extra_share, 4),
    }
    return replace(info, settings={**info.settings, **learnt})


def with_allowance(info: DeviceInfo, usage: dict[str, Any]) -> DeviceInfo:
    """`info` with the seconds left under the instance's limits, from IBM's usage document.

    An allocation is no limit: past it, IBM only lowers the priority of jobs.
    """
    settings = dict(info.settings)
    warnings = list(info.warnings)
    left = _seconds_left(usage)
    if left is not None:
        settings["allowance_left_seconds"] = left
    if left == 0:
        warnings.append("The IBM instance has used up its allowance of QPU time.")
    elif any(_left_of(usage, "allocation", unit) == 0 for unit in ("seconds", "ru")):
        warnings.append("The IBM instance is past its allocation, so its jobs may queue longer.")
    return replace(info, settings=settings, warnings=tuple(warnings))


def _seconds_needed(charges: Sequence[Charge]) -> list[tuple[float, float]]:
    """For each job to learn from, the rule of thumb's time for its shots and what it needed.

    A job stopped at its limit shows that earlier charges no longer hold, so they are dropped. It
    counts itself only until a later job has completed.
    """
    samples = []
    for charge in charges:
        shot_time = charge.shots * _shot_seconds(charge.info)
        if charge.completed:
            samples.append((shot_time, charge.cost))
        elif charge.cost >= charge.reserved - 1:
            return samples or [(shot_time, _OVERRUN_FACTOR * charge.reserved)]
    return samples


def _seconds_left(usage: dict[str, Any]) -> float | None:
    """Under the tightest limit, in seconds or in resource units. None if no limit is known."""
    units_left = _left_of(usage, "limit", "ru")
    if usage.get("usage_limit_reached") or units_left == 0:
        return 0.0
    candidates = [_left_of(usage, "limit", "seconds")]
    # IBM states no rate between the two, but the instance's own consumption shows it.
    if units_left and usage.get("usage_consumed_ru") and usage.get("usage_consumed_seconds"):
        candidates.append(units_left * usage["usage_consumed_seconds"] / usage["usage_consumed_ru"])
    return min((left for left in candidates if left is not None), default=None)


def _left_of(usage: dict[str, Any], kind: str, unit: str) -> float | None:
    total = usage.get(f"usage_{kind}_{unit}")
    if not total:
        return None
    return max(0.0, float(total - (usage.get(f"usage_consumed_{unit}") or 0)))


def _shot_seconds(info: DeviceInfo) -> float:
    return (info.rep_delay or 0) + _SHOT_SECONDS


def _number(info: DeviceInfo, setting: str, default: float) -> float:
    value = info.settings.get(setting)
    return value if isinstance(value, int | float) else default
