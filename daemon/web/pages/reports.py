"""One self-contained HTML file for an analysis or a benchmark."""

from base64 import b64encode
from hashlib import sha256
from typing import TYPE_CHECKING, Any

from . import distributions, figures
from .chip import chip_map
from .rendering import POLICY, assets, render
from .subjects import links_of

if TYPE_CHECKING:
    from ....monitors.analysis import Analysis
    from ....monitors.model.benchmark import BenchmarkResult


def analysis_report(analysis: "Analysis", title: str) -> str:
    found, pairs, bounds = analysis.to_dict(), analysis.pairs, analysis.coherence_bounds
    return _report(
        "analysis",
        title,
        found=found,
        recording=analysis.recording,
        links=links_of(found),
        chip=chip_map(found),
        matrix=figures.matrix(found, lambda: pairs),
        errors=figures.readout_errors(found["readout"]),
        cumulative_errors=distributions.cumulative_errors(analysis.readout),
        cumulative_coefficients=distributions.cumulative_coefficients(pairs),
        coherence=None if bounds is None else distributions.coherence_histogram(bounds),
    )


def benchmark_report(result: "BenchmarkResult", title: str) -> str:
    errors = {"mitigation": result.mitigation, "prediction": result.prediction}
    histograms = {
        task: distributions.benchmark_histogram(by_model, result.shot_noise_floor[task])
        for task, by_model in errors.items()
    }
    names = {model: name for model, (name, *_) in distributions.MODELS.items()}
    return _report("benchmark", title, found=result.to_dict(), histograms=histograms, names=names)


def _report(template: str, title: str, **context: Any) -> str:
    style, *scripts = (
        assets()[name].read_text(encoding="utf-8")
        for name in ("style.css", "plotly.min.js", "charts.js")
    )
    hashes = (f"'sha256-{b64encode(sha256(text.encode()).digest()).decode()}'" for text in scripts)
    policy = f"{POLICY}; style-src 'unsafe-inline'; script-src {' '.join(hashes)}"
    # A file's name can hold bytes that are not text.
    title = title.encode(errors="replace").decode()
    return render(
        template, title=title, style=style, scripts=scripts, policy=policy, home=None, **context
    )
