import json
from dataclasses import replace
from html import unescape

import numpy as np
import pytest

from ddotd.daemon.web.pages.evidence import evidence_figure
from ddotd.daemon.web.pages.reports import analysis_report, benchmark_report
from ddotd.monitors import analyze, benchmark
from ddotd.monitors.devices.simulated import SimulatedProvider
from ddotd.monitors.diagnosis.diagnosis import Evidence, Series
from ddotd.monitors.tomography.design import make_design
from tests.daemon.web.pages.browsing import chromium, drawn_charts, watched_page
from tests.daemon.web.pages.samples import figures_in, with_iq_points
from tests.harness import pair

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
MARKUP = "</script><img src=x onerror=alert(1)>"


def recorded(qubits, design=None, **noise):
    device = SimulatedProvider(qubits=qubits, **noise).connect()
    return device.measure(design or make_design(qubits))


def test_reports_draw_every_figure_from_one_file(tmp_path):
    qubits = [3, 5, 8, 11]
    noise = {"crosstalk": [pair(8, 3, 0.1)], "readout": [{"qubit": 5, "tilt": 0.5}]}
    quantum = recorded(qubits, make_design(qubits, protocol="qdot"), **noise)
    analysis = analyze(replace(quantum, device=MARKUP, warnings=(MARKUP,)))
    scores = benchmark(recorded(qubits, **noise), instances=20)
    (tmp_path / "analysis.html").write_text(analysis_report(analysis, MARKUP), encoding="utf-8")
    (tmp_path / "benchmark.html").write_text(benchmark_report(scores, MARKUP), encoding="utf-8")

    with chromium() as browser, watched_page(browser) as (page, complaints, requests):
        page.goto((tmp_path / "analysis.html").as_uri())
        cumulative = ["cumulative-errors", "cumulative-coefficients"]
        assert drawn_charts(page) == [*cumulative, "matrix", "errors", "coherence"]
        assert page.inner_text("h1") == page.inner_text("#warnings li") == MARKUP
        assert "8→3" in page.inner_text("#pairs")
        assert "Quantum" in page.inner_text("#pairs thead")
        assert page.locator("#map .qubit").count() == 4
        assert page.locator("td", has_text="qubit 5").count() == 1
        assert page.locator("a[href]").count() == 0

        page.goto((tmp_path / "benchmark.html").as_uri())
        assert drawn_charts(page) == ["mitigation", "prediction"]
        assert f"{np.median(scores.mitigation['raw']):.3f}" in page.inner_text(".tiles")
    assert complaints == []
    assert [url for url in requests if not url.startswith(("file:", "blob:", "data:"))] == []


def test_one_qubit_has_errors_but_no_pairs():
    report = analysis_report(analyze(recorded([7])), "one")
    assert list(figures_in(report)) == ["cumulative-errors", "errors"]
    assert "No pair is significant." in report


def test_a_state_never_prepared_is_missing_and_not_zero():
    design = make_design([0, 1])
    zeros = replace(design, prepared=np.zeros_like(design.prepared))
    figures = figures_in(analysis_report(analyze(recorded([0, 1], zeros)), "zeros"))
    assert [curve["name"] for curve in figures["cumulative-errors"]["data"]] == ["P(1|0)"]
    assert figures["errors"]["data"][1]["y"] == [None, None]
    assert "matrix" not in figures


def test_a_perfect_device_and_witnesses_alone_both_give_a_report():
    perfect = recorded([0, 1], error_range=(0, 0))
    assert figures_in(analysis_report(analyze(perfect), "ideal"))["errors"]["data"][0]["y"] == [
        0,
        0,
    ]
    assert "mitigation" in figures_in(benchmark_report(benchmark(perfect, instances=5), "ideal"))
    design = make_design([0, 1])
    witnesses = recorded([0, 1], replace(design, prepared=design.prepared + 2))
    assert "coherence" in figures_in(analysis_report(analyze(witnesses), "witnesses"))


def test_a_report_gives_each_diagnosis_with_its_advice_and_evidence():
    faults = [{"kind": "reset", "qubits": ["B"], "size": 0.06}]
    analysis = analyze(recorded(["A", "B", "C", "D"], faults=faults))
    report = analysis_report(analysis, "reset")
    [diagnosis] = analysis.diagnoses
    assert "Failed reset on qubit B" in report
    assert diagnosis.summary in unescape(report)
    drawn = [trace["y"] for trace in figures_in(report)["evidence-1"]["data"]]
    assert drawn == [pytest.approx(series.y, abs=1e-6) for series in diagnosis.evidence.series]
    assert "This run cannot be used" not in report
    late = analyze(recorded([0, 1, 2, 3], faults=[{"kind": "misaligned"}]))
    assert "This run cannot be used" in analysis_report(late, "late")


def test_text_in_evidence_is_not_markup():
    evidence = Evidence("bars", MARKUP, MARKUP, (MARKUP,), (Series(MARKUP, (0.1,)),))
    assert "<img" not in json.dumps(evidence_figure(evidence))


def test_iq_clouds_show_the_target_moving_with_its_source():
    measured = with_iq_points(recorded([3, 5, 8], crosstalk=[pair(8, 3, 0.1)]), 8, 3)
    figures = figures_in(analysis_report(analyze(measured), "iq"))
    assert {f"qubit-clouds-{number}" for number in (1, 2, 3)} <= set(figures)
    centres = {
        trace["name"]: complex(trace["x"][0], trace["y"][0])
        for trace in figures["pair-clouds-1"]["data"]
        if len(trace["x"]) == 1
    }
    expected = {f"Target {t}, source {s}": complex(4 * t, 2 * s) for t in (0, 1) for s in (0, 1)}
    assert centres == pytest.approx(expected, abs=0.3)
