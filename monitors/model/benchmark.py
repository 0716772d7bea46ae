"""The paper's two benchmarks: predicting and mitigating the energy of MAX-2-SAT ground states."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.recording import Floats, Recording
from ..core.text import name_qubits
from ..tomography.estimators import DEFAULT_MIN_STRENGTH, estimate
from ..tomography.tallies import tally
from .clustering import Cluster, find_clusters
from .energies import Energies
from .fit import fit_model
from .max2sat import MAX_EXACT_QUBITS, Instance, solved_instances
from .noise_model import NoiseModel
from .transform import readable_qubits

# One circuit in this many is held out.
_HELD_OUT_SHARE = 4
_MIN_CIRCUITS = 8
_TUNED_SIZES = (2, 3, 4)
_TUNED_ALPHAS = (0.0, 0.1, 0.3, 1.0, 3.0)
# The median size of a standard normal variable.
_MEDIAN_DEVIATION = 0.6745


@dataclass(frozen=True, eq=False)
class BenchmarkResult:
    """Errors in energy per qubit, one for each instance."""

    mitigation: dict[str, Floats]
    """By `raw`, `tpn` and `cn`."""
    prediction: dict[str, Floats]
    """By `tpn` and `cn`."""
    shot_noise_floor: dict[str, float]
    """By benchmark: the median error that the scored shots would leave with a perfect model."""
    clusters: tuple[Cluster, ...]
    max_size: int
    alpha: float
    ground_states: str
    """How they were found: `exact` or `annealed`."""
    held_out_circuits: int
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """What `ddotd benchmark --json` prints: medians over the instances."""
        return {
            "mitigation": {name: float(np.median(e)) for name, e in self.mitigation.items()},
            "prediction": {name: float(np.median(e)) for name, e in self.prediction.items()},
            "shot_noise_floor": self.shot_noise_floor,
            "instances": len(self.mitigation["raw"]),
            "held_out_circuits": self.held_out_circuits,
            "ground_states": self.ground_states,
            "clusters": [
                {"qubits": list(cluster.qubits), "neighbours": list(cluster.neighbours)}
                for cluster in self.clusters
            ],
            "max_size": self.max_size,
            "alpha": self.alpha,
            "warnings": list(self.warnings),
        }


def benchmark(
    recording: Recording,
    *,
    held_out: Recording | None = None,
    instances: int = 300,
    seed: int = 0,
    max_size: int = 3,
    alpha: float = 0.0,
    tune: bool = False,
    min_strength: float = DEFAULT_MIN_STRENGTH,
) -> BenchmarkResult:
    """Score no model, TPN and CN on circuits that neither the clustering nor the fit has seen.

    Those are `held_out`, or else a random part of the recording. `tune` chooses `max_size` and
    `alpha` by the mitigation score on yet other circuits.
    """
    problems = solved_instances(len(recording.qubits), instances, seed)
    rng = np.random.default_rng(seed)
    if held_out is None:
        recording, held_out = _split(recording, instances, rng)
    elif held_out.qubits != recording.qubits or (held_out.prepared > 1).any():
        raise InputError(
            "The held-out circuits must list the recording's qubits in its order, and prepare "
            "only 0 and 1."
        )
    if tune:
        max_size, alpha = _tuned(*_split(recording, instances, rng), problems, min_strength, seed)
    [(clusters, model)] = _fitted(recording, [(max_size, alpha)], min_strength, seed)
    cases = _Cases(model, held_out, problems)
    models = {"tpn": replace(model, clusters=()), "cn": model}
    raw, raw_noise = cases.measured(replace(models["tpn"], errors=np.zeros_like(model.errors)))
    mitigated = {name: cases.measured(each) for name, each in models.items()}
    warnings = list(model.warnings)
    if left_out := set(model.qubits) - set(cases.qubits):
        warnings.append(f"The benchmark leaves out {name_qubits(left_out)}: no usable readout.")
    return BenchmarkResult(
        {"raw": abs(raw - cases.exact)}
        | {n: abs(e - cases.exact) for n, (e, _) in mitigated.items()},
        {name: abs(cases.predicted(each) - raw) for name, each in models.items()},
        {
            name: _MEDIAN_DEVIATION * float(np.median(noise))
            for name, noise in (("mitigation", mitigated["cn"][1]), ("prediction", raw_noise))
        },
        clusters,
        max_size,
        alpha,
        "exact" if len(model.qubits) <= MAX_EXACT_QUBITS else "annealed",
        len(set(cases.circuits)),
        tuple(warnings),
    )


class _Cases:
    """Instances, each with a circuit that prepared its ground state. Energies are per qubit."""

    def __init__(self, model: NoiseModel, held_out: Recording, problems: list[Instance]) -> None:
        self.qubits = readable_qubits(model)
        if len(self.qubits) < 2:
            raise InputError("A benchmark needs two qubits that were prepared and read in 0 and 1.")
        if all((p.state == s).all() for p, s in zip(problems, held_out.prepared, strict=False)):
            problems = problems[: held_out.circuits]
            order = np.arange(len(problems))
        else:
            # A recording's first circuits need not be typical of it.
            order = np.random.default_rng(0).permutation(held_out.circuits)
        self.circuits = np.resize(order, len(problems)).tolist()
        kept = np.isin(model.qubits, self.qubits)
        self._recording = held_out
        self._problems = [
            problem.moved_to(held_out.prepared[circuit]).restricted(kept)
            for problem, circuit in zip(problems, self.circuits, strict=True)
        ]
        energies = [problem.energy(1 - 2.0 * problem.state) for problem in self._problems]
        self.exact = np.array(energies) / len(self.qubits)

    def measured(self, model: NoiseModel) -> Floats:
        """The mitigated energies, and their shot noise."""
        energies, found = Energies(model, self.qubits, inverse=True), []
        recording = self._recording
        counts = recording.row_counts()
        for problem, circuit in zip(self._problems, self.circuits, strict=True):
            span = slice(*recording.offsets[circuit : circuit + 2])
            bits = np.unpackbits(recording.rows[span].T.copy(), axis=0, count=len(model.qubits))
            values, shots = energies.of(problem, bits), recording.shots[circuit]
            mean = values @ counts[span] / shots
            found.append((mean, np.sqrt((values - mean) ** 2 @ counts[span]) / shots))
        return np.array(found).T / len(self.qubits)

    def predicted(self, model: NoiseModel) -> Floats:
        energies = Energies(model, self.qubits, inverse=False)
        found = [energies.of(problem, problem.state[:, None]) for problem in self._problems]
        return np.concatenate(found) / len(self.qubits)


def _split(
    recording: Recording, instances: int, rng: np.random.Generator
) -> tuple[Recording, Recording]:
    plain = np.flatnonzero((recording.prepared <= 1).all(axis=1))
    if len(plain) < _MIN_CIRCUITS:
        raise InputError(
            f"Holding circuits out of the fit takes {_MIN_CIRCUITS} that prepare only 0 and 1, and "
            f"there are {len(plain)}; record more DDOT circuits."
        )
    held = rng.permutation(plain)[: min(instances, len(plain) // _HELD_OUT_SHARE)]
    return recording.select(np.setdiff1d(range(recording.circuits), held)), recording.select(held)


def _fitted(
    recording: Recording, choices: Sequence[tuple[int, float]], min_strength: float, seed: int
) -> list[tuple[tuple[Cluster, ...], NoiseModel]]:
    """The clusters and the model for each choice of C_max and α."""
    tallies = tally(recording)
    estimates = estimate(tallies, min_strength)
    links, flips = estimates.links(), estimates.joint_links()
    found = [
        find_clusters(recording.qubits, links, joint_flips=flips, max_size=c, alpha=a, seed=seed)
        for c, a in choices
    ]
    models = {clusters: fit_model(recording, clusters, tallies=tallies) for clusters in set(found)}
    return [(clusters, models[clusters]) for clusters in found]


def _tuned(
    recording: Recording, held_out: Recording, problems: list[Instance], strength: float, seed: int
) -> tuple[int, float]:
    """The best C_max and α; among equals, the smallest."""
    choices = list(product(_TUNED_SIZES, _TUNED_ALPHAS))
    models = [model for _, model in _fitted(recording, choices, strength, seed)]
    cases = _Cases(models[0], held_out, problems)
    scores = {m: np.median(abs(cases.measured(m)[0] - cases.exact)) for m in set(models)}
    return choices[int(np.argmin([scores[model] for model in models]))]
