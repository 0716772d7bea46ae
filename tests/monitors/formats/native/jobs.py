"""Small jobs, run on Aer and saved by the SDKs' own encoders."""

import io
import json
import zipfile

from qiskit import QuantumCircuit
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import RuntimeEncoder

from ddotd.monitors.formats import read_counts_file

QUBITS = (4, 1, 3)
STATES = ["000", "100", "011", "110", "101"]


def noise_model():
    """Only the first of `QUBITS` is ever misread, so a mirrored reading cannot pass."""
    model = NoiseModel()
    model.add_readout_error(ReadoutError([[0.9, 0.1], [0.2, 0.8]]), [QUBITS[0]])
    return model


def calibration_circuit(state, qubits=QUBITS, **options):
    """Prepares `state[k]` on `qubits[k]`, and measures that into classical bit k."""
    circuit = QuantumCircuit(max(qubits) + 1, len(qubits), **options)
    for qubit, letter in zip(qubits, state, strict=True):
        if letter == "1":
            circuit.x(qubit)
    circuit.barrier()
    circuit.measure(qubits, range(len(qubits)))
    return circuit


def bell_circuit():
    circuit = QuantumCircuit(5, 3)
    circuit.h(QUBITS[0])
    circuit.cx(QUBITS[0], QUBITS[1])
    circuit.measure(QUBITS, range(3))
    return circuit


def sample(pubs, shots=200):
    options = {"backend_options": {"noise_model": noise_model()}}
    return SamplerV2(seed=1, options=options).run(pubs, shots=shots).result()


def encode(value):
    return json.dumps(value, cls=RuntimeEncoder)


def info(pubs, **options):
    params = {"pubs": [SamplerPub.coerce(pub) for pub in pubs], "options": options, "version": 2}
    return {"backend": "ibm_fez", "created": "2025-03-01T09:15:00.5Z", "params": params}


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content if isinstance(content, str | bytes) else encode(content))
    return file.getvalue()


def download(job_info, result):
    return zipped({"job-d1-info.json": job_info, "job-d1-result.json": result})


def left_to_right(counts):
    """Qiskit's counts with classical bit 0 first."""
    return {key.replace(" ", "")[::-1]: count for key, count in counts.items()}


def read_counts(folder, data, **options):
    (folder / "counts").write_bytes(data.encode() if isinstance(data, str) else data)
    return read_counts_file(folder / "counts", **options)
