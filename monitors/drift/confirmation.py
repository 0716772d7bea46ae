"""Draws the circuits of a confirmation: a short run that checks a few suspects."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..core.qubits import Label
from ..tomography.design import Design, make_design
from .findings import Subject
from .parameters import CONFIRMATION_SHARE, MIN_CONFIRMATION_CIRCUITS


def confirmation_qubits(suspects: Iterable[Subject], links: Iterable[Subject]) -> set[Label]:
    """The suspects' qubits, and every qubit known to disturb one that a suspect misreads."""
    suspects = list(suspects)
    qubits = {qubit for suspect in suspects for qubit in suspect.qubits}
    misread = {qubit for suspect in suspects for qubit in suspect.disturbed}
    return qubits.union(*(link.qubits for link in links if misread.intersection(link.disturbed)))


def confirmation_design(
    suspects: Iterable[Subject], links: Iterable[Subject], normal: Design, *, min_shots: int = 1
) -> Design | None:
    """Draw a DDOT design with at most an eighth of the shots of the `normal` design.

    It is balanced over `confirmation_qubits`. The other qubits are prepared at random and read, as
    in a normal run, because the load on an amplifier and unknown sources depend on them.

    Vendors charge for each circuit, so there are as few as give a standard error, each with at
    least `min_shots`. Returns None if no suspect is in `normal`, or if the shots are too few.
    """
    wanted = confirmation_qubits(suspects, links)
    columns = [column for column, qubit in enumerate(normal.qubits) if qubit in wanted]
    if not columns:
        return None
    budget = int(CONFIRMATION_SHARE * normal.circuits * normal.shots)
    circuits = min(MIN_CONFIRMATION_CIRCUITS, normal.circuits, budget // max(min_shots, 1))
    while circuits >= 1:
        balanced = make_design(range(len(columns)), circuits=circuits, seed=normal.seed).prepared
        shots = budget // len(balanced)
        if shots >= max(min_shots, 1):
            prepared = _random_background(len(balanced), len(normal.qubits), normal.seed)
            prepared[:, columns] = balanced
            return replace(normal, prepared=prepared, shots=min(shots, normal.shots))
        # A balanced design rounds its circuits up to whole blocks, so ask for fewer.
        circuits //= 2
    return None


def _random_background(circuits: int, qubits: int, seed: int) -> np.ndarray:
    """Each qubit is in 1 in half of the circuits, in an order of its own."""
    column = (np.arange(circuits) % 2).astype(np.uint8)
    return np.random.default_rng([seed, 1]).permuted(np.tile(column[:, None], qubits), axis=0)
