"""Textbook calculations on full 2^N matrices, which share no code with the package."""

from functools import reduce
from itertools import product

import numpy as np
from hypothesis import strategies as st

from ddotd.monitors import Recording, SimulatedProvider, make_design

KETS = np.array([[1, 0], [0, 1], [1, 1], [1, -1], [1, 1j], [1, -1j]])
DENSITIES = [np.outer(ket, ket.conj()) / (abs(ket) ** 2).sum() for ket in KETS]
MIXED = np.eye(2) / 2
# So many shots that rounding the counts is the only error.
EXACT_SHOTS = 10**10

generators = st.integers(0, 2**32).map(np.random.default_rng)


def kron(factors):
    return reduce(np.kron, factors)


def bit_strings(width):
    return list(product((0, 1), repeat=width))


def number(bits):
    return int("".join(map(str, bits)), 2)


def random_stochastic(rng, width, noise=0.3):
    return (1 - noise) * np.eye(2**width) + noise * rng.dirichlet(np.ones(2**width), 2**width).T


def classical_effects(matrix):
    return np.array([np.diag(row) for row in matrix], complex)


def random_effects(rng, width):
    shape = (2**width,) * 3
    roots = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    positive = roots @ roots.conj().mT
    values, vectors = np.linalg.eigh(positive.sum(axis=0))
    scale = vectors / np.sqrt(values) @ vectors.conj().T
    return scale @ positive @ scale


def born(effects, density):
    return np.einsum("xab,ba->x", effects, density).real


def reduce_effects(effects, kept, given=None):
    """Entry by entry: ⟨a|M|b⟩ = tr M (|b⟩⟨a| ⊗ σ), summed over the other outcomes."""
    width = len(effects).bit_length() - 1
    small = bit_strings(len(kept))
    reduced = np.zeros((len(small),) * 3, complex)
    for a, b in product(small, repeat=2):
        factors = [(given or {}).get(place, MIXED) for place in range(width)]
        for k, place in enumerate(kept):
            factors[place] = np.outer(np.eye(2)[b[k]], np.eye(2)[a[k]])
        traces = np.einsum("xab,ba->x", effects, kron(factors))
        for outcome, trace in zip(bit_strings(width), traces, strict=True):
            reduced[number(outcome[place] for place in kept), number(a), number(b)] += trace
    return reduced


def worst_case(first, second):
    """The largest gap in the chance of any event, for any state."""
    events = np.tensordot(bit_strings(len(first)), first - second, 1)
    return np.linalg.eigvalsh(events).max()


def average_case(first, second):
    terms = [np.hypot(np.linalg.norm(gap), np.trace(gap).real) for gap in first - second]
    return sum(terms) / (2 * len(first))


DISTANCES = {"worst": worst_case, "average": average_case}


def classical_coefficient(effects, source, target, case):
    pair = (reduce_effects(effects, [target], {source: DENSITIES[bit]}) for bit in (0, 1))
    return DISTANCES[case](*(each * np.eye(2) for each in pair))


def quantum_coefficient(effects, source, target, case):
    """The paper's black-box search, over pairs of pure states that need not be opposite."""
    from scipy.optimize import minimize

    pair = reduce_effects(effects, [target, source]).reshape(2, 2, 2, 2, 2, 2).sum(axis=1)

    def given(theta, phi):
        ket = np.array([np.cos(theta / 2), np.exp(1j * phi) * np.sin(theta / 2)])
        return np.einsum("xaibj,i,j->xab", pair, ket.conj(), ket)

    def loss(angles):
        return -DISTANCES[case](given(*angles[:2]), given(*angles[2:]))

    starts = sorted(np.random.default_rng(0).uniform(0, 2 * np.pi, (150, 4)), key=loss)
    return -min(minimize(loss, start).fun for start in starts[:3])


def recording_of(qubits, prepared, chances, shots=EXACT_SHOTS, rng=None):
    """Counts in proportion to `chances`, circuits × outcomes; with `rng`, a sample of them."""
    chances = np.clip(chances, 0, 1)
    counts = rng.multinomial(shots, chances) if rng else np.rint(chances * shots).astype(int)
    rows = np.tile(np.packbits(bit_strings(len(qubits)), axis=1), (len(counts), 1))
    offsets = np.arange(len(counts) + 1) * counts.shape[1]
    return Recording(tuple(qubits), np.array(prepared, np.uint8), rows, offsets, counts.ravel())


def measured(qubits, effects, states=6, repeats=1, **sampling):
    """Every product of the first `states` states, on this detector."""
    prepared = list(product(range(states), repeat=len(qubits)))
    chances = [born(effects, kron([DENSITIES[code] for code in row])) for row in prepared]
    return recording_of(qubits, prepared * repeats, chances * repeats, **sampling)


def simulate(width, design=None, seed=0, **noise):
    device = SimulatedProvider(qubits=width, seed=seed, **{"wander": 0, **noise}).connect()
    return device.measure(make_design(device.describe().qubits, seed=seed, **(design or {})))


def pair(source, target, strength, **more):
    return {"source": source, "target": target, "strength": strength, **more}
