"""Which pairs are tracked, and when the clusters follow."""

from dataclasses import replace

from benchmarks.drift_watch import Watch, count_fired
from ddotd.monitors.drift.findings import Subject
from ddotd.monitors.drift.observation import Observation
from tests.monitors.drift.exact import estimates, feed, learned
from tests.monitors.drift.lab import headlines, transitions

PAIR = (4, 5)
QUANTUM = Subject("quantum_crosstalk", PAIR)


def test_a_link_just_under_the_threshold_stays_but_does_not_enter():
    assert feed(learned(pairs={PAIR: 0.011}), 30, pairs={PAIR: 0.008})[-1].clusters == [PAIR]
    assert feed(learned(), 30, pairs={PAIR: 0.008})[-1].clusters == []


def test_a_weak_pair_that_vanishes_leaves_its_cluster_in_silence():
    watch = learned(pairs={PAIR: 0.012})
    feed(watch, 30, pairs={PAIR: 0.012})
    outcomes = feed(watch, 30)
    assert outcomes[0].clusters == [PAIR] and outcomes[-1].clusters == []
    assert transitions(outcomes) == []


def test_a_pair_too_weak_for_any_one_run_is_found_by_many():
    outcomes = feed(Watch(), 10, pairs={PAIR: 0.012}, stderr=0.005)
    assert outcomes[0].clusters == [] and outcomes[-1].clusters == [PAIR]


def test_a_pair_that_only_one_run_shows_enters_no_cluster():
    (outcome,) = feed(learned(), pairs={PAIR: 0.3})
    assert outcome.clusters == [] and "Only this run shows a pair" in outcome.findings.notes[0]


def test_a_pair_that_vanishes_into_noise_dissolves_its_cluster():
    outcomes = feed(learned(pairs={PAIR: 0.1}), 2, pairs={PAIR: 0.008}, stderr=0.005)
    assert "cluster {4, 5} dissolved" in headlines(outcomes)[0]


def test_a_pairs_weaker_effect_does_not_keep_a_vanished_pair_clustered():
    outcomes = feed(learned(pairs={PAIR: (0.1, 0.011)}), 2)
    assert "cluster {4, 5} dissolved" in headlines(outcomes)[0]


def test_a_pairs_weaker_effect_does_not_keep_a_cluster_after_a_return():
    watch = learned()
    feed(watch, 18, pairs={PAIR: (0.1, 0.0105)})
    assert feed(watch, 2)[1].clusters == []


def test_clusters_do_not_follow_moves_within_the_tolerance():
    watch = Watch(clustering={"max_size": 2})
    feed(watch, 12, pairs={PAIR: 0.1, (5, 6): 0.095})
    assert feed(watch, 25, pairs={PAIR: 0.08, (5, 6): 0.12})[-1].clusters == [PAIR]


def test_qubits_with_names_are_tracked_in_natural_order():
    names = ("Q10", "Q2", "A")
    watch = learned(qubits=names, joint={("Q10", "Q2"): 0.03})
    changed = {"pairs": {("A", "Q10"): 0.05}, "joint": {("Q2", "Q10"): 0.03}}
    outcomes = feed(watch, 3, qubits=names[::-1], **changed)
    assert transitions(outcomes) == [(2, "firing", "ClusterChanged", ("A", "Q2", "Q10"))]
    assert Subject("joint_flips", ("Q2", "Q10")) in watch.detector.links


def test_a_new_qdot_link_is_reported_with_no_before_and_resolves():
    watch = learned(quantum={})
    outcomes = feed(watch, 3, quantum={PAIR: 0.05}, errors={5: 0.045})
    assert transitions(outcomes) == [(2, "firing", "CrosstalkDrift", PAIR)]
    assert "4→5 from X or Y states appeared at 0.050" in headlines(outcomes)[0]
    assert outcomes[1].transitions[0].waiting_for == (QUANTUM,)
    assert watch.detector.links == [QUANTUM] and not outcomes[0].findings.suspects
    assert transitions(feed(watch, 3)) == []
    assert transitions(feed(watch, 2, quantum={})) == [(2, "resolved", "CrosstalkDrift", PAIR)]


def test_a_standing_qdot_link_is_tracked_in_silence_until_it_goes():
    watch = learned(quantum={PAIR: 0.05})
    assert watch.detector.links == [QUANTUM] and not watch.firing
    assert "was 0.050, and is no longer found" in headlines(feed(watch, 3, quantum={}))[0]


def test_a_qdot_link_at_the_edge_of_significance_does_not_alert():
    watch = learned(quantum={PAIR: 0.018}, stderr=0.003)
    assert count_fired(feed(watch, 6, quantum={}, stderr=0.003)) == 0


def test_an_ordinary_pair_is_not_a_qdot_link_as_well():
    watch = learned(quantum={})
    feed(watch, 3, pairs={PAIR: 0.05}, quantum={PAIR: 0.055})
    assert watch.detector.links == [Subject("crosstalk", PAIR)]


def test_clusters_follow_a_link_whose_level_has_changed():
    watch = Watch(clustering={"max_size": 2})
    feed(watch, 12, pairs={PAIR: 0.1, (5, 6): 0.05})
    assert feed(watch, 2, pairs={PAIR: 0.1, (5, 6): 0.3})[-1].clusters == [(5, 6)]


def test_a_first_run_that_does_not_call_a_pair_significant_makes_no_link():
    found = estimates(pairs={PAIR: 0.03})
    unproven = replace(found, pairs=found.pairs.with_columns(significant=False))
    watch = Watch()
    assert watch.observe(Observation(1, watch.time, unproven)).clusters == []


def test_joint_flips_are_no_change_of_their_qubits_own_errors():
    errors = dict.fromkeys(PAIR, 0.02 + 0.1)
    (alert,) = feed(learned(), 2, joint={PAIR: 0.1 * 0.9}, errors=errors)[1].transitions
    assert alert.waiting_for == (Subject("joint_flips", PAIR),)


def test_a_pair_that_comes_part_of_the_way_back_is_reported_if_its_cluster_forms_again():
    watch = learned(pairs={PAIR: 0.1})
    feed(watch, 3)
    assert "cluster {4, 5} formed" in headlines(feed(watch, 2, pairs={PAIR: 0.04}))[-1]
