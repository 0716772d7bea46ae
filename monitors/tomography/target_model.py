"""The regression of one target's flip rate on some terms, and the test of each term."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import comb, sqrt

import numpy as np

from ..core.recording import Floats, Integers
from .least_squares import Fit
from .significance import CAUSE_FAMILY_ERROR, p_value, pair_level
from .terms import Previous, Product, Source, Term, Window

# With fewer degrees of freedom than this, the scatter between circuits may go unseen. A term that
# could be fitting that scatter must then stand out from this relative scatter too.
_FEW_DEGREES = 12
_ASSUMED_SCATTER = 0.15


@dataclass(frozen=True, eq=False)
class TargetModel:
    """One target's model, in the circuits that prepare it in one value."""

    circuits: Integers
    """The positions of those circuits in the tallies."""
    terms: tuple[Term, ...]
    """They follow the constant and any load among the terms of `fit`."""
    fit: Fit
    """Weighted by shots, for the sizes."""
    qubits: int
    """How many the run has, which sets the level of each test."""
    _p_values: dict[Term, float] = field(default_factory=dict)

    @cached_property
    def weighted(self) -> Fit:
        """The fit weighted by precision, for the tests."""
        return self.fit.reweighted() if len(self.fit.terms) > 1 else self.fit

    def index(self, term: Term) -> int:
        """Return the term's position among the terms of `fit`."""
        return len(self.fit.terms) - len(self.terms) + self.terms.index(term)

    def size(self, term: Term) -> float:
        """Return the term's coefficient: the change in the flip rate that it brings."""
        return float(self.fit.coefficients[self.index(term)])

    def stderr(self, term: Term) -> float:
        """Return the standard error of `size`."""
        return sqrt(self.fit.influence[self.index(term)] ** 2 @ self.fit.noise)

    def contribution(self, term: Term) -> Floats:
        """Return what the term adds to the fitted rate of each of `circuits`."""
        return self.size(term) * self.fit.terms[self.index(term)]

    def levels(self) -> Floats:
        """Return what all windows together add to the fitted rate of each of `circuits`."""
        windows = (self.contribution(term) for term in self.terms if isinstance(term, Window))
        return sum(windows, np.zeros(len(self.circuits)))

    def p_value(self, term: Term) -> float:
        """Return the two-sided p-value of the term, by a Wald test."""
        if term not in self._p_values:
            self._p_values[term] = self._wald_test(term)
        return self._p_values[term]

    def _wald_test(self, term: Term) -> float:
        fit = self.weighted
        index = self.index(term)
        size = fit.coefficients[index]
        squares = fit.influence[index] ** 2
        # Rates that are low by chance also look precise, which favours the term that singles them
        # out. So the variance is at least what it would be if the term had no effect.
        values = fit.terms[index]
        without_term = fit.fitted - size * (values - fit.shots @ values / fit.shots.sum())
        variance = max(squares @ fit.noise, squares @ fit.variance_model.variance(without_term))
        if fit.degrees_of_freedom < _FEW_DEGREES and self._could_be_scatter(term):
            assumed = replace(fit.variance_model, scatter=_ASSUMED_SCATTER**2, inflation=1.0)
            variance = max(variance, squares @ assumed.variance(fit.fitted))
        z = size / sqrt(variance) if variance > 0 else 0.0
        return float(p_value(z, fit.degrees_of_freedom, fit.dispersion))

    def _could_be_scatter(self, term: Term) -> bool:
        """True of all terms but a source, and of a source in a model that can fit anything."""
        has_reset = any(isinstance(each, Previous) for each in self.terms)
        is_saturated = len(self.terms) > 1 and self.qubits >= len(self.circuits)
        return not isinstance(term, Source) or has_reset or is_saturated

    def alternatives(self, term: Term) -> int:
        """Return how many terms of this kind the target could have had."""
        match term:
            case Source():
                return self.qubits - 1
            case Previous():
                return 2
            case Product():
                return comb(self.qubits - 1, 2)
            case Window():
                return comb(len(self.circuits), 2)

    def level(self, term: Term) -> float:
        """Return the level of the term's test: Bonferroni's, over its kind in the whole run."""
        if isinstance(term, Source):
            return pair_level(self.qubits)
        return CAUSE_FAMILY_ERROR / (2 * self.qubits * self.alternatives(term))

    def certain_terms(self) -> list[Term]:
        """Return the terms that pass their tests."""
        return [term for term in self.terms if self.p_value(term) < self.level(term)]
