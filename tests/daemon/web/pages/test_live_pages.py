"""What the live pages say, read from their HTML. tests/e2e/test_pages.py uses a browser."""

import re
from dataclasses import replace
from datetime import timedelta
from html import unescape

import pytest

from ddotd.daemon.runs.results import repair
from ddotd.monitors.core.errors import InputError
from tests.daemon.web.pages.samples import figures_in, with_iq_points
from tests.daemon.web.serving import get
from tests.embedded import START, recording
from tests.harness import pair, simulated, wait_for

FILES = {"name": "lab", "provider": "files"}


def page(embedded, path="/devices/lab"):
    return get(embedded, path).raise_for_status().text


def words(html, start="<main>", end="</main>"):
    """The visible text between two pieces of the HTML."""
    part = html[html.index(start) :].partition(">")[2].partition(end)[0]
    return " ".join(unescape(re.sub(r"<script.*?</script>|<[^>]*>", " ", part)).split())


def first_screen(embedded):
    return words(page(embedded), end='<dl class="card tiles"')


def test_the_first_screen_says_whether_all_is_well_what_changed_why_and_what_to_do(embedded):
    embedded.start(FILES | {"coupling_map": [[0, 1]], "lines": {"A": [1, 4]}})
    for hour in range(4):
        embedded.add(recording(hour))
    assert "Healthy" in first_screen(embedded)
    for hour in range(4, 7):
        embedded.add(recording(hour, crosstalk=[pair(1, 4, 0.1)]))
    [alert] = embedded.views.alerts("lab")
    text = first_screen(embedded)
    assert "Healthy" not in text
    assert "What changed Cross-talk 1→4" in text
    assert "on the same feed line A but not coupled" in text
    assert f"What to do {alert['advice'][:40]}" in text

    why = words(page(embedded, f"/alerts/{alert['id']}"), 'id="why"', "</table>")
    assert re.search(
        r"5 Cross-talk 1→4 on P\(1\|0\) suspicious .* 6 Cross-talk 1→4 on \S+ fired", why
    )


def test_a_fault_is_shown_with_its_evidence_before_and_after_it_raises_an_alert(embedded):
    embedded.start(FILES)
    faults = [{"kind": "unstable", "qubits": [3], "size": 0.15}]
    [diagnosis] = embedded.add(recording(0, qubits=12, faults=faults))["diagnoses"]
    text = first_screen(embedded)
    assert "Healthy" not in text
    assert "Seen in the latest run" in text and "Unstable readout on qubit 3" in text
    assert diagnosis["summary"] in text and diagnosis["advice"] in text
    curve = figures_in(page(embedded))["evidence-1"]["data"][0]
    errors = [error for error in curve["y"] if error is not None]
    assert max(errors) - min(errors) > 0.1

    embedded.add(recording(1, qubits=12, faults=faults))
    [alert] = embedded.views.alerts("lab")
    text = first_screen(embedded)
    assert "The readout has a fault" in text and "Seen in the latest run" not in text
    assert "evidence-1" in figures_in(page(embedded, f"/alerts/{alert['id']}"))
    assert "Unstable" in words(page(embedded), 'id="causes"', "</section>")
    assert words(page(embedded), 'id="avoid"', "</table>").startswith("3 ")


def test_a_faults_alert_is_marked_in_the_history_of_its_qubit_only(embedded):
    embedded.start(FILES)
    for hour in range(2):
        embedded.add(recording(hour, faults=[{"kind": "reset", "qubits": [3], "size": 0.1}]))
    for qubit, lines in ((3, 1), (2, 0)):
        figure = figures_in(page(embedded, f"/devices/lab/qubits/{qubit}"))[f"readout-{qubit}"]
        assert len(figure["layout"]["shapes"]) == lines


def test_an_improvement_is_on_the_page_and_raises_no_alert(embedded):
    embedded.start(FILES)
    for hour in range(8):
        error = 0.1 if hour < 5 else 0.01
        embedded.add(recording(hour, readout=[{"qubit": 2, "p0_given_1": error}]))
    assert embedded.firing() == []
    listed = words(page(embedded), 'id="quiet-changes"', "</section>")
    assert "Improved Readout error P(0|1) qubit 2" in listed


def test_a_reversed_effect_shows_its_sign_and_an_excluded_run_is_marked(embedded):
    embedded.start(FILES)
    errors = [{"qubit": 4, "p1_given_0": 0.1, "p0_given_1": 0.1}]
    before = recording(0, crosstalk=[pair(1, 4, 0.08)], readout=errors)
    after = recording(1, crosstalk=[pair(1, 4, -0.08)], readout=errors)
    embedded.add(before)
    run = embedded.add(after)["run"]

    def curves():
        figure = figures_in(page(embedded, "/devices/lab/pairs/1/4"))["effects-1-4"]
        return {trace["name"]: trace["y"] for trace in figure["data"] if "name" in trace}

    assert curves()["Effect on P(1|0)"] == pytest.approx([0.08, -0.08], abs=0.03)
    context = embedded.service.worker("lab").context
    repair.set_excluded(context, [embedded.store.history.result(run)], excluded=True)
    assert curves()["Effect on P(1|0)"][1] is None
    assert curves()["Excluded run"] == [None, pytest.approx(-0.08, abs=0.03)]
    assert f"{run} excluded" in words(page(embedded), 'id="runs"', "</table>")


def test_qubits_that_the_latest_run_left_out_stay_on_the_map_and_in_the_matrix(embedded):
    embedded.start(FILES)
    embedded.add(recording(0, crosstalk=[pair(0, 1, 0.1)]))
    embedded.add(recording(1, qubits=[4, 5]))
    html = page(embedded)
    assert len(re.findall(r'class="qubit shade-\d older"', html)) == 4
    assert "on 2 of the qubits" in html
    assert figures_in(html)["matrix"]["data"][0]["z"][0][1] == pytest.approx(0.1, abs=0.04)


def test_a_named_pair_has_a_page_with_its_iq_clouds(embedded):
    embedded.start(FILES)
    measured = recording(0, qubits=["0_1", "ż2", "Q10"], crosstalk=[pair("0_1", "ż2", 0.1)])
    embedded.add(replace(with_iq_points(measured, "0_1", "ż2"), lines={"A": ("0_1", "ż2")}))
    html = page(embedded)
    assert figures_in(html)["errors"]["x"] == ["0_1", "Q10", "ż2"]
    assert "Separation 0_1" in words(html, 'id="qubit-table"', "</table>")
    [address] = set(re.findall(r'href="\.\.(/devices/lab/pairs/[^"]*)"', html))
    html = page(embedded, address)
    assert "Pair 0_1→ż2" in words(html) and "on the same feed line A" in words(html)
    assert figures_in(html)["clouds"]["data"][-1]["y"] == [pytest.approx(2, abs=0.3)]
    html = page(embedded, "/devices/lab/qubits/Q10")
    assert "Qubit Q10" in words(html) and "Separation 4.0" in words(html)


def test_a_pause_and_a_refused_reload_are_on_both_pages(embedded):
    embedded.start(simulated())
    embedded.service.worker("lab").runner.holds.pause()
    with pytest.raises(InputError):
        embedded.reload(simulated(**{"<b>shots": 1}))
    for path in ("/", "/devices/lab"):
        text = words(page(embedded, path))
        assert "Paused until ddotd resume lab" in text
        assert "The configuration was refused" in text and "<b>shots" in text
    embedded.reload(simulated())
    assert "refused" not in words(page(embedded, "/"))


def test_a_confirmation_is_marked_and_does_not_replace_the_view(embedded):
    embedded.start(simulated(changes=[{"at_run": 4, "crosstalk": [pair(0, 1, 0.08)]}]))
    for _ in range(4):
        suspicious = embedded.run_when_due()["run"]
    assert "Looks changed" in words(page(embedded), 'id="quiet-changes"', "</section>")
    embedded.advance(minutes=6)
    wait_for(embedded.firing)
    device = embedded.views.device("lab")
    assert {row["run"] for row in [device["latest"], *device["readout"]]} == {suspicious}
    assert [row["tracked"] for row in device["pairs"]] == [True]
    assert [line["confirmation"] for line in embedded.views.history("lab")] == [False] * 4 + [True]
    assert "Looks changed" not in page(embedded)
    figure = figures_in(page(embedded, "/devices/lab/pairs/0/1"))["crosstalk-0-1"]
    [marked] = [trace["y"] for trace in figure["data"] if trace.get("name") == "Confirmation run"]
    assert [value is not None for value in marked] == [False] * 4 + [True]


def test_a_recalibration_is_on_the_page_and_raises_no_alert(embedded):
    embedded.start(FILES)
    for hour in range(3):
        embedded.add(replace(recording(hour), calibrated_at=START + timedelta(hours=hour // 2)))
    assert embedded.firing() == []
    listed = words(page(embedded), 'id="quiet-changes"', "</section>")
    assert re.search(r"(Recalibrated|Moved at a routine recalibration) .* run 3", listed)


def test_an_alert_that_has_no_figure_from_before_has_its_pages(embedded):
    embedded.start(simulated(qubits=3, protocol="qdot", readout=[{"qubit": 1, "tilt": 0.6}]))
    for _ in range(3):
        embedded.run()
    [alert] = embedded.views.alerts("lab")
    assert alert["changes"][0]["before"] is None
    assert "Coherence qubit 1 lower bound" in first_screen(embedded)
    assert "coherence-1" in figures_in(page(embedded, f"/alerts/{alert['id']}"))
