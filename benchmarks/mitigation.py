"""Compares ddotd's mitigation with mthree's, on the same recorded counts.

Both are calibrated on three quarters of a recording's circuits, and correct circuits from the
other quarter. mthree gets the single-qubit errors of that same fit, so the two differ only in
their method. The score is the error of each qubit's ⟨Z⟩, and of the parity of all measured qubits.
"""

import argparse
import json
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import mthree
import numpy as np

from ddotd.monitors import MitigationWarning, analyze, read_recording

TEST_CIRCUITS = 100
SUBSET_SIZE = 3


def counts_of(circuit, qubits):
    """One circuit's counts on these qubits, in Qiskit's order."""
    [[counts]] = circuit.marginal_counts([qubits[::-1]])
    return {f"{index:0{len(qubits)}b}": int(counts[index]) for index in np.flatnonzero(counts)}


def calibrated_mthree(model):
    mitigation = mthree.M3Mitigation()
    with TemporaryDirectory() as folder:
        path = Path(folder, "cals.json")
        path.write_text(json.dumps(model.to_mthree()))
        mitigation.cals_from_file(path)
    return mitigation


def z_strings(width):
    """Z on each qubit, and then on all of them."""
    return [*("I" * (width - 1 - k) + "Z" + "I" * k for k in range(width)), "Z" * width]


def errors_of(model, m3, circuit, qubits):
    """By method: the error of each of `z_strings`."""
    counts = counts_of(circuit, qubits)
    state = dict(zip(circuit.qubits, circuit.prepared[0].tolist(), strict=True))
    spins = [1 - 2 * state[qubit] for qubit in qubits]
    exact = np.array([*spins, np.prod(spins)])
    unmeasured = {qubit: bit for qubit, bit in state.items() if qubit not in qubits}
    observables = z_strings(len(qubits))
    quasi = m3.apply_correction(counts, qubits)

    def by_ddotd(given):
        result = model.mitigate(counts, qubits, bit_order="qiskit", given=given)
        return [result.expectation(observable).value for observable in observables]

    values = {
        "raw": [mthree.utils.expval(counts, observable) for observable in observables],
        "mthree": [quasi.expval(observable) for observable in observables],
        "ddotd": by_ddotd(None),
        "ddotd, others given": by_ddotd(unmeasured),
    }
    return {method: np.abs(np.asarray(found) - exact) for method, found in values.items()}


def compare(path, seed):
    recording = read_recording(path)
    rng = np.random.default_rng(seed)
    held_out = rng.permutation(recording.circuits)[: recording.circuits // 4]
    model = analyze(recording.select(np.setdiff1d(range(recording.circuits), held_out))).model
    m3 = calibrated_mthree(model)
    circuits = [recording.select([index]) for index in held_out[:TEST_CIRCUITS]]
    for size in (len(recording.qubits), SUBSET_SIZE):
        trials = [
            errors_of(model, m3, circuit, rng.permutation(recording.qubits)[:size].tolist())
            for circuit in circuits
        ]
        print(f"{path.name}, {size} qubits: mean error of single ⟨Z⟩; of the parity")
        for method in trials[0]:
            errors = np.array([trial[method] for trial in trials])
            print(f"  {method:<20} {errors[:, :-1].mean():.4f}  {errors[:, -1].mean():.4f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of recordings")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", MitigationWarning)
    for recording_path in sorted(arguments.data.glob("ibm_*.json.gz")):
        compare(recording_path, arguments.seed)
