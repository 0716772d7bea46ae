"""Figures of a history: each run's value with its error band, the baseline and the alerts."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from math import ceil
from typing import Any

from ....alerts.alert import AlertJson, ChangeJson
from ....monitors.core.times import parse_time
from ....monitors.drift.findings import Subject
from .curves import CURVES, Curve, curve_traces
from .plotting import Figure, PlotlyObject, axis, figure, vertical_line
from .subjects import KIND_TITLES, subject_of

# A `PairPoint` or a `QubitPoint`. Curves name the columns that they read from it.
Point = Mapping[str, Any]

# Enough to draw a year of hourly runs in full.
_MAX_POINTS = 10_000
# A chart opens on this many runs, since in a year of them a fresh change is one pixel wide.
_OPENING_RUNS = 168
_RUNS_AROUND_CHANGE = 36


def history_figure(
    subject: Subject,
    points: Sequence[Point],
    alerts: Sequence[AlertJson] = (),
    change: ChangeJson | None = None,
    *,
    curves: Sequence[Curve] = (),
    title: str = "",
) -> Figure | None:
    """Draw a subject's `points`, which are oldest first. Returns None if none has a value for it.

    Those `alerts` that name the subject are marked. The chart opens on the latest runs or, given
    one of an alert's changes, on the start of that change, with the levels before and after.
    `curves` and the axis's `title` default to those of the subject's kind.
    """
    curves = curves or CURVES.get(subject.kind, ())
    if not any(point.get(curve.column) is not None for point in points for curve in curves):
        return None
    onset = parse_time(change["since"]) if change else None
    window = _opening_window(points, onset)
    shown = _thin_out(points, curves, keep=window)
    traces = [trace for curve in curves for trace in curve_traces(curve, shown, len(window))]

    first = shown.index(window[0])
    heights = [y or 0 for trace in traces for y in trace["y"][first : first + len(window)]]
    start, end = _time_range(window)
    shapes = _alert_lines(subject, alerts, since=points[0]["started_at"])
    labels = []
    if change and onset and start < onset < end:
        shapes.append(vertical_line(_plotly_time(onset), "--muted", "solid", "Change began"))
        for text, height, edge in _levels(subject, change, start, end):
            heights.append(height)
            shapes.append(_level_line(height, onset, edge))
            labels.append(_level_label(text, height, onset, edge))
        # A change that has only just begun needs room for its label.
        end = max(end, onset + (onset - start) / 2)

    time_range = [_plotly_time(start), _plotly_time(end)]
    height_range = [1.1 * min(0, *heights), 1.1 * max(0.001, *heights)]
    built = figure(
        traces,
        x=axis("Time (UTC)", type="date", tickangle=0, range=time_range),
        y=axis(title or KIND_TITLES[subject.kind], rangemode="tozero", range=height_range),
        shapes=shapes,
        annotations=labels,
        hovermode="x unified",
    )
    built["x"] = [_plotly_time(point["started_at"]) for point in shown]
    if len(shown) < len(points):
        built["note"] = f"Of {len(points):,} runs, older ones are thinned to their highs and lows."
    return built


def _opening_window(points: Sequence[Point], onset: datetime | None) -> Sequence[Point]:
    if onset is None:
        return points[-_OPENING_RUNS:]
    index = bisect_left(points, onset, key=lambda point: point["started_at"])
    return points[max(0, index - _RUNS_AROUND_CHANGE) : index + _RUNS_AROUND_CHANGE]


def _time_range(window: Sequence[Point]) -> tuple[datetime, datetime]:
    first = window[0]["started_at"]
    last = window[-1]["started_at"]
    margin = (last - first) / 30 or timedelta(hours=1)
    return first - margin, last + margin


def _thin_out(
    points: Sequence[Point], curves: Sequence[Curve], keep: Sequence[Point]
) -> Sequence[Point]:
    """Min-max decimation, which keeps spikes. The newest points and `keep` all stay."""
    if len(points) <= _MAX_POINTS:
        return points
    kept_runs = {point["run"] for point in (points[0], *keep, *points[-_MAX_POINTS // 4 :])}
    # Split the history into stretches, and keep each curve's lowest and highest point in each.
    # The number of stretches is chosen so that those points make up half of _MAX_POINTS.
    stretches = _MAX_POINTS // 2 // (2 * len(curves))
    stretch_length = ceil(len(points) / stretches)
    for start in range(0, len(points), stretch_length):
        stretch = points[start : start + stretch_length]
        for curve in curves:
            values = [(p[curve.column], p["run"]) for p in stretch if p[curve.column] is not None]
            if values:
                kept_runs |= {min(values)[1], max(values)[1]}
    return [point for point in points if point["run"] in kept_runs]


def _alert_lines(
    subject: Subject, alerts: Sequence[AlertJson], since: datetime
) -> list[PlotlyObject]:
    times = [parse_time(alert["fired_at"]) for alert in alerts if _is_about(alert, subject)]
    return [vertical_line(_plotly_time(time), "--alarm", "dot") for time in times if time >= since]


def _is_about(alert: AlertJson, subject: Subject) -> bool:
    """Whether the alert reports a change of the subject, or a fault on its qubit."""
    faulty = {qubit for diagnosis in alert["diagnoses"] for qubit in diagnosis["qubits"]}
    is_faulty = subject.kind == "readout" and subject.qubits[0] in faulty
    return is_faulty or subject in map(subject_of, alert["changes"])


def _levels(
    subject: Subject, change: ChangeJson, start: datetime, end: datetime
) -> list[tuple[str, float, datetime]]:
    """For before and after: a label, the level's height, and the edge that its line runs to."""
    if subject.kind == "coherence":
        # Its alert quotes a lower bound, which is not the quantity that is charted.
        return []
    levels = []
    for side, edge in (("before", start), ("after", end)):
        value = change[side]
        if value is None:
            continue
        # An effect that has reversed is negative, but the charted strength has no sign.
        height = abs(value) if subject.kind == "crosstalk" else value
        levels.append((f"{side} {value:z.3f}", height, edge))
    return levels


def _level_line(height: float, onset: datetime, edge: datetime) -> PlotlyObject:
    place = {"x0": _plotly_time(onset), "x1": _plotly_time(edge), "y0": height, "y1": height}
    return {"type": "line", **place, "line": {"color": "--muted", "width": 1}}


def _level_label(text: str, height: float, onset: datetime, edge: datetime) -> PlotlyObject:
    """The label goes on the other side of the onset from its line, where the curve is not."""
    is_before = edge < onset
    return {
        "text": f"<b>{text}</b>",
        "x": _plotly_time(onset),
        "y": height,
        "xanchor": "left" if is_before else "right",
        "xshift": 8 if is_before else -12,
        "showarrow": False,
        "font": {"color": "--ink"},
        "bgcolor": "--card",
    }


def _plotly_time(time: datetime) -> str:
    """UTC as text. Plotly ignores offsets, and would show a number in the reader's time zone."""
    return time.astimezone(UTC).isoformat(" ", "milliseconds").removesuffix("+00:00")
