from datetime import UTC, datetime, timedelta

import pytest

from ddotd.alerts.alert import AlertChanges
from ddotd.alerts.drift_rules import apply_findings
from ddotd.monitors.drift.findings import ClusterChange, Findings, Shift, Subject

START = datetime(2026, 1, 1, tzinfo=UTC)


def at(hour):
    return START + timedelta(hours=hour)


def shift(kind, *qubits, before=0.02, after=0.07, since=0):
    return Shift(Subject(kind, qubits), 0, before, after, 0.002, at(since))


def formed(*qubits):
    return ClusterChange("formed", (), (qubits,))


@pytest.fixture
def firing():
    return {}


@pytest.fixture
def tell(firing):
    def tell(hour, *shifts, endings=(), changes=()):
        alert_changes = AlertChanges("lab", at(hour), firing)
        apply_findings(alert_changes, Findings(list(shifts), dict(endings), list(changes)), None)
        return alert_changes.transitions

    return tell


def brief(transitions):
    return [(alert.state, alert.name, alert.qubits) for alert in transitions]


@pytest.mark.parametrize(
    ("change", "name"),
    [
        (shift("crosstalk", 2, 1), "CrosstalkDrift"),
        (shift("joint_flips", 1, 2), "CrosstalkDrift"),
        (shift("readout", 1), "ReadoutDrift"),
        (shift("coherence", 1), "CoherentReadout"),
    ],
)
def test_each_kind_fires_its_alert_and_its_ending_resolves_it(tell, firing, change, name):
    (fired,) = tell(1, change)
    (resolved,) = tell(2, endings={change.subject: "returned"})
    assert (fired.name, fired.since, fired.fired_at) == (name, at(0), at(1))
    assert (resolved.id, resolved.resolved_at) == (fired.id, at(2)) and not firing


def test_a_cluster_that_is_merely_refined_is_silent(tell):
    assert tell(1, changes=[formed(1, 2)]) == []
    assert brief(tell(2, shift("readout", 1), changes=[formed(1, 2)])) == [
        ("firing", "ReadoutDrift", (1,))
    ]


def test_a_pair_its_targets_error_and_its_cluster_are_one_alert(tell):
    shifts = [shift("readout", 2, after=0.3), shift("crosstalk", 1, 2), shift("readout", 9)]
    told = tell(1, *shifts, changes=[formed(1, 2, 3)])
    assert brief(told) == [
        ("firing", "ClusterChanged", (1, 2, 3)),
        ("firing", "ReadoutDrift", (9,)),
    ]
    assert told[0].shifts[0].subject.kind == "crosstalk"


@pytest.mark.parametrize(("pairs", "alerts"), [(3, 3), (4, 1)])
def test_many_unrelated_pairs_at_once_are_one_event(tell, pairs, alerts):
    assert len(tell(1, *(shift("crosstalk", 2 * n, 2 * n + 1) for n in range(pairs)))) == alerts


def test_an_alert_waits_for_the_last_of_its_subjects(tell):
    one, other = shift("readout", 1), shift("readout", 2)
    tell(1, one, other)
    assert tell(2, endings={one.subject: "returned"}) == []
    assert brief(tell(3, endings={other.subject: "settled"})) == [
        ("resolved", "ReadoutDrift", (1, 2))
    ]


def test_a_small_straggler_joins_its_recalibration(tell, firing):
    tell(1, *(shift("readout", qubit) for qubit in range(5)))
    straggler = shift("readout", 7, after=0.04)
    assert tell(4, straggler) == []
    (alert,) = firing.values()
    assert 7 in alert.qubits and straggler.subject in alert.waiting_for
    assert "Qubit 7's" in alert.description


@pytest.mark.parametrize(
    "news", [shift("readout", 7, since=1), shift("readout", 7, after=0.3)], ids=["later", "larger"]
)
def test_a_later_or_larger_change_is_not_hidden_in_a_firing_alert(tell, news):
    tell(1, *(shift("readout", qubit) for qubit in range(5)))
    assert brief(tell(3, news)) == [("firing", "ReadoutDrift", (7,))]


def test_a_slow_pair_joins_its_alert_unless_it_changes_a_cluster(tell):
    tell(1, shift("crosstalk", 1, 2), changes=[formed(1, 2)])
    assert tell(3, shift("crosstalk", 2, 1, after=0.04)) == []
    grew = ClusterChange("grew", ((1, 2),), ((1, 2, 3),))
    assert brief(tell(4, shift("crosstalk", 3, 2, after=0.04), changes=[grew])) == [
        ("firing", "ClusterChanged", (1, 2, 3))
    ]


def test_a_subject_that_moves_again_is_followed_by_one_alert_at_a_time(tell, firing):
    tell(1, shift("readout", 1))
    told = tell(6, shift("readout", 1, before=0.07, after=0.2, since=5))
    assert [alert.state for alert in told] == ["resolved", "firing"] and len(firing) == 1


def test_health_alerts_are_left_alone(tell, firing):
    AlertChanges("lab", at(1), firing).fire("RunFailing", "summary", "description")
    change = shift("readout", 1)
    told = tell(2, change) + tell(3, endings={change.subject: "accepted"})
    assert [alert.name for alert in told] == ["ReadoutDrift"] * 2 and len(firing) == 1
