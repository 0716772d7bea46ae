"""The dashboard of all devices and daemons."""

from grafana_foundation_sdk.builders import bargauge, dashboard
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as model

from . import health
from .panels import (
    COLORED_CELL,
    COLORED_TEXT,
    Panel,
    color_by_value,
    graph,
    label_menu,
    last_value,
    latest,
    new_dashboard,
    number,
    over_time,
    panel,
    rows,
    sort_by,
    style,
    table_of,
    thresholds,
    timeline,
    words,
)

SCOPE = 'instance=~"$instance"'
UP = f'up{{job="ddotd", {SCOPE}}}'
DEVICE_LEGEND = "{{device}} ({{instance}})"
NO_DAEMON = "Prometheus has no job called ddotd"
NO_DEVICE = "No daemon is answering"


def metric(name: str) -> str:
    """Return the selector of the chosen sites' series `ddot_NAME`."""
    return f"ddot_{name}{{{SCOPE}}}"


def per_device(expression: str) -> str:
    """Return PromQL that keeps only the labels that identify a device."""
    return f"max by (instance, device) ({expression})"


def fleet_dashboard() -> dashboard.Dashboard:
    """Return the dashboard."""
    states = over_time(per_device(health.state_number(SCOPE)), DEVICE_LEGEND)
    clusters = over_time(per_device(metric("clusters")), DEVICE_LEGEND)
    panels = [
        *_headline_figures(),
        _devices_table(),
        health.alerts_table(SCOPE, instance="Site"),
        health.diagnoses_table(SCOPE, device="Device", instance="Site"),
        timeline("State", states, empty=NO_DEVICE)
        .description("A gap means that the daemon was down.")
        .mappings(health.STATE_WORDS)
        .height(8),
        graph("Clusters", clusters, empty="No device has had a successful run yet.").decimals(0),
        _budgets(),
        _daemons_table(),
    ]
    sites = (
        label_menu("instance", "Site", 'up{job="ddotd"}')
        .multi(True)
        .include_all(True)
        .all_value(".*")
        .current(model.VariableOption(text="All", value="$__all"))
    )
    description = "Every device's state, freshness, alerts, diagnoses and budget."
    return new_dashboard("Fleet", description, panels).with_variable(sites)


def _headline_figures() -> list[Panel]:
    all_devices = f"count({metric('device_info')})"

    def devices_that_are(state: str, color: str, description: str) -> Panel:
        count = f'count(ddot_device_info{{{SCOPE}, state="{state}"}}) or 0 * {all_devices}'
        figure = number(f"Devices {state}", latest(count), empty=NO_DEVICE).description(description)
        return color_by_value(figure, {None: "blue", 1: color})

    down = number("Daemons down", latest(f"sum(1 - {UP})"), empty=NO_DAEMON)
    down.description("The devices of a daemon that is down are missing from this page.")
    return [
        color_by_value(down, {None: "blue", 1: "red"}),
        devices_that_are("failing", "red", "Their runs fail, or they are stale or out of budget."),
        devices_that_are("faulty", "red", "A ReadoutFault alert is firing."),
        devices_that_are("drifting", "orange", "Another alert about their readout is firing."),
        devices_that_are("paused", "purple", "They are not measured until they are resumed."),
        number("Devices watched", latest(all_devices), empty=NO_DEVICE),
    ]


def _colored_by(colors: dict[float | None, str]) -> dict[str, object]:
    return {
        "custom.cellOptions": COLORED_TEXT,
        "color": {"mode": "thresholds"},
        "thresholds": thresholds(colors).build(),
    }


def _devices_table() -> Panel:
    not_paused = f"unless on (instance, device) {metric('device_paused')} == 1"
    figures = {
        "age": ("Since success", f"time() - {metric('last_success_timestamp_seconds')}"),
        "stale": ("Stale in", f"{metric('stale_timestamp_seconds')} - time() {not_paused}"),
        "next": ("Next run in", f"{metric('next_run_timestamp_seconds')} - time()"),
        "qubits": ("Qubits", metric("qubits")),
        "clusters": ("Clusters", metric("clusters")),
        "diagnoses": ("Diagnoses", metric("diagnoses")),
        "alerts": ("Alerts", metric("alerts_firing")),
        "budget": ("Budget used", health.budget_used(SCOPE)),
    }
    builder = table_of(
        "Devices",
        rows(f"max by (instance, device, provider, state) ({metric('device_info')})", "info"),
        *(rows(per_device(expression), name) for name, (_, expression) in figures.items()),
        columns={"device": "Device", "instance": "Site", "provider": "Provider", "state": "State"}
        | {name: title for name, (title, _) in figures.items()},
        empty=NO_DEVICE,
    ).description("A device's name opens its dashboard. Stale in is negative once it is stale.")
    link = {
        "title": "This device's dashboard",
        "url": "/d/ddotd-device?var-instance=${__data.fields.instance}"
        "&var-device=${__data.fields.device}&${datasource:queryparam}&${__url_time_range}",
    }
    states = words({state: (state, color) for state, color in health.STATE_COLORS.items()})
    seconds = {"unit": "s", "decimals": 0}
    styles = {
        "Device": {"links": [link]},
        "State": {"custom.cellOptions": COLORED_CELL, "mappings": states},
        "Since success": seconds,
        "Stale in": seconds | _colored_by({None: "red", 0: "text"}),
        "Next run in": seconds,
        "Diagnoses": _colored_by({None: "text", 1: "orange"}),
        "Alerts": _colored_by({None: "text", 1: "orange"}),
        "Budget used": {"unit": "percentunit", "decimals": 0} | _colored_by(health.BUDGET_COLORS),
    }
    return style(builder, styles).with_transformation(sort_by("Device")).span(24).height(8)


def _budgets() -> Panel:
    query = latest(per_device(health.budget_used(SCOPE)), DEVICE_LEGEND)
    bars = (
        panel(bargauge.Panel(), "Budget used", query, empty="No device has a budget")
        .description(health.BUDGET_DESCRIPTION)
        .display_name("${__field.labels.device} (${__field.labels.instance})")
        .unit("percentunit")
        .min(0)
        .max(1)
        .orientation(options.VizOrientation.HORIZONTAL)
        .display_mode(options.BarGaugeDisplayMode.BASIC)
        .reduce_options(last_value())
        .height(7)
    )
    return color_by_value(bars, health.BUDGET_COLORS)


def _daemons_table() -> Panel:
    def either(good: str, bad: str) -> dict[str, object]:
        meanings = words({1: (good, "blue"), 0: (bad, "red")})
        return {"custom.cellOptions": COLORED_TEXT, "mappings": meanings}

    builder = table_of(
        "Daemons",
        rows(f"max by (instance) ({UP})", "up"),
        rows(f"max by (instance, version) ({metric('build_info')})", "build"),
        rows(f"max by (instance) ({metric('config_last_reload_successful')})", "config"),
        rows(f"max by (instance) ({metric('store_writable')})", "store"),
        rows(f"max by (instance) ({metric('store_size_bytes')})", "size"),
        rows(f"sum by (instance) ({metric('notifier_pending_messages')})", "pending"),
        columns={
            "instance": "Site",
            "up": "Daemon",
            "version": "Version",
            "config": "Configuration",
            "store": "Store",
            "size": "Size",
            "pending": "Unsent",
        },
        empty=NO_DAEMON,
    ).description("Unsent counts the messages that notifiers have not taken yet.")
    styles = {
        "Daemon": either("up", "down"),
        "Configuration": either("loaded", "refused"),
        "Store": either("writable", "unwritable"),
        "Size": {"unit": "bytes"},
    }
    return style(builder, styles).height(7)
