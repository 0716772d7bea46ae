from datetime import UTC, datetime, timedelta

import pytest
from pydantic import TypeAdapter

from ddotd.alerts.alert import Alert, AlertChanges
from ddotd.alerts.rules import apply_findings
from ddotd.monitors.core.layout import ChipLayout
from ddotd.monitors.drift.findings import ClusterChange, Findings, Shift, Subject

START = datetime(2026, 1, 1, tzinfo=UTC)


def at(hour):
    return START + timedelta(hours=hour)


def shift(kind, *qubits, before=0.02, after=0.07, since=0, **more):
    return Shift(Subject(kind, qubits), 0, before, after, 0.002, at(since), **more)


def formed(*qubits):
    return ClusterChange("formed", (), (qubits,))


@pytest.fixture
def firing():
    return {}


@pytest.fixture
def apply(firing):
    deviating = set()

    def apply(hour, *shifts, endings=(), changes=(), layout=None):
        deviating.update(shift.subject for shift in shifts)
        deviating.difference_update(endings)
        findings = Findings(list(shifts), dict(endings), list(changes), deviating=deviating)
        alert_changes = AlertChanges("lab", at(hour), firing)
        apply_findings(alert_changes, findings, layout or ChipLayout())
        return alert_changes.transitions

    return apply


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
def test_each_kind_fires_its_alert_and_its_ending_resolves_it(apply, firing, change, name):
    (fired,) = apply(1, change)
    (resolved,) = apply(2, endings={change.subject: "returned"})
    assert (fired.name, fired.since, fired.fired_at) == (name, at(0), at(1))
    assert (resolved.id, resolved.resolved_at) == (fired.id, at(2)) and not firing


def test_a_cluster_that_is_merely_refined_is_silent(apply):
    assert apply(1, changes=[formed(1, 2)]) == []
    assert brief(apply(2, shift("readout", 1), changes=[formed(1, 2)])) == [
        ("firing", "ReadoutDrift", (1,))
    ]


def test_a_pair_its_targets_error_and_its_cluster_are_one_alert(apply):
    shifts = [shift("readout", 2, after=0.3), shift("crosstalk", 1, 2), shift("readout", 9)]
    transitions = apply(1, *shifts, changes=[formed(1, 2, 3)])
    assert brief(transitions) == [
        ("firing", "ClusterChanged", (1, 2, 3)),
        ("firing", "ReadoutDrift", (9,)),
    ]
    assert transitions[0].shifts[0].subject.kind == "crosstalk"


@pytest.mark.parametrize(("pairs", "alerts"), [(3, 3), (4, 1)])
def test_many_unrelated_pairs_at_once_are_one_event(apply, pairs, alerts):
    assert len(apply(1, *(shift("crosstalk", 2 * n, 2 * n + 1) for n in range(pairs)))) == alerts


def test_an_alert_waits_for_the_last_of_its_subjects(apply):
    one = shift("readout", 1)
    other = shift("readout", 2)
    apply(1, one, other)
    assert apply(2, endings={one.subject: "returned"}) == []
    assert brief(apply(3, endings={other.subject: "settled"})) == [
        ("resolved", "ReadoutDrift", (1, 2))
    ]


def test_a_small_straggler_joins_its_recalibration(apply, firing):
    apply(1, *(shift("readout", qubit) for qubit in range(5)))
    straggler = shift("readout", 7, after=0.04)
    assert apply(4, straggler) == []
    (alert,) = firing.values()
    assert 7 in alert.qubits and straggler.subject in alert.waiting_for
    assert "Qubit 7's" in alert.description


@pytest.mark.parametrize(
    "news", [shift("readout", 7, since=1), shift("readout", 7, after=0.3)], ids=["later", "larger"]
)
def test_a_later_or_larger_change_is_not_hidden_in_a_firing_alert(apply, news):
    apply(1, *(shift("readout", qubit) for qubit in range(5)))
    assert brief(apply(3, news)) == [("firing", "ReadoutDrift", (7,))]


def test_a_slow_pair_joins_its_alert_unless_it_changes_a_cluster(apply):
    apply(1, shift("crosstalk", 1, 2), changes=[formed(1, 2)])
    assert apply(3, shift("crosstalk", 2, 1, after=0.04)) == []
    grew = ClusterChange("grew", ((1, 2),), ((1, 2, 3),))
    assert brief(apply(4, shift("crosstalk", 3, 2, after=0.04), changes=[grew])) == [
        ("firing", "ClusterChanged", (1, 2, 3))
    ]


def test_a_subject_that_moves_again_is_followed_by_one_alert_at_a_time(apply, firing):
    apply(1, shift("readout", 1))
    transitions = apply(6, shift("readout", 1, before=0.07, after=0.2, since=5))
    assert [alert.state for alert in transitions] == ["resolved", "firing"] and len(firing) == 1


def test_health_alerts_are_left_alone(apply, firing):
    AlertChanges("lab", at(1), firing).fire("RunFailing", "summary", "description")
    change = shift("readout", 1)
    transitions = apply(2, change) + apply(3, endings={change.subject: "accepted"})
    assert [alert.name for alert in transitions] == ["ReadoutDrift"] * 2 and len(firing) == 1


def test_what_began_with_a_recalibration_is_one_alert(apply):
    moved = [
        shift("crosstalk", 1, 2, at_recalibration=True),
        shift("crosstalk", 5, 6, at_recalibration=True),
        shift("readout", 9, at_recalibration=True),
    ]
    (alert,) = apply(1, *moved, changes=[formed(1, 2)])
    assert (alert.name, alert.qubits) == ("ClusterChanged", (1, 2, 5, 6, 9))
    assert "began with a recalibration" in alert.description
    late = shift("crosstalk", 11, 12, at_recalibration=True)
    assert apply(2, late, changes=[formed(11, 12)]) == []


def test_a_pair_is_never_hidden_in_an_alert_of_lower_severity(apply):
    apply(1, shift("readout", 9, at_recalibration=True))
    late = shift("crosstalk", 1, 2, at_recalibration=True)
    assert brief(apply(2, late)) == [("firing", "CrosstalkDrift", (1, 2))]


@pytest.mark.parametrize(
    ("qubits", "wiring", "advice"),
    [
        (("A1", "A2"), "on the same feed line A but not coupled", "tones on feed line A"),
        (("A1", "B1"), "coupled but on different feed lines", "the coupler"),
        (("A2", "B1"), "neither coupled nor on the same feed line", "drive lines"),
    ],
)
def test_an_alert_says_how_the_pair_is_wired_and_advises_accordingly(apply, qubits, wiring, advice):
    layout = ChipLayout((("B1", "A1"),), {"A": ("A1", "A2"), "B": ("B1",)})
    (alert,) = apply(1, shift("crosstalk", *qubits), layout=layout)
    assert f"The two qubits are {wiring}." in alert.description
    assert advice in alert.to_dict("http://lab")["advice"]


RELEASED_ALERT = """{
  "id": "9f2c41d07be3", "device": "lab", "name": "ReadoutDrift", "severity": "info",
  "summary": "lab: qubit 7 is stuck", "description": "", "announced": true, "qubits": [7],
  "since": "2026-01-01T00:00:00Z", "fired_at": "2026-01-01T01:00:00Z",
  "shifts": [{"subject": {"kind": "readout", "qubits": [7]}, "prepared": 1, "before": 0.02,
              "after": 1.0, "stderr": 0.001, "since": "2026-01-01T00:00:00Z", "stuck": true}],
  "waiting_for": [{"kind": "readout", "qubits": [7]}], "resolved_at": null, "resolution": null
}"""


@pytest.mark.parametrize(
    "present",
    [Findings(deviating={Subject("readout", (7,))}), Findings(affected_qubits={7})],
    ids=["still deviating", "hidden by a fault"],
)
def test_an_alert_of_the_first_release_lasts_as_long_as_its_cause(present):
    alert = TypeAdapter(Alert).validate_json(RELEASED_ALERT)
    alert_changes = AlertChanges("lab", at(5), {alert.id: alert})
    apply_findings(alert_changes, present, ChipLayout())
    assert alert_changes.transitions == []
    # No run shows the ending, as after an exclusion.
    apply_findings(alert_changes, Findings(), ChipLayout())
    assert brief(alert_changes.transitions) == [("resolved", "ReadoutDrift", (7,))]


def test_an_imported_alert_is_announced_when_a_live_run_shows_it(firing):
    change = shift("readout", 1)
    subjects = {change.subject}
    imported = AlertChanges("lab", at(1), firing, announce=False)
    apply_findings(imported, Findings([change], deviating=subjects), ChipLayout())
    for seen_in_this_run in (set(), subjects):
        live = AlertChanges("lab", at(2), firing)
        apply_findings(
            live, Findings(deviating=subjects, seen_in_this_run=seen_in_this_run), ChipLayout()
        )
        assert [alert.announced for alert in live.to_announce] == [True] * len(seen_in_this_run)


def test_a_member_of_an_alert_that_turns_intermittent_sends_no_new_one(apply):
    apply(2, shift("readout", 1), shift("readout", 2, since=1))
    assert apply(9, shift("readout", 2, since=1, intermittent=True)) == []
