"""The tables of one run: readout errors, the paper's coefficients, strengths and joint flips."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import sqrt
from typing import Self

import numpy as np
import polars as pl

from ..core.errors import InputError
from ..core.qubits import Label
from ..core.recording import Floats, Integers
from .definitions import STRENGTH, STRENGTH_STDERR
from .design import Design
from .joint_flips import estimate_joint_flips
from .labels import label_series
from .regression import Regression, regress
from .significance import FAULTY_RUN_STRICTNESS, pair_level, significance_z
from .tallies import Mask, Tallies

DEFAULT_MIN_STRENGTH = 0.01
ERROR_COLUMNS = ("p1_given_0", "p0_given_1")
# The one-sided z-score for 95 runs in 100.
_POWER_Z = 1.645

Links = dict[tuple[Label, Label], float]


@dataclass(frozen=True, eq=False)
class Estimates:
    """One run's estimates. What the circuits cannot show, or a fault hides, is null."""

    qubits: tuple[Label, ...]
    readout: pl.DataFrame
    """qubit, p1_given_0 and p0_given_1, each with a _stderr."""
    pairs: pl.DataFrame
    """Every ordered pair: source, target, coefficient, coefficient_ac, strength, stderr and
    significant; and the signed effect_0 and effect_1 behind the strength, each with a _stderr."""
    joint_flips: pl.DataFrame
    """Every unordered pair: first, second, strength, stderr, significant."""
    three_body_links: Mapping[tuple[Label, Label], float] = field(default_factory=dict)
    """By source and target: half the size of the three-body effect that the source is part of."""

    def links(self) -> Links:
        """Return the weight of each significant pair, by source and target, for clustering.

        It is the strength. A source of a three-body effect may have no strength on average, and
        gets half of that effect if this is more.
        """
        strengths = _significant(self.pairs, "source", "target")
        return {
            pair: max(strength, self.three_body_links.get(pair, 0))
            for pair, strength in strengths.items()
        }

    def joint_links(self) -> Links:
        """Return the size of each significant joint flip, by its two qubits."""
        return _significant(self.joint_flips, "first", "second")


@dataclass(frozen=True, eq=False)
class Causes:
    """What is known of a run's faults, for the estimators to leave out or hold fixed."""

    usable: Tallies
    """The circuits that are not broken."""
    broken: Mask
    """The qubits that have no pairs, because their outcomes do not follow their states."""
    regressions: Sequence[Regression]
    """For the prepared values 0 and 1."""
    loads: Sequence[Integers] = ()
    """The columns of each group whose load the regressions hold fixed."""
    burst_covariance: Floats | None = None
    """Qubits × qubits: the part of the covariance of flips that bursts explain."""
    three_body_links: Mapping[tuple[int, int], float] = field(default_factory=dict)
    """As in `Estimates`, but by columns."""
    has_fault: bool = False
    """Whether the run has any diagnosis."""

    @classmethod
    def fit(
        cls, usable: Tallies, broken: Mask, min_strength: float, loads: Sequence[Integers] = ()
    ) -> Self:
        """Run both regressions, as `regress` describes. Raises `InputError` for `min_strength`."""
        if not 0 <= min_strength <= 1:
            raise InputError(f"min_strength is {min_strength}; choose a value from 0 to 1.")
        regressions = [
            regress(usable, value, min_strength, broken=broken, loads=loads) for value in (0, 1)
        ]
        return cls(usable, broken, regressions, loads)


def estimate(
    tallies: Tallies, min_strength: float = DEFAULT_MIN_STRENGTH, causes: Causes | None = None
) -> Estimates:
    """Return the tables for the tallies of a whole run.

    Without `causes`, no circuit or qubit counts as broken. The paper's coefficients ignore them
    in any case. Raises `InputError` unless `min_strength` is from 0 to 1.
    """
    if causes is None:
        causes = Causes.fit(tallies, np.zeros(len(tallies.qubits), bool), min_strength)
    return Estimates(
        qubits=tallies.qubits,
        readout=_readout(causes),
        pairs=_pairs(tallies, causes, min_strength),
        joint_flips=estimate_joint_flips(
            causes.usable, min_strength, broken=causes.broken, from_bursts=causes.burst_covariance
        ),
        three_body_links={
            (tallies.qubits[source], tallies.qubits[target]): weight
            for (source, target), weight in causes.three_body_links.items()
        },
    )


def weakest_detectable(design: Design, error: float = 0.02, scatter: float = 0.15) -> float | None:
    """Return the weakest pair that 95 runs in 100 find certain, or None if there is none.

    `error` is the target's readout error, and `scatter` its relative spread between circuits.

    >>> from ddotd.monitors import make_design
    >>> round(weakest_detectable(make_design(range(127))), 2)
    0.02
    """
    share_in_basis = np.mean(design.prepared <= 1, axis=1)
    circuits_per_state = share_in_basis @ share_in_basis / 4
    if len(design.qubits) < 2 or circuits_per_state < 1:
        return None
    needed_z = significance_z(len(design.qubits)) + _POWER_Z
    # The noise grows with the strength, so solve for it by fixed-point iteration.
    strength = 0.0
    for _ in range(50):
        rates = np.array([error, min(error + strength, 0.5)])
        variance = rates * (1 - rates) / design.shots + (scatter * rates) ** 2
        strength = needed_z * sqrt(variance.sum() / circuits_per_state)
    return strength if strength < 1 else None


def _significant(frame: pl.DataFrame, one: str, other: str) -> Links:
    rows = frame.filter("significant").select(one, other, "strength").iter_rows()
    return {(a, b): abs(strength) for a, b, strength in rows}


def _ratio(count: str, total: str) -> pl.Expr:
    return pl.when(pl.col(total) > 0).then(pl.col(count) / pl.col(total))


def _readout(causes: Causes) -> pl.DataFrame:
    tallies = causes.usable
    sums: dict[str, object] = {"qubit": label_series(tallies.qubits)}
    columns = [pl.col("qubit")]
    for value, name in enumerate(ERROR_COLUMNS):
        in_state = tallies.prepared == value
        sums[f"flips_{value}"] = (tallies.flips * in_state).sum(axis=0)
        sums[f"shots_{value}"] = tallies.shots @ in_state
        sums[f"variance_{value}"] = causes.regressions[value].rate_variance
        columns += [
            _ratio(f"flips_{value}", f"shots_{value}").alias(name),
            pl.col(f"variance_{value}").sqrt().alias(f"{name}_stderr"),
        ]
    return pl.DataFrame(sums, nan_to_null=True).select(columns)


def _pairs(tallies: Tallies, causes: Causes, min_strength: float) -> pl.DataFrame:
    width = len(tallies.qubits)
    source, target = np.nonzero(~np.eye(width, dtype=bool))
    in_three_body = np.zeros((width, width), bool)
    for columns in causes.three_body_links:
        in_three_body[columns] = True
    labels = label_series(tallies.qubits)
    table = {
        "source": labels.gather(source),
        "target": labels.gather(target),
        **_coefficients(tallies, source, target).to_dict(),
        "in_three_body": in_three_body[source, target],
    }
    level = pair_level(width) / (FAULTY_RUN_STRICTNESS if causes.has_fault else 1)
    significant = pl.col("in_three_body")
    for value, regression in enumerate(causes.regressions):
        table[f"effect_{value}"] = regression.effect[target, source]
        table[f"effect_{value}_stderr"] = regression.stderr[target, source]
        table[f"certain_{value}"] = (regression.p_value < level)[target, source]
        is_large = pl.col(f"effect_{value}").abs() >= min_strength
        significant |= pl.col(f"certain_{value}") & is_large
    return pl.DataFrame(table, nan_to_null=True).select(
        "source",
        "target",
        "coefficient",
        "coefficient_ac",
        STRENGTH,
        STRENGTH_STDERR,
        significant.fill_null(False).alias("significant"),
        "effect_0",
        "effect_0_stderr",
        "effect_1",
        "effect_1_stderr",
    )


def _coefficients(tallies: Tallies, source: Integers, target: Integers) -> pl.DataFrame:
    """The paper's worst-case and average-case coefficients, for these pairs of columns."""
    in_state = [(tallies.prepared == value).astype(float) for value in (0, 1)]
    differences = {}
    for value in (0, 1):
        flips = in_state[value] * tallies.flips
        shots = in_state[value] * tallies.shots[:, None]
        sums = {}
        for source_value in (0, 1):
            sums[f"flips_{source_value}"] = (in_state[source_value].T @ flips)[source, target]
            sums[f"shots_{source_value}"] = (in_state[source_value].T @ shots)[source, target]
        difference = _ratio("flips_1", "shots_1") - _ratio("flips_0", "shots_0")
        differences[f"e{value}"] = pl.DataFrame(sums).select(difference).to_series()
    e0 = pl.col("e0")
    e1 = pl.col("e1")
    # The worst case over the target's values is unknown until both have been seen.
    covered = e0.is_not_null() & e1.is_not_null()
    return pl.DataFrame(differences).select(
        coefficient=pl.when(covered).then(pl.max_horizontal(e0.abs(), e1.abs())),
        coefficient_ac=(e0**2 + e1**2 + (e0 - e1) ** 2).sqrt() / 2,
    )
