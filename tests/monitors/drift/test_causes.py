"""One cause gives one notification, and two causes give two."""

import numpy as np
import pytest

from tests.monitors.drift.lab import device, headlines, new_watch, runs, transitions, warmed


@pytest.mark.parametrize(
    "changed",
    [
        device((4, 5, 0.3)),
        device((4, 5, 0.1), (5, 4, 0.02)),
        device((4, 5, 0.06), errors={5: 0.06}),
        device(joint_flips=[{"qubits": (4, 5), "strength": 0.2}]),
    ],
    ids=["strong", "both ways", "with its own error", "joint flips"],
)
def test_a_new_pair_that_moves_errors_and_a_cluster_is_one_alert(changed):
    watch = warmed()
    outcomes = runs(watch, changed, 6) + runs(watch, device(), 4)
    assert transitions(outcomes) == [
        (2, "firing", "ClusterChanged", (4, 5)),
        (8, "resolved", "ClusterChanged", (4, 5)),
    ]


def test_a_pair_that_goes_resolves_its_alert_though_its_targets_error_stays():
    watch = warmed()
    worse = {5: 0.09}
    outcomes = runs(watch, device((4, 5, 0.06), errors=worse), 4)
    outcomes += runs(watch, device(errors=worse), 4)
    assert [entry[:2] for entry in transitions(outcomes)] == [(2, "firing"), (6, "resolved")]
    assert "dissolved. The readout error of qubit 5 has not come back." in headlines(outcomes)[1]


@pytest.mark.parametrize("factors", [(3, 3), (1.3, 3)])
def test_a_recalibration_that_moves_forty_qubits_is_one_alert(factors):
    rng = np.random.default_rng(0)
    before = rng.uniform(0.01, 0.04, (50, 2))
    after = before * np.where(np.arange(50)[:, None] < 40, rng.uniform(*factors, (50, 2)), 1)
    old = device(qubits=50, errors=dict(enumerate(before)))
    new = device(qubits=50, errors=dict(enumerate(after)))
    watch = new_watch(settle_runs=8)
    runs(watch, old, 8)
    outcomes = runs(watch, new, 16)
    assert [entry[1:3] for entry in transitions(outcomes)] == [
        ("firing", "ReadoutDrift"),
        ("resolved", "ReadoutDrift"),
    ]
    named = set(transitions(outcomes)[-1][3])
    clear = ((after > 2.2 * before) & (after > before + 0.025)).any(axis=1)
    assert set(np.flatnonzero(clear)) <= named <= set(range(40))


def test_a_change_just_after_a_recalibration_is_reported_too():
    watch = warmed()
    many = dict.fromkeys(range(2, 7), 0.09)
    outcomes = [watch.run(device(errors=many)), *runs(watch, device(errors=many | {7: 0.07}), 3)]
    assert [(run, qubits) for run, _, _, qubits in transitions(outcomes)] == [
        (2, tuple(many)),
        (3, (7,)),
    ]


def test_a_cluster_that_grows_a_run_after_forming_is_reported_too():
    watch = warmed()
    outcomes = [
        watch.run(device((4, 5, 0.05))),
        *runs(watch, device((4, 5, 0.05), (6, 5, 0.04)), 3),
    ]
    formed, grew = headlines(outcomes)
    assert "{4, 5} formed" in formed and "grew to {4, 5, 6}" in grew


def test_unrelated_changes_get_an_alert_each_and_resolve_apart():
    watch = warmed()
    both = runs(watch, device((4, 5, 0.04), (6, 7, 0.04)), 2)
    assert sorted(entry[3] for entry in transitions(both)) == [(4, 5), (6, 7)]
    assert transitions(runs(watch, device((6, 7, 0.04)), 3)) == [
        (2, "resolved", "ClusterChanged", (4, 5))
    ]
