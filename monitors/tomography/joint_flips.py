"""Joint flips: two qubits that flip in the same shot more often, or less, than chance has it.

The tallies give every pair's covariance, pooled over all prepared states. Pairs that stand out
are then counted again circuit by circuit, to see their scatter and each prepared state apart.
"""

import numpy as np
import polars as pl

from ..core.recording import Floats
from .labels import in_label_order, label_series
from .significance import p_value, pair_level
from .tallies import Mask, Tallies

# A joint flip in one state of four shows in the pooled covariance at a quarter of its size, and
# at half its z-score. These thresholds pick the pairs that are counted again.
_SUSPECT_SHARE = 1 / 8
_SUSPECT_Z = 3
_MOST_SUSPECTS = 1000
# One state's figure is reported if it is this many times the other states', and this many
# standard errors above them.
_STATE_RATIO = 3
_STATE_DIFFERENCE_Z = 4
# Bursts are fitted only roughly, so what they leave must be this share of them to count.
_BURST_MISFIT = 0.5

_STRENGTH = pl.col("strength")
_SHOTS = pl.col("shots")


def estimate_joint_flips(
    tallies: Tallies, min_strength: float, *, broken: Mask, from_bursts: Floats | None = None
) -> pl.DataFrame:
    """Return `first`, `second`, `strength`, `stderr` and `significant` for every unordered pair.

    Pairs with a `broken` qubit are null. `from_bursts` is qubits × qubits: the covariance that
    bursts explain, which is subtracted.
    """
    first, second = np.triu_indices(len(tallies.qubits), 1)
    hidden = broken[first] | broken[second]
    rate = tallies.flip_rate
    pooled = pl.DataFrame(
        {
            "i": first,
            "j": second,
            "p": rate[first],
            "q": rate[second],
            "covariance": np.where(hidden, np.nan, tallies.covariance[first, second]),
            "shots": tallies.covariance_shots[first, second],
            "burst": np.zeros(len(first)) if from_bursts is None else from_bursts[first, second],
        },
        nan_to_null=True,
    ).with_columns(
        pair=pl.int_range(pl.len()),
        strength=pl.col("covariance") - pl.col("burst"),
        stderr=_shot_noise().sqrt(),
        significant=pl.lit(False),
    )
    suspects = pooled.filter(
        _STRENGTH.abs() >= _SUSPECT_SHARE * min_strength,
        _STRENGTH.abs() >= _SUSPECT_Z * pl.col("stderr"),
        _STRENGTH.abs() >= _BURST_MISFIT * pl.col("burst"),
    ).top_k(_MOST_SUSPECTS, by=_STRENGTH.abs())
    if len(suspects):
        closer = _choose_figure(_by_state(_by_circuit(tallies, suspects)))
        pooled = pooled.update(_tested(closer, tallies, min_strength), on="pair")
    labels = label_series(tallies.qubits)
    earlier, later = in_label_order(tallies.qubits, first, second)
    return pooled.select(
        labels.gather(earlier).alias("first"),
        labels.gather(later).alias("second"),
        "strength",
        "stderr",
        "significant",
    )


def _shot_noise() -> pl.Expr:
    """The variance of `covariance` over `shots`, for two qubits with flip rates `p` and `q`."""
    p = pl.col("p")
    q = pl.col("q")
    covariance = pl.col("covariance")
    per_shot = p * (1 - p) * q * (1 - q) + (covariance * (1 - 2 * p) * (1 - 2 * q)).abs()
    variance = pl.max_horizontal(per_shot - covariance**2, 1 / _SHOTS) / _SHOTS
    return pl.when(covariance.is_not_null()).then(variance)


def _by_circuit(tallies: Tallies, suspects: pl.DataFrame) -> pl.DataFrame:
    """The second pass over the shots: a row for each suspect and each circuit that shows it."""
    columns = suspects.select("i", "j").to_numpy()
    subsets = [(tallies.qubits[i], tallies.qubits[j]) for i, j in columns]
    outcomes = np.array(tallies.recording.marginal_counts(subsets))[:, tallies.circuits]
    usable = (tallies.prepared[:, columns] <= 1).all(axis=2) & (tallies.shots[:, None] > 1)
    circuit, suspect = np.nonzero(usable)
    first, second = columns[suspect].T
    state = 2 * tallies.prepared[circuit, first] + tallies.prepared[circuit, second]
    return pl.DataFrame(
        {
            "pair": suspects["pair"].gather(suspect),
            "burst": suspects["burst"].gather(suspect),
            "state": state,
            "total": tallies.shots[circuit].astype(float),
            "first_flips": tallies.flips[circuit, first].astype(float),
            "second_flips": tallies.flips[circuit, second].astype(float),
            # Flipping both bits of a state gives the outcome 3 − state.
            "both_flips": outcomes[suspect, circuit, 3 - state].astype(float),
        }
    )


def _by_state(circuits: pl.DataFrame) -> pl.DataFrame:
    """Each pair's covariance in each prepared state, with a cluster-robust variance."""
    total = pl.col("total")
    products = pl.col("both_flips") - pl.col("first_flips") * pl.col("second_flips") / total
    shots = (total - 1).sum()
    covariance = products.sum() / shots
    squares = ((products - covariance * (total - 1)) ** 2).sum()
    return (
        circuits.group_by("pair", "state", maintain_order=True)
        .agg(
            pl.col("burst").first(),
            covariance=covariance,
            shots=shots,
            p=(pl.col("first_flips").sum() + 0.5) / (total.sum() + 1),
            q=(pl.col("second_flips").sum() + 0.5) / (total.sum() + 1),
            freedom=pl.len() - 1.0,
            scatter=squares / shots**2 * pl.len() / pl.max_horizontal(pl.len() - 1.0, 1),
        )
        .with_columns(strength=pl.col("covariance") - pl.col("burst"), shot_noise=_shot_noise())
    )


def _pool(states: pl.DataFrame) -> pl.DataFrame:
    """One row for each pair: the mean over its states, weighted by their shots."""
    share = _SHOTS / _SHOTS.sum()
    return (
        states.group_by("pair", maintain_order=True)
        .agg(
            (share * _STRENGTH).sum().alias("strength"),
            (share**2 * pl.col("shot_noise")).sum().alias("shot_noise"),
            (share**2 * pl.col("scatter")).sum().alias("scatter"),
            pl.col("freedom").sum(),
        )
        .with_columns(variance=pl.max_horizontal("scatter", "shot_noise"))
    )


def _choose_figure(states: pl.DataFrame) -> pl.DataFrame:
    """Each pair's figure in its strongest state if that clearly stands out, or else pooled."""
    is_strongest = _STRENGTH.abs().rank("ordinal", descending=True).over("pair") == 1
    strongest = _pool(states.filter(is_strongest))
    others = _pool(states.filter(~is_strongest))
    other_strength = pl.col("strength_others") * _STRENGTH.sign()
    difference_stderr = (pl.col("variance") + pl.col("variance_others")).sqrt()
    one_state = strongest.join(others, on="pair", suffix="_others").filter(
        _STRENGTH.abs() > _STATE_RATIO * other_strength,
        _STRENGTH.abs() - other_strength > _STATE_DIFFERENCE_Z * difference_stderr,
    )
    return _pool(states).update(one_state.select(strongest.columns), on="pair")


def _tested(figures: pl.DataFrame, tallies: Tallies, min_strength: float) -> pl.DataFrame:
    stderr = figures["variance"].sqrt()
    p = p_value(
        z=(figures["strength"] / stderr).to_numpy(),
        degrees_of_freedom=figures["freedom"].to_numpy(),
        dispersion=(figures["variance"] / figures["shot_noise"]).to_numpy(),
    )
    # Four states of each unordered pair are as many tests as two values of each ordered pair.
    certain = pl.Series(p < pair_level(len(tallies.qubits)))
    significant = (_STRENGTH.abs() >= min_strength) & certain
    return figures.select("pair", "strength", stderr=stderr, significant=significant)
