import io
import logging

import pytest

from ddotd.daemon.runtime.logs import RepeatLimitingHandler


class Log:
    def __init__(self):
        self.seconds = 0
        self._stream = io.StringIO()
        self.logger = logging.Logger("test")
        self.logger.addHandler(RepeatLimitingHandler(self._stream, lambda: self.seconds))

    @property
    def lines(self):
        return self._stream.getvalue().splitlines()


@pytest.fixture
def log():
    return Log()


def test_a_repeated_error_is_counted_and_hides_no_other_line(log):
    for _ in range(1000):
        log.logger.error("Too many open files")
    log.logger.error("Something else")
    log.seconds = 60
    log.logger.error("Too many open files")
    assert log.lines == [
        *["Too many open files"] * 5,
        "Something else",
        "Left out 995 more lines like this: Too many open files",
        "Too many open files",
    ]


def test_errors_that_differ_only_in_numbers_are_limited_too(log):
    for number in range(1000):
        log.logger.error("Socket %d at %#x failed", number, number * 4099)
    assert len(log.lines) == 100


def test_a_warning_for_each_of_many_devices_and_all_progress_lines_are_kept(log):
    for number in range(50):
        log.logger.warning("chip-%d is stale", number)
        log.logger.info("Reloaded")
    assert len(log.lines) == 100
