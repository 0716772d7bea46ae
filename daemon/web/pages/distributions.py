"""The paper's histograms: errors, coefficients, coherence bounds and the benchmarks."""

import numpy as np
import polars as pl

from ....monitors.core.recording import Floats
from .figures import ERRORS, axis, figure, log_axis, size_axis, upright
from .subjects import Json

MODELS = {
    "raw": ("No mitigation", "--muted", "dot"),
    "tpn": ("TPN", "--orange", "dash"),
    "cn": ("CN", "--blue", "solid"),
}

_COEFFICIENTS = (
    ("coefficient", "Worst case", "--orange", "solid"),
    ("coefficient_ac", "Average case", "--orange", "dot"),
    ("quantum_coefficient", "Quantum, worst case", "--purple", "dash"),
    ("quantum_coefficient_ac", "Quantum, average case", "--purple", "dashdot"),
)
_MOST_STEPS = 1500
_MARKED_PAIRS = 5
_BINS = 40


def cumulative_errors(readout: pl.DataFrame) -> Json | None:
    first, second = (readout[column].to_numpy() for column, *_ in ERRORS)
    curves = [
        (np.maximum(first, second), "Worst case", "--ink", "solid"),
        (first, *ERRORS[0][1:3], "dash"),
        (second, *ERRORS[1][1:3], "dot"),
    ]
    data, every = [], []
    for values, *style in curves:
        if known := np.sort(values[~np.isnan(values)]).tolist():
            shares = np.arange(len(known) + 1) / len(known)
            data.append(_steps([known[0], *known], shares.tolist(), *style))
            every += known
    for trace in data:
        trace["x"].append(1.05 * max(every))
        trace["y"].append(1)
    y = axis("Share of qubits at or below", tickformat=".0%", range=[0, 1.03])
    return figure(data, size_axis("Error probability", every), y) if data else None


def cumulative_coefficients(pairs: pl.DataFrame) -> Json | None:
    """Counted from the top on a log scale, since the few large ones are what matters."""
    data = []
    for column, *style in _COEFFICIENTS:
        if column in pairs.columns and pairs[column].count():
            values = pairs[column].drop_nulls().sort(descending=True).to_numpy()
            ranks = np.unique(np.geomspace(1, len(values), _MOST_STEPS).round().astype(int))
            trace = _steps(values[ranks - 1].round(6).tolist(), ranks.tolist(), *style)
            marker = {"size": np.where(ranks <= _MARKED_PAIRS, 6, 0).tolist(), "opacity": 1}
            data.append(trace | {"mode": "lines+markers", "marker": marker})
    x = axis("Correlation coefficient", rangemode="tozero")
    return figure(data, x, log_axis("Ordered pairs at or above", 1, len(pairs))) if data else None


def coherence_histogram(bounds: pl.DataFrame) -> Json | None:
    if bounds.is_empty():
        return None
    edges = np.linspace(0, max(bounds["bound"].to_numpy().max(), 0.01), _BINS + 1)
    data = []
    for significant, name, colour in ((False, "Within", "--faint"), (True, "Beyond", "--purple")):
        counts, _ = np.histogram(bounds.filter(significant=significant)["bound"], edges)
        data.append(
            {
                "type": "bar",
                "name": f"{name} its error",
                "x": ((edges[1:] + edges[:-1]) / 2).tolist(),
                "y": counts.tolist(),
                "marker": {"color": colour},
            }
        )
    x = axis("Lower bound on coherence strength", rangemode="tozero")
    y = log_axis("Qubits and pairs", 1, len(bounds)) | {"range": [-0.3, np.log10(2 * len(bounds))]}
    return figure(data, x, y, barmode="stack", bargap=0.1)


def benchmark_histogram(errors: dict[str, Floats], floor: float) -> Json:
    """Bins are logarithmic, as the models can be decades apart. The first holds all below it."""
    every = np.concatenate(list(errors.values()))
    high = max(every.max(), floor, 1e-6) * 1.2
    low = np.clip(min(np.quantile(every, 0.01), floor / 2), high / 1e4, high / 10)
    edges, data, shapes = np.geomspace(low, high, _BINS + 1), [], []
    for model, values in errors.items():
        name, colour, dash = MODELS[model]
        counts = np.histogram(values.clip(low, high), edges)[0].tolist()
        trace = _steps([low, *edges.tolist()], [0, *counts, 0], name, colour, dash)
        data.append(trace | {"fill": "tozeroy", "fillcolor": f"{colour}-band"})
        shapes.append(upright(max(low, float(np.median(values))), colour, dash))
    if floor >= low:
        shapes.append(upright(floor, "--ink", "dashdot", "Shot-noise floor"))
    x = log_axis("Error in energy per qubit", low, high)
    return figure(data, x, axis("Instances", rangemode="tozero"), shapes=shapes)


def _steps(x: list[float], y: list[float], name: str, colour: str, dash: str) -> Json:
    line = {"shape": "hv", "color": colour, "dash": dash, "width": 1.8}
    return {"name": name, "x": x, "y": y, "mode": "lines", "line": line}
