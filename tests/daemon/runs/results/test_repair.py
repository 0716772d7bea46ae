"""Accepting changes, excluding runs, and rebuilding the detector from the history alone."""

import shutil

import pytest

from ddotd.daemon.runs.results import repair, replay
from ddotd.daemon.runs.results.replay import _is_worth_keeping
from ddotd.daemon.views.model import model_view
from ddotd.monitors import InputError
from ddotd.monitors.drift.detector_state import DetectorState
from tests.daemon.runs.results.test_processor import FILES, PAIR, story, transitions
from tests.embedded import recording
from tests.harness import pair, simulated, wait_for

OTHER = FILES | {"name": "other"}
WORSE = {"readout": [{"qubit": 2, "p0_given_1": 0.15}]}


def context(embedded, device="lab"):
    return embedded.service.worker(device).context


def set_excluded(embedded, runs, excluded=True):
    results = [embedded.store.history.result(run) for run in runs]
    return repair.set_excluded(context(embedded), results, excluded=excluded)


def present_state(embedded, device="lab"):
    """All that has to be the same for two devices with the same included runs."""
    model = model_view(embedded.store, device, None)
    clusters = embedded.store.devices.get(device).clusters
    return {
        "clusters": [(cluster["qubits"], cluster["neighbours"]) for cluster in clusters],
        "baselines": embedded.store.devices.baselines(device),
        "model": [model[key] for key in ("p1_given_0", "p0_given_1", "clusters", "measured_at")],
        "alerts": [(a["name"], a["qubits"], a["since"]) for a in embedded.views.alerts(device)],
    }


def checkpoint_files(embedded):
    return sorted((embedded.folder / "data" / "baselines").iterdir())


def test_accept_resolves_and_the_new_state_is_quiet(embedded):
    story(embedded.start(FILES), range(8))
    [accepted] = repair.accept(context(embedded))
    assert "Accepted" in embedded.views.alert(accepted.id)["summary"]
    assert transitions(story(embedded, [8, 9])) == [] == embedded.firing()


def test_one_alert_can_be_accepted_alone_and_stays_so_after_a_rebuild(embedded):
    story(embedded.start(FILES), range(6))
    for hour in (6, 7):
        embedded.add(recording(hour, **PAIR, **WORSE))
    ids = {alert["name"]: alert["id"] for alert in embedded.views.alerts("lab")}
    [accepted] = repair.accept(context(embedded), ids["ClusterChanged"])
    assert (accepted.id, embedded.firing()) == (ids["ClusterChanged"], ["ReadoutDrift"])
    with pytest.raises(InputError, match="No alert with the id"):
        repair.accept(context(embedded), accepted.id)

    shutil.rmtree(embedded.folder / "data" / "baselines")
    assert embedded.add(recording(8, **PAIR, **WORSE))["alerts"] == []
    assert [alert["id"] for alert in embedded.views.alerts("lab")] == [ids["ReadoutDrift"]]


@pytest.mark.parametrize("excluded", [[7, 8, 9], [7, 8], [1, 2, 3, 4, 5, 6], [3]])
def test_after_an_exclusion_all_is_as_without_those_runs(embedded, excluded):
    story(embedded.start(FILES, OTHER), range(9))
    story(embedded, [hour for hour in range(9) if hour + 1 not in excluded], device="other")
    lines = embedded.views.history("lab")
    before = present_state(embedded)

    set_excluded(embedded, excluded)
    assert present_state(embedded) == present_state(embedded, "other") != before
    for line, then in zip(embedded.views.history("lab"), lines, strict=True):
        assert (line["alerts"], line["clusters"]) == (then["alerts"], then["clusters"])
    set_excluded(embedded, excluded, excluded=False)
    assert present_state(embedded) == before


def test_an_exclusion_needs_no_recordings(embedded):
    story(embedded.start(FILES, OTHER), range(9))
    story(embedded, [0, 1, 2, 3, 4, 5, 8], device="other")
    shutil.rmtree(embedded.folder / "data" / "recordings")
    set_excluded(embedded, [7, 8])
    assert present_state(embedded) == present_state(embedded, "other")


def test_nobody_is_paged_about_the_past_until_a_live_run_shows_it(embedded, receiver):
    def heard():
        return [alert["state"] for message in receiver.messages for alert in message["alerts"]]

    story(embedded.start(FILES, notifiers=[receiver.notifier()]), range(8), announce=True)
    [resolved] = set_excluded(embedded, [7, 8])
    assert "history was changed" in resolved.resolution
    wait_for(lambda: heard() == ["firing", "resolved"])

    [again] = set_excluded(embedded, [7, 8], excluded=False)
    assert (again.name, again.state, again.announced) == ("ClusterChanged", "firing", False)
    assert embedded.store.alerts.outbox.backlog("hook").pending == 0 and len(heard()) == 2
    assert len(embedded.views.alerts("lab", resolved=True)) == 2
    story(embedded, [8], announce=True)
    wait_for(lambda: heard() == ["firing", "resolved", "firing"])


def test_a_crash_before_the_rebuild_is_made_good_by_the_next_run(embedded, monkeypatch):
    story(embedded.start(FILES), range(8))
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(repair, "current_detector", lambda *_: 1 / 0)
        set_excluded(embedded, [7, 8])
    embedded.start()
    story(embedded, [20])
    assert (embedded.firing(), embedded.store.devices.get("lab").clusters) == ([], [])


@pytest.mark.parametrize("loss", [lambda file: file.unlink(), lambda file: file.write_text("bad")])
def test_nothing_is_lost_with_the_cache(embedded, loss):
    story(embedded.start(FILES), range(8))
    firing = embedded.views.alerts("lab")
    for file in checkpoint_files(embedded):
        loss(file)
    [line] = story(embedded.start(FILES, OTHER), [8])
    assert (line["alerts"], line["warnings"], embedded.views.alerts("lab")) == ([], [], firing)
    assert len(checkpoint_files(embedded)) == 1
    story(embedded, range(9), device="other")
    assert present_state(embedded) == present_state(embedded, "other")


def test_a_bug_while_loading_the_baseline_is_an_error_and_deletes_nothing(embedded, monkeypatch):
    story(embedded.start(FILES), range(8))
    files = checkpoint_files(embedded)
    with monkeypatch.context() as patch, pytest.raises(KeyError):
        patch.setattr(DetectorState, "load", lambda file: {}["bug"])
        story(embedded, [8])
    assert (checkpoint_files(embedded), embedded.firing()) == (files, ["ClusterChanged"])
    assert len(embedded.views.history("lab")) == 8


def test_a_recent_exclusion_replays_only_from_a_checkpoint(embedded, monkeypatch):
    embedded.start(FILES)
    for hour in range(19):
        embedded.add(recording(hour, qubits=2))
    observations = embedded.store.history.observations
    replayed = []

    def counted(*arguments):
        for run in observations(*arguments):
            replayed.append(run.run)
            yield run

    monkeypatch.setattr(embedded.store.history, "observations", counted)
    set_excluded(embedded, [18])
    assert replayed == [17, 19]
    assert len(checkpoint_files(embedded)) == 2


@pytest.mark.parametrize("latest", [100, 1024, 5000, 8760])
def test_few_checkpoints_bound_every_replay(latest):
    kept = [count for count in range(1, latest + 1) if _is_worth_keeping(count, latest)]
    assert len(kept) <= 12
    for back in range(1, latest):
        start = max((count for count in kept if count < latest - back), default=0)
        assert latest - start <= 4 * back + 64


def test_a_firing_alert_no_longer_quotes_excluded_runs(embedded):
    story(embedded.start(FILES), range(4))
    strengths = {4: 0.3, 5: 0.3, 6: 0.1, 7: 0.1}
    for hour, strength in strengths.items():
        embedded.add(recording(hour, crosstalk=[pair(0, 1, strength)]))
    [before] = embedded.store.alerts.firing()
    set_excluded(embedded, [5, 6])
    [after] = embedded.store.alerts.firing()
    assert after.id == before.id
    assert after.shifts[0].after == pytest.approx(0.1, abs=0.02)
    assert after.since.hour == 6


def test_a_device_that_is_removed_and_put_back_alerts_again(embedded):
    dead = {"faults": [{"kind": "stuck"}]}
    embedded.start(FILES, OTHER).add(recording(0))
    embedded.add(recording(1, **dead), announce=True)
    embedded.reload(OTHER)
    wait_for(lambda: not embedded.store.alerts.firing())
    embedded.reload(FILES, OTHER)
    embedded.add(recording(2, **dead), announce=True)
    [alert] = embedded.store.alerts.firing()
    assert (alert.name, alert.announced) == ("ReadoutFault", True)


def test_a_stop_during_a_rebuild_leaves_the_measured_run_to_the_next_start(embedded, monkeypatch):
    embedded.start(simulated(schedule="never")).run()
    for file in checkpoint_files(embedded):
        file.unlink()
    original = replay.Replay.advance

    def stop_first(self, *arguments, **options):
        context(embedded).stopping = True
        return original(self, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(replay, "_LONG_REPLAY", 0)
        patch.setattr(replay.Replay, "advance", stop_first)
        run = embedded.begin()
        wait_for(lambda: context(embedded).stopping)
        embedded.close()
    assert embedded.start().ended(run)["state"] == "finished"
