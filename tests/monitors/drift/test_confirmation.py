"""The design of a confirmation, and what one counts for."""

from io import BytesIO

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ddotd.monitors.drift.confirmation import confirmation_design, confirmation_qubits
from ddotd.monitors.drift.findings import Subject
from ddotd.monitors.tomography.design import make_design
from tests.monitors.drift.exact import confirm, diagnosis, feed, learned, verdicts
from tests.monitors.drift.lab import device, transitions, warmed

PAIR = (4, 5)
SUSPECT = Subject("crosstalk", PAIR)
LINKS = [Subject("crosstalk", (9, 5)), Subject("crosstalk", (2, 4)), Subject("crosstalk", (0, 1))]


def test_a_confirmation_is_balanced_over_the_suspects_and_their_targets_sources():
    assert confirmation_qubits([SUSPECT], LINKS) == {4, 5, 9}
    design = confirmation_design([SUSPECT], LINKS, make_design(range(127)))
    _, counts = np.unique(design.prepared[:, [4, 5, 9]], axis=0, return_counts=True)
    assert counts.tolist() == [4] * 8 and design.shots == 128
    assert (design.prepared.mean(axis=0) == 0.5).all()


@settings(max_examples=30, deadline=None)
@given(st.integers(1, 40), st.integers(1, 600), st.integers(1, 2000), st.integers(1, 200))
def test_a_confirmation_never_takes_more_than_an_eighth(suspects, circuits, shots, min_shots):
    normal = make_design(range(40), circuits=circuits, shots=max(shots, min_shots))
    errors = [Subject("readout", (qubit,)) for qubit in range(suspects)]
    design = confirmation_design(errors, [], normal, min_shots=min_shots)
    if design is None:
        assert normal.circuits * normal.shots < 8 * 2 * (suspects + 8) * min_shots
    else:
        assert 8 * design.circuits * design.shots <= normal.circuits * normal.shots
        assert design.shots >= min_shots and design.qubits == normal.qubits


def test_suspects_that_are_no_longer_measured_get_no_confirmation():
    assert confirmation_design([SUSPECT], LINKS, make_design([0, 1, 2])) is None


def test_a_confirmation_turns_a_real_change_into_an_alert_in_the_same_hour():
    watch = warmed(confirm=True)
    outcome = watch.run(device((4, 5, 0.05)))
    assert transitions([outcome]) == [(1, "firing", "ClusterChanged", PAIR)]
    assert watch.confirmation_shots == 256 * 128 / 8
    fired = [row for row in outcome.confirmation.decisions if row.verdict == "fired"]
    assert fired and all(row.statistic >= row.limit for row in fired)


def test_a_refuted_suspicion_leaves_no_evidence_behind():
    watch = learned()
    feed(watch, pairs={PAIR: 0.05})
    assert verdicts([confirm(watch)]) == [(1, "not confirmed")]
    assert transitions(feed(watch, pairs={PAIR: 0.05})) == []


def test_a_confirmation_that_is_low_but_noisy_does_not_outweigh_two_whole_runs():
    watch = learned()
    feed(watch, pairs={PAIR: 0.03})
    assert verdicts([confirm(watch, stderr=0.009)]) == [(1, "not confirmed")]
    assert feed(watch, pairs={PAIR: 0.03})[0].fired("ClusterChanged")


@pytest.mark.parametrize(
    "confirmation",
    [
        {"pairs": {PAIR: 0.04}, "stderr": 0.03},
        {"pairs": {PAIR: 0.05}, "unusable": True},
        {"pairs": {PAIR: 0.05}, "diagnoses": [diagnosis("miswired", 5)]},
    ],
    ids=["noisy", "unusable", "faulty"],
)
def test_a_confirmation_that_cannot_tell_leaves_the_decision_to_the_next_run(confirmation):
    watch = learned()
    feed(watch, pairs={PAIR: 0.05})
    outcome = confirm(watch, **confirmation)
    assert outcome.transitions == [] and outcome.findings.suspects == []
    assert feed(watch, pairs={PAIR: 0.05})[0].fired("ClusterChanged")


def test_a_precise_confirmation_of_a_negligible_change_confirms_nothing():
    watch = learned()
    feed(watch, pairs={PAIR: 0.05})
    assert confirm(watch, pairs={PAIR: 0.005}, stderr=0.0005).transitions == []


def test_a_confirmation_moves_nothing_but_its_suspects():
    def saved():
        watch.state.memory.last_run = None
        watch.state.save(file := BytesIO())
        return file.getvalue()

    watch = learned(pairs={(0, 1): 0.1})
    before = saved()
    for _ in range(2):
        confirm(watch, pairs={PAIR: 0.3}, errors={7: 0.3}, diagnoses=[diagnosis("stuck", 2)])
    assert saved() == before and not watch.firing


def test_errors_are_not_confirmed_on_a_device_where_their_rises_pass_by_themselves():
    watch = learned()
    assert feed(watch, errors={7: 0.1})[0].findings.suspects == [Subject("readout", (7,))]
    feed(watch)
    assert feed(watch, errors={8: 0.1}, pairs={PAIR: 0.05})[0].findings.suspects == [SUSPECT]


def test_a_subject_that_has_an_alert_is_not_confirmed_again():
    watch = learned()
    feed(watch, 2, pairs={PAIR: (0.05, 0.0)})
    assert feed(watch, pairs={PAIR: 0.05})[0].findings.suspects == []
