"""Reduced noise matrices and POVMs of any few qubits, from one recording."""

import warnings
from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from ..core.errors import InputError
from ..core.qubits import Label, sort_labels
from ..core.recording import BLOCH_VECTORS, Bytes, Floats, Recording
from ..core.text import join_words, name_qubits
from .basis import checked_subset, state_index
from .povm import PAULIS, Povm, state_code

MAX_MATRIX_QUBITS = 5
MAX_POVM_QUBITS = 3


def reduced_noise_matrix(
    recording: Recording, qubits: Sequence[Label], *, given: Mapping[Label, str | int] | None = None
) -> Floats:
    """Return P(outcome | prepared) on up to five qubits, as 2^k outcomes × 2^k prepared states.

    The first qubit is the most significant bit. Only circuits that prepare other qubits as `given`
    count. A state that was never prepared has a column of NaN, and a warning. Raises `InputError`
    for too many qubits, or one that the recording lacks.

    >>> shots = np.packbits([[[0], [0], [0], [1]], [[1], [1], [1], [1]]], axis=-1)
    >>> reduced_noise_matrix(Recording.from_shots([7], [[0], [1]], shots), [7]).tolist()
    [[0.75, 0.0], [0.25, 1.0]]
    """
    labels = checked_subset(qubits, MAX_MATRIX_QUBITS, "A reduced noise matrix")
    states, chances = _frequencies(recording, labels, given or {})
    in_basis = (states <= 1).all(axis=1)
    matrix = np.full((2 ** len(labels),) * 2, np.nan)
    matrix[:, state_index(states[in_basis])] = chances[in_basis].T
    if unseen := [f"{k:0{len(labels)}b}" for k in np.flatnonzero(np.isnan(matrix[0]))]:
        message = f"No circuit prepares {join_words(unseen)} on {list(labels)}; add circuits."
        warnings.warn(message, stacklevel=2)
    return matrix


def reduced_povm(
    recording: Recording,
    qubits: Sequence[Label],
    *,
    given: Mapping[Label, str | int] | None = None,
    project: bool = True,
) -> Povm:
    """Return the least-squares POVM of up to three qubits, by default projected onto valid ones.

    With all 6^k states present, least squares is M_x = 3^−k Σ_y p(x|y) ⊗ (3|y⟩⟨y| − I). A few
    may be absent, as long as the rest determine the effects. Raises `InputError` if they do not,
    as in a DDOT recording. `given` is as in `reduced_noise_matrix`.

    >>> from ddotd.monitors import SimulatedProvider, make_design
    >>> chip = SimulatedProvider(qubits=1, readout=[{"qubit": 0, "tilt": 0.2}]).connect()
    >>> povm = reduced_povm(chip.measure(make_design([0], protocol="qdot")), [0])
    >>> round(povm.coherence_strength(), 1)
    0.1
    """
    labels = checked_subset(qubits, MAX_POVM_QUBITS, "A reduced POVM")
    states, chances = _frequencies(recording, labels, given or {})
    extended = np.column_stack([np.ones(len(BLOCH_VECTORS)), BLOCH_VECTORS])
    features = np.array([reduce(np.kron, extended[state]) for state in states])
    features = features.reshape(len(states), 4 ** len(labels))
    weights, _, rank, _ = np.linalg.lstsq(features, chances)
    if rank < len(weights):
        raise InputError(
            f"The {len(states)} states prepared on {name_qubits(labels)} do not determine a POVM; "
            "record more QDOT circuits."
        )
    povm = Povm(labels, np.tensordot(weights.T, reduce(np.kron, [PAULIS] * len(labels)), 1))
    return povm.projected() if project else povm


def _frequencies(
    recording: Recording, qubits: tuple[Label, ...], given: Mapping[Label, str | int]
) -> tuple[Bytes, Floats]:
    """The distinct states prepared on these qubits, and the outcomes' frequencies in each."""
    if both := sort_labels(set(qubits) & set(given)):
        raise InputError(f"Qubit {both[0]} is both measured and given; choose one.")
    codes = [state_code(state) for state in given.values()]
    chosen = (recording.prepared[:, recording.positions(list(given))] == codes).all(axis=1)
    prepared = recording.prepared[chosen][:, recording.positions(qubits)]
    states, which = np.unique(prepared, axis=0, return_inverse=True)
    totals = np.zeros((len(states), 2 ** len(qubits)))
    np.add.at(totals, which, recording.marginal_counts([qubits])[0][chosen])
    return states, totals / totals.sum(axis=1, keepdims=True)
