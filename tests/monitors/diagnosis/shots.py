"""A shot generator that shares no code with the simulated provider."""

from itertools import product

import numpy as np

from ddotd.monitors import Recording, analyze, make_design


class Experiment:
    """Flip chances that a test edits, circuits × qubits, and then the shots drawn from them.

    A prepared 1 is misread twice as often as a 0, as on real chips. Scatter is Gamma-distributed.
    """

    def __init__(self, qubits=24, seed=0, *, prepared=None, shots=128, error=0.012, **design):
        self.rng = np.random.default_rng([seed, 99])
        if prepared is None:
            prepared = make_design(range(qubits), seed=seed, **design).prepared
        self.bits = np.array(prepared, np.uint8)
        self.shots = shots
        self.previous = np.vstack([np.zeros_like(self.bits[:1]), self.bits[:-1]])
        self.time = np.linspace(0, 1, len(self.bits), endpoint=False)
        self.chance = error * self.rng.uniform(0.7, 1.3, self.bits.shape[1]) * (1.0 + self.bits)

    def pair(self, source, target, strength):
        self.chance[:, target] += strength * self.bits[:, source]
        return self

    def load(self, group, size):
        bits = self.bits[:, group].astype(float)
        self.chance[:, group] += size * (bits.sum(axis=1, keepdims=True) - bits) / (len(group) - 1)
        return self

    def draw(self, scatter=0.15):
        """Outcomes as circuits × shots × qubits, which a test may edit further."""
        chance = self.chance
        if scatter:
            chance = chance * self.rng.gamma(scatter**-2, scatter**2, chance.shape)
        shape = (len(chance), self.shots, chance.shape[1])
        flips = self.rng.random(shape, dtype=np.float32) < chance[:, None]
        return flips ^ (self.bits[:, None] == 1)

    def add_bursts(self, outcomes, group, share, flip_chance=0.5):
        hit = self.rng.random((*outcomes.shape[:2], 1)) < share
        flips = self.rng.random((*outcomes.shape[:2], len(group))) < flip_chance
        scrambled = flips ^ (self.bits[:, None, group] == 1)
        outcomes[:, :, group] = np.where(hit, scrambled, outcomes[:, :, group])

    def add_joint_flips(self, outcomes, pair, share, circuits=True):
        hit = self.rng.random(outcomes.shape[:2]) < share * np.reshape(circuits, (-1, 1))
        outcomes[:, :, pair] ^= hit[:, :, None]

    def recording(self, outcomes=None, labels=None, **details):
        outcomes = self.draw() if outcomes is None else outcomes
        labels = labels or range(self.bits.shape[1])
        return Recording.from_shots(labels, self.bits, np.packbits(outcomes, axis=2), **details)

    def analyze(self, outcomes=None, **details):
        return analyze(self.recording(outcomes, **details))


def counting_order(qubits):
    return list(product((0, 1), repeat=qubits))


def as_counts(recording):
    """The same shots, with each circuit's equal outcomes merged into one row and a count."""
    spans = zip(recording.offsets, recording.offsets[1:], strict=False)
    merged = [np.unique(recording.rows[a:b], axis=0, return_counts=True) for a, b in spans]
    rows, counts = zip(*merged, strict=True)
    offsets = np.cumsum([0, *map(len, rows)])
    return Recording(
        recording.qubits, recording.prepared, np.vstack(rows), offsets, np.concatenate(counts)
    )


def named(analysis):
    """Each diagnosis as its kind and qubits."""
    return [(diagnosis.kind, list(diagnosis.qubits)) for diagnosis in analysis.diagnoses]


def pairs(analysis):
    return set(analysis.pairs.filter("significant").select("source", "target").rows())


def joint_flips(analysis):
    return {tuple(qubits) for qubits in analysis.joint_flips.filter("significant")["qubits"]}
