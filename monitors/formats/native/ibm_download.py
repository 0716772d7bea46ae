"""IBM's job download: a zip of each job's -info.json, with its circuits, and -result.json."""

import base64
import re
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from ...core.errors import InputError
from ..archive import Archive, inflate
from ..json_text import load_json
from ..limits import MAX_CIRCUITS, MAX_TEXT_ENTRIES, SizeBudget, check_limit
from ..text import decode_table_or_json, error_prefix, shown
from ..unusable import refuse_known_json
from . import ibm_results, qiskit_result
from .ibm_results import TWIRLING_WARNING, Pub
from .job import Circuit, Job, lookup, time_or_none, untagged
from .preparation import trace_circuit
from .qasm import Program, read_qasm
from .qpy import read_qpy

# macOS adds a hidden ._ file beside each one in the archives that it makes.
_MEMBER = re.compile(r"(?!(?:.*/)?\._)(?P<job>.*?)(?P<part>info|result)\.json", re.IGNORECASE)
_REMEDY = (
    "A recording needs circuits that prepare basis states, with X gates alone, and measure them. "
    "To correct this job's counts, use `ddotd mitigate`."
)


def read_archive(archive: Archive) -> Job | None:
    """The jobs in a download, joined in the order they ran, or None if the zip holds none."""
    members: dict[str, dict[str, str]] = {}
    for name in archive.sizes:
        if match := _MEMBER.fullmatch(name):
            members.setdefault(match["job"], {})[match["part"].lower()] = name
    jobs = [_read_job(archive, names) for names in members.values()]
    if len(jobs) < 2:
        return jobs[0] if jobs else None
    if len({str(job.details.get("device")) for job in jobs}) > 1:
        raise InputError("it holds jobs of several backends. Download each backend's jobs apart.")
    jobs.sort(key=lambda job: job.details.get("started_at") or datetime.max.replace(tzinfo=UTC))
    warning = f"The archive's {len(jobs)} jobs were read as one run, in the order they ran."
    return replace(
        jobs[0],
        circuits=[circuit for job in jobs for circuit in job.circuits],
        warnings=(*(text for job in jobs for text in job.warnings), warning),
    )


def _load_member(archive: Archive, name: str) -> Any:
    with error_prefix(f"member {shown(name)}"):
        document = load_json(decode_table_or_json(archive.read(name))[0])
        # The service has sometimes sent its JSON as one JSON string.
        return load_json(document) if isinstance(document, str) else document


def _read_job(archive: Archive, names: dict[str, str]) -> Job:
    if "result" not in names:
        raise InputError(
            f"this is an IBM job download, but {shown(names['info'])} has no -result.json beside "
            "it. Download the job again once it has finished."
        )
    info = _load_member(archive, names["info"]) if "info" in names else {}
    result = _load_member(archive, names["result"])
    refuse_known_json(result)
    programs = _read_programs(info, archive.budget)
    if programs and (pubs := ibm_results.read_pubs(result, archive.budget)) is not None:
        job = Job(
            kind="an IBM job",
            remedy=_REMEDY,
            circuits=_pair_up(programs, pubs),
            bit_order="qiskit",
            details={"started_at": ibm_results.start_time(result)},
        )
    else:
        job = ibm_results.read_result(result, archive.budget) or qiskit_result.read_result(
            result, archive.budget, programs
        )
    if job is None:
        raise InputError(
            f"{shown(names['result'])} is no result of IBM's Sampler. If the job failed, run it "
            "again; otherwise unpack the archive and give the file itself."
        )
    return _add_info(job, info)


def _add_info(job: Job, info: Any) -> Job:
    options = lookup(info, "params", "options")
    backend = lookup(info, "backend", "name") or lookup(info, "backend")
    rep_delay = lookup(options, "execution", "rep_delay") or lookup(options, "rep_delay")
    details = {
        # A job may wait in the queue for days, so its creation is the last resort.
        "started_at": job.details.get("started_at") or time_or_none(lookup(info, "created")),
        "device": backend if isinstance(backend, str) else job.details.get("device"),
        "rep_delay": rep_delay if isinstance(rep_delay, float) else None,
    }
    is_twirled = lookup(options, "twirling", "enable_measure") is True
    warnings = (*job.warnings, TWIRLING_WARNING) if is_twirled else job.warnings
    return replace(job, details=details, warnings=warnings)


def _read_programs(info: Any, budget: SizeBudget) -> list[Program]:
    """The circuits that were submitted. A private job keeps none."""
    if circuits := lookup(info, "params", "quantum_program", "circuits"):
        if "b64_data" in circuits:
            return _decode_qpy(circuits["b64_data"], budget)
        return [read_qasm(source) for source in circuits["data"]]
    programs = []
    operations = 0
    for entry in lookup(info, "params", "pubs") or lookup(info, "params", "circuits") or ():
        circuit = entry[0] if isinstance(entry, list) else entry
        text = untagged(lookup(circuit, "circuit") or circuit)
        programs.append(read_qasm(text) if "OPENQASM " in text else _decode_qpy(text, budget)[0])
        operations += len(programs[-1].operations)
        check_limit(operations, MAX_TEXT_ENTRIES, "gates")
    return programs


def _decode_qpy(text: str, budget: SizeBudget) -> list[Program]:
    data = base64.b64decode(text)
    return read_qpy(data if data.startswith(b"QISKIT") else inflate(data, budget))


def _pair_up(programs: list[Program], pubs: list[Pub]) -> list[Circuit]:
    if len(programs) != len(pubs):
        raise InputError(
            f"the job has {len(programs)} circuits but {len(pubs)} results, so they cannot be "
            "matched. Check that the two files belong to one job."
        )
    circuits: list[Circuit] = []
    for program, pub in zip(programs, pubs, strict=True):
        circuits += _circuits(program, pub)
        check_limit(len(circuits), MAX_CIRCUITS, "circuits")
    return circuits


def _circuits(program: Program, pub: Pub) -> list[Circuit]:
    """A result's measured bits, with the qubit and the state of each."""
    preparation = trace_circuit(program.operations)
    place_of_clbit = {
        clbit: (name, index)
        for name, clbits in program.registers.items()
        for index, clbit in enumerate(clbits)
    }
    clbits = sorted(set(preparation.qubit_of_clbit) & set(place_of_clbit))
    if not clbits:
        circuits = ibm_results.circuits_of_all_registers(pub)
        return [replace(circuit, problem=preparation.problem) for circuit in circuits]
    circuits = pub.circuits([place_of_clbit[clbit] for clbit in clbits])
    return [preparation.describe(circuit, clbits) for circuit in circuits]
