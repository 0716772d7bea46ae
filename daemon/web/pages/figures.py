"""Figures of one run, as plotly.js reads them.

A colour written `--name` is looked up in the style sheet. Plotly reads markup in text, so no
user's words belong in a figure.
"""

from collections.abc import Callable

import numpy as np
import polars as pl

from .subjects import Json

ERRORS = (
    ("p1_given_0", "P(1|0)", "--blue", "circle"),
    ("p0_given_1", "P(0|1)", "--orange", "diamond"),
)

_LARGEST_FULL_MATRIX = 200
_LINKS_IN_PARTIAL_MATRIX = 12
_MOST_TICKS = 16
# The scale never ends lower, so that a quiet device's noise does not look like cross-talk.
_LEAST_MATRIX_SCALE = 0.03
_WIDE_RANGE = 30


def figure(data: list[Json], x: Json, y: Json, **layout: object) -> Json:
    return {"data": data, "layout": {"xaxis": x, "yaxis": y, **layout}}


def axis(title: str, **settings: object) -> Json:
    return {"title": {"text": title}, **settings}


def log_axis(title: str, low: float, high: float) -> Json:
    """Ticks are spelt out, since plotly would write a bare 2 for 0.02."""
    steps = (1, 2, 5) if high < 2000 * low else (1,)
    ticks = [float(f"{step}e{power}") for power in range(-7, 8) for step in steps]
    text = [f"{tick:,.7f}".rstrip("0").rstrip(".") for tick in ticks]
    return axis(title, type="log", tickvals=ticks, ticktext=text)


def size_axis(title: str, values: list[float]) -> Json:
    """From zero, unless a few large values would flatten the rest."""
    if values and min(values) > 0 and max(values) > _WIDE_RANGE * min(values):
        return log_axis(title, min(values), max(values))
    return axis(title, rangemode="tozero")


def upright(x: float | str, colour: str, dash: str, name: str = "") -> Json:
    place = {"x0": x, "x1": x, "y0": 0, "y1": 1, "yref": "paper"}
    line = {"color": colour, "width": 1.2, "dash": dash}
    return {"type": "line", **place, "line": line, "name": name, "showlegend": bool(name)}


def rounded(values: list[float | None]) -> list[float | None]:
    return [value and round(value, 6) for value in values]


def readout_errors(readout: list[Json]) -> Json:
    rows = sorted(readout, key=lambda row: row["qubit"])
    qubits, data = [row["qubit"] for row in rows], []
    size = 7 if len(rows) <= 60 else 5 if len(rows) <= 300 else 3
    for column, name, colour, symbol in ERRORS:
        errors = rounded([row[f"{column}_stderr"] for row in rows])
        data.append(
            {
                "name": name,
                "y": rounded([row[column] for row in rows]),
                "mode": "markers",
                "marker": {"color": colour, "symbol": symbol, "size": size},
                "error_y": {"array": errors, "color": colour, "width": 0, "thickness": 1},
                "hovertemplate": "%{y:.4f} ± %{error_y.array:.4f}",
                "customdata": [f"qubits/{qubit}" for qubit in qubits],
            }
        )
        if any(vendor := rounded([row.get(f"{column}_vendor") for row in rows])):
            data.append(
                {
                    "name": f"Provider's {name}",
                    "y": vendor,
                    "mode": "markers",
                    "marker": {"color": colour, "symbol": f"{symbol}-open", "size": size + 3},
                    "opacity": 0.5,
                    "hovertemplate": "%{y:.4f}",
                }
            )
    values = [value for trace in data for value in trace["y"] if value is not None]
    x, y = _qubit_axis("Qubit", qubits), size_axis("Error probability", values)
    return figure(data, x, y, hovermode="x unified") | {"x": list(map(str, qubits))}


def matrix(measured: Json, all_pairs: Callable[[], pl.DataFrame]) -> Json | None:
    """Strength by source and target. A large device shows its strongest significant pairs only."""
    qubits = sorted(row["qubit"] for row in measured["readout"])
    significant = [p for p in measured["pairs"] if p["significant"] and p["strength"] is not None]
    partial = len(qubits) > _LARGEST_FULL_MATRIX
    if partial:
        significant = sorted(significant, key=lambda p: -p["strength"])[:_LINKS_IN_PARTIAL_MATRIX]
        qubits = sorted({pair[end] for pair in significant for end in ("source", "target")})
    if len(qubits) < 2:
        return None
    pairs = pl.DataFrame(significant) if partial else all_pairs()
    if not pairs["strength"].count():
        return None
    cells = np.full((len(qubits), len(qubits)), np.nan)
    rows, columns = (np.searchsorted(qubits, pairs[end].to_numpy()) for end in ("source", "target"))
    cells[rows, columns] = pairs["strength"].to_numpy()
    labels = list(map(str, qubits))
    heat = {
        "type": "heatmap",
        "x": labels,
        "y": labels,
        "z": cells.round(4).tolist(),
        "coloraxis": "coloraxis",
        "hoverongaps": False,
        "hovertemplate": "%{y}→%{x}: %{z:.4f}<extra></extra>",
        **dict.fromkeys(("xgap", "ygap"), int(len(qubits) <= 40)),
    }
    # Filled, as the cells of a large matrix are too small to show their colour.
    fill = {"color": [pair["strength"] for pair in significant], "coloraxis": "coloraxis"}
    rings = {
        "x": [str(pair["target"]) for pair in significant],
        "y": [str(pair["source"]) for pair in significant],
        "mode": "markers",
        "marker": fill | {"size": 10, "line": {"color": "--blue", "width": 1.5}},
        "customdata": [f"pairs/{pair['source']}/{pair['target']}" for pair in significant],
        "hovertemplate": "%{y}→%{x}: %{marker.color:.4f}<extra></extra>",
    }
    scale = {
        "cmin": 0,
        "cmax": max(_LEAST_MATRIX_SCALE, float(np.nanmax(cells))),
        "colorscale": [[stop, f"--heat-{n}"] for n, stop in enumerate((0, 0.2, 0.55, 1))],
        "colorbar": {"thickness": 10, "outlinewidth": 0, "len": 0.7, "xpad": 4},
    }
    span = [-0.5, len(qubits) - 0.5]
    x = _qubit_axis("Target: the qubit that is misread", qubits) | {"range": span}
    y = _qubit_axis("Source", qubits) | {"range": span[::-1], "scaleanchor": "x"}
    square: Json = {"constrain": "domain"}
    if partial:
        # Scattered labels cannot be guessed from those beside them.
        square |= {"dtick": 1, "tickangle": "auto", "showgrid": True}
    built = figure([heat, rings], x | square, y | square, showlegend=False, coloraxis=scale)
    return built | {"partial": partial}


def _qubit_axis(title: str, qubits: list[int]) -> Json:
    """Labels may have gaps, so they are categories. Plotly thins many of them as it zooms."""
    order = {"categoryorder": "array", "categoryarray": list(map(str, qubits))}
    ticks = {"nticks": _MOST_TICKS, "tickangle": 0}
    return axis(title, type="category", showgrid=False, **order, **ticks)
