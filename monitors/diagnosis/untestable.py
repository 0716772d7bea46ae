"""Which causes a set of circuits cannot test, whatever the chip does."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..core.qubits import Label
from ..core.recording import Bytes
from ..core.text import name_qubits
from ..tomography.design import Design
from ..tomography.order import ALIKE, reset_correlations
from ..tomography.terms import SHORTEST_WINDOW
from . import bursts, load
from .diagnosis import KINDS, DiagnosisKind

# With fewer shots than this, a working qubit reads wrong in all of them too often.
_OUTAGE_SHOTS = 8
# Fewer readings than this cannot show a shift with certainty.
_MISALIGNED_READINGS = 32
# A failed reset needs this many circuits of each prepared value to stand out from their scatter.
_RESET_CIRCUITS = 8


def untestable_causes(
    design: Design, lines: Mapping[str, Sequence[Label]] | None = None
) -> dict[DiagnosisKind, str]:
    """Return each kind that this design cannot test, with a clause that says why and what helps.

    `lines` are the chip's feed lines, if known.

    >>> from ddotd.monitors import make_design
    >>> untestable_causes(make_design(range(2)))["three_body"]
    'it takes three qubits'
    """
    prepared = design.prepared
    width = len(design.qubits)
    per_value = int(min((prepared == value).sum(axis=0).min() for value in (0, 1)))
    reasons: dict[DiagnosisKind, str] = {}
    if per_value == 0:
        lacking = "some qubit is not prepared in both 0 and 1; add circuits"
        reasons |= dict.fromkeys(("inverted", "stuck", "miswired"), lacking)
    if width < 2:
        reasons["miswired"] = "it takes two qubits"
    elif _has_identical_columns(prepared):
        reasons["miswired"] = "some qubits always have the same state; add circuits"
    if np.count_nonzero(prepared <= 1) < _MISALIGNED_READINGS:
        reasons["misaligned"] = "there are too few circuits to match results to; add circuits"
    if design.shots < _OUTAGE_SHOTS:
        reasons["outage"] = f"it takes {_OUTAGE_SHOTS} shots a circuit; raise shots"
    if width < bursts.FEWEST_QUBITS:
        reasons["bursts"] = f"on fewer than {bursts.FEWEST_QUBITS} qubits they show as joint flips"
    elif design.shots < 2:
        reasons["bursts"] = "they take two shots a circuit; raise shots"
    if reason := _load_limit(width, lines or {}):
        reasons["load"] = reason
    if reason := _reset_limit(design, per_value):
        reasons["reset"] = reason
    if per_value < 2 * SHORTEST_WINDOW:
        reasons["unstable"] = f"it takes {4 * SHORTEST_WINDOW} circuits or more; add circuits"
    if width < 3:
        reasons["three_body"] = "it takes three qubits"
    elif _product_repeats_a_qubit(prepared):
        reasons["three_body"] = "in so few circuits it looks like a pair; add circuits"
    return {kind: reasons[kind] for kind in KINDS if kind in reasons}


def _has_identical_columns(prepared: Bytes) -> bool:
    return len({column.tobytes() for column in prepared.T}) < prepared.shape[1]


def _load_limit(width: int, lines: Mapping[str, Sequence[Label]]) -> str | None:
    small = f"on fewer than {load.FEWEST_QUBITS} qubits"
    if width < load.FEWEST_QUBITS:
        return f"{small} it shows as pairs"
    if short := [name for name, qubits in lines.items() if len(qubits) < load.FEWEST_QUBITS]:
        return f"{small}, as on feed line {short[0]}, it shows as pairs"
    return None


def _reset_limit(design: Design, per_value: int) -> str | None:
    if per_value < _RESET_CIRCUITS:
        return f"it takes {2 * _RESET_CIRCUITS} circuits to be sure of it; add circuits"
    correlations = reset_correlations(design.prepared)
    if hidden := [q for q, c in zip(design.qubits, correlations, strict=True) if c > ALIKE]:
        return f"on {name_qubits(hidden)} it looks like a pair or a plain error; add circuits"
    return None


def _product_repeats_a_qubit(prepared: Bytes) -> bool:
    """Whether the first three qubits' parity gives a fourth's state, or misses one of its own."""
    in_basis = prepared[(prepared[:, :3] <= 1).all(axis=1)]
    if len(np.unique(in_basis[:, :3], axis=0)) < 8:
        return True
    parity = in_basis[:, :3].sum(axis=1, keepdims=True) % 2
    return bool(np.isin(np.mean(in_basis[:, 3:] == parity, axis=0), (0, 1)).any())
