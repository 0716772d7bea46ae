"""Figures that show a cause: the evidence for a diagnosis, and clouds of raw IQ points."""

from html import escape
from itertools import cycle

import numpy as np

from ....monitors.core.qubits import Label
from ....monitors.core.recording import IqPoints, Recording
from ....monitors.diagnosis.diagnosis import Evidence
from .plotting import Figure, PlotlyObject, axis, figure, rounded

_COLOURS = ("--blue", "--orange", "--purple", "--muted")
_MAX_POINTS_PER_CLOUD = 400
# Enough for any chart, whatever unit the instrument uses.
_SIGNIFICANT_DIGITS = 5


def evidence_figure(evidence: Evidence) -> Figure:
    """Draw the chart that comes with a diagnosis."""
    # The text may hold the name of a feed line, which Plotly must not read as markup.
    x = [escape(value) if isinstance(value, str) else value for value in evidence.x]
    traces = []
    for series, colour in zip(evidence.series, cycle(_COLOURS)):
        trace: PlotlyObject = {
            "name": escape(series.name),
            "x": x,
            "y": rounded(series.y),
            "marker": {"color": colour},
            "hovertemplate": "%{y:.4~g}",
        }
        if evidence.style == "bars":
            trace["type"] = "bar"
        else:
            trace |= {
                "mode": "lines+markers",
                "marker": {"color": colour, "size": 4},
                "connectgaps": True,
            }
        traces.append(trace)
    has_categories = any(isinstance(value, str) for value in x)
    return figure(
        traces,
        x=axis(escape(evidence.x_title), type="category" if has_categories else "linear"),
        y=axis(escape(evidence.y_title), rangemode="tozero"),
        hovermode="x unified",
        showlegend=len(traces) > 1,
    )


def qubit_clouds(recording: Recording, qubit: Label) -> Figure | None:
    """A qubit's IQ points when prepared in 0 and in 1. None if the recording has none for it."""
    if recording.iq_sample is None or qubit not in recording.qubits:
        return None
    [column] = recording.positions([qubit])
    points = recording.iq_sample[:, :, column]
    prepared = recording.prepared[:, column]
    return _iq_figure(
        [
            _cloud(points[prepared == state], f"Prepared in {state}", _COLOURS[state], "circle")
            for state in (0, 1)
        ]
    )


def pair_clouds(recording: Recording, source: Label, target: Label) -> Figure | None:
    """The target's two clouds, each with the source in 0 and in 1.

    Cross-talk shows as a shift between the two colours. None if the recording has no IQ points
    for the pair.
    """
    if recording.iq_sample is None or not {source, target} <= set(recording.qubits):
        return None
    source_column, target_column = recording.positions([source, target])
    points = recording.iq_sample[:, :, target_column]
    clouds = []
    for target_state, symbol in enumerate(("circle", "diamond")):
        for source_state in (0, 1):
            circuits = (recording.prepared[:, source_column] == source_state) & (
                recording.prepared[:, target_column] == target_state
            )
            name = f"Target {target_state}, source {source_state}"
            clouds.append(_cloud(points[circuits], name, _COLOURS[source_state], symbol))
    return _iq_figure(clouds)


def _cloud(points: IqPoints, name: str, colour: str, symbol: str) -> list[PlotlyObject]:
    """Two traces: an evenly spaced sample of the points, and a larger marker at their centre."""
    points = points.ravel()
    if not points.size:
        return []
    count = min(points.size, _MAX_POINTS_PER_CLOUD)
    sample = points[np.linspace(0, points.size - 1, count).astype(int)]
    # The median stays in the main cloud when some shots have decayed into the other one.
    centre = np.array([complex(np.median(points.real), np.median(points.imag))])
    shared = {"name": name, "legendgroup": name, "mode": "markers"}
    marker = {"color": colour, "symbol": symbol}
    return [
        shared
        | _coordinates(sample)
        | {
            "marker": marker | {"size": 4, "opacity": 0.35},
            "showlegend": False,
            "hoverinfo": "skip",
        },
        shared
        | _coordinates(centre)
        | {"marker": marker | {"size": 12, "line": {"color": "--ink", "width": 1.5}}, "zorder": 1},
    ]


def _coordinates(points: IqPoints) -> PlotlyObject:
    def shortened(values: list[float]) -> list[float]:
        return [float(f"{value:.{_SIGNIFICANT_DIGITS}g}") for value in values]

    return {"x": shortened(points.real.tolist()), "y": shortened(points.imag.tolist())}


def _iq_figure(clouds: list[list[PlotlyObject]]) -> Figure | None:
    traces = [trace for cloud in clouds for trace in cloud]
    if not traces:
        return None
    # Equal scales keep round clouds round.
    return figure(traces, x=axis("I", zeroline=False), y=axis("Q", zeroline=False, scaleanchor="x"))
