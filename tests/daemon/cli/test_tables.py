"""The commands' tables, drawn from real views and analyses."""

from dataclasses import replace

import pytest
from pydantic_core import to_jsonable_python

from ddotd.daemon.cli import analysis_tables, tables
from ddotd.daemon.runs.results import repair
from ddotd.monitors import analyze
from ddotd.monitors.core.errors import InputError
from tests.embedded import recording
from tests.harness import pair, simulated

FILES = {"name": "lab", "provider": "files"}
STUCK = [{"kind": "stuck", "qubits": [2]}]


@pytest.fixture
def printed(capsys):
    """Calls a function that prints with a view, as it arrives over the API, and gives its lines."""

    def call(show, view, *arguments):
        show(to_jsonable_python(view), *arguments)
        return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]

    return call


def test_an_analysis_ends_with_its_diagnoses_and_says_which_pairs_share_a_line(capsys):
    measured = recording(0, crosstalk=[pair(1, 4, 0.1)], faults=STUCK)
    analysis = analyze(replace(measured, lines={"A": (1, 4)}))
    analysis_tables.show_analysis(analysis)
    lines = capsys.readouterr().out.splitlines()
    [diagnosis] = analysis.diagnoses
    assert lines[-2:] == [diagnosis.summary, f"  What to do: {diagnosis.advice}"]
    assert "on the same feed line A" in next(line for line in lines if line.startswith("1→4"))
    analysis_tables.show_analysis(analyze(recording(0)))
    assert capsys.readouterr().out.splitlines()[-1].startswith("No diagnoses")


def test_a_fault_is_in_the_run_the_history_the_status_and_the_alerts(embedded, printed):
    views = embedded.start(FILES).views
    line = [embedded.add(recording(hour, faults=STUCK)) for hour in range(2)][-1]
    [diagnosis] = line["diagnoses"]
    [alert] = views.alerts("lab")
    assert f"stuck: {diagnosis['summary']}" in printed(tables.show_run, line)
    assert sum(" stuck" in row for row in printed(tables.show_history, views.history("lab"))) == 2
    status = printed(tables.show_status, views.status(), None)
    assert status[2].startswith("lab files faulty")
    assert f"What to do: {alert['advice']}" in status
    assert printed(tables.show_alerts, [alert])[2].startswith(alert["id"])


def test_a_pairs_history_has_signs_and_marks_an_excluded_run(embedded, printed):
    embedded.start(FILES)
    errors = [{"qubit": 4, "p1_given_0": 0.1, "p0_given_1": 0.1}]
    for hour, strength in enumerate((0.08, -0.08)):
        embedded.add(recording(hour, crosstalk=[pair(1, 4, strength)], readout=errors))
    context = embedded.service.worker("lab").context
    repair.set_excluded(context, [embedded.store.history.result(2)], excluded=True)
    points = embedded.views.pair("lab", 1, 4)
    first, second = printed(tables.show_pair_series, points)[2:4]
    assert first.startswith("1 2026") and f" {points[0]['effect_0']:.3f} ±" in first
    assert second.startswith("2 (excluded) 2026") and f" -{-points[1]['effect_0']:.3f} ±" in second


def test_the_status_says_why_a_device_is_paused_and_why_a_reload_was_refused(embedded, printed):
    embedded.start(simulated())
    embedded.service.worker("lab").runner.holds.pause()
    with pytest.raises(InputError):
        embedded.reload(simulated(shotz=1))
    text = "\n".join(printed(tables.show_status, embedded.views.status(), None))
    assert "lab simulated paused" in text and "ddotd resume lab" in text
    assert "The configuration was refused" in text and "shotz" in text
