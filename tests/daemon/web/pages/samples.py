"""Input for the pages' tests, and a way to read the figures of a page."""

import json
import re
from dataclasses import replace

import numpy as np


def figures_in(html):
    found = re.findall(r'id="([\w-]+)"[^>]*><script type="application/json">(.*?)</script>', html)
    return {name: json.loads(text) for name, text in found}


def with_iq_points(recording, source, target):
    """Clouds at I = 0 and 4. The source in 1 moves the target's clouds up by 2."""
    noise = np.random.default_rng(0).normal(size=(2, recording.circuits, 8, len(recording.qubits)))
    prepared = recording.prepared[:, None, :]
    points = 4 * prepared + noise[0] + 1j * noise[1]
    source_column, target_column = recording.positions([source, target])
    points[:, :, target_column] += 2j * prepared[:, :, source_column]
    separation = np.full(len(recording.qubits), 4.0)
    return replace(recording, iq_sample=points.astype(np.complex64), separation=separation)
