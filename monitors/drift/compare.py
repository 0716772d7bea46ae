"""What differs between two runs, and whether their errors can explain it."""

from collections.abc import Mapping, Sequence

import polars as pl

from ..tomography.estimators import significance_z


def compare(
    before: pl.DataFrame,
    after: pl.DataFrame,
    keys: Sequence[str],
    signals: Mapping[str, int | None],
    qubits: int,
    min_change: float,
) -> pl.DataFrame:
    """For each row in both tables, the signal that moved by most errors; largest change first.

    `signals` are columns, each with a `_stderr`, and the prepared value that each stands for.
    A change is significant if it is certain, with all pairs in mind, and at least `min_change`.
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
