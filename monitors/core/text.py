"""Phrases that warnings and alerts share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any


def join_words(words: Sequence[str], most: int = 12) -> str:
    """`a, b and c`; a long list is cut short with a count of the rest."""
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def name_qubits(qubits: Iterable[int]) -> str:
    labels = [str(qubit) for qubit in sorted(qubits)]
    return f"{'qubit' if len(labels) == 1 else 'qubits'} {join_words(labels)}"


def name_clusters(clusters: Iterable[Mapping[str, Any]]) -> str:
    """Clusters in their JSON form, as `{14, 16, 19}←3`, the neighbours after the arrow."""
    words = [
        "{"
        + ", ".join(map(str, cluster["qubits"]))
        + "}"
        + "".join(f"←{q}" for q in cluster["neighbours"])
        for cluster in clusters
    ]
    return join_words(words) or "none"
