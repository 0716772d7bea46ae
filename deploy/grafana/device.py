"""The dashboard of one device."""

from typing import Any

from grafana_foundation_sdk.builders import barchart, common, dashboard
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as model

from . import health
from .crosstalk import crosstalk_panels
from .panels import (
    DASHED,
    DATASOURCE,
    NO_RUN,
    Panel,
    color_by_value,
    fixed_color,
    graph,
    label_menu,
    latest,
    legend,
    new_dashboard,
    number,
    over_time,
    panel,
    rows,
    select_columns,
    sort_by,
    step,
    style,
)
from .promql import DEVICE_SCOPE, device_metric, with_order

# By default the SDK hides links and annotation switches in a menu.
IN_VIEW: Any = None
ERROR_NAMES = {0: "P(1|0)", 1: "P(0|1)"}


def device_dashboard() -> dashboard.Dashboard:
    """Return the dashboard: first the device's health, then its pairs, qubits and runs."""
    panels = [
        *_headline_figures(),
        health.alerts_table(DEVICE_SCOPE),
        health.diagnoses_table(DEVICE_SCOPE),
        *crosstalk_panels(),
        _readout_bars(prepared=0),
        _readout_bars(prepared=1),
        _qubit_history(),
        *_run_panels(),
    ]
    strength = "crosstalk_strength_ratio"
    fleet_link = (
        dashboard.DashboardLink("Fleet")
        .type(model.DashboardLinkType.LINK)
        .url("/d/ddotd-fleet?${datasource:queryparam}")
        .keep_time(True)
        .placement(IN_VIEW)
    )
    return (
        new_dashboard("Device", "One device's faults, cross-talk and readout errors.", panels)
        .link(fleet_link)
        .with_variable(label_menu("instance", "Site", "ddot_device_info"))
        .with_variable(label_menu("device", "Device", 'ddot_device_info{instance="$instance"}'))
        .with_variable(label_menu("source", "Source", device_metric(strength)))
        .with_variable(label_menu("target", "Target", device_metric(strength, source="$source")))
        .with_variable(label_menu("qubit", "Qubit", device_metric("readout_error_ratio")))
        .annotations(_annotations())
    )


def _annotations() -> list[dashboard.AnnotationQuery]:
    def marks(name: str, color: str, expression: str) -> dashboard.AnnotationQuery:
        query = dashboard.AnnotationQuery().name(name).icon_color(color).expr(expression)
        return query.datasource(DATASOURCE).step("1m").placement(IN_VIEW)

    alerts = health.with_alert_text(device_metric("alert_firing", origin="live"), DEVICE_SCOPE)
    return [
        marks("Alerts", "red", alerts)
        .title_format("{{alert}}")
        .text_format("{{summary}}")
        .tag_keys("severity"),
        marks("Calibrations", "purple", f"1000 * {device_metric('calibration_timestamp_seconds')}")
        .title_format("Calibration")
        .text_format("The provider calibrated {{device}}.")
        .use_value_for_time(True),
    ]


def _headline_figures() -> list[Panel]:
    def age(title: str, timestamp: str, empty: str) -> Panel:
        figure = number(title, latest(f"time() - {device_metric(timestamp)}"), empty=empty)
        return figure.unit("s").decimals(0)

    state = number(
        "State", latest(f"max({health.state_number(DEVICE_SCOPE)})"), empty="Daemon down"
    )
    budget = number("Budget used", latest(health.budget_used(DEVICE_SCOPE)), empty="No budget")
    budget.description(health.BUDGET_DESCRIPTION).unit("percentunit").decimals(0)
    return [
        state.mappings(health.STATE_WORDS),
        age("Since success", "last_success_timestamp_seconds", NO_RUN),
        age("Since calibration", "calibration_timestamp_seconds", "Not reported"),
        number("Qubits", latest(device_metric("qubits")), empty=NO_RUN),
        number("Clusters", latest(device_metric("clusters")), empty=NO_RUN),
        color_by_value(budget, health.BUDGET_COLORS),
    ]


def _readout_bars(prepared: int) -> Panel:
    sources = {"measured": "readout_error_ratio", "vendor": "vendor_readout_error_ratio"}
    queries = [
        rows(
            with_order(f"max by (qubit) ({device_metric(name, prepared=prepared)})", "qubit"),
            source,
        )
        for source, name in sources.items()
    ]
    columns = select_columns({name: name for name in ("qubit", *sources)}, queries)
    title = f"Readout error {ERROR_NAMES[prepared]} by qubit"
    bars = (
        panel(barchart.Panel(), title, *queries, empty=NO_RUN)
        .description("The latest figures, beside the vendor's where the provider gives them.")
        .transformations([step("merge"), sort_by("order"), *columns])
        .span(24)
        .height(7)
        .decimals(3)
        .min(0)
        .x_field("qubit")
        .x_tick_label_spacing(20)
        .orientation(options.VizOrientation.VERTICAL)
        .show_value(options.VisibilityMode.NEVER)
        .line_width(0)
        .fill_opacity(100)
        .legend(legend())
        .tooltip(common.VizTooltipOptions().mode(options.TooltipDisplayMode.MULTI))
    )
    colors = {"measured": fixed_color("blue"), "vendor": fixed_color("orange")}
    return style(bars, colors | {"qubit": {"unit": "string"}})


def _qubit_history() -> Panel:
    queries = []
    styles = {}
    for prepared, color in enumerate(("blue", "orange")):
        name = ERROR_NAMES[prepared]
        measured = device_metric("readout_error_ratio", qubit="$qubit", prepared=prepared)
        vendor = device_metric("vendor_readout_error_ratio", qubit="$qubit", prepared=prepared)
        queries.append(over_time(measured, name, f"measured{prepared}"))
        queries.append(over_time(vendor, f"vendor's {name}", f"vendor{prepared}"))
        styles[name] = fixed_color(color)
        styles[f"vendor's {name}"] = fixed_color(color) | DASHED
    builder = graph("Readout errors of qubit $qubit", *queries, empty=NO_RUN)
    return style(builder.description("Choose the qubit at the top of the page."), styles)


def _run_panels() -> list[Panel]:
    sizes = over_time(
        f"max by (kind, qubits) ({device_metric('diagnosis_size_ratio')})", "{{kind}}: {{qubits}}"
    )
    no_sizes = "No fault with a size was diagnosed in this time. That is good news."
    model_error = over_time(device_metric("model_error_ratio"), "model error")
    durations = over_time(device_metric("run_duration_seconds"), "{{stage}}")
    counts = f"round(sum by (outcome) (increase({device_metric('runs_total')}[$__range])))"
    return [
        graph("Size of diagnosed faults", sizes, empty=no_sizes).description(
            "What a size measures depends on the cause: extra flips, or a share of the shots."
        ),
        graph("Model error", model_error, empty="This needs two successful runs.")
        .description("The largest error of the previous run's noise model on each run.")
        .span(8),
        graph("Run durations", durations, empty=NO_RUN).unit("s").decimals(1).span(8),
        number("Runs in this range", latest(counts, "{{outcome}}"), empty="No run in this time")
        .description("Prometheus's estimate; `ddotd history` is exact.")
        .text_mode(options.BigValueTextMode.VALUE_AND_NAME)
        .decimals(0)
        .span(8)
        .height(8),
    ]
