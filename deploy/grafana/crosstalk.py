"""The device dashboard's panels about pairs, joint flips and clusters."""

from grafana_foundation_sdk.builders import nodegraph, table
from grafana_foundation_sdk.models import common as options

from .panels import (
    COLORED_CELL,
    DASHED,
    NO_RUN,
    Panel,
    color_by_value,
    fixed_color,
    graph,
    over_time,
    panel,
    rows,
    sort_by,
    step,
    style,
    table_of,
    timeline,
    words,
)
from .promql import device_metric, edges, set_label, with_order

NO_PAIRS = "No pair is tracked. That is good news, unless there has been no run yet."
NO_JOINT_FLIPS = "No joint flips are tracked. That is good news, unless there has been no run yet."


def crosstalk_panels() -> list[Panel]:
    """Return the panels, in the order in which they fill whole rows."""
    return [
        _crosstalk_graph(),
        _crosstalk_matrix(),
        _cluster_membership(),
        *_pair_panels(),
        *_joint_flip_panels(),
    ]


def _crosstalk_graph() -> Panel:
    fields = ["id", "title", "subtitle", "mainstat", "source", "target", "thickness"]
    as_number = {"targetField": "thickness", "destinationType": "number"}
    queries = [rows(_graph_nodes(), "nodes"), rows(_graph_edges(), "edges")]
    return (
        panel(nodegraph.Panel(), "Cross-talk graph", *queries, empty=NO_PAIRS)
        .description(
            "A solid arrow runs from the source to the qubit whose readout it disturbs. A dashed "
            "one marks joint flips, and its direction means nothing. Thicker is stronger; point at "
            "an arrow for its strength. Qubits without a tracked pair are left out."
        )
        .with_transformation(
            step("filterFieldsByName", include={"names": [*fields, "strokedasharray"]})
        )
        .with_transformation(step("convertFieldType", conversions=[as_number]))
        .height(13)
    )


def _graph_nodes() -> str:
    members = set_label(
        device_metric("cluster_member", role="member"), "title", "cluster $1", "cluster"
    )
    places = [
        (members, "qubit"),
        (device_metric("crosstalk_strength_ratio"), "source"),
        (device_metric("crosstalk_strength_ratio"), "target"),
        (device_metric("joint_flips_strength_ratio"), "first"),
        (device_metric("joint_flips_strength_ratio"), "second"),
    ]
    qubits = " or on (id) ".join(set_label(series, "id", "$1", label) for series, label in places)
    nodes = set_label(f"group by (id, title) ({qubits})", "mainstat", "$1", "id")
    # This panel type has no text for an empty result, so a lone node says it instead.
    good_news = _note(device_metric("qubits"), "No tracked pairs", "That is good news")
    missing = _note(device_metric("device_info"), "Nothing to show", NO_RUN)
    return f"{nodes} or on () {good_news} or on () {missing}"


def _note(if_present: str, title: str, subtitle: str) -> str:
    node = set_label(f"group({if_present})", "id", "note")
    return set_label(set_label(node, "title", title), "subtitle", subtitle)


def _graph_edges() -> str:
    pairs = edges(device_metric("crosstalk_strength_ratio"), "source, target")
    joint_flips = edges(device_metric("joint_flips_strength_ratio"), "first, second")
    joint_flips = set_label(joint_flips, "source", "$1", "first")
    joint_flips = set_label(joint_flips, "target", "$1", "second")
    joint_flips = set_label(joint_flips, "strokedasharray", "4")
    both = f"{pairs} or {joint_flips}"
    return f'label_join({both}, "id", " ", "source", "target", "strokedasharray")'


def _crosstalk_matrix() -> Panel:
    # Grafana orders the matrix's rows and columns by first appearance. So each source appears
    # first, in order, in a spare column that is then dropped. The real cells follow by target.
    spare = "(spare)"
    strengths = device_metric("crosstalk_strength_ratio")
    sources = set_label(f"max by (source) ({strengths})", "target", spare)
    cells = f"max by (source, target) ({strengths})"
    query = f"{with_order(sources, 'source', 'a ')} or {with_order(cells, 'target', 'b ')}"
    to_matrix = step(
        "groupingToMatrix",
        rowField="source",
        columnField="target",
        valueField="Value",
        emptyValue="null",
    )
    shades = {None: "transparent", 0: "#c6dbef", 0.02: "#9ecae1", 0.04: "#4292c6", 0.08: "#08519c"}
    matrix = (
        panel(table.Panel(), "Cross-talk matrix", rows(query), empty=NO_PAIRS)
        .description("Rows are sources and columns are targets. ddotd's own page has every pair.")
        .with_transformation(sort_by("order"))
        .with_transformation(to_matrix)
        .with_transformation(step("filterFieldsByName", exclude={"names": [spare]}))
        .height(13)
        .decimals(3)
        .min_width(60)
        .align(options.FieldTextAlignment.CENTER)
        .cell_options(COLORED_CELL)
    )
    # Without the unit `string`, Grafana would show the label 3 as 3.000.
    labels = {"unit": "string", "custom.width": 120, "custom.cellOptions": {"type": "auto"}}
    return style(color_by_value(matrix, shades), {"source\\target": labels})


def _cluster_membership() -> Panel:
    members = device_metric("cluster_member", role="member")
    neighbours = device_metric("cluster_member", role="neighbour")
    roles = f"max by (cluster, qubit) (2 * {members} or {neighbours})"
    query = over_time(roles, "cluster {{cluster}}: qubit {{qubit}}")
    empty = "No qubit was in a cluster. That is good news, unless there has been no run yet."
    return (
        timeline("Cluster membership", query, empty=empty)
        .description("A neighbour disturbs the cluster from outside.")
        .mappings(words({2: ("member", "blue"), 1: ("neighbour", "yellow")}))
        .per_page(24)
        .span(24)
        .height(10)
    )


def _strength_table(title: str, kind: str, ends: tuple[str, str], empty: str) -> Panel:
    figures = {"strength": "Strength", "stderr": "Std. error", "baseline": "Baseline"}
    queries = [
        rows(f"max by ({', '.join(ends)}) ({device_metric(f'{kind}_{figure}_ratio')})", figure)
        for figure in figures
    ]
    columns = {label: label.title() for label in ends} | figures
    builder = table_of(title, *queries, columns=columns, empty=empty).span(8).height(8)
    builder.with_transformation(sort_by("Strength", descending=True))
    decimals = {"Strength": 3, "Std. error": 4, "Baseline": 3}
    return style(builder, {column: {"decimals": count} for column, count in decimals.items()})


def _pair_panels() -> list[Panel]:
    link = {
        "title": "Show this pair",
        "url": "/d/ddotd-device?var-source=${__data.fields.source}"
        "&var-target=${__data.fields.target}&${datasource:queryparam}&${instance:queryparam}"
        "&${device:queryparam}&${qubit:queryparam}&${__url_time_range}",
    }
    tracked = _strength_table("Tracked pairs", "crosstalk", ("source", "target"), NO_PAIRS)
    tracked.description("A strength opens that pair in the next panel.")
    strengths = over_time(device_metric("crosstalk_strength_ratio"), "{{source}}→{{target}}")
    return [
        style(tracked, {"Strength": {"links": [link]}}),
        _chosen_pair(),
        graph("Strength of every tracked pair", strengths, empty=NO_PAIRS)
        .description("How far preparing the source in 1 rather than 0 moves the target's error.")
        .span(8),
    ]


def _chosen_pair() -> Panel:
    strength, stderr, baseline = (
        device_metric(f"crosstalk_{figure}_ratio", source="$source", target="$target")
        for figure in ("strength", "stderr", "baseline")
    )
    lines = {
        "strength": strength,
        "upper": f"{strength} + 2 * {stderr}",
        "lower": f"{strength} - 2 * {stderr}",
        "baseline": baseline,
    }
    queries = [over_time(expression, name, name) for name, expression in lines.items()]
    builder = graph("Pair $source→$target", *queries, empty=NO_PAIRS).span(8)
    builder.description("The band is two standard errors either way.")
    hidden = {"legend": True, "tooltip": False, "viz": False}
    band_edge = fixed_color("blue") | {"custom.lineWidth": 0, "custom.hideFrom": hidden}
    styles = {
        "strength": fixed_color("blue") | {"custom.lineWidth": 2},
        "upper": band_edge | {"custom.fillBelowTo": "lower", "custom.fillOpacity": 20},
        "lower": band_edge,
        "baseline": fixed_color("orange") | DASHED,
    }
    return style(builder, styles)


def _joint_flip_panels() -> list[Panel]:
    strengths = over_time(device_metric("joint_flips_strength_ratio"), "{{first}} and {{second}}")
    return [
        _strength_table(
            "Tracked joint flips", "joint_flips", ("first", "second"), NO_JOINT_FLIPS
        ).description("Qubits that are misread in the same shot more often than by chance."),
        graph("Strength of joint flips", strengths, empty=NO_JOINT_FLIPS)
        .description("The covariance of two qubits' flips within a circuit.")
        .span(16),
    ]
