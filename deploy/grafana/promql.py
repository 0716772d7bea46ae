"""PromQL that selects series, and reshapes their labels for Grafana's tables and graphs."""

DEVICE_SCOPE = 'instance="$instance", device="$device"'
# Enough for any integer label.
_SORT_DIGITS = 10


def device_metric(name: str, **labels: object) -> str:
    """Return the selector of the chosen device's series `ddot_NAME` with these labels."""
    matchers = [DEVICE_SCOPE, *(f'{label}="{value}"' for label, value in labels.items())]
    return f"ddot_{name}{{{', '.join(matchers)}}}"


def set_label(series: str, label: str, value: str, source: str = "") -> str:
    """Set `label` to `value`, in which `$1` stands for the value of the label `source`."""
    return f'label_replace({series}, "{label}", "{value}", "{source}", "(.*)")'


def with_order(series: str, qubit_label: str, prefix: str = "") -> str:
    """Add the label `order`, which sorts as text like the qubits do: 2 before 10, A2 before A10.

    Grafana sorts labels only as text, and converting them to numbers would erase names. So the
    number at the end of the label is padded with zeros, and then cut to a fixed width.
    """
    padding = prefix + "${1}" + "0" * _SORT_DIGITS + "${2}"
    padded = f'label_replace({series}, "order", "{padding}", "{qubit_label}", "(.*?)([0-9]*)")'
    last_digits = f"(.*?)[0-9]*([0-9]{{{_SORT_DIGITS}}})"
    return f'label_replace({padded}, "order", "${{1}}${{2}}", "order", "{last_digits}")'


def edges(strengths: str, ends: str) -> str:
    """Turn each series' value into the node graph's labels `mainstat` and `thickness`.

    `ends` lists the two labels that hold the qubits. A width runs from 1 to 8 pixels.
    """
    caption = f'count_values by ({ends}) ("mainstat", round({strengths}, 0.001))'
    width = f"clamp(round(50 * abs({strengths})), 1, 8)"
    captioned = f"{width} * on ({ends}) group_left (mainstat) {caption}"
    return f'count_values by ({ends}, mainstat) ("thickness", {captioned})'
