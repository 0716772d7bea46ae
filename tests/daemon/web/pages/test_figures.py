from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from ddotd.daemon.web.pages import distributions, figures
from ddotd.daemon.web.pages.series import history_figure
from ddotd.daemon.web.pages.snapshot import Link, QubitErrors, Snapshot
from ddotd.monitors.core.text import format_figure
from ddotd.monitors.drift.findings import Subject

START = datetime(2026, 1, 1, tzinfo=UTC)
PAIR = Subject("crosstalk", (7, 10))


def hourly(strengths):
    return [
        {"run": n, "started_at": START + timedelta(hours=n), "strength": value, "stderr": 0.01}
        for n, value in enumerate(strengths)
    ]


def trace(figure, name):
    [found] = [each for each in figure["data"] if each.get("name") == name]
    return found


def listed(qubits, pairs):
    links = [Link(Subject("crosstalk", (a, b)), strength) for a, b, strength in pairs]
    return Snapshot([QubitErrors(qubit) for qubit in qubits], links)


def test_the_band_is_a_95_percent_interval_that_stops_at_zero():
    low, high, _ = history_figure(PAIR, hourly([0.1, None, 0.005]))["data"]
    assert low["y"] == [0.0804, None, 0]
    assert high["y"] == [0.1196, None, 0.0246]


def test_a_history_of_nulls_is_no_figure():
    assert history_figure(PAIR, hourly([None, None])) is None


def test_a_year_is_drawn_in_full_and_opens_on_the_change():
    change = {"before": 0.001, "after": -0.06, "since": "2026-07-01T00:00:00Z"}
    figure = history_figure(PAIR, hourly([0.001] * 4344 + [0.06] * 4416), change=change)
    assert len(figure["x"]) == len(trace(figure, "Strength")["y"]) == 8760
    first, last = figure["layout"]["xaxis"]["range"]
    assert "2026-06-28" < first < "2026-06-30" < "2026-07-02" < last < "2026-07-04"
    notes = {note["text"]: note["y"] for note in figure["layout"]["annotations"]}
    assert notes["<b>before 0.001</b>"] == 0.001
    assert notes["<b>after -0.060</b>"] == 0.06


def test_a_change_that_has_just_begun_is_not_at_the_edge():
    change = {"before": 0.001, "after": 0.06, "since": "2026-07-01T00:00:00Z"}
    figure = history_figure(PAIR, hourly([0.9] + [0.001] * 4343 + [0.06]), change=change)
    assert figure["layout"]["xaxis"]["range"][1] > "2026-07-01 12"
    assert 0.06 < figure["layout"]["yaxis"]["range"][1] < 0.1


def test_a_longer_history_is_thinned_but_keeps_its_spikes():
    strengths = [0.05] * 40_000
    strengths[1234], strengths[20_001] = 0.4, 0.001
    figure = history_figure(PAIR, hourly(strengths))
    assert len(figure["x"]) <= 10_000
    assert "40,000 runs" in figure["note"]
    assert set(trace(figure, "Strength")["y"]) == {0.001, 0.05, 0.4}


def test_the_matrix_has_sources_as_rows_whatever_the_labels():
    measured = listed([30, 4, 17], [(30, 4, 0.1)])
    pairs = pl.DataFrame({"source": [30], "target": [4], "strength": [0.1]})
    heat, _ = figures.matrix(measured, lambda: pairs)["data"]
    assert heat["z"][heat["y"].index("30")][heat["x"].index("4")] == 0.1
    assert np.nansum(heat["z"]) == 0.1


def test_a_large_matrix_shows_the_strongest_pairs_without_reading_them_all():
    measured = listed(range(1121), [(n, n + 500, n / 1000) for n in reversed(range(100))])
    figure = figures.matrix(measured, lambda: pytest.fail("all pairs were read"))
    assert "strongest" in figure["note"]
    assert figure["data"][0]["x"] == [str(q) for q in [*range(88, 100), *range(588, 600)]]


def test_cumulative_coefficients_count_the_pairs_at_or_above():
    pairs = pl.DataFrame({"coefficient": [0.01, None, 0.3, 0.02]})
    curve = trace(distributions.cumulative_coefficients(pairs), "Worst case")
    assert (curve["x"], curve["y"]) == ([0.3, 0.02, 0.01], [1, 2, 3])


@pytest.mark.parametrize("errors", [[0.0] * 4, [0, 1e-9, 0.01, 0.3], [0.2] * 4])
def test_a_benchmark_histogram_loses_no_instance(errors):
    figure = distributions.benchmark_histogram({"cn": np.array(errors)}, floor=0)
    assert sum(trace(figure, "CN")["y"]) == 4


@pytest.mark.parametrize(
    ("value", "stderr", "text"),
    [
        (0.0623, 0.003, "0.062 ± 0.003"),
        (0.1025, 0.00002, "0.1025 ± 0.0001"),
        (-0.00001, 0.002, "0.000 ± 0.002"),
        (0.0004, None, "0.0004"),
        (None, 0.1, "–"),
    ],
)
def test_a_number_has_the_decimals_of_its_error(value, stderr, text):
    assert format_figure(value, stderr) == text
