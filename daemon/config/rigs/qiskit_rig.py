"""Measures a Qiskit backend for ddotd. Usage: rig.py MODULE:CALLABLE

MODULE.CALLABLE() must return the backend, and the module may lie beside this file. If somebody
else is using the instrument, have it call sys.exit(75), and ddotd will try again later.

ddotd starts this once for each run, and writes one line to its standard input:
    {"qubits": ["QB1", "QB2"], "prepared": ["01", "10", "11", "00"], "shots": 128}
"""

import json
import os
import pkgutil
import signal
import sys
from collections import Counter

from qiskit import QuantumCircuit, transpile
from qiskit.providers import BackendV2

# The largest job to send. A lower limit that the backend states is kept too.
MAX_CIRCUITS = 100
MAX_SHOTS = 100_000

# The gates that prepare each state from 0. The last four occur only in QDOT or witness circuits.
GATES = {"0": [], "1": ["x"], "+": ["h"], "-": ["x", "h"], "r": ["h", "s"], "l": ["h", "sdg"]}


def physical_qubits(backend: BackendV2, labels: list) -> list[int]:
    """The backend's index of each label. A number is its own index."""
    if all(isinstance(label, int) for label in labels):
        return labels
    if hasattr(backend, "qubit_name_to_index"):
        return [backend.qubit_name_to_index(label) for label in labels]
    # Otherwise, the names in the configuration's `qubits` stand for qubits 0, 1, 2, ...
    names = os.environ.get("DDOTD_QUBITS", ",".join(labels)).split(",")
    return [names.index(label) for label in labels]


def make_circuit(indices: list[int], state: str) -> QuantumCircuit:
    circuit = QuantumCircuit(max(indices) + 1, len(indices))
    for index, letter in zip(indices, state, strict=True):
        for gate in GATES[letter]:
            getattr(circuit, gate)(index)
    # The barrier makes the qubits be read at the same time.
    circuit.barrier(indices)
    circuit.measure(indices, range(len(indices)))
    return circuit


def limit(backend: BackendV2, name: str, ours: int) -> int:
    configuration = backend.configuration() if hasattr(backend, "configuration") else None
    stated = [getattr(source, name, None) for source in (backend, configuration)]
    return min([ours, *filter(None, stated)])


def run_batch(backend: BackendV2, circuits: list[QuantumCircuit], shots: int) -> list[Counter]:
    """Each circuit's counts, with the first qubit on the left (Qiskit has it on the right)."""
    totals = [Counter() for _ in circuits]
    max_shots = limit(backend, "max_shots", MAX_SHOTS)
    for done in range(0, shots, max_shots):
        result = backend.run(circuits, shots=min(max_shots, shots - done)).result()
        for position, total in enumerate(totals):
            total.update({bits[::-1]: int(n) for bits, n in result.get_counts(position).items()})
    return totals


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit("Give one argument, MODULE:CALLABLE, a function that returns the backend.")
    # ddotd ends a program with SIGTERM. This lets `finally` blocks release the instrument.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("Stopped by SIGTERM."))
    request = json.load(sys.stdin)
    states = request["prepared"]
    backend = pkgutil.resolve_name(sys.argv[1])()
    indices = physical_qubits(backend, request["qubits"])
    # With this layout and no optimisation, every qubit stays where it is.
    circuits = transpile(
        [make_circuit(indices, state) for state in states],
        backend,
        initial_layout=list(range(max(indices) + 1)),
        optimization_level=0,
        num_processes=1,
    )
    counts = []
    batch_size = limit(backend, "max_circuits", MAX_CIRCUITS)
    for start in range(0, len(circuits), batch_size):
        counts += run_batch(backend, circuits[start : start + batch_size], request["shots"])
    answers = [
        {"prepared": state, "counts": count} for state, count in zip(states, counts, strict=True)
    ]
    # You may add "calibrated_at": "2026-03-01T08:00:00Z", the time of the last calibration.
    print(json.dumps({"qubits": request["qubits"], "circuits": answers}))


if __name__ == "__main__":
    main()
