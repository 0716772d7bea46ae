"""The parts that figures are made of, in the JSON that plotly.js reads.

A colour written `--name` is looked up in the style sheet by static/charts.js. Plotly reads markup
in text, so a figure may hold qubit labels, whose characters are restricted, but no other text of
a user's.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple, NotRequired, TypedDict

# A trace, an axis or a shape. Their keys are Plotly's, and are in its reference.
PlotlyObject = dict[str, Any]

# Values that span more than this factor get a logarithmic axis.
_WIDE_RANGE = 30
# Beyond this factor, a logarithmic axis has ticks at powers of ten only.
_RANGE_OF_FINE_TICKS = 2000


class Figure(TypedDict):
    """A chart for static/charts.js."""

    data: list[PlotlyObject]
    layout: PlotlyObject
    x: NotRequired[list[str]]
    """The x values of every trace that has none of its own. Sharing them keeps pages small."""
    note: NotRequired[str]
    """A sentence for the caption, if the figure leaves something out."""


class ErrorStyle(NamedTuple):
    """How one of a qubit's two errors is drawn, the same in every figure."""

    column: str
    name: str
    colour: str
    symbol: str


ERROR_STYLES = (
    ErrorStyle("p1_given_0", "P(1|0)", "--blue", "circle"),
    ErrorStyle("p0_given_1", "P(0|1)", "--orange", "diamond"),
)


def figure(data: list[PlotlyObject], x: PlotlyObject, y: PlotlyObject, **layout: object) -> Figure:
    """A figure of these traces on these axes, with any further layout settings."""
    return {"data": data, "layout": {"xaxis": x, "yaxis": y, **layout}}


def axis(title: str, **settings: object) -> PlotlyObject:
    return {"title": {"text": title}, **settings}


def log_axis(title: str, low: float, high: float) -> PlotlyObject:
    """A logarithmic axis for values from `low` to `high`."""
    steps = (1, 2, 5) if high < _RANGE_OF_FINE_TICKS * low else (1,)
    ticks = [float(f"{step}e{power}") for power in range(-7, 8) for step in steps]
    # Plotly's own labels would show 0.02 as a bare 2.
    labels = [f"{tick:,.7f}".rstrip("0").rstrip(".") for tick in ticks]
    return axis(title, type="log", tickvals=ticks, ticktext=labels)


def size_axis(title: str, values: list[float]) -> PlotlyObject:
    """An axis from zero, or a logarithmic one if a few large values would flatten the rest."""
    if values and min(values) > 0 and max(values) > _WIDE_RANGE * min(values):
        return log_axis(title, min(values), max(values))
    return axis(title, rangemode="tozero")


def vertical_line(x: float | str, colour: str, dash: str, name: str = "") -> PlotlyObject:
    """A line over the figure's whole height. With a `name`, it is in the legend."""
    place = {"x0": x, "x1": x, "y0": 0, "y1": 1, "yref": "paper"}
    line = {"color": colour, "width": 1.2, "dash": dash}
    return {"type": "line", **place, "line": line, "name": name, "showlegend": bool(name)}


def rounded(values: Iterable[float | None]) -> list[float | None]:
    """The values without digits that no chart could show, to keep pages small."""
    return [None if value is None else round(value, 6) for value in values]
