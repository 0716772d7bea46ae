"""Measures a Qibolab platform for ddotd. Usage: rig.py [PLATFORM] [--iq]

Without --iq the platform's own discriminator reads the shots. With it, ddotd gets raw IQ points.
If somebody else is using the instrument, call sys.exit(75), and ddotd will try again later.

ddotd starts this once for each run, and writes one line to its standard input:
    {"qubits": ["A1", "A2"], "prepared": ["01", "10", "11", "00"], "shots": 128}
"""

import argparse
import io
import json
import sys

import numpy as np
from qibolab import AcquisitionType, AveragingMode, Platform, PulseSequence, create_platform

# The most sequences to send at once. Lower it if the controller runs out of memory.
BATCH_SIZE = 20

# The axis, as an angle from X, of the quarter turn that prepares each X or Y eigenstate.
# These states occur only in QDOT or witness circuits.
AXES = {"+": np.pi / 2, "-": -np.pi / 2, "r": np.pi, "l": 0.0}


def make_sequence(natives: list, state: str) -> tuple[PulseSequence, list]:
    """The pulses of one circuit, and the id of each qubit's acquisition."""
    drive = PulseSequence()
    readout = PulseSequence()
    ids = []
    for gates, letter in zip(natives, state, strict=True):
        if letter == "1":
            drive += gates.R(theta=np.pi)
        elif letter != "0":
            drive += gates.R(theta=np.pi / 2, phi=AXES[letter])
        measurement = gates.MZ()
        readout += measurement
        ids.append(measurement.acquisitions[0][1].id)
    # `|` starts all the readout pulses together, once the last drive pulse has ended.
    return (drive | readout if drive else readout), ids


def measure(platform: Platform, request: dict, kind: AcquisitionType) -> np.ndarray:
    """Circuits × shots × qubits. With INTEGRATION, a last axis holds I and Q."""
    by_name = {str(qubit): gates for qubit, gates in platform.natives.single_qubit.items()}
    if unknown := [qubit for qubit in request["qubits"] if str(qubit) not in by_name]:
        sys.exit(f"{platform} has no qubit {unknown[0]}; its qubits are {', '.join(by_name)}.")
    natives = [by_name[str(qubit)] for qubit in request["qubits"]]
    states = request["prepared"]
    circuits = []
    for start in range(0, len(states), BATCH_SIZE):
        batch = [make_sequence(natives, state) for state in states[start : start + BATCH_SIZE]]
        results = platform.execute(
            [sequence for sequence, _ in batch],
            nshots=request["shots"],
            acquisition_type=kind,
            averaging_mode=AveragingMode.SINGLESHOT,
        )
        circuits += [np.stack([results[key] for key in ids], axis=1) for _, ids in batch]
    return np.array(circuits)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("platform", nargs="?", default="dummy")
    parser.add_argument("--iq", action="store_true")
    arguments = parser.parse_args()
    request = json.load(sys.stdin)
    kind = AcquisitionType.INTEGRATION if arguments.iq else AcquisitionType.DISCRIMINATION
    # Qibolab itself disconnects when ddotd ends this program with SIGTERM.
    platform = create_platform(arguments.platform)
    platform.connect()
    try:
        values = measure(platform, request, kind)
    finally:
        platform.disconnect()
    qubits = request["qubits"]
    if arguments.iq:
        codes = [["01+-rl".index(letter) for letter in state] for state in request["prepared"]]
        archive = io.BytesIO()
        np.savez(archive, qubits=qubits, prepared=codes, iq=values[..., 0] + 1j * values[..., 1])
        sys.stdout.flush()
        sys.stdout.buffer.write(archive.getvalue())
    else:
        circuits = [
            {"prepared": state, "memory": ["".join(map(str, shot)) for shot in shots]}
            for state, shots in zip(request["prepared"], values.astype(int).tolist(), strict=True)
        ]
        print(json.dumps({"qubits": qubits, "circuits": circuits}))


if __name__ == "__main__":
    main()
