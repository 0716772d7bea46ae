"""Measures a chip for ddotd. Usage: rig.py [--iq]

ddotd starts this once for each run, and writes one line to its standard input:
    {"qubits": ["A1", "A2"], "prepared": ["01", "10", "11", "00"], "shots": 128}

As it stands, `measure` SIMULATES a chip. Replace its body with calls to your control software.
If somebody else is using the instrument, call sys.exit(75), and ddotd will try again later.
"""

import io
import json
import random
import signal
import sys
from collections import Counter

# For the simulation only. {("A1", "B1"): 0.1} makes B1 flip 10% more often while A1 is in 1.
CROSSTALK = {}


def measure(qubits: list, state: str, shots: int) -> list[list[complex]]:
    """Prepare qubits[k] in state[k], read all qubits at once, and repeat that `shots` times.

    Return one row for each shot, with one IQ point for each qubit. A state is 0 or 1. Only with
    QDOT or witness circuits can it also be +, - (X eigenstates) or r, l (Y eigenstates).
    """
    excited = {qubit for qubit, letter in zip(qubits, state, strict=True) if letter == "1"}
    chances_of_1 = []
    for qubit, letter in zip(qubits, state, strict=True):
        flip = 0.01 + sum(CROSSTALK.get((source, qubit), 0) for source in excited)
        chances_of_1.append({"0": flip, "1": 1 - flip}.get(letter, 0.5))
    return [
        [
            complex(random.gauss(random.random() < p, 0.2), random.gauss(0, 0.2))
            for p in chances_of_1
        ]
        for _ in range(shots)
    ]


def classify(qubit: object, point: complex) -> str:
    """Your discriminator: "0", "1", or "2" for leakage. With --iq, ddotd fits its own."""
    return "1" if point.real > 0.5 else "0"


def write_counts(qubits: list, states: list[str], points: list) -> None:
    circuits = []
    for state, rows in zip(states, points, strict=True):
        counts = Counter("".join(map(classify, qubits, row)) for row in rows)
        circuits.append({"prepared": state, "counts": counts})
    # You may add "calibrated_at": "2026-03-01T08:00:00Z", the time of the last calibration.
    print(json.dumps({"qubits": qubits, "circuits": circuits}))


def write_iq(qubits: list, states: list[str], points: list) -> None:
    import numpy as np

    codes = [["01+-rl".index(letter) for letter in state] for state in states]
    archive = io.BytesIO()
    np.savez(archive, qubits=qubits, prepared=codes, iq=np.array(points, np.complex64))
    sys.stdout.flush()
    sys.stdout.buffer.write(archive.getvalue())


def main() -> None:
    # ddotd ends a program with SIGTERM. This lets your `finally` blocks release the instrument.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("Stopped by SIGTERM."))
    request = json.load(sys.stdin)
    qubits = request["qubits"]
    states = request["prepared"]
    random.seed("".join(states))  # For the simulation only.
    # Keep the order. It is shuffled so that slow drift does not look like cross-talk.
    points = [measure(qubits, state, request["shots"]) for state in states]
    write = write_iq if "--iq" in sys.argv else write_counts
    write(qubits, states, points)


if __name__ == "__main__":
    main()
