"""Qubit labels as the store keeps them: as text in the database, and typed in Parquet files."""

from collections.abc import Iterable

import polars as pl

from ..monitors.core.qubits import Label, has_names


def label_type(labels: Iterable[Label]) -> pl.DataType:
    """Return the type of a Polars column that holds these labels of one device."""
    return pl.String() if has_names(labels) else pl.Int32()


def from_text(text: str) -> Label:
    """Return the label that was stored as this text. A name never consists of digits alone."""
    return int(text) if text.isdecimal() else text


def join_labels(labels: Iterable[Label]) -> str:
    """Return one text for all these labels. Unlike a list, it compresses well when it repeats."""
    return " ".join(map(str, labels))


def split_labels(text: str) -> tuple[Label, ...]:
    """The inverse of `join_labels`."""
    return tuple(map(from_text, text.split()))


def typed_labels(frame: pl.DataFrame, *columns: str) -> pl.DataFrame:
    """Turn text columns of one run's labels into numbers, unless the labels are names."""
    labels = map(from_text, frame[columns[0]].head(1))
    return frame.with_columns(pl.col(columns).cast(label_type(labels)))
