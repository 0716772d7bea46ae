from dataclasses import replace
from datetime import timedelta

import pytest

from ddotd.daemon.runtime.events import LateResultsIn
from ddotd.daemon.service import NotFound
from ddotd.daemon.views.model import model_view
from ddotd.monitors.devices.simulated import SimulatedProvider
from ddotd.monitors.model.noise_model import NoiseModel
from ddotd.monitors.tomography.design import make_design
from tests.embedded import START, recording
from tests.harness import pair, simulated, wait_for

FILES = {"name": "lab", "provider": "files"}
PAIR = {"crosstalk": [pair(1, 4, 0.08)]}


def story(embedded, hours, **options):
    """The pair is there from hour 6 to hour 9."""
    return [embedded.add(recording(h, **(PAIR if 6 <= h <= 9 else {})), **options) for h in hours]


def transitions(lines):
    return [
        (n, a["name"], a["state"], a["qubits"]) for n, x in enumerate(lines) for a in x["alerts"]
    ]


def test_a_pair_that_comes_and_goes_fires_and_resolves_once(embedded):
    lines = story(embedded.start(FILES), range(14))
    assert transitions(lines) == [
        (7, "ClusterChanged", "firing", [1, 4]),
        (11, "ClusterChanged", "resolved", [1, 4]),
    ]
    assert lines[8]["clusters"] == [{"qubits": [1, 4], "neighbours": []}]
    assert lines[-1]["clusters"] == []
    assert embedded.views.history("lab") == lines


def test_importing_live_recordings_gives_the_same_history_and_pages_nobody(embedded, receiver):
    live = simulated(changes=[{"at_run": 5, **PAIR}])
    embedded.start(live, FILES | {"name": "copy"}, notifiers=[receiver.notifier()])
    runs = [embedded.run() for _ in range(8)]
    copies = [embedded.add(embedded.store.files.load_recording(run["run"]), "copy") for run in runs]
    lines = [run["line"] for run in runs]
    assert transitions(copies) == transitions(lines) != []
    assert [line["clusters"] for line in copies] == [line["clusters"] for line in lines]
    wait_for(lambda: receiver.messages and not embedded.store.alerts.outbox.backlog("hook").pending)
    assert [message["device"] for message in receiver.messages] == ["lab"]
    assert 'device="copy",origin="import"' in embedded.scrape


def test_restarts_and_reloads_repeat_nothing_and_lose_no_resolution(embedded, receiver):
    embedded.start(FILES, notifiers=[receiver.notifier()])
    for hour in range(13):
        story(embedded, [hour], announce=True)
        embedded.start() if hour % 2 else embedded.daemon.reload()
    wait_for(lambda: len(receiver.alerts) == 2)
    assert receiver.alerts == [("ClusterChanged", "firing"), ("ClusterChanged", "resolved")]


def test_a_file_imported_twice_counts_once(embedded):
    embedded.start(FILES)
    assert embedded.add(recording(1))["run"] == embedded.add(recording(1))["run"]
    assert len(embedded.views.history("lab")) == 1


def test_a_changed_rep_delay_starts_a_new_baseline_and_says_so(embedded):
    embedded.start(FILES)
    lines = [
        embedded.add(
            replace(recording(h, **(PAIR if h > 3 else {})), rep_delay=1e-4 * (1 + (h > 3)))
        )
        for h in range(8)
    ]
    assert transitions(lines) == []
    assert "rep_delay changed" in lines[4]["warnings"][0]


def test_history_shows_when_a_pair_started_and_diff_shows_what_changed(embedded):
    story(embedded.start(FILES), range(8))
    series = embedded.views.pair("lab", 1, 4)
    assert [point["strength"] > 0.04 for point in series] == [False] * 6 + [True] * 2
    diff = embedded.views.diff("lab", "2026-01-01T05:30Z", None)
    assert (diff["before"]["run"], diff["after"]["run"]) == (6, 8)
    assert [(row["source"], row["target"]) for row in diff["pairs"]] == [(1, 4)]
    assert diff["pairs"][0]["change"] == pytest.approx(0.08, abs=0.03)
    assert [row["qubit"] for row in diff["readout"]] == [4]
    assert [change["kind"] for change in diff["clusters"]] == ["formed"]
    assert embedded.views.diff("lab", "1", "2")["pairs"] == []
    assert len(embedded.views.diff("lab", "1", "2", everything=True)["pairs"]) == 30


def test_the_model_in_force_and_its_error_follow_the_change(embedded):
    story(embedded.start(FILES), range(9))

    def clusters(hour):
        model = model_view(embedded.store, "lab", (START + timedelta(hours=hour)).isoformat())
        return [cluster.qubits for cluster in NoiseModel.from_dict(model).clusters]

    assert (clusters(5.9), clusters(7)) == ([], [(1, 4)])
    with pytest.raises(NotFound, match="no finished run by"):
        clusters(-1)
    errors = [embedded.store.history.result(run)["model_error"] for run in (1, 5, 7)]
    assert errors[0] is None and errors[1] < 0.02 and errors[2] > 0.05


def test_states_that_a_model_lacked_are_added_to_the_next_run(embedded):
    strong = [pair(source, 0, 0.2) for source in range(1, 5)]
    embedded.start(simulated(crosstalk=strong, design="random", circuits=40, shots=2000, scatter=0))
    first, second = embedded.run(), embedded.run()
    assert any("Not every state" in text for text in first["line"]["warnings"])
    assert not any("Not every state" in text for text in second["line"]["warnings"])
    assert embedded.store.runs.plan(second["run"]).design.circuits > 40


def test_series_leave_the_scrape_with_their_pair_and_their_device(embedded):
    story(embedded.start(FILES, FILES | {"name": "other"}), range(9))
    assert 'ddot_crosstalk_strength_ratio{device="lab",source="1",target="4"}' in embedded.scrape
    story(embedded, range(10, 13))
    assert "ddot_crosstalk_strength_ratio" not in embedded.scrape
    assert "ddot_cluster_member" not in embedded.scrape
    embedded.reload(FILES | {"name": "other"})
    assert 'device="lab"' not in embedded.scrape and 'device="other"' in embedded.scrape


def test_removing_a_device_resolves_its_alerts(embedded, receiver):
    story(embedded.start(FILES, notifiers=[receiver.notifier()]), range(8), announce=True)
    embedded.reload(FILES | {"name": "other"}, notifiers=[receiver.notifier()])
    wait_for(lambda: ("ClusterChanged", "resolved") in receiver.alerts)
    assert "no longer configured" in receiver.messages[-1]["alerts"][0]["summary"]


def test_the_same_shots_with_and_without_a_time_are_one_run(embedded):
    embedded.start(FILES)
    dated = embedded.add(recording(1, **PAIR))
    assert embedded.add(replace(recording(1, **PAIR), started_at=None))["run"] == dated["run"]


def test_a_file_from_another_device_gives_a_warning(embedded):
    embedded.start(FILES)
    assert embedded.add(replace(recording(1), device="LAB"))["warnings"] == []
    [warning] = embedded.add(replace(recording(2), device="cairo"))["warnings"]
    assert "from the device cairo" in warning


def test_a_run_of_a_few_qubits_keeps_the_others_in_the_model(embedded):
    embedded.start(FILES)
    for hour in range(3):
        embedded.add(recording(hour, **PAIR))
    whole = model_view(embedded.store, "lab", None)
    line = embedded.add(recording(3, qubits=[0, 4], readout=[{"qubit": 0, "p0_given_1": 0.03}]))
    assert (line["alerts"], line["clusters"]) == ([], [{"qubits": [1, 4], "neighbours": []}])

    model = model_view(embedded.store, "lab", None)
    assert (model["qubits"], model["clusters"]) == (whole["qubits"], whole["clusters"])
    assert model["p0_given_1"][0] == pytest.approx(0.03, abs=0.01)
    assert model["p0_given_1"][1:4] == whole["p0_given_1"][1:4]
    assert model["measured_at"] == ["2026-01-01T03:00:00Z"] + ["2026-01-01T02:00:00Z"] * 5
    assert "qubits 1, 2, 3, 4 and 5" in model["warnings"][-1]
    assert "up to 1h older" in model["warnings"][-1]
    read = NoiseModel.from_dict(model)
    assert read.mitigate({"0": 99, "1": 1}, [0]).warnings == ()
    assert "up to 1h older" in read.mitigate({"0": 99, "1": 1}, [2]).warnings[0]


def test_the_model_keeps_the_last_good_figures_through_a_fault(embedded):
    embedded.start(FILES)
    for hour in range(3):
        embedded.add(recording(hour, **PAIR))
    good = model_view(embedded.store, "lab", None)
    dead = [embedded.add(recording(hour, faults=[{"kind": "stuck"}], **PAIR)) for hour in (3, 4)]
    assert [entry[:3] for entry in transitions(dead)] == [(0, "ReadoutFault", "firing")]

    model = model_view(embedded.store, "lab", None)
    for key in ("p1_given_0", "p0_given_1", "clusters", "measured_at"):
        assert model[key] == good[key]
    assert "up to 2h older" in model["warnings"][-1]
    assert [alert["name"] for alert in model["alerts"]] == ["ReadoutFault"]


def test_the_decisions_say_why_an_alert_fired(embedded):
    story(embedded.start(FILES), range(8))
    decisions = embedded.store.detector.decisions("lab", since=START)
    about_pair = [row for row in decisions if (row["kind"], row["prepared"]) == ("crosstalk", 0)]
    assert [(row["run"], row["qubits"], row["verdict"]) for row in about_pair] == [
        (7, [1, 4], "suspicious"),
        (8, [1, 4], "fired"),
    ]
    fired = about_pair[-1]
    assert fired["statistic"] >= fired["threshold"]
    assert fired["value"] - fired["baseline"] == pytest.approx(0.08, abs=0.03)


def one_circuit(hour):
    device = SimulatedProvider(qubits=6).connect()
    design = make_design(device.describe().qubits, seed=5)
    measured = device.measure(replace(design, prepared=design.prepared[3:4]))
    return replace(measured, started_at=START + timedelta(hours=hour))


def test_a_late_part_of_a_run_is_kept_but_changes_no_model_or_alert(embedded):
    story(embedded.start(FILES), [0])
    for hour in (1, 2):
        embedded.add(recording(hour, faults=[{"kind": "stuck", "qubits": [2]}]))
    model = model_view(embedded.store, "lab", None)
    embedded.service.events.publish(LateResultsIn("lab", one_circuit(2.5)))
    assert embedded.store.history.result(4)["excluded"]
    assert embedded.firing() == ["ReadoutFault"]
    assert model_view(embedded.store, "lab", None) == model


def test_a_run_that_gives_half_of_each_qubit_s_errors_leaves_the_model_whole(embedded):
    story(embedded.start(FILES), [0])
    before = model_view(embedded.store, "lab", None)
    embedded.add(one_circuit(1))
    after = model_view(embedded.store, "lab", None)
    assert after["p1_given_0"] == before["p1_given_0"]
    assert after["p0_given_1"] == before["p0_given_1"]
