"""The paper's sample-complexity bounds."""

from math import ceil, comb, expm1, log

from ..core.errors import InputError
from .design import Protocol

_MAX_LOCALITY = 10


def sample_complexity(
    qubits: int,
    k: int = 2,
    epsilon: float = 0.01,
    delta: float = 0.05,
    protocol: Protocol = "ddot",
) -> dict[str, int | None]:
    """Return how many samples give an error of at most `epsilon` on all sets of `k` qubits.

    The bounds fail with a chance of at most `delta`. Four count random circuits of one shot each:
    `matrix_elements` (Theorem 1), `choi_state` (Lemma 1), and the POVMs in `average_case` and
    `worst_case` distance (Theorem 2). The last three need QDOT and are None otherwise.
    `noise_matrix` (Lemma 2) counts shots per state, for one matrix. Raises `InputError` for an
    argument out of range.

    >>> sample_complexity(127)["noise_matrix"]
    35106
    """
    if qubits < 1 or not 1 <= k <= _MAX_LOCALITY or not (1e-9 <= epsilon < 1 and 0 < delta < 1):
        raise InputError(
            f"The bounds need a qubit or more, k from 1 to {_MAX_LOCALITY}, and epsilon and delta "
            f"between 0 and 1; got {qubits}, {k}, {epsilon} and {delta}."
        )
    if protocol not in ("ddot", "qdot"):
        raise InputError(f"There is no protocol {protocol!r}; choose ddot or qdot.")
    k = min(k, qubits)
    d = 2**k
    states = 6**k if protocol == "qdot" else 2**k
    # The union bound over all sets of k qubits.
    union = log(comb(qubits, k)) - log(delta)
    choi = 64 / 3 * 6**k / epsilon**2 * (union + 2 * k * log(2))
    # The squares of the factors by which each distance can exceed that between Choi states.
    factors = {"choi_state": 1, "average_case": d * (d + 1) / 4, "worst_case": d**3 / 4}
    return {
        "matrix_elements": ceil(states / -expm1(-2 * epsilon**2) * (union + (k + 1) * log(2))),
        **{name: ceil(choi * f) if protocol == "qdot" else None for name, f in factors.items()},
        "noise_matrix": ceil((log(d * (2**d - 2)) - log(delta)) / (2 * epsilon**2)),
    }
