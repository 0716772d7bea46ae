"""The templates, and the files that a page loads or a report carries."""

from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from pydantic_core import to_json

from ....monitors.core.errors import DdotdError
from ....monitors.core.text import join_words, name_qubits
from . import formatting, subjects

_HERE = Path(__file__).parent

# Plotly styles its elements inline, and saves pictures through blobs.
POLICY = "default-src 'none'; img-src data: blob:; base-uri 'none'; form-action 'none'"


@cache
def assets() -> dict[str, Path]:
    # Found without importing plotly, of which only this one file is used.
    plotly = find_spec("plotly")
    if plotly is None or plotly.origin is None:
        raise DdotdError("Pages and reports need the package plotly; install ddotd again.")
    library = Path(plotly.origin).parent / "package_data" / "plotly.min.js"
    return {path.name: path for path in (library, *(_HERE / "static").iterdir())}


def render(template: str, **context: Any) -> str:
    return _environment().get_template(f"{template}.html").render(context)


def _asset_address(name: str) -> str:
    """It changes with the file, so browsers may keep what they have fetched."""
    return f"static/{name}?v={assets()[name].stat().st_mtime_ns:x}"


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_function"] = lambda value, **_: to_json(
        value, inf_nan_mode="null"
    ).decode()
    filters = (
        *(formatting.number, formatting.amount, formatting.duration, formatting.counted),
        *(formatting.moment, formatting.relative, join_words, name_qubits, median),
        *(subjects.label, subjects.anchor, subjects.address, subjects.subject_of, subjects.signal),
        *(subjects.worst_errors, subjects.by_severity, formatting.level),
    )
    environment.filters |= {function.__name__: function for function in filters}
    shared: dict[str, Any] = {
        "asset": _asset_address,
        "kinds": subjects.KINDS,
        "version": version("ddotd"),
    }
    environment.globals.update(shared)
    return environment
