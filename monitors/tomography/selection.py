"""Forward selection with backward elimination, for any kind of regression."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

T = TypeVar("T")

# How many steps in a row may be taken without one of them being significant.
_MOST_TENTATIVE = 5


@dataclass(frozen=True)
class Step(Generic[T]):
    """Terms to add to a model together."""

    terms: tuple[T, ...]
    p_ratio: float
    """Their p-value over the level of their test. Below 1, the step is significant."""
    alternatives: float = 1
    """How many candidates they were picked from."""


class Search(Protocol[T]):
    """What `select_terms` needs to know of a regression."""

    def best_step(self, chosen: Sequence[T]) -> Step[T] | None:
        """The best addition to these terms, or None if nothing is worth trying."""
        ...

    def weakest(self, chosen: Sequence[T]) -> T | None:
        """The term to remove from these, or None if all of them are needed."""
        ...


def select_terms(search: Search[T], most_steps: int) -> list[T]:
    """Return the terms of the last model that a significant step led to.

    Several real effects can hide each other, because each inflates the scatter against which the
    others are tested. So a search may offer a tentative step, which is not significant. It is kept
    only if a later step is significant at a level divided by its `alternatives` (Bonferroni).
    """
    accepted: list[T] = []
    tentative: list[T] = []
    tentative_steps = 0
    penalty = 1.0
    for _ in range(most_steps):
        step = search.best_step(accepted + tentative)
        if step is None:
            break
        tentative += step.terms
        if step.p_ratio * penalty < 1:
            accepted += tentative
            while (weakest := search.weakest(accepted)) is not None:
                accepted.remove(weakest)
            tentative = []
            tentative_steps = 0
            penalty = 1.0
        elif tentative_steps < _MOST_TENTATIVE:
            tentative_steps += 1
            penalty *= step.alternatives
        else:
            break
    return accepted
