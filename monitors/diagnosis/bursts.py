"""Shots in which many qubits fail together.

Suppose that in a share f of the shots, some qubits read at random. Any two of them, with flip rates
p and q, then have a covariance of f/(1 − f)·(½ − p)·(½ − q). So bursts show as a block of the
covariance matrix that has rank one, and dividing by the last two factors gives their "odds".
"""

from math import comb, log, sqrt
from typing import NamedTuple

import numpy as np

from ..core.recording import Floats, Integers
from ..core.text import name_qubits
from ..tomography.significance import CAUSE_FAMILY_ERROR
from ..tomography.tallies import Mask, Tallies
from .diagnosis import Diagnosis
from .reporting import bar_chart, labels_of, make_diagnosis, percent

# Fewer qubits than this that flip together are reported as joint flips, which a cluster can hold.
FEWEST_QUBITS = 4
# A burst spoils a whole shot, so bursts are reported from this share of `min_strength`.
_REPORTED_SHARE = 0.2
# Enough burst shots must be seen for their share to be this many standard errors above zero.
_SHARE_Z = 3.5
_MEMBER_Z = 4
# A member's odds with the group are at least this share of the group's own.
_WEAKEST_MEMBER = 1 / 4
# A chain or ring of joint flips is no burst: at most this share of the pairs may be left out.
_MOST_ABSENT_PAIRS = 0.15
_MOST_GROUPS = 32
_ITERATIONS = 8


class _Group(NamedTuple):
    """Qubits that fail together."""

    members: Integers
    odds: Floats
    """Members × members: the rank-one fit."""
    share: float
    """Of the shots."""
    stderr: float


def find_bursts(
    tallies: Tallies, broken: Mask, min_strength: float
) -> tuple[list[Diagnosis], Floats | None]:
    """Return the diagnoses, and the covariance (qubits × qubits) that they explain, if any."""
    if np.count_nonzero(~broken) < FEWEST_QUBITS:
        return [], None
    matrix = _OddsMatrix(tallies, broken)
    smallest = _REPORTED_SHARE * min_strength
    diagnoses = []
    reported = np.zeros(len(broken))
    for _ in range(_MOST_GROUPS):
        candidates = (_fit_group(matrix, seed, smallest) for seed in matrix.seeds(smallest))
        if (group := next(filter(None, candidates), None)) is None:
            break
        # A weaker group inside a reported one is only where that one's fit was rough.
        if np.median(reported[group.members]) < 2 * group.share:
            diagnoses.append(_diagnosis(tallies, matrix, group))
            reported[group.members] = group.share
        matrix.subtract(group.members, group.odds)
    return diagnoses, matrix.explained_covariance() if diagnoses else None


class _OddsMatrix:
    """The odds of bursts as each pair of qubits shows them, less those already explained."""

    def __init__(self, tallies: Tallies, broken: Mask) -> None:
        rate = tallies.flip_rate
        self._scale = np.outer(*[np.maximum(0.5 - rate, 0.1)] * 2)
        self._shots = np.maximum(tallies.covariance_shots, 1)
        self._shot_variance = np.outer(*[rate * (1 - rate)] * 2)
        covariance = np.triu(np.nan_to_num(tallies.covariance), 1)
        covariance[broken] = 0
        covariance[:, broken] = 0
        self.odds = (covariance + covariance.T) / self._scale
        self.shots = float(np.median(self._shots[0]))
        self._explained = np.zeros_like(self.odds)
        self.stderr = self._stderr()

    def seeds(self, smallest: float) -> list[Integers]:
        """Return rough guesses at a group: a weak and wide one, and a strong and narrow one."""
        z = (self.odds / self.stderr).astype(np.float32)
        # The leading eigenvector, by power iteration. Clipping stops a few pairs from leading.
        clipped = z.clip(-_MEMBER_Z, _MEMBER_Z)
        vector = np.ones(len(z), np.float32)
        for _ in range(_ITERATIONS):
            vector = (clipped @ vector).clip(0)
            vector /= max(vector.max(), 1e-9)
        # The qubit in most triangles of clear pairs, and its partners.
        clear = ((z > _MEMBER_Z) & (self.odds > smallest / 2)).astype(np.float32)
        linked = np.flatnonzero(clear.sum(axis=1) >= FEWEST_QUBITS - 1)
        seeds = [np.flatnonzero(vector > _WEAKEST_MEMBER)]
        if linked.size:
            clear = clear[np.ix_(linked, linked)]
            centre = ((clear @ clear) * clear).sum(axis=1).argmax()
            clear[centre, centre] = 1
            seeds.append(linked[clear[centre] > 0])
        return seeds

    def typical_odds(self, members: Integers) -> Floats:
        """Return each qubit's mean odds with the members, without its strongest partner."""
        odds = self.odds[:, members]
        partners = len(members) - np.isin(np.arange(len(odds)), members)
        return (odds.sum(axis=1) - odds.max(axis=1)) / (partners - 1)

    def subtract(self, members: Integers, odds: Floats) -> None:
        """Take the odds (members × members) of one group's bursts out of the matrix."""
        self.odds[np.ix_(members, members)] -= odds
        self._explained[np.ix_(members, members)] += odds
        self.stderr = self._stderr()

    def explained_covariance(self) -> Floats:
        """Return all that was subtracted, as a covariance."""
        return self._explained * self._scale

    def _stderr(self) -> Floats:
        per_shot = self._shot_variance + self.explained_covariance()
        return np.sqrt(np.maximum(per_shot, 1 / self._shots) / self._shots) / self._scale


def _fit_group(matrix: _OddsMatrix, seed: Integers, smallest: float) -> _Group | None:
    """Refine a guess at the members, and test the group. None if it is no burst."""
    members = _refine_members(matrix, seed)
    if len(members) < FEWEST_QUBITS:
        return None
    odds = matrix.odds[np.ix_(members, members)]
    stderr = matrix.stderr[np.ix_(members, members)]
    rough = _rough_fit(odds)
    # A pair far above the rest has a joint flip of its own, which must not raise the fit.
    noise = np.sqrt(stderr**2 + 4 * rough / matrix.shots)
    fitted = _rank_one_fit(odds, ignored=odds - rough > np.maximum(rough / 2, 5 * noise))
    pairs = np.triu_indices(len(members), 1)
    mean_odds = float(fitted[pairs].mean())
    share = mean_odds / (1 + abs(mean_odds))
    if share <= 0 or share < smallest:
        return None

    null_stderr = sqrt((stderr[pairs] ** 2).sum()) / len(pairs[0])
    # The number of burst shots is Poisson, and in each a random half of the members flips.
    per_burst = 1 + 4 / len(members) + 2 / len(pairs[0])
    share_stderr = sqrt(share * (1 - share) * per_burst / matrix.shots + null_stderr**2)
    # A union bound over all groups of this size, with the Gaussian tail.
    needed_z = sqrt(2 * (log(comb(len(matrix.odds), len(members))) - log(CAUSE_FAMILY_ERROR)))
    absent = (odds + 2 * stderr < rough / 3)[pairs].mean()
    if share < max(needed_z * null_stderr, _SHARE_Z * share_stderr) or absent > _MOST_ABSENT_PAIRS:
        return None
    return _Group(members, fitted, share, share_stderr)


def _refine_members(matrix: _OddsMatrix, members: Integers) -> Integers:
    """Keep the qubits whose odds with the group are like the group's own, until that settles."""
    for _ in range(_ITERATIONS):
        if len(members) < FEWEST_QUBITS - 1:
            break
        typical = matrix.typical_odds(members)
        stderr = np.sqrt((matrix.stderr[:, members] ** 2).sum(axis=1)) / len(members)
        level = np.quantile(typical[members], 0.75)
        refined = np.flatnonzero(typical > np.maximum(_WEAKEST_MEMBER * level, _MEMBER_Z * stderr))
        if np.array_equal(refined, members):
            break
        members = refined
    return members


def _rough_fit(odds: Floats) -> Floats:
    """A rank-one fit from the medians of the rows, which a few odd pairs cannot move."""
    size = len(odds)
    rows = np.median(odds[~np.eye(size, dtype=bool)].reshape(size, -1), axis=1).clip(1e-12)
    return np.outer(rows, rows) / np.median(rows)


def _rank_one_fit(odds: Floats, ignored: Mask) -> Floats:
    """Fit u·uᵀ to the entries that are not `ignored`, by damped alternating least squares."""
    counted = ~ignored & ~np.eye(len(odds), dtype=bool)
    known = odds * counted
    loadings = np.full(len(odds), sqrt(max(known.sum() / max(counted.sum(), 1), 1e-12)))
    for _ in range(_ITERATIONS):
        best = known @ loadings / np.maximum(counted @ loadings**2, 1e-24)
        loadings = (loadings + best.clip(0)) / 2
    fitted = np.outer(loadings, loadings)
    np.fill_diagonal(fitted, 0)
    return fitted


def _diagnosis(tallies: Tallies, matrix: _OddsMatrix, group: _Group) -> Diagnosis:
    members = group.members
    qubits = labels_of(tallies, members)
    who = f"all {len(qubits)} qubits" if len(qubits) == len(tallies.qubits) else name_qubits(qubits)
    # Show the members beside as many other qubits, for comparison.
    others = np.setdiff1d(np.arange(len(tallies.qubits)), members)[: len(members)]
    shown = np.concatenate([members, others])
    odds = matrix.typical_odds(members)[shown].clip(0)
    return make_diagnosis(
        "bursts",
        qubits,
        size=group.share,
        stderr=group.stderr,
        summary=f"In {percent(group.share)} of shots, {who} fail together.",
        evidence=bar_chart(
            "Qubit",
            "Share of shots lost to bursts",
            labels_of(tallies, shown),
            {"Lost": odds / (1 + odds)},
        ),
    )
