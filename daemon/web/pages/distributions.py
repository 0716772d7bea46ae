"""The paper's histograms: errors, coefficients, coherence bounds and the benchmarks."""

from typing import NamedTuple

import numpy as np
import polars as pl

from ....monitors.core.recording import Floats
from .plotting import (
    ERROR_STYLES,
    Figure,
    PlotlyObject,
    axis,
    figure,
    log_axis,
    size_axis,
    vertical_line,
)


class LineStyle(NamedTuple):
    name: str
    colour: str
    dash: str


MODEL_STYLES = {
    "raw": LineStyle("No mitigation", "--muted", "dot"),
    "tpn": LineStyle("TPN", "--orange", "dash"),
    "cn": LineStyle("CN", "--blue", "solid"),
}
_COEFFICIENT_STYLES = {
    "coefficient": LineStyle("Worst case", "--orange", "solid"),
    "coefficient_ac": LineStyle("Average case", "--orange", "dot"),
    "quantum_coefficient": LineStyle("Quantum, worst case", "--purple", "dash"),
    "quantum_coefficient_ac": LineStyle("Quantum, average case", "--purple", "dashdot"),
}
_MAX_STEPS = 1500
_PAIRS_WITH_MARKERS = 5
_BINS = 40


def cumulative_errors(readout: pl.DataFrame) -> Figure | None:
    """The share of qubits at or below each error, or None if no error was measured."""
    zero, one = ERROR_STYLES
    errors_0 = readout[zero.column].to_numpy()
    errors_1 = readout[one.column].to_numpy()
    curves = {
        LineStyle("Worst case", "--ink", "solid"): np.maximum(errors_0, errors_1),
        LineStyle(zero.name, zero.colour, "dash"): errors_0,
        LineStyle(one.name, one.colour, "dot"): errors_1,
    }
    known = {style: np.sort(errors[~np.isnan(errors)]).tolist() for style, errors in curves.items()}
    all_errors = [error for errors in known.values() for error in errors]
    if not all_errors:
        return None
    right_edge = 1.05 * max(all_errors)
    traces = []
    for style, errors in known.items():
        if errors:
            shares = np.linspace(0, 1, len(errors) + 1).tolist()
            traces.append(_steps([errors[0], *errors, right_edge], [*shares, 1], style))
    return figure(
        traces,
        x=size_axis("Error probability", all_errors),
        y=axis("Share of qubits at or below", tickformat=".0%", range=[0, 1.03]),
    )


def cumulative_coefficients(pairs: pl.DataFrame) -> Figure | None:
    """The number of pairs at or above each coefficient, or None if there is no coefficient.

    It counts from the top, on a logarithmic scale, since the few large ones are what matters.
    """
    traces = []
    for column, style in _COEFFICIENT_STYLES.items():
        if column not in pairs.columns or not pairs[column].count():
            continue
        values = pairs[column].drop_nulls().sort(descending=True).to_numpy()
        ranks = np.unique(np.geomspace(1, len(values), _MAX_STEPS).round().astype(int))
        trace = _steps(values[ranks - 1].round(6).tolist(), ranks.tolist(), style)
        marker = {"size": np.where(ranks <= _PAIRS_WITH_MARKERS, 6, 0).tolist(), "opacity": 1}
        traces.append(trace | {"mode": "lines+markers", "marker": marker})
    if not traces:
        return None
    return figure(
        traces,
        x=axis("Correlation coefficient", rangemode="tozero"),
        y=log_axis("Ordered pairs at or above", 1, len(pairs)),
    )


def coherence_histogram(bounds: pl.DataFrame) -> Figure | None:
    """The coherence bounds, significant ones apart from the rest. None if there are no bounds."""
    if bounds.is_empty():
        return None
    edges = np.linspace(0, max(bounds["bound"].to_numpy().max(), 0.01), _BINS + 1)

    def bars(name: str, colour: str, significant: bool) -> PlotlyObject:
        counts, _ = np.histogram(bounds.filter(significant=significant)["bound"], edges)
        return {
            "type": "bar",
            "name": name,
            "x": ((edges[1:] + edges[:-1]) / 2).tolist(),
            "y": counts.tolist(),
            "marker": {"color": colour},
        }

    # The range is in powers of ten. It starts under 1, so that a bar of one entry has a height.
    y_range = [-0.3, np.log10(2 * len(bounds))]
    return figure(
        [bars("Within its error", "--faint", False), bars("Beyond its error", "--purple", True)],
        x=axis("Lower bound on coherence strength", rangemode="tozero"),
        y=log_axis("Qubits and pairs", 1, len(bounds)) | {"range": y_range},
        barmode="stack",
        bargap=0.1,
    )


def benchmark_histogram(errors: dict[str, Floats], floor: float) -> Figure:
    """Each model's errors over the instances, with its median and the shot-noise `floor`.

    Bins are logarithmic, as the models can be decades apart. The first also holds all below it.
    """
    all_errors = np.concatenate(list(errors.values()))
    high = max(all_errors.max(), floor, 1e-6) * 1.2
    low = np.clip(min(np.quantile(all_errors, 0.01), floor / 2), high / 1e4, high / 10)
    edges = np.geomspace(low, high, _BINS + 1)
    traces = []
    lines = []
    for model, values in errors.items():
        style = MODEL_STYLES[model]
        counts, _ = np.histogram(values.clip(low, high), edges)
        trace = _steps([low, *edges.tolist()], [0, *counts.tolist(), 0], style)
        traces.append(trace | {"fill": "tozeroy", "fillcolor": f"{style.colour}-band"})
        lines.append(vertical_line(max(low, float(np.median(values))), style.colour, style.dash))
    if floor >= low:
        lines.append(vertical_line(floor, "--ink", "dashdot", "Shot-noise floor"))
    return figure(
        traces,
        x=log_axis("Error in energy per qubit", low, high),
        y=axis("Instances", rangemode="tozero"),
        shapes=lines,
    )


def _steps(x: list[float], y: list[float], style: LineStyle) -> PlotlyObject:
    line = {"shape": "hv", "color": style.colour, "dash": style.dash, "width": 1.8}
    return {"name": style.name, "x": x, "y": y, "mode": "lines", "line": line}
