"""The curves of a history figure: which columns each reads, and how it is drawn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .plotting import ERROR_STYLES, PlotlyObject, rounded

# The half-width of a 95% interval, in standard errors.
_BAND_Z = 1.96
# A chart that opens on this many runs or more gets smaller markers.
_CROWDED_RUNS = 84
# With more runs than this in view, Plotly draws a marker on only some of them.
_MAX_MARKERS = 336
# Points that have one of these flags get a marker of their own.
_RUN_MARKERS = {"confirmation": "circle-open", "excluded": "x"}


@dataclass(frozen=True)
class Curve:
    """One quantity through the runs. `column`, `stderr` and `baseline` are keys of the points."""

    name: str
    colour: str
    column: str
    stderr: str = ""
    baseline: str = ""
    symbol: str = "circle"
    signed: bool = False
    shares_figure: bool = False
    """If so, its reference lines take its name and colour, to tell them from the others'."""


# The curves of each kind of subject.
CURVES: dict[str, Sequence[Curve]] = {
    "crosstalk": [Curve("Strength", "--orange", "strength", stderr="stderr", baseline="baseline")],
    "joint_flips": [
        Curve(
            "Covariance",
            "--purple",
            "joint_flips",
            stderr="joint_flips_stderr",
            baseline="joint_flips_baseline",
            signed=True,
        )
    ],
    "readout": [
        Curve(
            style.name,
            style.colour,
            style.column,
            stderr=f"{style.column}_stderr",
            baseline=f"{style.column}_baseline",
            symbol=style.symbol,
            shares_figure=True,
        )
        for style in ERROR_STYLES
    ],
    "coherence": [Curve("Coherence", "--purple", "coherence")],
}
# A pair's strength is the larger size of these two, and so hides a change of sign.
EFFECT_CURVES = [
    Curve(
        f"Effect on {style.name}",
        style.colour,
        f"effect_{prepared}",
        stderr=f"effect_{prepared}_stderr",
        symbol=style.symbol,
        signed=True,
    )
    for prepared, style in enumerate(ERROR_STYLES)
]
LEAKAGE_CURVES = [Curve("Leakage", "--purple", "leakage")]
SEPARATION_CURVES = [Curve("Separation", "--blue", "separation")]


def curve_traces(
    curve: Curve, points: Sequence[Mapping[str, Any]], opening_runs: int
) -> list[PlotlyObject]:
    """Return the curve's error band, its line, and its baseline and provider's figure, if any.

    Excluded runs are marked, and left out of the line. The traces have no x values.
    `opening_runs` is how many points are in view at first.
    """

    def column(key: str) -> list[float | None]:
        return rounded(None if point.get("excluded") else point.get(key) for point in points)

    values = column(curve.column)
    errors = column(curve.stderr)
    traces = _band(curve, values, errors) if any(errors) else []
    traces.append(_line(curve, values, errors, crowded=opening_runs >= _CROWDED_RUNS))
    for flag, symbol in _RUN_MARKERS.items():
        if any(point.get(flag) for point in points):
            marked = rounded(
                point.get(curve.column) if point.get(flag) else None for point in points
            )
            traces.append(_markers(curve, f"{flag.capitalize()} run", marked, symbol))
    references = (
        ("baseline", column(curve.baseline), "dash"),
        ("provider", column(f"{curve.column}_vendor"), "dot"),
    )
    for title, levels, dash in references:
        if any(level is not None for level in levels):
            traces.append(_reference_line(curve, title, levels, dash))
    # A click on the legend then hides the band together with its line.
    return [trace | {"legendgroup": trace.get("name", curve.name)} for trace in traces]


def _band(
    curve: Curve, values: list[float | None], errors: list[float | None]
) -> list[PlotlyObject]:
    lowest = -1 if curve.signed else 0

    def edge(z: float, fill: str) -> PlotlyObject:
        heights = (
            None if value is None else max(lowest, value + z * (error or 0))
            for value, error in zip(values, errors, strict=True)
        )
        return {
            "y": rounded(heights),
            "fill": fill,
            "fillcolor": f"{curve.colour}-band",
            "mode": "lines",
            "line": {"width": 0},
            "showlegend": False,
            "hoverinfo": "skip",
            "connectgaps": True,
        }

    return [edge(-_BAND_Z, "none"), edge(_BAND_Z, "tonexty")]


def _line(
    curve: Curve, values: list[float | None], errors: list[float | None], *, crowded: bool
) -> PlotlyObject:
    trace: PlotlyObject = {
        "name": curve.name,
        "y": values,
        "customdata": errors,
        "mode": "lines+markers",
        "line": {"color": curve.colour, "width": 1.5},
        "marker": {
            "size": 3 if crowded else 5,
            "symbol": curve.symbol,
            "maxdisplayed": _MAX_MARKERS,
        },
        "hovertemplate": "%{y:.4f} ± %{customdata:.4f}" if any(errors) else "%{y:.4f}",
    }
    # A band over a single run has no width, so that run gets an error bar.
    if len(values) == 1 and errors[0]:
        trace["error_y"] = {"array": [_BAND_Z * errors[0]], "color": curve.colour, "width": 0}
    return trace


def _markers(curve: Curve, name: str, values: list[float | None], symbol: str) -> PlotlyObject:
    return {
        "name": name,
        "y": values,
        "mode": "markers",
        "marker": {"color": "--muted", "symbol": symbol, "size": 9},
        "hovertemplate": "%{y:.4f}",
        # Of a figure's two curves, the first puts the marker in the legend for both.
        "showlegend": curve.symbol == "circle",
    }


def _reference_line(
    curve: Curve, title: str, levels: list[float | None], dash: str
) -> PlotlyObject:
    colour = curve.colour if curve.shares_figure else "--ink"
    return {
        "name": f"{curve.name} {title}" if curve.shares_figure else title.capitalize(),
        "y": levels,
        "mode": "lines",
        "line": {"color": colour, "width": 1.1, "dash": dash, "shape": "hv"},
        "hovertemplate": "%{y:.4f}",
    }
