"""One self-contained HTML file for an analysis or a benchmark."""

from base64 import b64encode
from hashlib import sha256
from typing import TYPE_CHECKING

from . import distributions, figures
from .chip_map import chip_map
from .rendering import BASE_POLICY, assets, render
from .snapshot import Snapshot

if TYPE_CHECKING:
    from ....monitors.analysis import Analysis
    from ....monitors.model.benchmark import BenchmarkResult


def analysis_report(analysis: "Analysis", title: str) -> str:
    """Return the HTML report of one recording. It loads nothing from elsewhere."""
    snapshot = Snapshot.of_analysis(analysis)
    pairs = analysis.pairs
    bounds = analysis.coherence_bounds
    return _report(
        "analysis",
        title,
        recording=analysis.recording,
        warnings=analysis.warnings,
        snapshot=snapshot,
        chip=chip_map(snapshot),
        matrix=figures.matrix(snapshot, lambda: pairs),
        errors=figures.readout_errors(snapshot.readout),
        cumulative_errors=distributions.cumulative_errors(analysis.readout),
        cumulative_coefficients=distributions.cumulative_coefficients(pairs),
        quantum=bounds is not None,
        coherence=None if bounds is None else distributions.coherence_histogram(bounds),
        coherent=[] if bounds is None else bounds.filter("significant").to_dicts(),
    )


def benchmark_report(result: "BenchmarkResult", title: str) -> str:
    """Return the HTML report of both benchmarks. It loads nothing from elsewhere."""
    errors = {"mitigation": result.mitigation, "prediction": result.prediction}
    return _report(
        "benchmark",
        title,
        scores=result.to_dict(),
        histograms={
            task: distributions.benchmark_histogram(by_model, result.shot_noise_floor[task])
            for task, by_model in errors.items()
        },
        styles=distributions.MODEL_STYLES,
    )


def _report(template: str, title: str, **context: object) -> str:
    scripts = [_read_asset("plotly.min.js"), _read_asset("charts.js")]
    allowed_scripts = " ".join(map(_script_hash, scripts))
    return render(
        template,
        # A file's name can hold bytes that are not text.
        title=title.encode(errors="replace").decode(),
        style=_read_asset("style.css"),
        scripts=scripts,
        policy=f"{BASE_POLICY}; style-src 'unsafe-inline'; script-src {allowed_scripts}",
        home=None,
        **context,
    )


def _read_asset(name: str) -> str:
    return assets()[name].read_text(encoding="utf-8")


def _script_hash(script: str) -> str:
    """The entry of a Content-Security-Policy that lets exactly this inline script run."""
    return f"'sha256-{b64encode(sha256(script.encode()).digest()).decode()}'"
