from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddotd.monitors.drift.clusters import cluster_changes, identify
from ddotd.monitors.drift.findings import Subject
from ddotd.monitors.drift.settings import ClusteringSettings
from ddotd.monitors.model.clustering import Cluster
from tests.monitors.drift.lab import device, headlines, new_watch, runs, transitions, warmed

partitions = st.lists(st.integers(0, 4), min_size=8, max_size=8).map(
    lambda homes: [Cluster(tuple(q for q, h in enumerate(homes) if h == home)) for home in {*homes}]
)


@given(partitions, partitions)
def test_the_changes_lead_from_one_partition_to_the_other(old, new):
    changes = cluster_changes(old, new)
    before, after = ({c.qubits for c in side if len(c.qubits) > 1} for side in (old, new))
    gone = {qubits for change in changes for qubits in change.before}
    come = {qubits for change in changes for qubits in change.after}
    assert (gone, come) == (before - after, after - before)


@given(partitions, partitions)
def test_ids_are_distinct_and_stay_with_their_qubits(old, new):
    numbered = dict(enumerate(old, 1))
    found = identify(numbered, new, next_id=20)
    assert list(found.values()) == new
    for number, cluster in found.items():
        assert number >= 20 or set(cluster.qubits) & set(numbered[number].qubits)
        assert cluster not in old or numbered[number] == cluster


def test_standing_pairs_are_tracked_from_the_first_run_with_no_alert():
    watch = new_watch()
    outcome = watch.run(device(joint_flips=[{"qubits": (5, 6), "strength": 0.03}]))
    assert outcome.clusters == [(0, 1), (2, 3), (5, 6)]
    assert outcome.transitions == [] and not outcome.findings.suspects
    assert Subject("crosstalk", (0, 1)) in watch.detector.links


@pytest.mark.parametrize(
    ("standing", "change", "words", "qubits"),
    [
        ((), (4, 5, 0.04), "cluster {4, 5} formed", (4, 5)),
        ((), (2, 3, 0), "cluster {2, 3} dissolved", (2, 3)),
        ((), (4, 3, 0.04), "cluster {2, 3} grew to {2, 3, 4}", (2, 3, 4)),
        (((4, 3, 0.04),), (4, 3, 0), "cluster {2, 3, 4} shrank to {2, 3}", (2, 3, 4)),
    ],
)
def test_each_change_is_named_and_other_clusters_keep_their_ids(standing, change, words, qubits):
    watch = warmed(*standing)
    before = watch.detector.clusters
    outcomes = runs(watch, device(*standing, change), 4)
    assert [entry[1:] for entry in transitions(outcomes)] == [("firing", "ClusterChanged", qubits)]
    assert words in headlines(outcomes)[0]
    for number, cluster in watch.detector.clusters.items():
        assert (
            cluster.qubits[0] == before[number].qubits[0] if number in before else "formed" in words
        )


def test_clusters_merge_and_split():
    watch = warmed()
    watch.clustering = ClusteringSettings(max_size=4)
    merging = runs(watch, device((1, 2, 0.05)), 3)
    watch.accept()
    splitting = runs(watch, device(), 3)
    (merged,) = headlines(merging)
    (split,) = headlines(splitting)
    assert "clusters {0, 1} and {2, 3} merged into {0, 1, 2, 3}" in merged
    assert "cluster {0, 1, 2, 3} split into {0, 1} and {2, 3}" in split


def test_a_pair_too_weak_to_move_the_cut_is_crosstalk_drift_and_a_neighbour():
    watch = warmed()
    outcomes = runs(watch, device((1, 2, 0.03)), 3)
    assert transitions(outcomes) == [(2, "firing", "CrosstalkDrift", (1, 2))]
    assert Cluster((2, 3), (1,)) in watch.detector.clusters.values()


def test_the_id_of_a_dissolved_cluster_is_not_used_again():
    watch = warmed()
    runs(watch, device((4, 5, 0.04)), 2)
    used = set(watch.detector.clusters)
    runs(watch, device((6, 7, 0.04)), 3)
    (number,) = (n for n, cluster in watch.detector.clusters.items() if cluster.qubits == (6, 7))
    assert number not in used


def test_pairs_at_the_threshold_and_a_chain_with_no_best_cut_do_not_flap():
    chain = [(q, q + 1, 0.04) for q in range(4, 8)]
    marginal = [(9, 10, 0.01), (11, 12, 0.009), (13, 14, 0.011)]
    outcomes = runs(new_watch(1), device(*chain, *marginal, qubits=15), 60)
    assert transitions(outcomes) == []
    assert sum(a.clusters != b.clusters for a, b in pairwise(outcomes)) <= 4
    assert all(outcome.clusters == outcomes[-1].clusters for outcome in outcomes[15:])


def test_a_dissolved_cluster_that_forms_again_half_as_strong_is_reported():
    watch = warmed((2, 3, 0.1))
    runs(watch, device((2, 3, 0)), 3)
    outcomes = runs(watch, device((2, 3, 0.04)), 3)
    assert "cluster {2, 3} formed" in headlines(outcomes)[-1]
    assert len(watch.firing) == 1
