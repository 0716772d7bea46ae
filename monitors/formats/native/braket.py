"""The results of a Braket task: one results.json, or the tree of files of a program set."""

import posixpath
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.recording import Bytes, Integers
from ..archive import Archive
from ..cells import round_to_counts
from ..json_text import load_json
from ..limits import MAX_CIRCUITS, MAX_SHOTS, MAX_TEXT_BYTES, SizeBudget, check_limit
from ..text import decode_table_or_json, error_prefix, shown
from .job import MALFORMED, Circuit, Job, lookup, physical_qubits, time_or_none
from .preparation import trace_circuit
from .qasm import read_qasm

ROOT = "results.json"

# Gives the file at a path within the task's folder, or None if there is none.
Reader = Callable[[str], bytes | None]

# Whether a row is damaged may depend on its outcome, so with more of them the rest is biased.
_MOST_DAMAGED_SHARE = 0.05
_PROBABILITY_SLACK = 0.01
_REMEDY = (
    "To correct its counts, use `ddotd mitigate`. A recording needs circuits that prepare basis "
    "states; for a reply from ddotd's store, give the run's file in recordings/."
)


def path_beside(origin: str, path: str) -> str:
    """Where a relative path in the file `origin` leads, never outside the task's folder."""
    return posixpath.normpath(posixpath.join("/", posixpath.dirname(origin), path)).lstrip("/")


def read_shots(rows: list[Any], width: int) -> Bytes:
    """A result's `measurements` as bits, shots × width, without the few of another width.

    Raises one of `job.MALFORMED` if many have another width, or if a value is not a bit.
    """
    whole = [row for row in rows if isinstance(row, list) and len(row) == width]
    _require_few_damaged(whole=len(whole), total=len(rows))
    bits = np.frombuffer(b"".join(map(bytes, whole)), np.uint8).reshape(len(whole), width)
    if bits.max() > 1:
        raise ValueError("a value is not a bit")
    return bits


def counts_from_probabilities(
    probabilities: Mapping[str, float], width: int, shots: int
) -> tuple[Bytes, Integers]:
    """A result's `measurementProbabilities` as bits, outcomes × width, and the count of each.

    The counts add up to `shots`, less those of the few outcomes of another width. Raises one of
    `job.MALFORMED` if many have another width, or if the values are no probabilities.
    """
    shares = np.array(list(probabilities.values()), float)
    if not (shares.min() >= 0 and abs(shares.sum() - 1) <= _PROBABILITY_SLACK):
        raise ValueError("these are not probabilities")
    if not 0 < shots <= MAX_SHOTS:
        raise ValueError("the number of shots is unknown")
    counts = round_to_counts(shares, shots)
    outcomes = list(probabilities)
    kept = [k for k, outcome in enumerate(outcomes) if len(outcome) == width and counts[k]]
    _require_few_damaged(whole=int(counts[kept].sum()), total=shots)
    return read_shots([[int(bit) for bit in outcomes[k]] for k in kept], width), counts[kept]


def _require_few_damaged(whole: int, total: int) -> None:
    if not whole or total - whole > max(1, _MOST_DAMAGED_SHARE * total):
        raise ValueError("too many shots have the wrong width")


def folder_reader(folder: Path | None, budget: SizeBudget) -> Reader:
    """Reads the files that a program set's results.json in `folder` points to."""
    seen = set()

    def read(name: str) -> bytes | None:
        if folder is None or not name.endswith(".json") or not (folder / name).is_file():
            return None
        size = (folder / name).stat().st_size
        check_limit(size, MAX_TEXT_BYTES, "bytes of text")
        # Only a file that is named again and again takes more memory than it does disk.
        budget.spend(size if name in seen else 0)
        seen.add(name)
        return (folder / name).read_bytes()

    return read


def read_archive(archive: Archive) -> Job | None:
    """A task's zipped folder, as ddotd saves it, or None if the zip holds something else."""
    roots = [name for name in archive.sizes if posixpath.basename(name) == ROOT]
    if not roots:
        return None
    prefix = min(roots, key=len).removesuffix(ROOT)

    def read(name: str) -> bytes | None:
        return archive.read(prefix + name) if prefix + name in archive.sizes else None

    return read_result(follow_entry(read, "", ROOT)[1], read)


def read_result(document: Any, read: Reader) -> Job | None:
    """A task's circuits, or None if the document is not from Braket."""
    schema = str(lookup(document, "braketSchemaHeader", "name"))
    if not schema.startswith("braket.task_result") and not lookup(document, "measuredQubits"):
        return None
    _, metadata = follow_entry(read, ROOT, document.get("taskMetadata"))
    shots = metadata.get("shots")
    circuits = []
    sources = []
    for origin, program in _programs(document, read):
        source = _source(program, origin, read)
        sources.append(source)
        for entry in program.get("executableResults", [program]):
            result = follow_entry(read, origin, entry)[1]
            circuits.append(_circuit(result, source, shots or _shots_each(metadata)))
            check_limit(len(circuits), MAX_CIRCUITS, "circuits")
    device = metadata.get("deviceId")
    return Job(
        kind="a Braket result",
        remedy=_REMEDY,
        circuits=circuits,
        bit_order="left",
        details={
            # Braket gives no start. A task runs for seconds, but may be created days before.
            "started_at": time_or_none(metadata.get("endedAt")),
            "device": device.rpartition("/")[2] if isinstance(device, str) else None,
        },
        qubits_are_physical=not any(_may_be_rewired(source, metadata) for source in sources),
    )


def _parse_strictly(content: bytes) -> Any:
    return load_json(decode_table_or_json(content)[0])


def follow_entry(
    read: Reader, origin: str, entry: Any, parse: Callable[[bytes], Any] = _parse_strictly
) -> tuple[str, dict[str, Any]]:
    """The file that holds an entry of the file `origin`, and the entry, inline or by relative path.

    One that is missing comes back empty. The default `parse` raises `InputError` for bad JSON.
    """
    if isinstance(entry, str):
        origin = path_beside(origin, entry)
        with error_prefix(shown(origin)):
            content = read(origin)
            entry = content and parse(content)
    return origin, entry if isinstance(entry, dict) else {}


def _programs(document: dict[str, Any], read: Reader) -> list[tuple[str, dict[str, Any]]]:
    if not isinstance(entries := document.get("programResults"), list):
        return [(ROOT, document)]
    check_limit(len(entries), MAX_CIRCUITS, "circuits")
    programs = [follow_entry(read, ROOT, entry) for entry in entries]
    if programs and not any(program for _, program in programs):
        raise InputError(
            "this is the index of a Braket program set, whose results are in other files. Download "
            "the task's whole folder, and give the results.json at its top, or a zip of it."
        )
    return programs


def _source(program: dict[str, Any], origin: str, read: Reader) -> str:
    """The program's OpenQASM, or nothing if the result does not quote it."""
    metadata = program.get("additionalMetadata")
    candidates = (
        lookup(metadata, "action", "source"),
        follow_entry(read, origin, program.get("source"))[1].get("source"),
        lookup(metadata, "iqmMetadata", "compiledProgram"),
    )
    return next((text for text in candidates if isinstance(text, str)), "")


def _shots_each(metadata: dict[str, Any]) -> int:
    """A program set shares its shots equally among its circuits."""
    programs = metadata.get("programMetadata") or ()
    executables = sum(len(program["executables"]) for program in programs)
    return metadata.get("requestedShots", 0) // max(1, executables)


def _may_be_rewired(source: str, metadata: dict[str, Any]) -> bool:
    """Braket may move qubits written as q[3]. It keeps physical ones, written as $3."""
    fixed = lookup(metadata, "deviceParameters", "paradigmParameters", "disableQubitRewiring")
    return not fixed and re.search(r"\bqubit\[", source) is not None


def _circuit(result: dict[str, Any], source: str, shots: int) -> Circuit:
    try:
        circuit = _measured_circuit(result, shots)
    except MALFORMED:
        return Circuit(problem="has no shots, or damaged ones")
    if not source:
        return circuit
    preparation = trace_circuit(read_qasm(source).operations)
    if preparation.states is None:
        return replace(circuit, problem=preparation.problem)
    qubits = result["measuredQubits"]
    if not set(qubits) <= set(preparation.states):
        return circuit
    prepared = "".join(preparation.states[qubit] for qubit in qubits)
    return replace(circuit, prepared=prepared, warnings=(*circuit.warnings, *preparation.warnings))


def _measured_circuit(result: dict[str, Any], shots: int) -> Circuit:
    qubits = physical_qubits(result["measuredQubits"]) or ()
    warnings = []
    if measurements := result.get("measurements"):
        bits = read_shots(measurements, len(qubits))
        counts = None
        dropped = len(measurements) - len(bits)
    else:
        probabilities = result["measurementProbabilities"]
        bits, counts = counts_from_probabilities(probabilities, len(qubits), shots)
        dropped = shots - counts.sum()
        warnings.append("Braket gave probabilities instead of shots; they were turned into counts.")
    if dropped:
        warnings.append("Shots of the wrong width were left out.")
    return Circuit(
        width=len(qubits),
        rows=np.packbits(bits, axis=1),
        counts=counts,
        qubits=qubits,
        warnings=tuple(warnings),
    )
