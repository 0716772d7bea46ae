"""Writes what an analysed run showed."""

import hashlib
import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import polars as pl

from ...alerts.alert import Alert
from ...monitors.analysis import Analysis
from ...monitors.core.secrets import redact
from ...monitors.devices.protocol import DeviceInfo
from ...monitors.drift.findings import Subject
from ...monitors.tomography.estimators import ERROR_COLUMNS
from ..database import Database
from . import packing
from .pairs import Pairs
from .runs import Run

_LINKS = {
    "kind": pl.String,
    **dict.fromkeys(("source", "target"), pl.Int64),
    **dict.fromkeys(("significant", "tracked"), pl.Boolean),
    **dict.fromkeys(
        ("strength", "stderr", "baseline", "coefficient", "coefficient_ac"), pl.Float64
    ),
    **dict.fromkeys(("quantum_coefficient", "quantum_coefficient_ac"), pl.Float64),
}


@dataclass(frozen=True)
class Result:
    run: Run
    started_at: datetime
    analysis: Analysis
    info: DeviceInfo
    late: bool
    """Whether it is a recording older than the newest run."""
    readout_baselines: Mapping[int, Sequence[float | None]]
    """By qubit: the P(1|0) and P(0|1) that alerts compare with."""
    link_baselines: Mapping[Subject, float]
    """The tracked pairs, with the strength that alerts compare with."""
    clusters: list[dict[str, Any]]
    transitions: list[Alert]
    warnings: list[str]
    model_error: float | None
    measure_seconds: float | None
    analysis_seconds: float


def fingerprint(analysis: Analysis) -> str:
    """The same for the same experiment, whichever format it was saved in."""
    tallies, started_at = analysis.tallies, analysis.recording.started_at
    digest = hashlib.sha256(repr((tallies.qubits, started_at and started_at.timestamp())).encode())
    for array in (tallies.prepared, tallies.shots, tallies.ones):
        digest.update(array.astype("<i8").tobytes())
    return digest.hexdigest()[:32]


def save_result(database: Database, pairs: Pairs, result: Result) -> None:
    run, analysis = result.run, result.analysis
    alerts = [
        {"id": a.id, "name": a.name, "state": a.state, "qubits": a.qubits, "summary": a.headline}
        for a in result.transitions
    ]
    row = {
        "run": run.id,
        "device": run.device,
        "started_at": result.started_at,
        "late": result.late,
        "fingerprint": fingerprint(analysis),
        "qubits": len(analysis.recording.qubits),
        "circuits": analysis.recording.circuits,
        "shots": int(analysis.recording.shots.sum()),
        "calibrated_at": result.info.calibrated_at,
        "model_error": result.model_error,
        "measure_seconds": result.measure_seconds,
        "analysis_seconds": result.analysis_seconds,
        "clusters": json.dumps(result.clusters),
        "alerts": json.dumps(alerts),
        "warnings": json.dumps([redact(text) for text in result.warnings]),
    }
    model = zlib.compress(json.dumps(analysis.model.to_dict(), separators=(",", ":")).encode())
    tables = {"readout": _readout(result), "links": _links(result)}
    packed = packing.pack(run.id, analysis.estimates, tables["links"])
    with database.transaction():
        database.insert("results", [row | pairs.add(run.id, packed)])
        database.insert("models", [{"run": run.id, "model": model}])
        for table, frame in tables.items():
            database.append(table, frame.with_columns(run=run.id))


def _readout(result: Result) -> pl.DataFrame:
    qubits = result.analysis.recording.qubits
    unknown = (None, None)
    extras = {
        "baseline": [result.readout_baselines.get(qubit, unknown) for qubit in qubits],
        "vendor": [result.info.readout_errors.get(qubit, unknown) for qubit in qubits],
    }
    return result.analysis.readout.with_columns(
        pl.Series(f"{name}_{suffix}", [row[value] for row in rows], pl.Float32)
        for suffix, rows in extras.items()
        for value, name in enumerate(ERROR_COLUMNS)
    )


def _links(result: Result) -> pl.DataFrame:
    analysis = result.analysis
    baselines = {(link.kind, *link.qubits): level for link, level in result.link_baselines.items()}
    joint = analysis.estimates.joint_flips.rename({"first": "source", "second": "target"})
    rows = []
    for kind, table in (("crosstalk", analysis.pairs), ("joint_flips", joint)):
        # Both labels in one number, to look up all pairs at once.
        pairs = table["source"].to_numpy() << 32 | table["target"].to_numpy()
        tracked = [source << 32 | target for own, source, target in baselines if own == kind]
        wanted = table["significant"].to_numpy() | np.isin(pairs, tracked)
        for row in table[np.flatnonzero(wanted)].iter_rows(named=True):
            baseline = baselines.get((kind, row["source"], row["target"]))
            rows.append(row | {"kind": kind, "baseline": baseline, "tracked": baseline is not None})
    return pl.DataFrame(rows, _LINKS)
