"""Readout errors, the paper's classical coefficients, strengths and joint flips."""

from dataclasses import dataclass
from math import sqrt
from statistics import NormalDist

import numpy as np
import polars as pl

from ..core.errors import InputError
from ..core.recording import Floats
from .definitions import STRENGTH, STRENGTH_STDERR
from .design import Design
from .labels import in_label_order, label_series
from .regression import Regression, p_value, regress
from .tallies import Tallies

DEFAULT_MIN_STRENGTH = 0.01
# The chance that a run of a device without cross-talk calls any pair statistically certain.
FAMILY_ERROR = 0.01
ERROR_COLUMNS = ("p1_given_0", "p0_given_1")


@dataclass(frozen=True, eq=False)
class Estimates:
    """One run's estimates. What the circuits cannot show is null."""

    qubits: tuple[int, ...]
    readout: pl.DataFrame
    """qubit, p1_given_0 and p0_given_1, each with a _stderr."""
    pairs: pl.DataFrame
    """Every ordered pair: source, target, coefficient, coefficient_ac, strength, stderr and
    significant; and the signed effect_0 and effect_1 behind the strength, each with a _stderr."""
    joint_flips: pl.DataFrame
    """Every unordered pair: first, second, strength, stderr, significant."""

    def links(self) -> dict[tuple[int, int], float]:
        """The significant strengths, by source and target."""
        return _significant(self.pairs, "source", "target")

    def joint_links(self) -> dict[tuple[int, int], float]:
        return _significant(self.joint_flips, "first", "second")


def estimate(tallies: Tallies, min_strength: float = DEFAULT_MIN_STRENGTH) -> Estimates:
    if not 0 <= min_strength <= 1:
        raise InputError(f"min_strength is {min_strength}; choose a value from 0 to 1.")
    level = _test_level(len(tallies.qubits))
    fits = [regress(tallies, value, level) for value in (0, 1)]
    return Estimates(
        tallies.qubits,
        _readout(tallies, fits),
        _pairs(tallies, fits, min_strength),
        _joint_flips(tallies, level, min_strength),
    )


def significance_z(qubits: int) -> float:
    """How many standard errors make a pair certain on a device of this size."""
    return -NormalDist().inv_cdf(_test_level(qubits) / 2)


def weakest_detectable(design: Design, error: float = 0.02, scatter: float = 0.15) -> float | None:
    """The weakest pair that 95 runs in 100 find certain, given the target's readout error."""
    per_state = np.mean(design.prepared <= 1, axis=1) @ np.mean(design.prepared <= 1, axis=1) / 4
    if len(design.qubits) < 2 or per_state < 1:
        return None
    needed = significance_z(len(design.qubits)) + 1.645
    strength = 0.0
    for _ in range(50):
        rates = np.array([error, min(error + strength, 0.5)])
        variance = rates * (1 - rates) / design.shots + (scatter * rates) ** 2
        strength = needed * sqrt(variance.sum() / per_state)
    return strength if strength < 1 else None


def _test_level(qubits: int) -> float:
    return FAMILY_ERROR / max(1, 2 * qubits * (qubits - 1))


def _significant(frame: pl.DataFrame, one: str, other: str) -> dict[tuple[int, int], float]:
    rows = frame.filter("significant").select(one, other, "strength").iter_rows()
    return {(a, b): abs(strength) for a, b, strength in rows}


def _ratio(count: str, total: str) -> pl.Expr:
    return pl.when(pl.col(total) > 0).then(pl.col(count) / pl.col(total))


def _readout(tallies: Tallies, fits: list[Regression]) -> pl.DataFrame:
    sums: dict[str, object] = {"qubit": list(tallies.qubits)}
    columns, flips = [pl.col("qubit")], tallies.flips
    for value, name in enumerate(ERROR_COLUMNS):
        in_state = tallies.prepared == value
        sums[f"flips_{value}"] = (flips * in_state).sum(axis=0)
        sums[f"shots_{value}"] = tallies.shots @ in_state
        sums[f"variance_{value}"] = fits[value].rate_variance
        columns += [
            _ratio(f"flips_{value}", f"shots_{value}").alias(name),
            pl.col(f"variance_{value}").sqrt().alias(f"{name}_stderr"),
        ]
    return pl.DataFrame(sums, nan_to_null=True).select(columns)


def _pairs(tallies: Tallies, fits: list[Regression], min_strength: float) -> pl.DataFrame:
    labels = np.array(tallies.qubits)
    source, target = np.nonzero(~np.eye(len(labels), dtype=bool))
    in_state: list[Floats] = [(tallies.prepared == value).astype(float) for value in (0, 1)]
    sums = {"source": labels[source], "target": labels[target]}
    for a, fit in enumerate(fits):
        flips, shots = in_state[a] * tallies.flips, in_state[a] * tallies.shots[:, None]
        for b in (0, 1):
            sums[f"flips_{a}{b}"] = (in_state[b].T @ flips)[source, target]
            sums[f"shots_{a}{b}"] = (in_state[b].T @ shots)[source, target]
        sums[f"effect_{a}"] = fit.effect[target, source]
        sums[f"effect_{a}_stderr"] = fit.stderr[target, source]
        sums[f"certain_{a}"] = fit.certain[target, source]

    e0, e1 = (
        _ratio(f"flips_{a}1", f"shots_{a}1") - _ratio(f"flips_{a}0", f"shots_{a}0") for a in (0, 1)
    )
    # The worst case over the target's values is unknown until both have been seen.
    covered = e0.is_not_null() & e1.is_not_null()
    size_0, size_1 = pl.col("effect_0").abs(), pl.col("effect_1").abs()
    matters = (pl.col("certain_0") & (size_0 >= min_strength)) | (
        pl.col("certain_1") & (size_1 >= min_strength)
    )
    return pl.DataFrame(sums, nan_to_null=True).select(
        "source",
        "target",
        pl.when(covered).then(pl.max_horizontal(e0.abs(), e1.abs())).alias("coefficient"),
        ((e0**2 + e1**2 + (e0 - e1) ** 2).sqrt() / 2).alias("coefficient_ac"),
        STRENGTH,
        STRENGTH_STDERR,
        matters.fill_null(False).alias("significant"),
        "effect_0",
        "effect_0_stderr",
        "effect_1",
        "effect_1_stderr",
    )


def _joint_flips(tallies: Tallies, level: float, min_strength: float) -> pl.DataFrame:
    labels = label_series(tallies.qubits)
    first, second = np.triu_indices(len(labels), 1)
    earlier, later = in_label_order(tallies.qubits, first, second)
    rate = (tallies.flips.sum(axis=0) + 0.5) / (tallies.shots @ (tallies.prepared <= 1) + 1)
    p, q, strength, shots = pl.col("p"), pl.col("q"), pl.col("strength"), pl.col("shots")
    per_shot = p * (1 - p) * q * (1 - q) + (strength * (1 - 2 * p) * (1 - 2 * q)).abs()
    shot_noise = pl.max_horizontal(per_shot - strength**2, 1 / shots) / shots
    variance = pl.when(strength.is_not_null()).then(pl.max_horizontal("scatter", shot_noise))
    frame = pl.DataFrame(
        {
            "first": labels.gather(earlier),
            "second": labels.gather(later),
            "p": rate[first],
            "q": rate[second],
            "strength": tallies.covariance[first, second],
            "scatter": tallies.covariance_variance[first, second],
            "shots": tallies.covariance_shots[first, second],
        },
        nan_to_null=True,
    ).with_columns(stderr=variance.sqrt(), dispersion=variance / shot_noise)
    significant = (frame["strength"].abs() >= min_strength).fill_null(False).to_numpy(writable=True)
    large = frame.filter(significant)
    z, dispersion = (large["strength"] / large["stderr"]).to_numpy(), large["dispersion"].to_numpy()
    significant[significant] = p_value(z, np.array(tallies.groups - 1.0), dispersion) < level
    return frame.select("first", "second", "strength", "stderr", significant=pl.Series(significant))
