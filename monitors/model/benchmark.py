"""The paper's two benchmarks: predicting and mitigating the energy of MAX-2-SAT ground states."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.recording import Floats, Recording
from ..core.text import name_qubits
from ..diagnosis.diagnose import diagnose
from ..diagnosis.screening import screen
from ..tomography.estimators import DEFAULT_MIN_STRENGTH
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
    """What `benchmark` returns: errors in the energy per qubit, one for each instance.

    >>> from ddotd.monitors import SimulatedProvider, make_design
    >>> recording = SimulatedProvider(qubits=4).connect().measure(make_design(range(4)))
    >>> benchmark(recording, instances=5).mitigation["cn"].shape
    (5,)
    """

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
        """Return what `ddotd benchmark --json` prints: medians over the instances."""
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
    `alpha` by the mitigation score on yet other circuits. Raises `InputError` if there are too
    few circuits or readable qubits, or if `held_out` has other qubits.

    >>> from ddotd.monitors import SimulatedProvider, make_design
    >>> recording = SimulatedProvider(qubits=4).connect().measure(make_design(range(4)))
    >>> errors = benchmark(recording, instances=20).to_dict()["mitigation"]
    >>> errors["tpn"] < errors["raw"]
    True
    """
    problems = solved_instances(len(recording.qubits), instances, seed)
    rng = np.random.default_rng(seed)
    if held_out is None:
        recording, held_out = _split(_without_broken_circuits(recording), instances, rng)
    elif held_out.qubits != recording.qubits or (held_out.prepared > 1).any():
        raise InputError(
            "The held-out circuits must list the recording's qubits in its order, and prepare "
            "only 0 and 1."
        )
    else:
        held_out = _without_broken_circuits(held_out)
    if tune:
        training, validation = _split(recording, instances, rng)
        max_size, alpha = _tune(training, validation, problems, min_strength, seed)
    [(clusters, model)] = _fit_models(recording, [(max_size, alpha)], min_strength, seed)
    cases = _Cases(model, held_out, problems)
    tpn = replace(model, clusters=())
    raw, raw_noise = cases.mitigated(replace(tpn, errors=np.zeros_like(model.errors)))
    with_tpn, _ = cases.mitigated(tpn)
    with_cn, cn_noise = cases.mitigated(model)
    warnings = list(model.warnings)
    if left_out := set(model.qubits) - set(cases.qubits):
        warnings.append(f"The benchmark leaves out {name_qubits(left_out)}: no usable readout.")
    return BenchmarkResult(
        mitigation={
            "raw": abs(raw - cases.exact),
            "tpn": abs(with_tpn - cases.exact),
            "cn": abs(with_cn - cases.exact),
        },
        prediction={
            "tpn": abs(cases.predicted(tpn) - raw),
            "cn": abs(cases.predicted(model) - raw),
        },
        shot_noise_floor={
            "mitigation": _MEDIAN_DEVIATION * float(np.median(cn_noise)),
            "prediction": _MEDIAN_DEVIATION * float(np.median(raw_noise)),
        },
        clusters=clusters,
        max_size=max_size,
        alpha=alpha,
        ground_states="exact" if len(model.qubits) <= MAX_EXACT_QUBITS else "annealed",
        held_out_circuits=len(set(cases.circuits)),
        warnings=tuple(warnings),
    )


class _Cases:
    """Instances, each with a circuit that prepared its ground state. Energies are per qubit."""

    def __init__(self, model: NoiseModel, held_out: Recording, problems: list[Instance]) -> None:
        self.qubits = readable_qubits(model)
        if len(self.qubits) < 2:
            raise InputError("A benchmark needs two qubits that were prepared and read in 0 and 1.")
        states = zip(problems, held_out.prepared, strict=False)
        if all((problem.state == prepared).all() for problem, prepared in states):
            # These circuits were run to prepare the instances' own ground states.
            problems = problems[: held_out.circuits]
            order = np.arange(len(problems))
        else:
            # Pick at random, because a recording's first circuits need not be typical of it.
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

    def mitigated(self, model: NoiseModel) -> Floats:
        """Return the energies that this model mitigates the shots to, and their shot noise."""
        energies = Energies(model, self.qubits, inverse=True)
        found = []
        recording = self._recording
        counts = recording.row_counts()
        for problem, circuit in zip(self._problems, self.circuits, strict=True):
            span = slice(*recording.offsets[circuit : circuit + 2])
            bits = np.unpackbits(recording.rows[span].T.copy(), axis=0, count=len(model.qubits))
            values = energies.of(problem, bits)
            shots = recording.shots[circuit]
            mean = values @ counts[span] / shots
            found.append((mean, np.sqrt((values - mean) ** 2 @ counts[span]) / shots))
        return np.array(found).T / len(self.qubits)

    def predicted(self, model: NoiseModel) -> Floats:
        """Return the noisy energies that this model predicts."""
        energies = Energies(model, self.qubits, inverse=False)
        found = [energies.of(problem, problem.state[:, None]) for problem in self._problems]
        return np.concatenate(found) / len(self.qubits)


def _without_broken_circuits(recording: Recording) -> Recording:
    usable = screen(tally(recording)).usable.circuits
    return recording if len(usable) == recording.circuits else recording.select(usable)


def _split(
    recording: Recording, instances: int, rng: np.random.Generator
) -> tuple[Recording, Recording]:
    """Split the circuits at random into those to fit on and those to score on."""
    in_basis = np.flatnonzero((recording.prepared <= 1).all(axis=1))
    if len(in_basis) < _MIN_CIRCUITS:
        raise InputError(
            f"Holding circuits out of the fit takes {_MIN_CIRCUITS} that prepare only 0 and 1, and "
            f"there are {len(in_basis)}; record more DDOT circuits."
        )
    held = rng.permutation(in_basis)[: min(instances, len(in_basis) // _HELD_OUT_SHARE)]
    return recording.select(np.setdiff1d(range(recording.circuits), held)), recording.select(held)


def _fit_models(
    recording: Recording, choices: Sequence[tuple[int, float]], min_strength: float, seed: int
) -> list[tuple[tuple[Cluster, ...], NoiseModel]]:
    """The clusters and the model for each choice of C_max and α."""
    run = diagnose(tally(recording), min_strength)
    estimates = run.estimates
    tallies = run.causes.usable
    found = [
        find_clusters(
            recording.qubits,
            estimates.links(),
            joint_flips=estimates.joint_links(),
            max_size=max_size,
            alpha=alpha,
            seed=seed,
        )
        for max_size, alpha in choices
    ]
    models = {clusters: fit_model(recording, clusters, tallies=tallies) for clusters in set(found)}
    return [(clusters, models[clusters]) for clusters in found]


def _tune(
    recording: Recording, held_out: Recording, problems: list[Instance], strength: float, seed: int
) -> tuple[int, float]:
    """The best C_max and α; among equals, the smallest."""
    choices = list(product(_TUNED_SIZES, _TUNED_ALPHAS))
    models = [model for _, model in _fit_models(recording, choices, strength, seed)]
    cases = _Cases(models[0], held_out, problems)
    scores = {m: np.median(abs(cases.mitigated(m)[0] - cases.exact)) for m in set(models)}
    return choices[int(np.argmin([scores[model] for model in models]))]
