from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import psutil
import pytest
from pydantic import ValidationError

from ddotd.monitors.devices.command import CommandProvider
from ddotd.monitors.devices.protocol import DeviceError, TryLater
from ddotd.monitors.tomography.design import make_design
from tests.harness import wait_for
from tests.programs import (
    BUSY_WHILE_BOOKED,
    HANG,
    START_HELPER,
    is_running,
    noted,
    started_processes,
    write_program,
)

QUBITS = [3, 5, 9]
DESIGN = make_design(QUBITS, circuits=8, shots=10)


def connect(folder, step="", arguments=(), **keys):
    command = [*write_program(folder, step), *arguments]
    keys = {"command": command, "qubits": QUBITS, "cleanup_time": "200ms"} | keys
    return CommandProvider.model_validate(keys, context={"folder": folder}).connect()


def assert_answers(recording, design):
    assert recording.qubits == design.qubits
    assert np.array_equal(recording.prepared, design.prepared)
    assert np.array_equal(recording.rows, np.packbits(design.prepared, axis=1))
    assert set(recording.shots) == {design.shots}


def test_a_design_larger_than_any_pipe_is_answered(tmp_path):
    design = make_design(range(200), circuits=1000)
    device = connect(tmp_path, "sys.stderr.write('chatter' * 100000)", qubits="200")
    assert device.describe().qubits == design.qubits
    assert_answers(device.measure(design), design)


def test_reordered_labels_are_put_back(tmp_path):
    step = "qubits, states = qubits[1:] + qubits[:1], [s[1:] + s[0] for s in states]"
    assert_answers(connect(tmp_path, step).measure(DESIGN), DESIGN)


def test_arguments_pass_through_no_shell(tmp_path):
    connect(tmp_path, "open('seen', 'w').write(sys.argv[1])", ["$HOME; *"]).measure(DESIGN)
    assert (tmp_path / "seen").read_text() == "$HOME; *"


def test_states_left_out_give_a_warning(tmp_path):
    assert "left out 2 of the 8" in connect(tmp_path, "del states[:2]").measure(DESIGN).warnings[0]


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        ("sys.exit('fridge is warm')", "status 1.*fridge is warm"),
        ("os.kill(os.getpid(), 9)", "signal 9"),
        ("sys.exit()", "The output of .* is empty"),
        ("print('Connecting...'); sys.exit()", "The output of .*Connecting.*counts JSON"),
        ("qubits[0] = 4", "lacks qubit 3"),
        ("states[0] = '+00'", r"state \+00, which was not asked"),
        ("while True: sys.stdout.write('x' * 1000000)", "wrote more than"),
    ],
)
def test_failures_are_named(tmp_path, step, cause):
    with pytest.raises(DeviceError, match=cause):
        connect(tmp_path, step).measure(DESIGN)


def test_a_program_that_cannot_start_or_reads_nothing_fails_plainly(tmp_path):
    with pytest.raises(DeviceError, match=r"Cannot start \./absent"):
        connect(tmp_path, command=["./absent"]).measure(DESIGN)
    with pytest.raises(DeviceError, match="status 1"):
        connect(tmp_path, command=["false"]).measure(make_design(range(200), circuits=1000))


def test_standard_error_is_redacted_before_it_is_cut(tmp_path, monkeypatch):
    monkeypatch.setenv("LAB_TOKEN", "Qz" * 20)
    step = "sys.exit('x' * 9000 + os.environ['LAB_TOKEN'] + 'y' * 1980)"
    with pytest.raises(DeviceError, match=r"x\*\*\*y") as caught:
        connect(tmp_path, step).measure(DESIGN)
    assert "Qz" not in str(caught.value)
    assert len(str(caught.value)) < 2500


def test_a_banner_before_the_results_is_passed_over(tmp_path):
    step = "print('Control library 2.1 {debug: off}')"
    assert_answers(connect(tmp_path, step).measure(DESIGN), DESIGN)


def test_status_75_means_busy_and_gives_the_programs_reason(tmp_path):
    (tmp_path / "instrument_busy").touch()
    with pytest.raises(TryLater, match=r"busy.*cooldown team"):
        connect(tmp_path, BUSY_WHILE_BOOKED).measure(DESIGN)


def test_the_timeout_ends_the_program_and_even_a_detached_helper(tmp_path):
    with pytest.raises(DeviceError, match="did not finish in 2s"):
        connect(tmp_path, HANG, timeout="2s").measure(DESIGN)
    assert not any(map(is_running, started_processes(tmp_path)))


def test_a_program_that_fails_leaves_no_helper_on_the_instrument(tmp_path):
    with pytest.raises(DeviceError, match="status 3"):
        connect(tmp_path, START_HELPER + "sys.exit(3)").measure(DESIGN)
    assert not any(map(is_running, started_processes(tmp_path)))


def test_closing_kills_a_running_program_and_starts_no_other(tmp_path):
    device = connect(tmp_path, HANG)
    with ThreadPoolExecutor() as pool:
        running = pool.submit(device.measure, DESIGN)
        processes = started_processes(tmp_path)
        device.close()
        assert not any(map(is_running, processes))
        with pytest.raises(DeviceError, match="stopping"):
            running.result()
    with pytest.raises(DeviceError, match="not started"):
        device.measure(DESIGN)


def test_a_program_may_take_its_time_and_print_while_it_cleans_up(tmp_path):
    step = """
def release(*_):
    time.sleep(1.5)
    print("releasing" * 100000, flush=True)
    note("log", "released")
    sys.exit(1)
signal.signal(signal.SIGTERM, release)
note("log", "ready")
time.sleep(120)
"""
    device = connect(tmp_path, step, cleanup_time="1m")
    with ThreadPoolExecutor() as pool:
        pool.submit(device.measure, DESIGN)
        wait_for(lambda: noted(tmp_path, "log"))
        device.close()
    assert noted(tmp_path, "log") == ["ready", "released"]


def test_devices_take_turns_only_on_the_same_instrument(tmp_path):
    first = connect(tmp_path, HANG, instrument="rack")
    with ThreadPoolExecutor() as pool, closing(first):
        pool.submit(first.measure, DESIGN)
        started_processes(tmp_path)
        with pytest.raises(TryLater, match="another program is still on it"):
            connect(tmp_path, instrument="rack").measure(DESIGN)
        assert_answers(connect(tmp_path, instrument="other").measure(DESIGN), DESIGN)


def test_a_program_whose_guard_was_killed_is_ended_before_the_next_starts(tmp_path):
    with ThreadPoolExecutor() as pool:
        running = pool.submit(connect(tmp_path, HANG).measure, DESIGN)
        processes = started_processes(tmp_path)
        psutil.Process(processes[0]).parent().kill()
        with pytest.raises(DeviceError, match="ended unexpectedly"):
            running.result()
    assert all(map(is_running, processes))
    assert_answers(connect(tmp_path).measure(DESIGN), DESIGN)
    assert not any(map(is_running, processes))


def test_a_helper_that_holds_the_pipes_holds_neither_the_run_nor_the_instrument(tmp_path):
    assert_answers(connect(tmp_path, START_HELPER).measure(DESIGN), DESIGN)
    assert_answers(connect(tmp_path).measure(DESIGN), DESIGN)
    _, helper = started_processes(tmp_path)
    assert is_running(helper)
    psutil.Process(helper).kill()


@pytest.mark.parametrize("command", ["python lab.py", [], [""]])
def test_the_command_must_be_an_argument_list(tmp_path, command):
    with pytest.raises(ValidationError, match="list the program and its arguments"):
        connect(tmp_path, command=command)
