"""Writes what an analysed run showed."""

import json
import zlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

import polars as pl

from ...alerts.alert import Alert
from ...monitors.analysis import Analysis
from ...monitors.core.qubits import Label, has_names, sort_labels
from ...monitors.core.secrets import redact
from ...monitors.devices.protocol import DeviceInfo
from ...monitors.drift.findings import Subject
from ...monitors.drift.observation import Observation
from ...monitors.model.noise_model import NoiseModel
from ...monitors.tomography.estimators import ERROR_COLUMNS
from ..database import Database, Row
from ..labels import join_labels
from .diagnoses import save_diagnoses
from .fingerprint import fingerprint
from .pairs import Pairs
from .rounding import Pair, round_estimates
from .rows import ClusterRow, LinkKind, LinkRow, ReadoutRow, TransitionRow
from .runs import Run

# Stored with each run, to tell it from those that an upgrade carried over. It rises with each new
# entry in `migrations.FORMATS`.
_FORMAT = 2


@dataclass(frozen=True, kw_only=True)
class Result:
    """An analysed run, with what the daemon made of it."""

    run: Run
    started_at: datetime
    analysis: Analysis
    info: DeviceInfo
    readout_baselines: Mapping[Label, Sequence[float | None]]
    """By qubit: the P(1|0) and P(0|1) that alerts compare with."""
    link_baselines: Mapping[Subject, float]
    """The tracked pairs, with the strength that alerts compare with."""
    clusters: Sequence[ClusterRow]
    transitions: Sequence[Alert]
    """The alerts that this run fired or resolved."""
    warnings: Sequence[str]
    model_error: float | None
    """How far the previous model was from this run's results."""
    measure_seconds: float | None
    analysis_seconds: float
    untrusted: Collection[Label] = ()
    """The qubits whose figures a fault has spoiled. In an unusable run, all are."""


def save_result(database: Database, pairs: Pairs, result: Result) -> None:
    """Store a result in one transaction, or as part of the caller's."""
    run = result.run.id
    analysis = result.analysis
    observed = Observation.of(
        analysis, run=run, time=result.started_at, calibrated_at=result.info.calibrated_at
    )
    row = _summary(result, observed)
    model = pack_model(analysis.model)
    links = _links(result)
    tables = {"readout": _readout(result), "links": links, **_quantum_tables(observed)}
    estimates = round_estimates(
        analysis.estimates,
        exact_pairs=_pairs_of(links, "crosstalk"),
        exact_joint_flips=_pairs_of(links, "joint_flips"),
    )
    label_kind = "has_names" if row["named"] else "has_numbers"
    with database.transaction():
        database.insert("results", [row | {"pairs_file": pairs.add(run, estimates)}])
        database.insert("models", [{"run": run, "model": model}])
        database.execute(f"UPDATE store_state SET {label_kind} = true WHERE NOT {label_kind}")
        for table, frame in tables.items():
            database.append(table, frame.with_columns(run=run))
        save_diagnoses(database, run, analysis.diagnoses)


def pack_model(model: NoiseModel) -> bytes:
    """Return a model as the `models` table has it: zlib of its JSON."""
    return zlib.compress(json.dumps(model.to_dict(), separators=(",", ":")).encode())


def _summary(result: Result, observed: Observation) -> Row:
    """Return the row of `results`, but for its file of pairs."""
    analysis = result.analysis
    recording = analysis.recording
    untrusted = recording.qubits if analysis.unusable else result.untrusted
    return {
        "run": result.run.id,
        "device": result.run.device,
        "trigger": result.run.trigger,
        "format": _FORMAT,
        "started_at": result.started_at,
        "stated_at": recording.started_at,
        "unusable": analysis.unusable,
        "is_qdot": observed.quantum_links is not None,
        "fingerprint": fingerprint(analysis).digest(),
        "labels": join_labels(recording.qubits),
        "untrusted": join_labels(sort_labels(untrusted)),
        "named": has_names(recording.qubits),
        "qubits": len(recording.qubits),
        "circuits": recording.circuits,
        "shots": int(recording.shots.sum()),
        "calibrated_at": observed.calibrated_at,
        "rep_delay": observed.rep_delay,
        "model_error": result.model_error,
        "measure_seconds": result.measure_seconds,
        "analysis_seconds": result.analysis_seconds,
        "clusters": json.dumps(list(result.clusters)),
        "alerts": json.dumps([_transition(alert) for alert in result.transitions]),
        "warnings": json.dumps([redact(text) for text in result.warnings]),
    }


def _transition(alert: Alert) -> TransitionRow:
    return {
        "id": alert.id,
        "name": alert.name,
        "state": alert.state,
        "qubits": list(alert.qubits),
        "summary": alert.headline,
    }


def _readout(result: Result) -> pl.DataFrame:
    """Return each qubit's errors, beside its baseline and the provider's figures."""
    readout = result.analysis.readout
    qubits = readout["qubit"].to_list()
    references = {"baseline": result.readout_baselines, "vendor": result.info.readout_errors}
    for suffix, by_qubit in references.items():
        errors = [by_qubit.get(qubit, (None, None)) for qubit in qubits]
        readout = readout.with_columns(
            pl.Series(f"{name}_{suffix}", [both[prepared] for both in errors], pl.Float32)
            for prepared, name in enumerate(ERROR_COLUMNS)
        )
    return readout.select(name for name in ReadoutRow.__annotations__ if name in readout)


def _links(result: Result) -> pl.DataFrame:
    """Return the pairs that are significant in this run, or tracked after it."""
    analysis = result.analysis
    joint_flips = analysis.estimates.joint_flips.rename({"first": "source", "second": "target"})
    links = pl.concat(
        [
            _links_of_kind("crosstalk", analysis.pairs, result.link_baselines),
            _links_of_kind("joint_flips", joint_flips, result.link_baselines),
        ],
        how="diagonal_relaxed",
    )
    return links.select(name for name in LinkRow.__annotations__ if name in links)


def _links_of_kind(
    kind: LinkKind, pairs: pl.DataFrame, baselines: Mapping[Subject, float]
) -> pl.DataFrame:
    label = pairs.schema["source"]
    tracked = pl.DataFrame(
        [(*link.qubits, level) for link, level in baselines.items() if link.kind == kind],
        {"source": label, "target": label, "baseline": pl.Float64},
        orient="row",
    )
    return (
        pairs.join(tracked, on=["source", "target"], how="left", maintain_order="left")
        .with_columns(kind=pl.lit(kind), tracked=pl.col("baseline").is_not_null())
        .filter(pl.col("significant") | pl.col("tracked"))
    )


def _pairs_of(links: pl.DataFrame, kind: LinkKind) -> list[Pair]:
    return list(links.filter(kind=kind).select("source", "target").iter_rows())


def _quantum_tables(observed: Observation) -> dict[str, pl.DataFrame]:
    """Return, by table, what X and Y eigenstates showed that the drift detector needs."""
    tables = {}
    if (bounds := observed.coherence_bounds) is not None:
        tables["coherence_bounds"] = bounds.select("qubits", "bound", "error", "significant")
    if (links := observed.quantum_links) is not None:
        tables["quantum_links"] = links.select("source", "target", "strength", "stderr")
    return tables
