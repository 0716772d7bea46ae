"""ReadoutFault, and what a fault keeps from happening."""

import pytest

from benchmarks.drift_watch import Watch, count_fired
from ddotd.monitors.drift.findings import Subject
from tests.monitors.drift.exact import QUBITS, diagnosis, feed, learned, verdicts
from tests.monitors.drift.lab import headlines, transitions

SHORT = {"settle_runs": 8}
STANDING = {(0, 1): 0.12}
UNSTABLE = {"diagnoses": [diagnosis("unstable", 7)], "errors": {7: 0.08}}
DEAD = {
    "diagnoses": [diagnosis("stuck", *QUBITS, size=0.5)],
    "unusable": True,
    "errors": dict.fromkeys(QUBITS, (0.0, 1.0)),
}


def bursts(*qubits):
    return {
        "diagnoses": [diagnosis("bursts", *qubits)],
        "errors": dict.fromkeys(qubits, 0.06),
        "joint": {qubits[:2]: 0.02},
    }


def test_a_fault_fires_when_seen_again_with_its_cause_qubits_and_advice():
    watch = learned()
    outcomes = feed(watch, 4, **UNSTABLE) + feed(watch, 3)
    assert transitions(outcomes) == [
        (2, "firing", "ReadoutFault", (7,)),
        (6, "resolved", "ReadoutFault", (7,)),
    ]
    alert = outcomes[1].transitions[0].to_dict("http://lab")
    assert (alert["severity"], alert["advice"]) == ("warning", "Check for unstable.")
    assert "unstable on qubit 7" in alert["summary"] and alert["since"] == "2026-01-01T13:00:00Z"
    assert [found["kind"] for found in alert["diagnoses"]] == ["unstable"]
    assert headlines(outcomes)[1].startswith("The fault has gone.")
    assert (1, "explained by a fault") in verdicts(outcomes)


def test_passing_faults_page_nobody():
    watch = learned()
    outcomes = feed(watch, **UNSTABLE)
    outcomes += feed(watch, diagnoses=[diagnosis("unstable", 8), diagnosis("reset", 7)])
    outcomes += feed(watch, 3) + feed(watch, **UNSTABLE)
    assert transitions(outcomes) == []


def test_a_fault_that_one_run_missed_is_still_seen_again():
    watch = learned()
    assert count_fired(feed(watch, **UNSTABLE) + feed(watch) + feed(watch, **UNSTABLE)) == 1


def test_a_fault_that_comes_and_goes_is_one_intermittent_alert():
    watch = learned()
    outcomes = [o for _ in range(6) for o in feed(watch, **UNSTABLE) + feed(watch, 4)]
    assert transitions(outcomes) == [(11, "firing", "ReadoutFault", (7,))]
    assert "intermittent" in headlines(outcomes)[0]
    assert transitions(feed(watch, 16)) == [(16, "resolved", "ReadoutFault", (7,))]


def test_a_dead_chip_is_critical_at_once_and_never_becomes_the_baseline():
    watch = learned(SHORT, pairs=STANDING)
    baseline = watch.detector.baseline_of(Subject("readout", (3,)))
    dead = feed(watch, 20, **DEAD)
    assert transitions(dead) == [(1, "firing", "ReadoutFault", QUBITS)]
    assert dead[0].transitions[0].severity == "critical"
    assert all(o.clusters == [(0, 1)] and o.findings.affected_qubits == {*QUBITS} for o in dead)
    assert watch.detector.baseline_of(Subject("readout", (3,))) == baseline
    assert transitions(feed(watch, 3, pairs=STANDING)) == [(1, "resolved", "ReadoutFault", QUBITS)]


def test_a_chip_that_is_dead_from_its_first_run_gets_no_baseline():
    watch = Watch()
    assert count_fired(feed(watch, 2, **DEAD)) == 1
    assert watch.detector.baseline_of(Subject("readout", (3,))) == [None, None]
    assert count_fired(feed(watch, 3, pairs=STANDING)) == 0


def test_an_unusable_run_is_one_critical_alert_and_counts_for_nothing_else():
    watch = learned(pairs=STANDING)
    feed(watch, 2, pairs=STANDING, **UNSTABLE)
    causes = [diagnosis("outage", 2), diagnosis("stuck", 3)]
    outcomes = feed(watch, 3, diagnoses=causes, unusable=True, errors={9: 0.3})
    assert transitions(outcomes) == [(1, "firing", "ReadoutFault", (2, 3))]
    assert outcomes[0].transitions[0].severity == "critical"


@pytest.mark.parametrize(("qubits", "severity"), [((3,), "warning"), ((3, 4), "critical")])
def test_a_fault_on_over_a_tenth_of_the_qubits_is_critical(qubits, severity):
    outcomes = feed(learned(), 2, diagnoses=[diagnosis("miswired", qubit) for qubit in qubits])
    assert [(a.severity, a.qubits) for a in outcomes[1].transitions] == [(severity, qubits)]


def test_a_fault_that_spreads_is_replaced_by_a_critical_alert():
    watch = learned()
    feed(watch, 2, diagnoses=[diagnosis("stuck", 3)])
    feed(watch, 3, diagnoses=[diagnosis("stuck", 3, 4, 5)])
    assert {alert.severity for alert in watch.firing.values()} == {"critical"}
    assert {qubit for alert in watch.firing.values() for qubit in alert.qubits} == {3, 4, 5}


def test_bursts_whose_qubits_vary_are_one_alert_and_move_nothing():
    watch = learned()
    outcomes = feed(watch, **bursts(2, 3, 4)) + feed(watch, 2, **bursts(2, 3, 5))
    outcomes += feed(watch, 3, **bursts(2, 3, 6)) + feed(watch, 2)
    assert [entry[:3] for entry in transitions(outcomes)] == [
        (2, "firing", "ReadoutFault"),
        (8, "resolved", "ReadoutFault"),
    ]
    assert all(outcome.clusters == [] for outcome in outcomes)


def test_a_broken_qubits_pairs_stay_as_they_were():
    watch = learned(pairs=STANDING)
    outcomes = feed(watch, 4, diagnoses=[diagnosis("inverted", 1)], errors={1: 0.98})
    assert count_fired(outcomes) == 1 and outcomes[-1].clusters == [(0, 1)]


def test_a_fault_hides_no_change_that_it_does_not_explain():
    outcomes = feed(learned(), 2, pairs={(6, 7): 0.05}, **UNSTABLE)
    assert {alert.name for alert in outcomes[1].fired()} == {"ReadoutFault", "ClusterChanged"}


def test_a_drift_alert_waits_while_a_fault_hides_its_subject():
    watch = learned(SHORT)
    feed(watch, 2, errors={7: 0.1})
    assert [entry[1:3] for entry in transitions(feed(watch, 10, **DEAD))] == [
        ("firing", "ReadoutFault")
    ]


def test_a_mild_fault_spoils_a_qubits_figures_only_if_its_error_has_risen():
    watch = learned()
    (small,) = feed(watch, diagnoses=[diagnosis("reset", 7)], errors={7: 0.024})
    (large,) = feed(watch, **UNSTABLE)
    assert (small.findings.affected_qubits, large.findings.affected_qubits) == (set(), {7})


def test_a_small_lasting_fault_becomes_the_baseline_until_it_doubles():
    watch = learned(SHORT)
    outcomes = feed(watch, 14, **UNSTABLE)
    assert [entry[:2] for entry in transitions(outcomes)] == [(2, "firing"), (8, "resolved")]
    assert outcomes[-1].findings.affected_qubits == set()
    assert transitions(feed(watch, 3) + feed(watch, 2, **UNSTABLE)) == []
    assert count_fired(feed(watch, diagnoses=[diagnosis("unstable", 7, size=0.12)])) == 1


def test_the_qubits_of_an_accepted_fault_are_watched_again():
    watch = learned()
    (alert,) = feed(watch, 2, **bursts(2, 3))[1].transitions
    assert "Accepted" in watch.accept(alert).resolved()[0].headline
    assert transitions(feed(watch, 4, **bursts(2, 3))) == []
    worse = bursts(2, 3) | {"errors": {2: 0.06, 3: 0.3}}
    assert transitions(feed(watch, 2, **worse)) == [(2, "firing", "ReadoutDrift", (3,))]


def test_an_accepted_stuck_qubit_is_reported_if_it_sticks_again_after_a_repair():
    watch = learned()
    stuck = {"diagnoses": [diagnosis("stuck", 3)], "errors": {3: (0.0, 1.0)}}
    feed(watch, 2, **stuck)
    watch.accept()
    accepted = feed(watch, 3, **stuck)
    assert transitions(accepted + feed(watch, 4)) == []
    assert accepted[-1].findings.affected_qubits == {3}
    assert count_fired(feed(watch, 2, **stuck)) == 1


def test_runs_without_the_qubit_do_not_show_that_its_fault_has_gone():
    watch = learned(SHORT)
    feed(watch, 2, **UNSTABLE)
    outcomes = feed(watch, 8, qubits=QUBITS[:4])
    assert transitions(outcomes) == [(8, "resolved", "ReadoutFault", (7,))]
    assert headlines(outcomes)[0].startswith("No longer measured")


THREE_BODY = {
    "diagnoses": [diagnosis("three_body", 5, sources=(3, 4), size=0.2)],
    "pairs": {(3, 5): 0.1, (4, 5): 0.1},
}


def test_a_new_three_body_effect_enters_the_clusters_only_once_accepted():
    watch = learned()
    outcomes = feed(watch, 4, **THREE_BODY)
    assert count_fired(outcomes) == 1 and outcomes[-1].clusters == []
    watch.accept()
    outcomes = feed(watch, 4, **THREE_BODY)
    assert transitions(outcomes) == [] and outcomes[-1].clusters == [(3, 4, 5)]


def test_a_three_body_effect_in_the_first_run_is_in_the_clusters():
    assert all(o.clusters == [(3, 4, 5)] for o in feed(Watch(), 4, **THREE_BODY))


def test_a_dead_chip_that_comes_back_but_for_one_qubit_is_no_longer_critical():
    watch = learned()
    feed(watch, 2, **DEAD)
    feed(watch, diagnoses=[diagnosis("stuck", 3)])
    assert [(a.severity, a.qubits) for a in watch.firing.values()] == [("warning", (3,))]


def test_bursts_found_on_more_or_fewer_qubits_stay_critical():
    watch = learned()
    outcomes = feed(watch, 2, **bursts(2, 3)) + feed(watch, diagnoses=[diagnosis("bursts", 2)])
    assert len(transitions(outcomes)) == 1


def test_a_three_body_effect_with_no_average_effects_keeps_both_sources_clustered():
    watch = Watch()
    cause = [diagnosis("three_body", 5, sources=(3, 4), size=-0.2)]
    feed(watch, diagnoses=cause, pairs={(3, 5): 0.01, (4, 5): 0.01})
    watch.accept()
    assert feed(watch, 6, diagnoses=cause)[-1].clusters == [(3, 4, 5)]


def test_a_tilt_explains_the_errors_that_it_adds():
    outcomes = feed(learned(), 3, coherence={7: 0.2}, errors={7: 0.1})
    assert transitions(outcomes) == [(1, "firing", "CoherentReadout", (7,))]


def test_a_miswired_qubit_is_not_called_coherent():
    outcomes = feed(learned(), 2, coherence={7: 0.2}, diagnoses=[diagnosis("miswired", 7)])
    assert [entry[2] for entry in transitions(outcomes)] == ["ReadoutFault"]
