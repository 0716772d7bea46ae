"""What is read back is what was measured, in the order of measurement."""

from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from ddotd.monitors.analysis import analyze
from ddotd.monitors.diagnosis.diagnosis import Diagnosis, Evidence, Series
from ddotd.monitors.drift.findings import Subject
from ddotd.store import pair_files
from ddotd.store.store import Store
from ddotd.store.tables.rounding import round_estimates
from tests.embedded import START, recording
from tests.harness import pair, simulated
from tests.store.samples import FILES, RUNS, add, drifting, merge, named

HOUR = timedelta(hours=1)


def test_a_pair_has_a_history_from_before_it_was_significant(folder, embedded):
    series = embedded.start().views.pair("lab", 2, 3)
    assert [point["run"] for point in series] == list(range(1, RUNS + 1))
    for hour in (0, RUNS - 1):
        measured = drifting(hour)
        point = series[hour]
        estimates = analyze(measured).estimates
        [link] = estimates.pairs.filter(source=2, target=3).to_dicts()
        [joint] = estimates.joint_flips.filter(first=2, second=3).to_dicts()
        assert link["significant"] == (hour > 0) == (point["baseline"] is not None)
        assert point["started_at"] == measured.started_at
        allowed = 0 if link["significant"] else link["stderr"] / 15
        assert abs(point["strength"] - link["strength"]) <= allowed
        assert point["stderr"] == pytest.approx(link["stderr"], rel=0.03)
        assert abs(point["joint_flips"] - joint["strength"]) <= joint["stderr"] / 15


def test_an_effect_that_changes_its_sign_shows_in_the_series(empty):
    measured = recording(0, crosstalk=[pair(0, 1, 0.05)])
    add(empty, measured)
    # With the source's prepared states swapped, its effect is the opposite.
    swapped = measured.prepared ^ np.eye(6, dtype=np.uint8)[0]
    rows = measured.rows ^ np.uint8(128)
    add(empty, replace(measured, prepared=swapped, rows=rows, started_at=START + HOUR))
    series = empty.history.pair_series("lab", 0, 1)
    assert [point["effect_0"] for point in series] == pytest.approx([0.05, -0.05], abs=0.015)
    assert [point["strength"] for point in series] == pytest.approx([0.05, 0.05], abs=0.015)


def test_a_series_is_in_order_of_time_and_of_one_device_and_skips_absent_qubits(embedded):
    embedded.start(FILES, FILES | {"name": "other"})
    late, _, without, _, early = (
        embedded.add(recording(hour, qubits), device)["run"]
        for hour, qubits, device in [
            (5, [8, 3, 1], "lab"),
            (6, [8, 3, 1], "other"),
            (7, [8, 1], "lab"),
            (8, [8], "lab"),
            (1, [1, 3, 8, 9], "lab"),
        ]
    )
    assert [point["run"] for point in embedded.views.pair("lab", 8, 3)] == [early, late]
    assert [point["run"] for point in embedded.views.pair("lab", 1, 8)] == [early, late, without]
    history = embedded.store.history
    for absent in ((1, 2), (1, 1), ("A1", "A2"), (1, "A2")):
        assert history.pair_series("lab", *absent) == []
    assert history.pairs(999).schema == history.pairs(late).schema


def test_quantum_figures_and_the_largest_labels_are_stored(embedded):
    top = 2**31 - 1
    device = simulated(qubits=[top, 0, 5], protocol="qdot", crosstalk=[pair(top, 0, 0.2)])
    run = embedded.start(device).run()
    [link] = run["pairs"]
    assert (link["source"], link["target"], link["tracked"]) == (top, 0, True)
    assert link["quantum_coefficient"] == pytest.approx(0.2, abs=0.08)
    assert all(row["coherence"] is not None for row in run["readout"])
    assert embedded.views.pair("lab", top, 0)[0]["strength"] == link["strength"]

    [stored] = embedded.store.history.observations("lab")
    quantum = analyze(embedded.store.files.load_recording(run["run"])).quantum
    kept = (pl.col("qubits").list.len() == 1) | pl.col("significant")
    assert_frame_equal(stored.coherence_bounds, quantum.coherence_bounds.filter(kept))


def test_a_tracked_pair_is_exact_even_where_it_is_not_significant(empty):
    tracked = {Subject("crosstalk", (4, 2)): 0.1, Subject("joint_flips", (0, 5)): 0.02}
    run = add(empty, recording(0), link_baselines=tracked)
    estimates = analyze(recording(0)).estimates
    [link] = empty.history.pair_series("lab", 4, 2)
    [joint] = empty.history.pair_series("lab", 5, 0)
    assert link["effect_1"] == estimates.pairs.filter(source=4, target=2)["effect_1"].item()
    assert (
        joint["joint_flips"] == estimates.joint_flips.filter(first=0, second=5)["strength"].item()
    )
    assert (link["baseline"], joint["joint_flips_baseline"]) == (0.1, 0.02)
    assert [row["significant"] for row in empty.history.links(run)] == [False, False]


def test_names_come_back_as_they_went_in(empty):
    names = ("QB10", "0_1", "QB2", "1e5", "Ä.1", "true")
    run = add(empty, named(recording(0, crosstalk=[pair(1, 3, 0.2)]), names))
    history = empty.history
    assert history.readout(run)["qubit"].to_list() == ["0_1", "1e5", "QB2", "QB10", "true", "Ä.1"]
    assert [(link["source"], link["target"]) for link in history.links(run)] == [("0_1", "1e5")]
    assert history.pair_series("lab", "0_1", "1e5")[0]["strength"] == pytest.approx(0.2, abs=0.04)
    assert history.pair_series("lab", "QB10", "QB2")[0]["joint_flips"] is not None
    assert len(history.qubit_series("lab", "0_1")) == 1
    assert history.qubit_series("lab", 1) == []
    assert set(history.pairs(run)["source"]) == set(names)


def test_diagnoses_are_in_the_result_and_keep_their_evidence(empty):
    evidence = Evidence("line", "Circuit", "Error", (0.0, 1.0), (Series("Qubit 3", (0.1, 0.2)),))
    found = (
        Diagnosis("unstable", (3,), (), 0.1, 0.01, "It's unstable.", "Look.", evidence),
        Diagnosis("three_body", (1,), (0, 2), 0.2, 0.02, "Two act.", "Look again."),
    )
    healthy = add(empty, recording(0))
    faulty = add(empty, recording(1), diagnoses=found)
    assert empty.history.diagnoses(faulty) == list(found)
    assert empty.history.diagnoses(healthy) == []
    listed = [result["diagnoses"] for result in empty.history.results("lab")]
    assert listed == [[], [diagnosis.to_dict() for diagnosis in found]]


def test_the_order_is_by_time_and_skips_excluded_runs_and_confirmations(empty):
    history = empty.history
    last = add(empty, recording(3))
    first = add(empty, recording(1))
    tied = add(empty, replace(recording(2), started_at=START + HOUR))
    confirmation = add(empty, recording(4), trigger="confirmation")
    assert [result["run"] for result in history.results("lab")] == [first, tied, last, confirmation]
    assert history.newest("lab")["run"] == last
    assert history.before(history.result(tied))["run"] == first
    assert history.in_force("lab", START + HOUR)["run"] == tied

    history.set_excluded([tied, last], True)
    assert history.newest("lab")["run"] == history.in_force("lab", START + HOUR)["run"] == first
    assert history.before(history.result(confirmation))["run"] == first
    assert [run.run for run in history.observations("lab")] == [first, confirmation]

    history.set_excluded([last], False)
    history.set_started_at(last, START)
    assert [run.run for run in history.observations("lab")] == [last, first, confirmation]
    assert [run.run for run in history.observations("lab", (START, last))] == [first, confirmation]
    assert history.count_after("lab", (START + HOUR, first)) == 1
    assert history.pair_series("lab", 0, 1)[0]["started_at"] == START


@pytest.mark.parametrize("labels", [(5, 10, 2, 7), ("Q10", "Q2", "A1", "B")])
def test_runs_are_replayed_as_they_were_analysed_whichever_file_has_them(
    empty, labels, monkeypatch
):
    monkeypatch.setattr(pair_files, "RUNS_PER_FILE", 2)
    noise = {"crosstalk": [pair(0, 1, 0.1)], "joint_flips": [{"qubits": [1, 2], "strength": 0.03}]}
    recordings = {hour: named(recording(hour, 4, **noise), labels) for hour in (4, 0, 2, 1, 3)}
    for measured in recordings.values():
        add(empty, replace(measured, rep_delay=0.001))
    merge(empty)
    replayed = list(empty.history.observations("lab"))
    assert len(replayed) == len(recordings)
    for hour, stored in enumerate(replayed):
        expected = round_estimates(analyze(recordings[hour]).estimates)
        found = stored.estimates
        assert (stored.time, stored.rep_delay) == (START + hour * HOUR, 0.001)
        assert found.qubits == labels
        assert found.links() == expected.links() != {}
        assert found.joint_links() == expected.joint_links() != {}
        for table in ("readout", "pairs", "joint_flips"):
            frame = getattr(found, table)
            assert_frame_equal(
                frame,
                getattr(expected, table).select(frame.columns),
                check_exact=True,
                check_row_order=table == "readout",
            )


def test_each_qubit_keeps_its_latest_trusted_figures(empty):
    history = empty.history
    whole = add(empty, recording(0, crosstalk=[pair(0, 1, 0.1), pair(2, 3, 0.1)]))
    part = add(empty, recording(2, [0, 1, 2, 9]), untrusted=[2, 9])
    add(empty, recording(1, [0]))
    add(empty, recording(3), trigger="confirmation")
    add(empty, recording(4), unusable=True)
    history.set_excluded([add(empty, recording(5))], True)

    latest = history.latest_readout("lab")
    assert {row["qubit"]: (row["run"], row["trusted"]) for row in latest} == {
        **dict.fromkeys((0, 1), (part, True)),
        **dict.fromkeys((2, 3, 4, 5), (whole, True)),
        9: (part, False),
    }
    assert latest[0]["started_at"] == START + 2 * HOUR
    assert latest[0]["p1_given_0"] == history.readout(part)["p1_given_0"][0]
    assert not any(row["trusted"] for row in history.latest_readout("lab", prefer_trusted=False))
    assert {row["run"] for row in history.latest_readout("lab", history.result(whole))} == {whole}
    [link] = history.latest_links("lab")
    assert (link["source"], link["target"], link["run"]) == (2, 3, whole)
    assert history.latest_readout("other") == history.latest_links("other") == []


def test_variation_is_what_shot_noise_does_not_explain(empty):
    add(empty, recording(0, 3))
    assert empty.history.readout_variation("lab") == {0: 0, 1: 0, 2: 0}
    for hour in range(1, 6):
        # A pair of 0.2 raises its target's mean error by 0.1.
        noise = [pair(0, 1, 0.2)] * (hour % 2) + [pair(0, 2, 0.2)] * (hour == 5)
        add(empty, recording(hour, 3, crosstalk=noise), untrusted=[2] * (hour == 5))
    variation = empty.history.readout_variation("lab")
    assert variation == pytest.approx({0: 0, 1: 0.055, 2: 0}, abs=0.008)


def test_a_model_can_be_replaced(folder):
    model = analyze(recording(0)).model
    with closing(Store(folder)) as store:
        store.history.replace_model(RUNS, model)
        assert store.history.model(RUNS) == model.to_dict() != store.history.model(RUNS - 1)
