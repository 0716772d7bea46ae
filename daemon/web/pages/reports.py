"""One self-contained HTML file for an analysis or a benchmark."""

from base64 import b64encode
from hashlib import sha256
from typing import TYPE_CHECKING

from . import distributions, evidence, figures
from .causes import causes
from .chip_map import chip_map
from .plotting import Figure
from .rendering import BASE_POLICY, assets, render
from .snapshot import Snapshot
from .subjects import label

if TYPE_CHECKING:
    from ....monitors.analysis import Analysis
    from ....monitors.core.recording import Recording
    from ....monitors.model.benchmark import BenchmarkResult

_MAX_QUBIT_CLOUDS = 24
_MAX_PAIR_CLOUDS = 6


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
        unusable=analysis.unusable,
        causes=causes(analysis.diagnoses),
        chip=chip_map(snapshot, marked={q for each in analysis.diagnoses for q in each.qubits}),
        qubit_clouds=_qubit_clouds(analysis.recording, snapshot),
        pair_clouds=_pair_clouds(analysis.recording, snapshot),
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


def _qubit_clouds(recording: "Recording", snapshot: Snapshot) -> list[tuple[str, Figure]]:
    """Titled figures for the qubits whose clouds are closest together."""
    closest_first = sorted(snapshot.readout, key=lambda row: row.separation or 0)
    clouds = []
    for row in closest_first[:_MAX_QUBIT_CLOUDS]:
        if figure := evidence.qubit_clouds(recording, row.qubit):
            separation = f", separation {row.separation:.1f}" if row.separation else ""
            clouds.append((f"Qubit {row.qubit}{separation}", figure))
    return clouds


def _pair_clouds(recording: "Recording", snapshot: Snapshot) -> list[tuple[str, Figure]]:
    """Titled figures for the strongest pairs."""
    pairs = [link.subject for link in snapshot.links if link.subject.kind == "crosstalk"]
    return [
        (f"Cross-talk {label(pair)}", figure)
        for pair in pairs[:_MAX_PAIR_CLOUDS]
        if (figure := evidence.pair_clouds(recording, *pair.qubits))
    ]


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
