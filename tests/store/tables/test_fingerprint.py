"""The same shots are one run."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from ddotd.monitors.analysis import analyze
from ddotd.monitors.core.recording import Recording
from ddotd.store.tables.fingerprint import fingerprint
from tests.embedded import START, recording
from tests.store.samples import add

LATER = START + timedelta(hours=9)


def duplicate_of(store, measured, time, device="lab"):
    analysis = analyze(replace(measured, started_at=time))
    found = store.history.find_duplicate(device, fingerprint(analysis))
    return found and found["run"]


@pytest.mark.parametrize("stored_with", [None, START])
def test_the_same_shots_are_found_with_any_time_or_none(empty, stored_with):
    measured = recording(0, 3)
    run = add(empty, replace(measured, started_at=stored_with))
    assert [duplicate_of(empty, measured, time) for time in (None, START, LATER)] == [run] * 3
    assert duplicate_of(empty, recording(1, 3), stored_with) is None
    assert duplicate_of(empty, measured, stored_with, "other") is None


def test_counts_that_can_come_twice_are_told_apart_by_their_stated_times(empty):
    prepared = np.array([[0, 0], [0, 1], [1, 0], [1, 1]], np.uint8)
    shots = np.packbits(prepared, axis=1)[:, None].repeat(100, axis=1)
    shots[0, 0] = 128
    nearly_perfect = Recording.from_shots([0, 1], prepared, shots, started_at=START)
    run = add(empty, nearly_perfect)
    # Correcting the run's time does not change which file it came from.
    empty.history.set_started_at(run, LATER)
    found = [duplicate_of(empty, nearly_perfect, time) for time in (None, START, LATER)]
    assert found == [run, run, None]
