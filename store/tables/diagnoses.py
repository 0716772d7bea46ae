"""The causes of bad readout that each run showed."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence

from pydantic import TypeAdapter

from ...monitors.diagnosis.diagnosis import Diagnosis, Evidence
from ..database import Database, id_list
from ..labels import join_labels, split_labels

_EVIDENCE = TypeAdapter(Evidence)


def save_diagnoses(database: Database, run: int, diagnoses: Sequence[Diagnosis]) -> None:
    """Store a run's diagnoses, in their order."""
    rows = [
        {
            "run": run,
            "position": position,
            "kind": found.kind,
            "qubits": join_labels(found.qubits),
            "sources": join_labels(found.sources),
            "size": found.size,
            "stderr": found.stderr,
            "summary": found.summary,
            "advice": found.advice,
            "evidence": found.evidence and zlib.compress(_EVIDENCE.dump_json(found.evidence)),
        }
        for position, found in enumerate(diagnoses)
    ]
    database.insert("diagnoses", rows)


def load_diagnoses(
    database: Database, runs: Iterable[int], *, evidence: bool = False
) -> defaultdict[int, list[Diagnosis]]:
    """Return the diagnoses by run. Their evidence, which is large, is read only if asked for."""
    found = defaultdict(list)
    for row in database.rows(
        f"""SELECT * EXCLUDE (position, evidence), {"evidence" if evidence else "NULL"} AS evidence
            FROM diagnoses WHERE run IN {id_list(runs)} ORDER BY run, position"""
    ):
        packed = row["evidence"]
        diagnosis = Diagnosis(
            kind=row["kind"],
            qubits=split_labels(row["qubits"]),
            sources=split_labels(row["sources"]),
            size=row["size"],
            stderr=row["stderr"],
            summary=row["summary"],
            advice=row["advice"],
            evidence=_EVIDENCE.validate_json(zlib.decompress(packed)) if packed else None,
        )
        found[row["run"]].append(diagnosis)
    return found
