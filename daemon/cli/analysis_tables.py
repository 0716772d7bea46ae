"""The readable form of `ddotd analyze` and `ddotd benchmark`."""

from __future__ import annotations

from itertools import groupby
from typing import TYPE_CHECKING

from ...monitors.core.layout import ChipLayout
from ...monitors.core.text import format_figure, join_words, name_clusters
from .output import print_line, table, warn, yes_or_no
from .tables import list_labels

if TYPE_CHECKING:
    import polars as pl

    from ...monitors.analysis import Analysis
    from ...monitors.model.benchmark import BenchmarkResult

# Columns that only some recordings have, with their headings.
_OPTIONAL_READOUT_COLUMNS = {
    "coherence": "Coherence",
    "leakage": "Leakage",
    "separation": "Separation",
}
_COEFFICIENT_COLUMNS = {
    "coefficient": "Coefficient",
    "coefficient_ac": "Average case",
    "quantum_coefficient": "Quantum",
}


def show_analysis(analysis: Analysis, *, all_pairs: bool = False) -> None:
    """Print what one recording shows. Insignificant pairs are listed only with `all_pairs`."""
    recording = analysis.recording
    print_line(
        f"{len(recording.qubits)} qubits, {recording.circuits:,} circuits, "
        f"{recording.shots.sum():,} shots\n"
    )
    _show_readout(analysis.readout)
    _show_crosstalk(_listed(analysis.pairs, all_pairs), ChipLayout(lines=recording.lines))
    _show_unordered("Joint flips", _listed(analysis.joint_flips, all_pairs), "strength", "stderr")
    if analysis.coherence_bounds is not None:
        bounds = _listed(analysis.coherence_bounds, all_pairs)
        _show_unordered("Coherence, lower bounds", bounds, "bound", "error")
    table(
        "",
        ["Cluster", "Neighbours"],
        ([list_labels(each.qubits), list_labels(each.neighbours)] for each in analysis.clusters),
    )
    if not analysis.clusters:
        print_line("No clusters: no pair is significant.")
    _show_diagnoses(analysis)
    warn(analysis.warnings)


def show_benchmark(result: BenchmarkResult) -> None:
    """Print each model's median error in both benchmarks."""
    summary = result.to_dict()
    table(
        f"Median energy error per qubit, over {summary['instances']} MAX-2-SAT instances",
        ["", "Raw", "TPN", "CN", "Shot noise"],
        (
            [
                task.capitalize(),
                *(format_figure(summary[task].get(model)) for model in ("raw", "tpn", "cn")),
                format_figure(result.shot_noise_floor[task]),
            ]
            for task in ("mitigation", "prediction")
        ),
    )
    print_line(
        f"Clusters: {name_clusters(summary['clusters'])} (max size {result.max_size}, alpha "
        f"{result.alpha:g}). Ground states: {result.ground_states}. "
        f"{result.held_out_circuits} circuits were held out of the fit."
    )
    warn(result.warnings)


def _listed(rows: pl.DataFrame, everything: bool) -> pl.DataFrame:
    """The significant rows, or all of them, unless the circuits gave no figure at all."""
    has_figures = any(column.count() for column in rows if column.dtype.is_float())
    return rows if everything and has_figures else rows.filter("significant")


def _present(rows: pl.DataFrame, headings: dict[str, str]) -> dict[str, str]:
    return {column: heading for column, heading in headings.items() if column in rows.columns}


def _show_readout(readout: pl.DataFrame) -> None:
    optional = _present(readout, _OPTIONAL_READOUT_COLUMNS)
    table(
        "Readout errors",
        ["Qubit", "P(1|0)", "P(0|1)", *optional.values()],
        (
            [
                row["qubit"],
                format_figure(row["p1_given_0"], row["p1_given_0_stderr"]),
                format_figure(row["p0_given_1"], row["p0_given_1_stderr"]),
                *(format_figure(row[column]) for column in optional),
            ]
            for row in readout.iter_rows(named=True)
        ),
    )


def _show_crosstalk(pairs: pl.DataFrame, layout: ChipLayout) -> None:
    coefficients = _present(pairs, _COEFFICIENT_COLUMNS)
    wiring = ["The qubits are"] if layout.lines else []
    strongest_first = pairs.sort("strength", descending=True, nulls_last=True, maintain_order=True)
    table(
        "Cross-talk",
        ["Pair", "Strength", "Significant", *coefficients.values(), *wiring],
        (
            [
                f"{row['source']}→{row['target']}",
                format_figure(row["strength"], row["stderr"]),
                yes_or_no(row["significant"]),
                *(format_figure(row[column]) for column in coefficients),
                *(layout.describe(row["source"], row["target"]) for _ in wiring),
            ]
            for row in strongest_first.iter_rows(named=True)
        ),
    )


def _show_diagnoses(analysis: Analysis) -> None:
    """They come last, as on a large chip the tables before them scroll out of sight."""
    table(
        "Diagnoses",
        ["Kind", "Qubits", "Sources", "Size"],
        (
            [
                diagnosis.kind,
                join_words([str(qubit) for qubit in diagnosis.qubits]),
                list_labels(diagnosis.sources),
                format_figure(diagnosis.size, diagnosis.stderr),
            ]
            for diagnosis in analysis.diagnoses
        ),
    )
    # Diagnoses of one kind often share their advice, which is then given once.
    for advice, group in groupby(analysis.diagnoses, key=lambda diagnosis: diagnosis.advice):
        for diagnosis in group:
            print_line(diagnosis.summary)
        print_line(f"  What to do: {advice}")
    if analysis.unusable:
        print_line("This run cannot be used: its figures say nothing trustworthy about the chip.")
    elif not analysis.diagnoses:
        print_line("No diagnoses: no other cause of bad readout was found.")


def _show_unordered(title: str, rows: pl.DataFrame, value: str, error: str) -> None:
    """Print rows that have a list of `qubits`, with the columns named `value` and `error`."""
    table(
        title,
        ["Qubits", value.capitalize(), "Significant"],
        (
            [
                list_labels(row["qubits"]),
                format_figure(row[value], row[error]),
                yes_or_no(row["significant"]),
            ]
            for row in rows.iter_rows(named=True)
        ),
    )
