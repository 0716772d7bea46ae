"""What changed between two runs of a device."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime

import polars as pl

from ...monitors.core.qubits import Label
from ...monitors.drift.clusters import cluster_changes
from ...monitors.drift.compare import compare
from ...monitors.model.clustering import Cluster
from ...store.database import Row
from ...store.store import Store
from ...store.tables.rows import ResultRow
from ..config.device import DeviceConfig
from ..service import NotFound
from .runs import find_result
from .view import View

# The columns to compare, each with the prepared value that it stands for.
_CROSSTALK_SIGNALS = {"effect_0": 0, "effect_1": 1}
_JOINT_FLIP_SIGNALS = {"joint_flips": None}
_READOUT_SIGNALS = {"p1_given_0": 0, "p0_given_1": 1}


class ComparedRun(View):
    run: int
    started_at: datetime


class Difference(View):
    """One signal in both runs. `stderr` is the standard error of `change`."""

    before: float
    after: float
    change: float
    stderr: float
    significant: bool


class CrosstalkDifference(Difference):
    """A pair's signed effect, for the target's `prepared` value that moved most."""

    source: Label
    target: Label
    prepared: int


class JointFlipsDifference(Difference):
    """The covariance of two qubits' errors."""

    qubits: list[Label]


class ReadoutDifference(Difference):
    """A qubit's error, for the `prepared` value that moved most."""

    qubit: Label
    prepared: int


class ClusterDifference(View):
    """Clusters that formed, dissolved or changed members."""

    kind: str
    before: list[list[Label]]
    after: list[list[Label]]


class Diff(View):
    """The changes from one run to another, largest first."""

    before: ComparedRun
    after: ComparedRun
    pairs: list[CrosstalkDifference]
    joint_flips: list[JointFlipsDifference]
    readout: list[ReadoutDifference]
    clusters: list[ClusterDifference]


def diff(
    store: Store, config: DeviceConfig, first: str | None, second: str | None, *, everything: bool
) -> Diff:
    """Compare two runs, each given by its id or an ISO 8601 time.

    `second` defaults to the newest run, and `first` to the one before `second`. Insignificant
    changes are listed only with `everything`. Raises `NotFound` if either run is missing.
    """
    history = store.history
    after = find_result(store, config.name, second)
    before = find_result(store, config.name, first) if first else history.before(after)
    if before is None:
        raise NotFound(f"{config.name} has no run before run {after['run']} to compare it with.")

    def both_runs(read: Callable[[int], pl.DataFrame]) -> tuple[pl.DataFrame, pl.DataFrame]:
        return read(before["run"]), read(after["run"])

    def changed_rows(
        tables: tuple[pl.DataFrame, pl.DataFrame],
        keys: Sequence[str],
        signals: Mapping[str, int | None],
    ) -> list[Row]:
        changes = compare(
            *tables,
            keys=keys,
            signals=signals,
            qubits=after["qubits"],
            min_change=config.clustering.min_strength,
        )
        return (changes if everything else changes.filter("significant")).to_dicts()

    pairs = both_runs(history.pairs)
    return {
        "before": {"run": before["run"], "started_at": before["started_at"]},
        "after": {"run": after["run"], "started_at": after["started_at"]},
        "pairs": [
            {
                "source": row["source"],
                "target": row["target"],
                "prepared": row["prepared"],
                **_difference(row),
            }
            for row in changed_rows(pairs, ["source", "target"], _CROSSTALK_SIGNALS)
        ],
        "joint_flips": [
            {"qubits": [row["source"], row["target"]], **_difference(row)}
            for row in changed_rows(pairs, ["source", "target"], _JOINT_FLIP_SIGNALS)
        ],
        "readout": [
            {"qubit": row["qubit"], "prepared": row["prepared"], **_difference(row)}
            for row in changed_rows(both_runs(history.readout), ["qubit"], _READOUT_SIGNALS)
        ],
        "clusters": _cluster_differences(before, after),
    }


def _difference(row: Row) -> Difference:
    return {
        "before": row["before"],
        "after": row["after"],
        "change": row["change"],
        "stderr": row["stderr"],
        "significant": row["significant"],
    }


def _cluster_differences(before: ResultRow, after: ResultRow) -> list[ClusterDifference]:
    def clusters(result: ResultRow) -> list[Cluster]:
        return [Cluster(tuple(cluster["qubits"])) for cluster in result["clusters"]]

    return [
        {
            "kind": change.kind,
            "before": [list(members) for members in change.before],
            "after": [list(members) for members in change.after],
        }
        for change in cluster_changes(clusters(before), clusters(after))
    ]
