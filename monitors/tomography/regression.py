"""Estimates every source's effect on every target, with all else that matters held fixed.

Most targets depend on nothing. One fit for all of them finds the few that might, and only those
get a forward selection of their own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.recording import Floats, Integers
from .hints import hints_at_reset, hints_at_source, hints_at_window, unexplained_scatter
from .least_squares import Fit, fit_rates
from .tallies import Mask, Tallies
from .target_model import TargetModel
from .target_search import TargetSearch
from .terms import Product, Regressors, Source

_TARGETS_AT_ONCE = 256
# Searching the products of two sources is slow, so only the most scattered targets get it.
_MOST_SCATTERED = 16


@dataclass(frozen=True, eq=False)
class Regression:
    """The results for one prepared value of the targets.

    The matrices are target × source, and NaN where the circuits cannot show an effect.
    """

    effect: Floats
    stderr: Floats
    p_value: Floats
    """1 for a source that was not selected."""
    rate_variance: Floats
    """For each target, the variance of its mean flip rate."""
    models: dict[int, TargetModel]
    """By column, for the targets that depend on something."""


def regress(
    tallies: Tallies,
    value: int,
    min_strength: float,
    *,
    broken: Mask,
    loads: Sequence[Integers] = (),
) -> Regression:
    """Find what changes each qubit's chance of misreading `value`, 0 or 1.

    `broken` marks the qubits that are to have no effects, as source or as target. Each of `loads`
    lists the columns of a group whose share of ones is held fixed for its members.
    """
    width = len(tallies.qubits)
    regressors = Regressors(tallies)
    shots = np.ascontiguousarray((tallies.prepared == value).T * tallies.shots, dtype=float)
    rates = np.ascontiguousarray(tallies.flips.T / tallies.shots)
    result = Regression(
        effect=np.full((width, width), np.nan),
        stderr=np.full((width, width), np.nan),
        p_value=np.ones((width, width)),
        rate_variance=np.full(width, np.nan),
        models={},
    )
    promising = np.zeros(width, bool)
    scatter = np.zeros(width)
    prepared_targets = np.flatnonzero(shots.any(axis=1))
    for start in range(0, len(prepared_targets), _TARGETS_AT_ONCE):
        targets = prepared_targets[start : start + _TARGETS_AT_ONCE]
        fit = fit_rates(_fixed_terms(regressors, targets, loads), rates[targets], shots[targets])
        effects, stderr, gains = fit.effects(regressors.bits)
        result.effect[targets] = effects
        result.stderr[targets] = stderr
        result.rate_variance[targets] = _mean_rate_variance(fit)
        promising[targets] = (
            hints_at_source(fit, effects, gains, min_strength)
            | hints_at_reset(fit, regressors.previous_bits[:, targets].T, min_strength)
            | hints_at_window(fit, min_strength)
        )
        scatter[targets] = unexplained_scatter(fit, min_strength)

    scatter[broken] = 0
    scattered = np.argsort(-scatter)[: min(_MOST_SCATTERED, np.count_nonzero(scatter))]
    promising[scattered] = True
    for target in np.flatnonzero(promising & ~broken).tolist():
        model = TargetSearch(
            regressors,
            target,
            fixed=_fixed_terms(regressors, np.array([target]), loads)[0],
            rates=rates[target],
            shots=shots[target],
            min_strength=min_strength,
            try_products=target in scattered,
        ).run()
        if model.terms:
            _record(result, target, model, regressors)

    hidden = broken | broken[:, None]
    result.effect[hidden] = np.nan
    result.stderr[hidden] = np.nan
    result.p_value[hidden] = 1
    return result


def _fixed_terms(regressors: Regressors, targets: Integers, loads: Sequence[Integers]) -> Floats:
    """Targets × terms × circuits: the constant, and each load that a target is under, or zeros."""
    terms = np.zeros((len(targets), 1 + len(loads), len(regressors.bits)))
    terms[:, 0] = 1
    used = np.ones(len(targets), np.int64)
    for group in loads:
        members = np.flatnonzero(np.isin(targets, group))
        if members.size:
            terms[members, used[members]] = regressors.bits[:, group].mean(axis=1)
            used[members] += 1
    return terms[:, : used.max()]


def _mean_rate_variance(fit: Fit) -> Floats:
    share = fit.shots / fit.shots.sum(axis=-1, keepdims=True)
    return (share**2 * fit.noise).sum(axis=-1)


def _record(result: Regression, target: int, model: TargetModel, regressors: Regressors) -> None:
    """Replace the target's results by those with its selected terms held fixed."""
    result.models[target] = model
    result.effect[target], result.stderr[target], _ = model.fit.effects(
        regressors.bits[model.circuits]
    )
    share = model.fit.shots / model.fit.shots.sum()
    imbalance = 0.0
    for term in model.terms:
        if isinstance(term, Source):
            result.effect[target, term.column] = model.size(term)
            result.stderr[target, term.column] = model.stderr(term)
            result.p_value[target, term.column] = model.p_value(term)
        if isinstance(term, Source | Product):
            imbalance += share @ model.contribution(term)
    # The mean rate is less certain if a source was not 1 half of the time, or if the level moved.
    drift = share**2 @ (model.levels() - share @ model.levels()) ** 2
    result.rate_variance[target] = _mean_rate_variance(model.fit) + imbalance**2 + drift
