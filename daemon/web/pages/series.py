"""Histories as figures: each run's value with its error band, the baseline and the alerts."""

from bisect import bisect_left
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from ....monitors.core.times import parse_time
from ....monitors.drift.findings import Subject
from .figures import ERRORS, axis, figure, rounded, upright
from .subjects import KINDS, Json, subject_of

# A year of hourly runs is drawn in full.
_MOST_POINTS = 10_000
# A chart opens on this many runs, since in a year of them a fresh change is one pixel wide.
_OPENING_RUNS = 168
_RUNS_AROUND_CHANGE = 36
_BAND_ERRORS = 1.96

# By kind: the columns of the value, its error and its baseline, then its name and colour.
_CURVES = {
    "crosstalk": [("strength", "stderr", "baseline", "Strength", "--orange")],
    "joint_flips": [
        ("joint_flips", "joint_flips_stderr", "joint_flips_baseline", "Covariance", "--purple")
    ],
    "readout": [(c, f"{c}_stderr", f"{c}_baseline", name, hue) for c, name, hue, _ in ERRORS],
    "coherence": [("coherence", "", "", "Coherence", "--purple")],
}


def history(
    subject: Subject, rows: list[Json], alerts: Sequence[Json] = (), change: Json | None = None
) -> Json | None:
    """It opens on the latest runs, or on one of an alert's changes, with before and after."""
    curves = _CURVES[subject.kind]
    columns = [column for column, *_ in curves]
    if not any(row.get(column) is not None for row in rows for column in columns):
        return None
    window, since = rows[-_OPENING_RUNS:], parse_time(change["since"]) if change else None
    if since:
        onset = bisect_left(rows, since, key=lambda row: row["started_at"])
        window = rows[max(0, onset - _RUNS_AROUND_CHANGE) : onset + _RUNS_AROUND_CHANGE]
    shown = _thinned(rows, columns, window)
    start = shown.index(window[0])
    opening = slice(start, start + len(window))
    data = [trace for curve in curves for trace in _traces(shown, opening, *curve)]
    sizes = [0, *(value or 0 for trace in data for value in trace["y"][opening])]

    named = [alert for alert in alerts if subject in map(subject_of, alert["changes"])]
    fired = [parse_time(alert["fired_at"]) for alert in named]
    shapes = [upright(_clock(t), "--alarm", "dot") for t in fired if t >= rows[0]["started_at"]]
    notes: list[Json] = []
    first, last = window[0]["started_at"], window[-1]["started_at"]
    margin = (last - first) / 30 or timedelta(hours=1)
    first, last = first - margin, last + margin
    if change and since and first < since < last:
        shapes.append(upright(_clock(since), "--muted", "solid", "Change began"))
        # The bound in a coherence alert is not the quantity that is charted.
        sides = () if subject.kind == "coherence" else (("before", first), ("after", last))
        for side, end in sides:
            # An effect that has reversed is negative, but strengths have no sign.
            sizes.append(abs(change[side]) if subject.kind == "crosstalk" else change[side])
            shapes.append(_level(sizes[-1], since, end))
            notes.append(_level_note(f"{side} {change[side]:z.3f}", sizes[-1], since, end))
        # Room for a label beside a change that has only just begun.
        last = max(last, since + (since - first) / 2)

    x = axis("Time (UTC)", type="date", tickangle=0, range=[_clock(first), _clock(last)])
    heights = [1.1 * min(sizes), 1.1 * max(*sizes, 0.001)]
    y = axis(KINDS[subject.kind], rangemode="tozero", range=heights)
    built = figure(data, x, y, shapes=shapes, annotations=notes, hovermode="x unified")
    return built | {"x": [_clock(row["started_at"]) for row in shown], "of": len(rows)}


def _traces(
    rows: list[Json], opening: slice, column: str, error: str, baseline: str, name: str, colour: str
) -> list[Json]:
    values, errors, levels, vendor = (
        rounded([row.get(key) for row in rows])
        for key in (column, error, baseline, f"{column}_vendor")
    )
    # Only a covariance can be negative.
    floor = -1 if column == "joint_flips" else 0
    traces = _band(values, errors, floor, colour) if any(errors) else []
    curve = {
        "name": name,
        "y": values,
        "customdata": errors,
        "mode": "lines+markers",
        "line": {"color": colour, "width": 1.5},
        "marker": {
            "size": 5 if len(values[opening]) < _OPENING_RUNS / 2 else 3,
            "symbol": "diamond" if column == "p0_given_1" else "circle",
            "maxdisplayed": 2 * _OPENING_RUNS,
        },
        "hovertemplate": "%{y:.4f}" + " ± %{customdata:.4f}" * any(errors),
    }
    if len(rows) == 1 and errors[0]:
        curve["error_y"] = {"array": [_BAND_ERRORS * errors[0]], "color": colour, "width": 0}
    traces.append(curve)
    alone = all(column != readout_column for readout_column, *_ in ERRORS)
    for title, steps, dash in (("baseline", levels, "dash"), ("provider", vendor, "dot")):
        if any(step is not None for step in steps):
            line = {"color": "--ink" if alone else colour, "width": 1.1, "dash": dash}
            traces.append(
                {
                    "name": title.capitalize() if alone else f"{name} {title}",
                    "y": steps,
                    "mode": "lines",
                    "line": line | {"shape": "hv"},
                    "hovertemplate": "%{y:.4f}",
                }
            )
    return [trace | {"legendgroup": trace.get("name", name)} for trace in traces]


def _band(
    values: list[float | None], errors: list[float | None], floor: float, colour: str
) -> list[Json]:
    style = {"mode": "lines", "line": {"width": 0}, "fillcolor": f"{colour}-band"}
    quiet = {"showlegend": False, "hoverinfo": "skip", "connectgaps": True}
    edges = []
    for sign, fill in ((-1, "none"), (1, "tonexty")):
        edge = [
            None if value is None else max(floor, value + sign * _BAND_ERRORS * (error or 0))
            for value, error in zip(values, errors, strict=True)
        ]
        edges.append({"y": rounded(edge), "fill": fill} | style | quiet)
    return edges


def _thinned(rows: list[Json], columns: list[str], window: list[Json]) -> list[Json]:
    """Keep the window, the newest runs, and the highest and lowest of each stretch of the rest."""
    if len(rows) <= _MOST_POINTS:
        return rows
    kept = {row["run"] for row in (rows[0], *window, *rows[-_MOST_POINTS // 4 :])}
    step = -(-len(rows) * 4 * len(columns) // _MOST_POINTS)
    for start in range(0, len(rows), step):
        for column in columns:
            stretch = rows[start : start + step]
            if known := [(r[column], r["run"]) for r in stretch if r[column] is not None]:
                kept |= {min(known)[1], max(known)[1]}
    return [row for row in rows if row["run"] in kept]


def _level(height: float, since: datetime, end: datetime) -> Json:
    place = {"x0": _clock(since), "x1": _clock(end), "y0": height, "y1": height}
    return {"type": "line", **place, "line": {"color": "--muted", "width": 1}}


def _level_note(text: str, height: float, since: datetime, end: datetime) -> Json:
    """It stands across the onset from its level, where the curve is not."""
    anchor, shift = ("left", 8) if end < since else ("right", -12)
    place = {"x": _clock(since), "y": height, "xanchor": anchor, "xshift": shift}
    style = {"showarrow": False, "font": {"color": "--ink"}, "bgcolor": "--card"}
    return {"text": f"<b>{text}</b>"} | style | place


def _clock(time: datetime) -> str:
    """Plotly ignores time zones, and would show a number in the reader's."""
    return time.astimezone(UTC).isoformat(" ", "milliseconds").removesuffix("+00:00")
