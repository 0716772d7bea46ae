"""The states, budgets, alerts and diagnoses that both dashboards show.

`scope` is always the PromQL label matchers that select the dashboard's devices.
"""

from grafana_foundation_sdk.builders import table

from .panels import COLORED_TEXT, WRAPPED_TEXT, rows, style, table_of, words

STATE_COLORS = {
    "ok": "blue",
    "waiting": "#8e8e8e",
    "paused": "purple",
    "drifting": "yellow",
    "faulty": "orange",
    "failing": "dark-red",
}
STATE_WORDS = words(dict(enumerate(STATE_COLORS.items())))
BUDGET_COLORS = {None: "blue", 0.8: "orange", 0.95: "red"}
BUDGET_DESCRIPTION = "Charged or reserved, as a share of the rolling period's budget."

_SEVERITY_COLORS = {"info": "blue", "warning": "orange", "critical": "red"}


def state_number(scope: str) -> str:
    """Return PromQL for each device's state as a number, which `STATE_WORDS` turns back."""
    return " or ".join(
        f'{number} * ddot_device_info{{{scope}, state="{state}"}}'
        for number, state in enumerate(STATE_COLORS)
    )


def budget_used(scope: str) -> str:
    """Return PromQL for the share of each budget that is charged or reserved."""
    used = f"ddot_budget_spent{{{scope}}} + ddot_budget_reserved{{{scope}}}"
    return f"({used}) / (ddot_budget_limit{{{scope}}} > 0)"


def with_alert_text(alerts: str, scope: str) -> str:
    """Return PromQL that adds each alert's summary, advice and link to its labels."""
    join = "on (job, instance, alert_id) group_left (summary, advice, url)"
    return f"{alerts} * {join} ddot_alert_info{{{scope}}}"


def alerts_table(scope: str, **more_columns: str) -> table.Panel:
    """Return the table of firing alerts. `more_columns` gives titles to further labels."""
    builder = table_of(
        "Firing alerts",
        rows(with_alert_text(f"ddot_alert_firing{{{scope}}}", scope)),
        columns={"severity": "Severity", "alert": "Alert"}
        | more_columns
        | {"summary": "Summary", "advice": "Advice", "origin": "Origin", "url": "Page"},
        empty="No alert is firing. That is good news.",
    ).description("An alert whose origin is import was found in imported history and paged nobody.")
    severities = words({name: (name, color) for name, color in _SEVERITY_COLORS.items()})
    link = {"title": "The alert on ddotd's page", "url": "${__value.raw}", "targetBlank": True}
    as_open = {"type": "regex", "options": {"pattern": "^.+$", "result": {"text": "Open"}}}
    styles = {
        "Severity": {
            "custom.width": 90,
            "custom.cellOptions": COLORED_TEXT,
            "mappings": severities,
        },
        "Alert": {"custom.width": 150},
        "Summary": {"custom.cellOptions": WRAPPED_TEXT},
        "Advice": {"custom.cellOptions": WRAPPED_TEXT},
        "Origin": {"custom.width": 80},
        "Page": {"custom.width": 70, "mappings": [as_open], "links": [link]},
    }
    return style(builder, styles).span(24).height(6)


def diagnoses_table(scope: str, **more_columns: str) -> table.Panel:
    """Return the table of the latest runs' diagnoses. `more_columns` is as for alerts."""
    keys = "instance, device, kind, qubits, sources"
    builder = table_of(
        "Diagnoses",
        rows(f"max by ({keys}, summary, advice) (ddot_diagnosis_info{{{scope}}})", "info"),
        rows(f"max by ({keys}) (ddot_diagnosis_size_ratio{{{scope}}})", "size"),
        rows(f"max by ({keys}) (ddot_diagnosis_stderr_ratio{{{scope}}})", "stderr"),
        columns=more_columns
        | {"kind": "Cause", "qubits": "Qubits", "size": "Size", "stderr": "Std. error"}
        | {"summary": "Summary", "advice": "Advice"},
        empty="No fault was diagnosed. That is good news, unless there has been no run yet.",
    ).description("Faults other than pairs, as the latest run saw them.")
    styles = {
        "Cause": {"custom.width": 110},
        "Qubits": {"custom.width": 150},
        "Size": {"custom.width": 80, "decimals": 3},
        "Std. error": {"custom.width": 90, "decimals": 4},
        "Summary": {"custom.cellOptions": WRAPPED_TEXT},
        "Advice": {"custom.cellOptions": WRAPPED_TEXT},
    }
    return style(builder, styles).span(24).height(6)
