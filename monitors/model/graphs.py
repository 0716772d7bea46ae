"""Connected components of a graph whose nodes are qubits."""

from collections.abc import Iterable, Mapping

import numpy as np

from ..core.qubits import Label, sort_labels


def connected_components(
    qubits: Iterable[Label], graph: Mapping[Label, Iterable[Label]]
) -> list[list[Label]]:
    """Split `qubits` into the groups that are joined, directly or through each other.

    `graph` gives each qubit's partners, and must list every edge from both ends. Partners that
    are not among `qubits` are ignored. Each group is in breadth-first order, starting from its
    qubit with the fewest partners.
    """
    labels = sort_labels(qubits)
    position = {qubit: index for index, qubit in enumerate(labels)}
    partners = [[position[other] for other in graph[q] if other in position] for q in labels]
    starts = sorted(range(len(labels)), key=lambda index: len(list(graph[labels[index]])))
    if not any(partners):
        return [[labels[start]] for start in starts]

    # Imported late, so that a device without links never loads SciPy's sparse matrices.
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    columns = [other for row in partners for other in sorted(row)]
    row_starts = np.cumsum([0, *map(len, partners)])
    matrix = csr_array((np.ones(len(columns)), columns, row_starts), shape=(len(labels),) * 2)
    visited = np.zeros(len(labels), bool)
    components = []
    for start in starts:
        if not visited[start]:
            members = breadth_first_order(matrix, start, return_predecessors=False)
            visited[members] = True
            components.append([labels[index] for index in members])
    return components
