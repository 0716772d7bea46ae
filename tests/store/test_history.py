"""What is read back is what was measured."""

from contextlib import closing

import pytest

from ddotd.monitors.analysis import analyze
from ddotd.store.errors import StoreError
from ddotd.store.store import Store
from ddotd.store.tables.devices import DamagedBaseline
from tests.embedded import recording
from tests.harness import pair, simulated
from tests.store.samples import FILES, RUNS, drifting, is_one_sentence


def test_a_pair_has_a_history_from_before_it_was_significant(folder, embedded):
    series = embedded.start().views.pair("lab", 2, 3)
    assert [point["run"] for point in series] == list(range(1, RUNS + 1))
    for hour in (0, RUNS - 1):
        measured, point = drifting(hour), series[hour]
        estimates = analyze(measured).estimates
        [link] = estimates.pairs.filter(source=2, target=3).to_dicts()
        [joint] = estimates.joint_flips.filter(first=2, second=3).to_dicts()
        assert link["significant"] == (hour > 0) == (point["baseline"] is not None)
        assert point["started_at"] == measured.started_at
        allowed = 0 if link["significant"] else link["stderr"] / 15
        assert abs(point["strength"] - link["strength"]) <= allowed
        assert point["stderr"] == pytest.approx(link["stderr"], rel=0.03)
        assert abs(point["joint_flips"] - joint["strength"]) <= joint["stderr"] / 15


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
    assert embedded.store.history.pair_series("lab", 1, 2) == []
    assert embedded.views.all_pairs(999).schema == embedded.views.all_pairs(late).schema


def test_quantum_figures_and_the_largest_labels_are_stored(embedded):
    top = 2**31 - 1
    device = simulated(qubits=[top, 0, 5], protocol="qdot", crosstalk=[pair(top, 0, 0.2)])
    run = embedded.start(device).run()
    [link] = run["pairs"]
    assert (link["source"], link["target"], link["tracked"]) == (top, 0, True)
    assert link["quantum_coefficient"] == pytest.approx(0.2, abs=0.08)
    assert all(row["coherence"] is not None for row in run["readout"])
    assert embedded.views.pair("lab", top, 0)[0]["strength"] == link["strength"]


def test_half_a_run_left_by_a_crash_does_not_disturb_the_next(folder, embedded):
    with (folder / "pairs" / "1.bin").open("ab") as file:
        file.write(b"half a run")
    embedded.start().add(drifting(RUNS))
    assert embedded.views.pair("lab", 0, 1)[-1]["strength"] == pytest.approx(0.1, abs=0.04)


def test_a_baseline_with_an_unreadable_table_of_contents_is_reported_as_damaged(folder):
    [path] = folder.glob("baselines/*")
    saved = bytearray(path.read_bytes())
    saved[saved.rindex(b"PK\x01\x02") + 10] = 77  # The method of compression.
    path.write_bytes(saved)
    with closing(Store(folder)) as store, pytest.raises(DamagedBaseline):
        store.devices.baseline("lab")


def test_damaged_pairs_are_refused_until_their_file_is_deleted(folder, embedded):
    path = folder / "pairs" / "1.bin"
    path.write_bytes(path.read_bytes()[:-40] + bytes(40))
    embedded.start()
    for read in (
        lambda: embedded.views.pair("lab", 4, 5),
        lambda: embedded.views.diff("lab", None, None),
        lambda: embedded.store.export(embedded.folder / "tables"),
    ):
        with pytest.raises(StoreError, match=r"1\.bin is damaged") as refusal:
            read()
        assert is_one_sentence(str(refusal.value))
    assert not (embedded.folder / "tables").exists()
    path.unlink()
    run = embedded.add(drifting(RUNS))["run"]
    assert [point["run"] for point in embedded.views.pair("lab", 4, 5)] == [run]
    with pytest.raises(StoreError, match=r"has lost .*1\.bin"):
        embedded.views.all_pairs(1)
