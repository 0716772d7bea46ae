"""The Jinja templates, and the static files that a page loads or a report embeds."""

from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from statistics import median

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from pydantic_core import to_json

from ....monitors.core.errors import DdotdError
from ....monitors.core.text import format_amount, format_figure, name_qubits
from . import formatting, subjects
from .causes import CAUSE_TITLES
from .decisions import decision_subject
from .verdict import explain

_HERE = Path(__file__).parent

# The Content-Security-Policy that pages and reports add to. Plotly saves pictures through blobs.
BASE_POLICY = "default-src 'none'; img-src data: blob:; base-uri 'none'; form-action 'none'"

_FILTERS = {
    "address": subjects.address,
    "amount": format_amount,
    "anchor": subjects.anchor,
    "by_severity": subjects.by_severity,
    "counted": formatting.counted,
    "decision_subject": decision_subject,
    "duration": formatting.duration,
    "explain": explain,
    "label": subjects.label,
    "level": formatting.level,
    "median": median,
    "moment": formatting.moment,
    "name_qubits": name_qubits,
    "number": format_figure,
    "relative": formatting.relative,
    "signal": subjects.signal,
    "subject_of": subjects.subject_of,
    "with_code": formatting.with_code,
}


@cache
def assets() -> dict[str, Path]:
    """Return the static files by name. Raises `DdotdError` if plotly is not installed."""
    # Found without importing plotly, of which only this one file is used.
    plotly = find_spec("plotly")
    if plotly is None or plotly.origin is None:
        raise DdotdError("Pages and reports need the package plotly; install ddotd again.")
    library = Path(plotly.origin).parent / "package_data" / "plotly.min.js"
    return {path.name: path for path in (library, *(_HERE / "static").iterdir())}


def render(template: str, **context: object) -> str:
    """Return the HTML of `templates/<template>.html`. All text in `context` is escaped."""
    return _environment().get_template(f"{template}.html").render(context)


def _asset_address(name: str) -> str:
    """The address changes with the file, so browsers may cache it for good."""
    return f"static/{name}?v={assets()[name].stat().st_mtime_ns:x}"


def _dump_json(value: object, **_: object) -> str:
    """JSON has no NaN, and Plotly draws null as a gap."""
    return to_json(value, inf_nan_mode="null").decode()


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_function"] = _dump_json
    environment.filters.update(_FILTERS)
    shared: dict = {
        "asset": _asset_address,
        "cause_titles": CAUSE_TITLES,
        "kinds": subjects.KIND_TITLES,
        "version": version("ddotd"),
    }
    environment.globals.update(shared)
    return environment
