"""One small recording, in each format, and a way to compare what was read."""

import io
import json

import numpy as np
import pytest

from ddotd.monitors.core.errors import InputError
from ddotd.monitors.core.recording import state_strings
from ddotd.monitors.formats import parse_recording

CIRCUITS = [
    ("001", {"001": 9800, "000": 200}),
    ("110", {"110": 9500, "010": 480, "111": 20}),
    ("000", {"000": 10000}),
    ("011", {"011": 9990, "001": 10}),
]


def as_json(circuits=CIRCUITS, *, state=str, outcome=str, count=int, **keys):
    entries = [
        {"prepared": state(prepared), "counts": {outcome(k): count(n) for k, n in counts.items()}}
        for prepared, counts in circuits
    ]
    return json.dumps({"qubits": [3, 5, 9], "circuits": entries} | keys)


def as_csv(circuits=CIRCUITS, *, state=str, outcome=str, count=str, delimiter=","):
    rows = [("prepared", "outcome", "count")]
    rows += [(state(p), outcome(k), count(n)) for p, counts in circuits for k, n in counts.items()]
    return "".join(f"{delimiter.join(row)}\n" for row in rows)


def as_npz(save=np.savez, **arrays):
    prepared = np.array([[0, 0, 1], [1, 1, 0]], np.uint8)
    shots = np.packbits(np.repeat(prepared[:, None], 5, axis=1), axis=2)
    arrays = {"qubits": [3, 5, 9], "prepared": prepared, "shots": shots} | arrays
    file = io.BytesIO()
    save(file, **{key: value for key, value in arrays.items() if value is not None})
    return file.getvalue()


def backwards(text):
    return text[::-1]


def parse(data, **options):
    return parse_recording(data.encode() if isinstance(data, str) else data, "run.dat", **options)


def refusal(data, **options):
    with pytest.raises(InputError, match=r"^run\.dat: ") as caught:
        parse(data, **options)
    return str(caught.value)


def circuits_of(recording):
    bits = np.unpackbits(recording.rows, axis=1, count=len(recording.qubits))
    outcomes, weights = state_strings(bits), recording.row_counts().tolist()
    found = []
    for index, state in enumerate(state_strings(recording.prepared)):
        counts = {}
        for row in range(*recording.offsets[index : index + 2]):
            counts[outcomes[row]] = counts.get(outcomes[row], 0) + weights[row]
        found.append((state, counts))
    return found
