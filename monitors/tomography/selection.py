"""Forward selection with backward elimination, for any kind of regression."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Generic, Protocol, TypeVar

T = TypeVar("T")

# How many steps in a row may be taken without one of them being significant.
_MOST_PROVISIONAL = 6


@dataclass(frozen=True)
class Step(Generic[T]):
    """Terms to add to a model together."""

    terms: tuple[T, ...]
    """The last one decides whether the step is significant."""
    alternatives: float = 1
    """How many candidates they were picked from."""


class Search(Protocol[T]):
    """What `select_terms` needs to know of a regression."""

    def best_step(self, chosen: Sequence[T]) -> Step[T] | None:
        """The best addition to these terms, or None if nothing is worth trying."""
        ...

    def p_ratio(self, chosen: Sequence[T], term: T) -> float:
        """The p-value of one of these terms over its test's level. Below 1 is significant."""
        ...

    def weakest(self, chosen: Sequence[T]) -> T | None:
        """The term to remove from these, or None if all of them are needed."""
        ...


def select_terms(search: Search[T], most_steps: int) -> list[T]:
    """Return the terms of the last model that a significant step led to.

    Several real effects can hide each other, because each inflates the scatter against which the
    others are tested. So a search may offer a provisional step, which is not significant. It is
    kept only if a later step is. If it has not become significant itself by then, the later step's
    level is divided by its `alternatives` (Bonferroni).
    """
    accepted: list[T] = []
    chosen: list[T] = []
    provisional: list[Step[T]] = []
    for _ in range(most_steps):
        if len(provisional) > _MOST_PROVISIONAL or (step := search.best_step(chosen)) is None:
            break
        chosen += step.terms
        unproven = [s for s in provisional if search.p_ratio(chosen, s.terms[-1]) >= 1]
        if search.p_ratio(chosen, step.terms[-1]) * prod(s.alternatives for s in unproven) >= 1:
            provisional.append(step)
            continue
        while (weakest := search.weakest(chosen)) is not None:
            chosen.remove(weakest)
        accepted = chosen.copy()
        provisional = []
    return accepted
