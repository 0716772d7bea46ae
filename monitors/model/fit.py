"""Fits a noise model to a recording, and scores a model on a later one."""

from collections.abc import Sequence

import numpy as np

from ..core.errors import InputError
from ..core.qubits import Label
from ..core.recording import Bytes, Floats, Integers, Recording
from ..core.text import name_qubits
from ..diagnosis.screening import screen
from ..tomography.basis import basis_states, state_index
from ..tomography.tallies import Tallies, tally
from .cluster_noise import ClusterNoise
from .clustering import MAX_CLUSTER_SIZE, MAX_NEIGHBOURS, Cluster
from .noise_model import NoiseModel

# Few circuits prepare any one state of a cluster, so the scatter seen in that state is shrunk
# towards the whole cluster's, which counts as this many further circuits.
_POOLED_CIRCUITS = 4


def fit_model(
    recording: Recording,
    clusters: Sequence[Cluster] = (),
    *,
    neighbours: bool = True,
    tallies: Tallies | None = None,
) -> NoiseModel:
    """Fit the clusters-and-neighbours model; with no clusters, the tensor-product model.

    A cluster whose states were not all prepared loses neighbours, weakest first, and then
    members. The model's `warnings` say so, and its `missing` lists the states to add. Circuits
    broken by an outage are left out; passing the `tallies` of the others saves counting their
    shots again. Raises `InputError` for clusters that overlap or are too large.

    >>> from ddotd.monitors import SimulatedProvider, make_design
    >>> recording = SimulatedProvider(qubits=3).connect().measure(make_design(range(3)))
    >>> fit_model(recording, [Cluster((0, 1))]).matrix([0, 1]).shape
    (4, 4)
    """
    _check_clusters(clusters)
    tallies = screen(tally(recording)).usable if tallies is None else tallies
    errors, shots = _single_qubit_errors(tallies)
    unseen = [qubit for qubit, n in zip(recording.qubits, shots.min(axis=0), strict=True) if not n]
    uncovered: list[tuple[Label, ...]] = [(qubit,) for qubit in unseen]
    warnings = []
    if unseen:
        warnings.append(
            f"The noise model leaves out {name_qubits(unseen)}: not prepared in both 0 and 1."
        )
    column = {qubit: place for place, qubit in enumerate(recording.qubits)}
    fitted = []
    for cluster in clusters:
        # Tracked clusters may name qubits that this run lacks.
        wanted = Cluster(
            tuple(qubit for qubit in cluster.qubits if qubit in column),
            tuple(qubit for qubit in cluster.neighbours if neighbours and qubit in column),
        )
        if not wanted.qubits:
            continue
        parts = _covered_parts(wanted, tallies, column)
        fitted += parts
        if parts != [wanted] and len(wanted.qubits + wanted.neighbours) > 1:
            uncovered.append(wanted.neighbours + wanted.qubits)
            smaller = "; ".join(map(_describe, parts)) or "single qubits"
            warnings.append(
                f"Not every state of {_describe(wanted)} was prepared, so the noise model falls "
                f"back to {smaller}."
            )
    noise = []
    all_counts = recording.marginal_counts([cluster.qubits for cluster in fitted])
    for cluster, counts in zip(fitted, all_counts, strict=True):
        inputs = [column[qubit] for qubit in cluster.neighbours + cluster.qubits]
        noise.append(_cluster_noise(cluster, tallies.prepared[:, inputs], counts[tallies.circuits]))
    return NoiseModel(
        qubits=recording.qubits,
        errors=errors,
        shots=shots,
        clusters=tuple(noise),
        warnings=tuple(warnings),
        uncovered=tuple(uncovered),
    )


def _check_clusters(clusters: Sequence[Cluster]) -> None:
    taken: set[Label] = set()
    for cluster in clusters:
        if len(cluster.qubits) > MAX_CLUSTER_SIZE or len(cluster.neighbours) > MAX_NEIGHBOURS:
            raise InputError(
                f"The cluster of {_describe(cluster)} is too large; keep to {MAX_CLUSTER_SIZE} "
                f"qubits and {MAX_NEIGHBOURS} neighbours."
            )
        labels = cluster.qubits + cluster.neighbours
        for qubit in labels:
            if labels.count(qubit) > 1 or (qubit in taken and qubit in cluster.qubits):
                raise InputError(f"Qubit {qubit} is listed twice in the clusters; remove one.")
        taken.update(cluster.qubits)


def _single_qubit_errors(tallies: Tallies) -> tuple[Floats, Floats]:
    """The errors, and the effective shots behind them, each as prepared value × qubit.

    Effective shots are the real ones divided by the quasi-binomial dispersion between circuits.
    """
    errors = np.full((2, len(tallies.qubits)), np.nan)
    effective = np.zeros_like(errors)
    for value in (0, 1):
        chosen = tallies.prepared == value
        misread = (tallies.flips * chosen).astype(float)
        shots = tallies.shots.astype(float) @ chosen
        np.divide(misread.sum(axis=0), shots, out=errors[value], where=shots > 0)
        excess = _chi_square((1 / tallies.shots) @ misread**2, misread.sum(axis=0), shots)
        effective[value] = shots / np.maximum(excess / np.maximum(chosen.sum(axis=0) - 1, 1), 1)
    return errors, effective


def _chi_square(squares: Floats, misread: Floats, shots: Floats) -> Floats:
    """Pearson's statistic for circuits sharing one rate, from Σ misread²/shots and the totals."""
    rate = misread / np.maximum(shots, 1)
    return (squares - misread * rate).clip(0) / np.maximum(rate * (1 - rate), 1e-12)


def _cluster_noise(cluster: Cluster, prepared: Bytes, counts: Integers) -> ClusterNoise:
    """Pool outcome `counts` (circuits × 2^k) by the state of the neighbours and members."""
    usable = (prepared <= 1).all(axis=1)
    state = state_index(prepared[usable])
    counts = counts[usable]
    totals = np.zeros((1 << prepared.shape[1], counts.shape[1]))
    np.add.at(totals, state, counts)
    shots = totals.sum(axis=1)
    circuit_shots = counts.sum(axis=1)
    correct = counts[np.arange(len(state)), state % counts.shape[1]]
    misread = (circuit_shots - correct).astype(float)
    excess = _chi_square(
        np.bincount(state, misread**2 / circuit_shots).astype(float),
        np.bincount(state, misread).astype(float),
        shots,
    )
    freedom = np.bincount(state) - 1
    pooled = excess.sum() / max(freedom.sum(), 1)
    dispersion = (excess + _POOLED_CIRCUITS * pooled) / (freedom + _POOLED_CIRCUITS)
    return ClusterNoise(
        cluster.qubits, cluster.neighbours, totals.T / shots, shots / np.maximum(dispersion, 1)
    )


def _covered_parts(cluster: Cluster, tallies: Tallies, column: dict[Label, int]) -> list[Cluster]:
    """The cluster if all its states were prepared, or else the part of it for which they were."""
    labels = cluster.neighbours + cluster.qubits
    if len(labels) < 2:
        return []
    columns = [column[qubit] for qubit in labels]
    prepared = tallies.prepared[:, columns]
    seen = np.bincount(state_index(prepared[(prepared <= 1).all(axis=1)]))
    if np.count_nonzero(seen) == 1 << len(labels):
        return [cluster]
    dropped = _least_useful(cluster, prepared, tallies.flips[:, columns] / tallies.shots[:, None])
    rest = Cluster(
        tuple(qubit for qubit in cluster.qubits if qubit != dropped),
        tuple(qubit for qubit in cluster.neighbours if qubit != dropped),
    )
    return _covered_parts(rest, tallies, column) if rest.qubits else []


def _least_useful(cluster: Cluster, prepared: Bytes, flip_rates: Floats) -> Label:
    """The qubit to drop first. Both arrays are circuits × (neighbours, then members)."""
    labels = cluster.neighbours + cluster.qubits
    signs = (prepared == 1).astype(float) - (prepared == 0)
    effect = np.abs((signs - signs.mean(axis=0)).T @ flip_rates)
    np.fill_diagonal(effect, 0)
    effect[:, : len(cluster.neighbours)] = 0
    crosstalk = dict(zip(labels, (effect + effect.T).sum(axis=0), strict=True))
    # A qubit that was never prepared in 0, or never in 1, must go however strong its cross-talk.
    constant = [q for q, own in zip(labels, prepared.T, strict=True) if not {0, 1} <= set(own)]
    return min(constant or cluster.neighbours or cluster.qubits, key=crosstalk.__getitem__)


def _describe(cluster: Cluster) -> str:
    beside = f" with neighbouring {name_qubits(cluster.neighbours)}" if cluster.neighbours else ""
    return name_qubits(cluster.qubits) + beside


def prediction_error(
    model: NoiseModel, recording: Recording, tallies: Tallies | None = None
) -> float | None:
    """Return the largest gap between a misread rate that the model predicts and the one observed.

    The rates are P(i is misread | y_i, y_j) for all qubits i and j. Each pools many circuits,
    which keeps shot noise small, and taking the largest keeps one stale pair visible among
    thousands. None if model and recording have nothing in common. `tallies` is as in `fit_model`.

    >>> from ddotd.monitors import SimulatedProvider, make_design
    >>> chip = SimulatedProvider(qubits=3).connect()
    >>> model = fit_model(chip.measure(make_design(range(3))))
    >>> prediction_error(model, chip.measure(make_design(range(3), seed=1))) < 0.02
    True
    """
    tallies = screen(tally(recording)).usable if tallies is None else tallies
    expected = _predicted_flip_rates(model, tallies)
    shots = tallies.shots[:, None] * ~np.isnan(expected)
    excess = np.nan_to_num(tallies.flips - expected * shots)
    in_state = np.concatenate([tallies.prepared == value for value in (0, 1)], axis=1)
    in_state = in_state.astype(np.float32)

    def by_states(values: np.ndarray) -> Floats:
        """Sum over circuits, into (value, qubit) × (value, other qubit)."""
        return (np.tile(values.astype(np.float32), 2) * in_state).T @ in_state

    totals = by_states(shots)
    if not totals.any():
        return None
    return float((np.abs(by_states(excess)) / np.maximum(totals, 1)).max())


def _predicted_flip_rates(model: NoiseModel, tallies: Tallies) -> Floats:
    """Circuits × qubits, with NaN where the model predicts nothing."""
    column = {qubit: place for place, qubit in enumerate(tallies.qubits)}
    prepared = tallies.prepared
    errors = np.full((2, len(column)), np.nan)
    shared = [place for place, qubit in enumerate(model.qubits) if qubit in column]
    errors[:, [column[model.qubits[place]] for place in shared]] = model.errors[:, shared]
    expected = np.where(prepared == 0, errors[0], np.where(prepared == 1, errors[1], np.nan))
    for cluster in model.clusters:
        if not column.keys() >= set(cluster.inputs):
            continue
        inputs = [column[qubit] for qubit in cluster.inputs]
        own = inputs[len(cluster.neighbours) :]
        usable = np.flatnonzero((prepared[:, inputs] <= 1).all(axis=1))[:, None]
        ones = (cluster.matrix.T @ basis_states(len(own)))[state_index(prepared[usable, inputs])]
        expected[:, own] = np.nan
        expected[usable, own] = np.abs(prepared[usable, own] - ones)
    return expected
