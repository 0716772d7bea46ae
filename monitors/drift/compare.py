"""What differs between two runs, and whether their standard errors can explain it."""

from collections.abc import Mapping, Sequence

import polars as pl

from ..tomography.significance import significance_z


def compare(
    before: pl.DataFrame,
    after: pl.DataFrame,
    keys: Sequence[str],
    signals: Mapping[str, int | None],
    qubits: int,
    min_change: float,
) -> pl.DataFrame:
    """For each row that both tables have, return the signal that moved most surely.

    `keys` are the columns that identify a row. `signals` maps each column to compare, which needs
    a `_stderr` column beside it, to the prepared value that it stands for. `qubits` is the size of
    the device.

    The result has the keys, `prepared`, `before`, `after`, `change`, `stderr` and `significant`,
    with the largest change first. A change is significant if it is at least `min_change` and
    passes a two-sample z-test, with Bonferroni's correction for all pairs of the device.
    """
    both = before.join(after, on=list(keys), suffix="_after")
    moves = pl.concat(
        both.select(
            *keys,
            prepared=pl.lit(prepared, pl.Int8),
            before=pl.col(name),
            after=pl.col(f"{name}_after"),
            change=pl.col(f"{name}_after") - pl.col(name),
            stderr=(pl.col(f"{name}_stderr") ** 2 + pl.col(f"{name}_stderr_after") ** 2).sqrt(),
        )
        for name, prepared in signals.items()
    )
    size = pl.col("change").abs()
    return (
        moves.drop_nulls(["change", "stderr"])
        .with_columns(
            significant=(size >= min_change) & (size > significance_z(qubits) * pl.col("stderr"))
        )
        .sort("significant", size / pl.col("stderr"), descending=True)
        .unique(list(keys), keep="first", maintain_order=True)
        .sort(size, descending=True, maintain_order=True)
    )
