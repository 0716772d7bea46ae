"""The kinds of panel and query that both dashboards are made of."""

from collections.abc import Iterable, Mapping
from typing import Any

from grafana_foundation_sdk.builders import (
    common,
    dashboard,
    prometheus,
    stat,
    statetimeline,
    table,
    timeseries,
)
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

# The SDK's panel builders have the same methods, but no common base class.
Panel = Any
Query = prometheus.Dataquery

DATASOURCE = options.DataSourceRef(type_val="prometheus", uid="${datasource}")
NO_RUN = "No successful run yet"
DASHED = {"custom.lineStyle": {"fill": "dash", "dash": [10, 10]}}
COLORED_TEXT = {"type": "color-text"}
COLORED_CELL = {"type": "color-background", "mode": "basic"}
WRAPPED_TEXT = {"type": "auto", "wrapText": True}


def new_dashboard(name: str, description: str, panels: Iterable[Panel]) -> dashboard.Dashboard:
    """Return a dashboard with the panels laid out from left to right, in rows 24 units wide."""
    board = (
        dashboard.Dashboard(f"ddotd / {name}")
        .uid(f"ddotd-{name.lower()}")
        .description(description)
        .tags(["ddotd"])
        .timezone("utc")
        .time("now-24h", "now")
        .refresh("1m")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .with_variable(
            dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus")
        )
    )
    for number, one_panel in enumerate(panels, start=1):
        board.with_panel(one_panel.id(number))
    return board


def label_menu(label: str, title: str, series: str) -> dashboard.QueryVariable:
    """Return a variable, named like the label, that offers its values among these series."""
    return (
        dashboard.QueryVariable(label)
        .label(title)
        .datasource(DATASOURCE)
        .query(f"label_values({series}, {label})")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.NATURAL_ASC)
    )


def latest(expression: str, legend: str | None = None) -> Query:
    """Return a query for the present values."""
    query = Query().ref_id("A").expr(expression).instant()
    return query.legend_format(legend) if legend else query


def rows(expression: str, name: str = "A") -> Query:
    """Return a query for the present values as a table, with a column for each label."""
    return latest(expression).ref_id(name).format(PromQueryFormat.TABLE)


def over_time(expression: str, legend: str, name: str = "A") -> Query:
    """Return a query for the values over the dashboard's time range."""
    return Query().ref_id(name).expr(expression).range().legend_format(legend)


def panel(builder: Panel, title: str, *queries: Query, empty: str) -> Panel:
    """Fill in what every panel has. `empty` is shown when the queries return nothing."""
    builder.title(title).datasource(DATASOURCE).targets(list(queries)).no_value(empty)
    # Grafana would otherwise show that sentence in every empty cell as well.
    return builder.override_by_regexp(".*", properties({"noValue": "–"}))


def number(title: str, query: Query, *, empty: str) -> stat.Panel:
    """Return a small panel with one figure."""
    return (
        panel(stat.Panel(), title, query, empty=empty)
        .span(4)
        .height(3)
        .color_scheme(_plain_color())
        .reduce_options(last_value())
        .graph_mode(options.BigValueGraphMode.NONE)
    )


def graph(title: str, *queries: Query, empty: str) -> timeseries.Panel:
    """Return a plot over time. Its lines are steps, since a value holds until the next run."""
    tooltip = common.VizTooltipOptions().mode(options.TooltipDisplayMode.MULTI)
    return (
        panel(timeseries.Panel(), title, *queries, empty=empty)
        .height(8)
        .decimals(3)
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.PALETTE_CLASSIC))
        .line_interpolation(options.LineInterpolation.STEP_AFTER)
        .show_points(options.VisibilityMode.NEVER)
        .axis_soft_min(0)
        .legend(legend())
        .tooltip(tooltip.sort(options.SortOrder.DESCENDING))
    )


def timeline(title: str, query: Query, *, empty: str) -> statetimeline.Panel:
    """Return a band of colours over time for each series."""
    return (
        panel(statetimeline.Panel(), title, query, empty=empty)
        .color_scheme(_plain_color())
        .merge_values(True)
        .row_height(0.8)
        .legend(legend())
    )


def table_of(title: str, *queries: Query, columns: Mapping[str, str], empty: str) -> table.Panel:
    """Return a table. See `select_columns` for `columns`."""
    builder = panel(table.Panel(), title, *queries, empty=empty).min_width(70)
    return builder.transformations([step("merge"), *select_columns(columns, queries)])


def select_columns(
    columns: Mapping[str, str], queries: Iterable[Query]
) -> list[model.DataTransformerConfig]:
    """Return the steps that keep these columns, in this order, under new titles.

    `columns` maps a label, or a query's name for its values, to the title.
    """
    names = [query.build().ref_id for query in queries]
    titles = {}
    for key, title in columns.items():
        titles[f"Value #{key}" if key in names else key] = title
        # Grafana leaves the query's name out if it is the only query with results.
        if key == names[0]:
            titles["Value"] = title
    order = {field: index for index, field in enumerate(titles)}
    return [
        step("filterFieldsByName", include={"names": list(titles)}),
        step("organize", indexByName=order, renameByName=titles),
    ]


def step(name: str, **settings: object) -> model.DataTransformerConfig:
    """Return one of Grafana's transformations."""
    return model.DataTransformerConfig(id_val=name, options=settings)


def sort_by(field: str, *, descending: bool = False) -> model.DataTransformerConfig:
    """Return the transformation that sorts the rows."""
    return step("sortBy", sort=[{"field": field, "desc": descending}])


def style(builder: Panel, styles: Mapping[str, Mapping[str, object]]) -> Panel:
    """Override Grafana's field options for the columns or series with these titles."""
    for title, settings in styles.items():
        builder.override_by_name(title, properties(settings))
    return builder


def properties(settings: Mapping[str, object]) -> list[model.DynamicConfigValue]:
    """Return field options in the form that an override takes."""
    return [model.DynamicConfigValue(id_val=name, value=value) for name, value in settings.items()]


def fixed_color(color: str) -> dict[str, object]:
    """Return the field option that gives a series one colour."""
    return {"color": {"mode": "fixed", "fixedColor": color}}


def thresholds(colors: Mapping[float | None, str]) -> dashboard.ThresholdsConfig:
    """Return colours by the value from which they apply. None stands for the lowest."""
    steps = [model.Threshold(value=value, color=color) for value, color in colors.items()]
    return dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps)


def color_by_value(builder: Panel, colors: Mapping[float | None, str]) -> Panel:
    """Colour a panel's values by `thresholds`."""
    scheme = dashboard.FieldColor().mode(model.FieldColorModeId.THRESHOLDS)
    return builder.color_scheme(scheme).thresholds(thresholds(colors))


def words(meanings: Mapping[Any, tuple[str, str]]) -> list[model.ValueMapping]:
    """Return the mapping that shows each value as a word in a colour."""
    results = {
        str(value): model.ValueMappingResult(text=text, color=color)
        for value, (text, color) in meanings.items()
    }
    return [model.ValueMap(options=results)]


def legend() -> common.VizLegendOptions:
    """Return a legend below the plot."""
    return common.VizLegendOptions().show_legend(True).placement(options.LegendPlacement.BOTTOM)


def last_value() -> common.ReduceDataOptions:
    """Return the option that reduces a series to its latest value."""
    return common.ReduceDataOptions().calcs(["lastNotNull"])


def _plain_color() -> dashboard.FieldColor:
    return dashboard.FieldColor().mode(model.FieldColorModeId.FIXED).fixed_color("text")
