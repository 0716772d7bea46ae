"""Figures of a chip at one moment: its readout errors, and its matrix of cross-talk."""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from ....monitors.core.qubits import Label, sort_labels
from ....monitors.core.recording import Floats
from .plotting import (
    ERROR_STYLES,
    ErrorStyle,
    Figure,
    PlotlyObject,
    axis,
    figure,
    rounded,
    size_axis,
)
from .snapshot import Link, QubitErrors, Snapshot
from .subjects import address

_MAX_QUBITS_IN_FULL_MATRIX = 200
_LINKS_IN_PARTIAL_MATRIX = 12
_MAX_QUBITS_WITH_CELL_GAPS = 40
_MAX_TICKS = 16
# The colour scale never ends lower, so that a quiet device's noise does not look like cross-talk.
_MIN_COLOUR_SCALE = 0.03


def readout_errors(readout: list[QubitErrors]) -> Figure:
    """Both errors of every qubit, beside the provider's own figures where there are any."""
    traces = [trace for style in ERROR_STYLES for trace in _error_traces(readout, style)]
    values = [value for trace in traces for value in trace["y"] if value is not None]
    qubits = [row.qubit for row in readout]
    built = figure(
        traces,
        x=qubit_axis("Qubit", qubits),
        y=size_axis("Error probability", values),
        hovermode="x unified",
    )
    built["x"] = list(map(str, qubits))
    return built


def matrix(snapshot: Snapshot, read_all_pairs: Callable[[], pl.DataFrame]) -> Figure | None:
    """Strength by source (rows) and target (columns), or None if no pair was measured.

    `read_all_pairs` gives `source`, `target` and `strength` for every ordered pair. It is not
    called for a large device, which shows its strongest significant pairs only. If it gives a
    pair twice, the later row counts.
    """
    qubits = snapshot.qubits
    significant = [
        link
        for link in snapshot.links
        if link.subject.kind == "crosstalk" and link.significant and link.strength is not None
    ]
    is_partial = len(qubits) > _MAX_QUBITS_IN_FULL_MATRIX
    if is_partial:
        significant = significant[:_LINKS_IN_PARTIAL_MATRIX]
        qubits = sort_labels({qubit for link in significant for qubit in link.subject.qubits})
    if len(qubits) < 2:
        return None
    cells = _cells(qubits, _as_table(significant) if is_partial else read_all_pairs())
    if np.isnan(cells).all():
        return None

    span = [-0.5, len(qubits) - 0.5]
    both_axes: PlotlyObject = {"constrain": "domain"}
    if is_partial:
        # Every qubit needs its tick, since scattered labels cannot be guessed from the others.
        both_axes |= {"dtick": 1, "tickangle": "auto", "showgrid": True}
    built = figure(
        [_heatmap(qubits, cells), _rings(significant)],
        x=qubit_axis("Target: the qubit that is misread", qubits) | both_axes | {"range": span},
        y=qubit_axis("Source", qubits) | both_axes | {"range": span[::-1], "scaleanchor": "x"},
        showlegend=False,
        coloraxis=_colour_scale(float(np.nanmax(cells))),
    )
    if is_partial:
        built["note"] = "The strongest significant pairs only, as the device is large."
    return built


def qubit_axis(title: str, qubits: Sequence[Label]) -> PlotlyObject:
    """An axis of categories, since labels may be names, or numbers with gaps."""
    return axis(
        title,
        type="category",
        categoryorder="array",
        categoryarray=list(map(str, qubits)),
        showgrid=False,
        nticks=_MAX_TICKS,
        tickangle=0,
    )


def _error_traces(readout: list[QubitErrors], style: ErrorStyle) -> list[PlotlyObject]:
    def column(suffix: str) -> list[float | None]:
        return rounded(getattr(row, style.column + suffix) for row in readout)

    size = _marker_size(len(readout))
    measured = {
        "name": style.name,
        "y": column(""),
        "mode": "markers",
        "marker": {"color": style.colour, "symbol": style.symbol, "size": size},
        "error_y": {"array": column("_stderr"), "color": style.colour, "width": 0, "thickness": 1},
        "hovertemplate": "%{y:.4f} ± %{error_y.array:.4f}",
        # charts.js opens this address on a click.
        "customdata": [address(row.subject) for row in readout],
    }
    vendor = {
        "name": f"Provider's {style.name}",
        "y": column("_vendor"),
        "mode": "markers",
        "marker": {"color": style.colour, "symbol": f"{style.symbol}-open", "size": size + 3},
        "opacity": 0.5,
        "hovertemplate": "%{y:.4f}",
    }
    return [measured, vendor] if any(vendor["y"]) else [measured]


def _marker_size(qubits: int) -> int:
    if qubits <= 60:
        return 7
    return 5 if qubits <= 300 else 3


def _as_table(links: list[Link]) -> pl.DataFrame:
    rows = [(*link.subject.qubits, link.strength) for link in links]
    return pl.DataFrame(rows, ["source", "target", "strength"], orient="row")


def _cells(qubits: Sequence[Label], pairs: pl.DataFrame) -> Floats:
    """Sources × targets, with NaN where there is no figure."""
    position = {qubit: index for index, qubit in enumerate(qubits)}
    cells = np.full((len(qubits), len(qubits)), np.nan)
    for source, target, strength in pairs.select("source", "target", "strength").iter_rows():
        if strength is not None and source in position and target in position:
            cells[position[source], position[target]] = strength
    return cells


def _heatmap(qubits: Sequence[Label], cells: Floats) -> PlotlyObject:
    labels = list(map(str, qubits))
    gap = 1 if len(qubits) <= _MAX_QUBITS_WITH_CELL_GAPS else 0
    return {
        "type": "heatmap",
        "x": labels,
        "y": labels,
        "z": cells.round(4).tolist(),
        "coloraxis": "coloraxis",
        "hoverongaps": False,
        "hovertemplate": "%{y}→%{x}: %{z:.4f}<extra></extra>",
        "xgap": gap,
        "ygap": gap,
    }


def _rings(links: list[Link]) -> PlotlyObject:
    """Markers on the significant pairs. They are filled, as a large matrix has tiny cells."""
    return {
        "x": [str(link.subject.qubits[1]) for link in links],
        "y": [str(link.subject.qubits[0]) for link in links],
        "mode": "markers",
        "marker": {
            "color": [link.strength for link in links],
            "coloraxis": "coloraxis",
            "size": 10,
            "line": {"color": "--blue", "width": 1.5},
        },
        "customdata": [address(link.subject) for link in links],
        "hovertemplate": "%{y}→%{x}: %{marker.color:.4f}<extra></extra>",
    }


def _colour_scale(largest: float) -> PlotlyObject:
    return {
        "cmin": 0,
        "cmax": max(_MIN_COLOUR_SCALE, largest),
        "colorscale": [[stop, f"--heat-{n}"] for n, stop in enumerate((0, 0.2, 0.55, 1))],
        "colorbar": {"thickness": 10, "outlinewidth": 0, "len": 0.7, "xpad": 4},
    }
