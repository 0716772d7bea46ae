"""The cached state, and the promise that the same history always gives the same one."""

from dataclasses import replace
from io import BytesIO

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.drift_watch import Watch
from ddotd.monitors.drift import detector_state
from ddotd.monitors.drift.detector_state import DetectorState, UnreadableState
from ddotd.monitors.drift.observation import Observation
from tests.monitors.drift.exact import diagnosis, estimates, feed


def saved(state):
    state.save(file := BytesIO())
    return file.getvalue()


@pytest.fixture(scope="module")
def content():
    watch = Watch()
    feed(watch, 2, qubits=("A", "B"))
    feed(watch, 2, qubits=("A", "B"), pairs={("A", "B"): 0.1}, diagnoses=[diagnosis("reset", "A")])
    assert len(watch.firing) == 2
    return saved(watch.state)


def test_a_loaded_state_saves_to_the_same_bytes(content):
    assert saved(DetectorState.load(BytesIO(content))) == content


@given(data=st.data())
def test_any_damage_raises_the_one_exception(content, data):
    place = data.draw(st.integers(0, len(content) - 1))
    flipped = content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]
    for damaged in (flipped, content[:place]):
        with pytest.raises(UnreadableState):
            DetectorState.load(BytesIO(damaged))


def test_a_state_of_another_version_is_refused(content, monkeypatch):
    monkeypatch.setattr(detector_state, "VERSION", detector_state.VERSION + 1)
    with pytest.raises(UnreadableState, match="version"):
        DetectorState.load(BytesIO(content))


def test_a_bug_is_not_taken_for_damage(content, monkeypatch):
    monkeypatch.setattr(detector_state, "fields", lambda _: {}["missing"])
    with pytest.raises(KeyError):
        DetectorState.load(BytesIO(content))


def test_the_order_of_a_runs_rows_does_not_matter():
    def state_after(reverse):
        watch = Watch()
        for run, strength in enumerate([0.0, 0.0, 0.1, 0.1]):
            found = estimates(pairs={(4, 5): strength, (0, 1): 0.05}, joint={(2, 3): 0.02})
            if reverse:
                tables = ("readout", "pairs", "joint_flips")
                found = replace(found, **{name: getattr(found, name).reverse() for name in tables})
            watch.observe(Observation(run, Watch.time_of(run), found))
        return saved(watch.state)

    assert state_after(reverse=True) == state_after(reverse=False)
