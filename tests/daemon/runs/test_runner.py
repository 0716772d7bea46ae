"""How a run on a lab's own program begins and ends."""

import errno
import os
from datetime import UTC, datetime

import pytest

from ddotd.monitors.core.errors import InputError
from tests.harness import simulated, wait_for
from tests.programs import HANG, command_device, is_running, started_processes


def test_a_run_keeps_the_configured_lines_and_the_rigs_calibration_time(embedded):
    step = "extra['calibrated_at'] = '2026-03-01T08:00:00Z'"
    layout = {"qubits": ["A1", "A2", "B1"], "lines": {"A": ["A1", "A2"], "B": ["B1"]}}
    embedded.start(command_device(embedded.folder, step, coupling_map=[["A2", "B1"]], **layout))
    run = embedded.run()["run"]
    assert embedded.store.files.load_recording(run).lines == {"A": ("A1", "A2"), "B": ("B1",)}
    assert embedded.store.runs.plan(run).info.coupling_map == (("A2", "B1"),)
    calibrated_at = embedded.views.device("lab")["latest"]["calibrated_at"]
    assert calibrated_at == datetime(2026, 3, 1, 8, tzinfo=UTC)


def test_the_deadline_ends_a_program_and_the_next_run_starts(embedded):
    embedded.start(command_device(embedded.folder, HANG, deadline="2s"))
    run = embedded.run()
    assert run["state"] == "failed" and "deadline of 2s" in run["note"]
    assert not any(map(is_running, started_processes(embedded.folder)))
    command_device(embedded.folder)
    assert embedded.run()["state"] == "finished"


def test_cancelling_ends_a_program_and_is_no_failure(embedded):
    embedded.start(command_device(embedded.folder, HANG, failing_after=1))
    run = embedded.begin()
    processes = started_processes(embedded.folder)
    embedded.service.cancel("lab")
    assert not any(map(is_running, processes))
    assert (embedded.ended(run)["state"], embedded.firing()) == ("cancelled", [])
    command_device(embedded.folder)
    assert embedded.run()["state"] == "finished"


def test_removing_a_device_ends_its_program(embedded):
    embedded.start(command_device(embedded.folder, HANG)).begin()
    processes = started_processes(embedded.folder)
    embedded.reload(simulated("other"))
    wait_for(lambda: embedded.store.runs.get(1).state == "interrupted")
    assert not any(map(is_running, processes))


def wrapped_by_a_reader():
    error = InputError("1.npz: cannot be read.")
    error.__context__ = OSError(errno.EMFILE, os.strerror(errno.EMFILE))
    return error


@pytest.mark.parametrize(
    "error",
    [wrapped_by_a_reader(), RuntimeError("Too many open files (os error 24)")],
    ids=["wrapped", "from a compiled library"],
)
def test_saved_results_are_analysed_once_files_can_be_opened_again(embedded, monkeypatch, error):
    def fail(_):
        raise error

    embedded.start(simulated())
    with monkeypatch.context() as patch:
        patch.setattr(embedded.service.worker("lab").processor, "process_results", fail)
        run = embedded.begin()
        note = wait_for(lambda: embedded.store.runs.get(run).note)
    assert "Too many open files" in note and "space" not in note
    embedded.service.wake_device("lab")
    assert embedded.ended(run)["state"] == "finished"
