"""Finds what the flips of one target depend on, in the circuits that prepare it in one value."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import scipy

from ..core.recording import Floats
from .hints import NEGLIGIBLE_SHARE, PROVISIONAL_DISPERSION, PROVISIONAL_SHARE, hints_at_window
from .least_squares import fit_rates
from .order import looks_like
from .selection import Step, select_terms
from .target_model import TargetModel
from .terms import Previous, Product, Regressors, Source, Term, Window, best_product, best_window

_MOST_STEPS = 24
# A candidate is fitted if its rough z-score is within this of being significant.
_NEARLY_SIGNIFICANT = 1.2
# Backward elimination keeps a term if its p-value is below this: about four standard errors.
_STAY_LEVEL = 1e-4
# Provisional terms (see `select_terms`) need this many circuits each. With fewer, a model can
# fit pure noise.
_CIRCUITS_PER_TERM = 4
# If a simple candidate leaves less than this share of the residual sum of squares, the more
# complex kinds are not tried: they could only fit the same pattern.
_LITTLE_LEFT = 0.15
# Residuals can hold a further term if their χ² exceeds its degrees of freedom by this much.
_WORTH_SEARCHING = 20
# A source that changes state only once is kept if its effect is this many times the range over
# which the target's error drifts.
_DRIFT_MARGIN = 2


class TargetSearch:
    """One forward selection over sources, a failed reset, products and windows.

    `fixed` is terms × circuits, the constant first: what is in the model from the start. `rates`
    and `shots` are per circuit, with no shots where the target is prepared in another state.
    """

    def __init__(
        self,
        regressors: Regressors,
        target: int,
        *,
        fixed: Floats,
        rates: Floats,
        shots: Floats,
        min_strength: float,
        try_products: bool,
    ) -> None:
        self._regressors = regressors
        self._target = target
        self._circuits = np.flatnonzero(shots)
        self._bits = regressors.bits[self._circuits]
        self._fixed = fixed[:, self._circuits]
        self._rates = rates[self._circuits]
        self._shots = shots[self._circuits]
        self._min_strength = min_strength
        self._try_products = try_products
        self._models: dict[tuple[Term, ...], TargetModel] = {}

    def run(self) -> TargetModel:
        """Return the selected model."""
        while True:
            model = self._model(select_terms(self, _MOST_STEPS))
            if not (doubtful := self._sources_that_may_be_drift(model)):
                return model
            # Zero these columns, so that the next pass cannot select them.
            self._bits[:, doubtful] = 0

    def best_step(self, chosen: Sequence[Term]) -> Step[Term] | None:
        """Return the first significant candidate, or else the best provisional one."""
        present = self._model(chosen)
        is_scattered = present.fit.dispersion > PROVISIONAL_DISPERSION
        provisional = None
        largest_gain = PROVISIONAL_SHARE * present.fit.residual_sum_of_squares
        for added in self._candidates(present):
            term = added[-1]
            if not self._is_worth_fitting(present, term):
                continue
            if isinstance(term, Product) and self._repeats_a_source(term):
                continue
            larger = self._model([*chosen, *added])
            size = abs(larger.size(term))
            is_repeat = larger.fit.degrees_of_freedom > present.fit.degrees_of_freedom - len(added)
            if is_repeat or size < NEGLIGIBLE_SHARE * self._min_strength:
                continue
            step = Step(added, larger.alternatives(term))
            if self.p_ratio(larger.terms, term) < 1:
                return step
            gain = (present.fit.residual_sum_of_squares - larger.fit.residual_sum_of_squares) / len(
                added
            )
            has_room = len(larger.terms) * _CIRCUITS_PER_TERM <= len(self._circuits)
            if is_scattered and has_room and size >= self._min_strength and gain > largest_gain:
                provisional = step
                largest_gain = gain
            if (
                larger.fit.residual_sum_of_squares
                < _LITTLE_LEFT * present.fit.residual_sum_of_squares
            ):
                break
        return provisional

    def p_ratio(self, chosen: Sequence[Term], term: Term) -> float:
        """Return the p-value of one of these terms over the level of its test."""
        model = self._model(chosen)
        return model.p_value(term) / model.level(term)

    def weakest(self, chosen: Sequence[Term]) -> Term | None:
        """Return the least certain term if it is no longer needed. A product keeps its sources."""
        model = self._model(chosen)
        products = [term for term in chosen if isinstance(term, Product)]
        protected = {Source(column) for term in products for column in (term.first, term.second)}
        removable = [term for term in chosen if term not in protected]
        for term in sorted(removable, key=model.p_value, reverse=True):
            is_negligible = abs(model.size(term)) < NEGLIGIBLE_SHARE * self._min_strength
            if is_negligible or model.p_value(term) > max(_STAY_LEVEL, model.level(term)):
                return term
        return None

    def _is_worth_fitting(self, model: TargetModel, term: Term) -> bool:
        """A score test, which is much quicker than a fit and rules out most candidates."""
        fit = model.fit if isinstance(term, Product) else model.weighted
        gain = fit.gains(self._values(term)[:, None])[0]
        if (
            fit.dispersion > PROVISIONAL_DISPERSION
            and gain > PROVISIONAL_SHARE * fit.residual_sum_of_squares
        ):
            return True
        needed_z = -scipy.special.ndtri(model.level(term) / 2) - _NEARLY_SIGNIFICANT
        return gain * max(fit.degrees_of_freedom - 1, 1) > needed_z**2 * (
            fit.residual_sum_of_squares - gain
        )

    def _sources_that_may_be_drift(self, model: TargetModel) -> list[int]:
        """Sources that seldom change state, and whose effect is no more than the target drifts.

        In an order such as counting order, such a source is itself just a few steps in time. Each
        of its changes is one more sign of its effect, so the bar falls with their square root.
        """
        drift = np.ptp(model.levels())
        return [
            term.column
            for term in model.terms
            if isinstance(term, Source)
            and self._regressors.confounded_with_time[term.column]
            and abs(model.size(term)) * self._changes(term) ** 0.5 < _DRIFT_MARGIN * drift
        ]

    def _changes(self, source: Source) -> int:
        return int(np.count_nonzero(np.diff(self._bits[:, source.column])))

    def _candidates(self, model: TargetModel) -> Iterator[tuple[Term, ...]]:
        """The best addition of each kind, the preferred explanation first.

        Where two kinds fit alike, the earlier one is thus kept. Where a later one fits better, it
        enters in a later step, and the earlier one is then removed.
        """
        if model.fit.degrees_of_freedom < 1:
            return
        for search in (self._best_single, self._best_product, self._best_window):
            if added := search(model):
                yield added

    def _best_single(self, model: TargetModel) -> tuple[Term, ...]:
        """The best source, or the target's previous state if that fits better."""
        gains = model.weighted.gains(self._bits)
        if not any(isinstance(term, Previous) for term in model.terms):
            resets = (Previous(wraps=True), Previous(wraps=False))
            reset_gains = model.weighted.gains(np.column_stack([*map(self._values, resets)]))
            if reset_gains.max() > gains.max() and self._can_test_reset:
                return (resets[reset_gains.argmax()],)
        return (Source(int(gains.argmax())),) if gains.max() > 0 else ()

    def _best_product(self, model: TargetModel) -> tuple[Term, ...]:
        """The best product, after whichever of its two sources the model still lacks."""
        if not self._try_products or not _has_excess_scatter(model):
            return ()
        # Weights by precision would come from a model that is wrong just where a product is.
        product = best_product(model.fit, self._bits, self._target)
        if product is None or product in model.terms:
            return ()
        sources = (Source(product.first), Source(product.second))
        return (*(source for source in sources if source not in model.terms), product)

    def _best_window(self, model: TargetModel) -> tuple[Term, ...]:
        if not (_has_excess_scatter(model) or hints_at_window(model.fit, self._min_strength)):
            return ()
        if (window := best_window(model.weighted)) is None:
            return ()
        start, stop = window
        return (Window(int(self._circuits[start]), int(self._circuits[stop - 1]) + 1),)

    @cached_property
    def _can_test_reset(self) -> bool:
        """Not if the previous state hardly varies, or if it repeats a source."""
        previous = Previous(wraps=True)
        return self._values(previous).var() > 0.01 and not self._repeats_a_source(previous)

    def _repeats_a_source(self, term: Term) -> bool:
        """Whether the circuits cannot distinguish the term from a pair, which is then preferred."""
        return looks_like(self._values(term), self._regressors.bits[self._circuits]).any().item()

    def _values(self, term: Term) -> Floats:
        return self._regressors.values(term, self._target)[self._circuits]

    def _model(self, chosen: Sequence[Term]) -> TargetModel:
        terms = tuple(chosen)
        if terms not in self._models:
            values = np.vstack([self._fixed, *map(self._values, terms)])
            fit = fit_rates(values, self._rates, self._shots)
            self._models[terms] = TargetModel(self._circuits, terms, fit, self._bits.shape[1])
        return self._models[terms]


def _has_excess_scatter(model: TargetModel) -> bool:
    return bool(model.fit.degrees_of_freedom * (model.fit.dispersion - 1) >= _WORTH_SEARCHING)
