"""Phrases that warnings, alerts and log lines share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .qubits import Label, sort_labels


def join_words(words: Sequence[str], most: int = 12) -> str:
    """Join words as `a, b and c`. A list longer than `most` ends with a count of the rest."""
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def name_qubits(qubits: Iterable[Label]) -> str:
    """Name one qubit or several, in natural order.

    >>> name_qubits([3]), name_qubits(["QB10", "QB2"])
    ('qubit 3', 'qubits QB2 and QB10')
    """
    labels = [str(qubit) for qubit in sort_labels(qubits)]
    return f"{'qubit' if len(labels) == 1 else 'qubits'} {join_words(labels)}"


def name_cluster(qubits: Iterable[Label], neighbours: Iterable[Label] = ()) -> str:
    """Name a cluster's members in natural order, with each neighbour after an arrow.

    >>> name_cluster([19, 14, 16], [3])
    '{14, 16, 19}←3'
    """
    members = ", ".join(map(str, sort_labels(qubits)))
    arrows = "".join(f"←{qubit}" for qubit in sort_labels(neighbours))
    return f"{{{members}}}{arrows}"


def name_clusters(clusters: Iterable[Mapping[str, Any]]) -> str:
    """Name clusters given in their JSON form, with `qubits` and `neighbours`, or say `none`."""
    names = [name_cluster(cluster["qubits"], cluster["neighbours"]) for cluster in clusters]
    return join_words(names) or "none"


def figure_decimals(value: float, stderr: float | None = None) -> int:
    """Three decimals, or four for a small standard error or a small value that has none."""
    is_small = abs(value) < 0.01 if stderr is None else stderr < 0.00095
    return 4 if is_small else 3


def format_figure(value: float | None, stderr: float | None = None) -> str:
    """A measured figure such as `0.062 ± 0.003`, or a dash if it is missing."""
    if value is None:
        return "–"
    decimals = figure_decimals(value, stderr)
    text = f"{value:z.{decimals}f}"
    return text if stderr is None else f"{text} ± {max(stderr, 0.0001):.{decimals}f}"


def format_amount(value: float, unit: str) -> str:
    """A cost in `usd` or `qpu_seconds`, such as `$12.50` or `3.0 QPU seconds`."""
    return f"${value:,.2f}" if unit == "usd" else f"{value:,.1f} QPU seconds"
