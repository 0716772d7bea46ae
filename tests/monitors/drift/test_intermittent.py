"""Signals that come and go, return part of the way, or improve."""

from benchmarks.drift_watch import Watch, count_fired
from ddotd.monitors.drift.findings import Subject
from tests.monitors.drift.exact import feed, learned, verdicts
from tests.monitors.drift.lab import headlines, transitions

PAIR = (4, 5)
SHORT = {"settle_runs": 8}


def flicker(watch, times, on=1, off=2, **figures):
    return [o for _ in range(times) for o in feed(watch, on, **figures) + feed(watch, off)]


def test_a_pair_on_every_third_run_is_one_alert_and_its_cluster_stays_until_it_stops():
    watch = learned(SHORT)
    outcomes = flicker(watch, 10, pairs={PAIR: 0.1})
    assert transitions(outcomes) == [(7, "firing", "ClusterChanged", PAIR)]
    assert "rose intermittently from 0.000 to 0.100" in headlines(outcomes)[0]
    assert all(o.clusters == [PAIR] and not o.findings.suspects for o in outcomes[6:])
    after = feed(watch, 16)
    assert transitions(after) == [(14, "resolved", "ClusterChanged", PAIR)]
    assert after[-1].clusters == []


def test_rare_spikes_are_not_intermittent():
    assert transitions(flicker(learned(SHORT), 4, off=4, pairs={PAIR: 0.1})) == []


def test_an_errors_spikes_must_lie_closer_together_than_a_pairs():
    outcomes = flicker(learned(), 3, off=7, pairs={PAIR: 0.1}, errors={7: 0.1})
    assert [entry[2] for entry in transitions(outcomes)] == ["ClusterChanged"]
    assert [e[2] for e in transitions(flicker(learned(), 3, errors={7: 0.1}))] == ["ReadoutDrift"]


def test_a_change_that_recurs_after_its_alert_resolved_stays_one_alert():
    outcomes = flicker(learned(SHORT), 3, on=5, off=10, errors={7: 0.1})
    assert [entry[:2] for entry in transitions(outcomes)] == [
        (2, "firing"),
        (7, "resolved"),
        (17, "firing"),
    ]
    assert "intermittently" in headlines(outcomes)[2]


def test_a_change_that_recurs_much_later_is_an_ordinary_one_again():
    outcomes = flicker(learned(SHORT), 2, on=2, off=17, errors={7: 0.1})
    assert [entry[1] for entry in transitions(outcomes)] == ["firing", "resolved"] * 2


def test_a_firing_alert_that_starts_to_flicker_says_so_without_a_new_message():
    watch = learned(SHORT)
    outcomes = flicker(watch, 8, on=2, off=1, pairs={PAIR: 0.1})
    assert transitions(outcomes) == [(2, "firing", "ClusterChanged", PAIR)]
    (alert,) = watch.firing.values()
    assert "comes and goes" in alert.description and alert.shifts[0].intermittent


def test_an_intermittent_signal_that_stays_settles_in_twice_the_usual_time():
    watch = learned(SHORT)
    flicker(watch, 3, pairs={PAIR: 0.1})
    assert transitions(feed(watch, 17, pairs={PAIR: 0.1})) == [
        (16, "resolved", "ClusterChanged", PAIR)
    ]


def test_an_intermittent_error_is_reported_again_only_beyond_its_furthest_level():
    watch = learned()
    flicker(watch, 3, errors={7: 0.2})
    lower = flicker(watch, 1, on=3, errors={7: 0.06}) + flicker(watch, 1, on=3, errors={7: 0.2})
    assert transitions(lower) == []
    assert count_fired(feed(watch, 2, errors={7: 0.34})) == 1


def test_an_accepted_intermittent_signal_is_silent_while_it_goes_on():
    watch = learned()
    flicker(watch, 3, pairs={PAIR: 0.1})
    assert len(watch.accept().resolved()) == 1
    outcomes = flicker(watch, 5, pairs={PAIR: 0.1})
    assert transitions(outcomes) == [] and outcomes[-1].clusters == [PAIR]
    assert count_fired(feed(watch, 2, pairs={PAIR: 0.3})) == 1


def test_a_standing_pair_that_comes_and_goes_keeps_its_cluster():
    watch = learned(pairs={PAIR: 0.1})
    outcomes = [o for _ in range(5) for o in feed(watch) + feed(watch, 2, pairs={PAIR: 0.1})]
    assert count_fired(outcomes) == 1
    assert all(outcome.clusters == [PAIR] for outcome in outcomes)


def test_one_good_run_does_not_resolve_an_alert():
    watch = learned()
    feed(watch, 3, pairs={PAIR: 0.1})
    assert transitions(feed(watch) + feed(watch, 2, pairs={PAIR: 0.1})) == []


def test_a_level_just_inside_the_tolerance_does_not_resolve_an_alert():
    watch = learned()
    feed(watch, 3, pairs={PAIR: 0.018})
    assert transitions(feed(watch, 5, pairs={PAIR: 0.01})) == []


def test_noisy_runs_do_not_resolve_an_alert():
    watch = learned()
    feed(watch, 3, pairs={PAIR: 0.03})
    assert transitions(feed(watch, 3, stderr=0.02)) == []


def test_an_error_that_fell_goes_on_record_and_pages_nobody():
    watch = learned(errors={7: 0.1})
    outcomes = feed(watch, 11)
    assert transitions(outcomes) == [] and not outcomes[0].findings.suspects
    assert verdicts(outcomes) == [(1, "suspicious"), (2, "improved"), (10, "settled")]
    assert transitions(feed(watch, 2, errors={7: 0.1})) == [(2, "firing", "ReadoutDrift", (7,))]


def test_an_improvement_alerts_if_the_lab_asks_for_that():
    outcomes = feed(learned({"alert_on_improvement": True}, errors={7: 0.1}), 2)
    assert "fell from 0.100 to 0.020" in headlines(outcomes)[0]


def test_an_error_that_switches_from_its_first_run_on_is_reported_too():
    watch = Watch()
    outcomes = [o for _ in range(5) for o in feed(watch, 4, errors={7: 0.1}) + feed(watch, 4)]
    assert count_fired(outcomes) == 2


def test_a_spike_in_the_last_run_before_settling_does_not_become_the_baseline():
    watch = learned(SHORT)
    feed(watch, 7, errors={7: 0.1})
    assert feed(watch, errors={7: 0.3})[0].resolved()
    assert abs(watch.detector.baseline_of(Subject("readout", (7,)))[0] - 0.1) < 1e-6


def test_a_pairs_weaker_effect_settles_with_the_stronger():
    watch = learned(SHORT)
    feed(watch, 8, pairs={PAIR: (0.05, 0.0105)})
    assert transitions(feed(watch, 8, pairs={PAIR: (0.05, 0.014)})) == []


def test_accepting_one_alert_leaves_the_others():
    watch = learned()
    changed = {"pairs": {PAIR: 0.1}, "errors": {7: 0.1}}
    pair_alert, error_alert = feed(watch, 2, **changed)[1].transitions
    assert [alert.id for alert in watch.accept(pair_alert).resolved()] == [pair_alert.id]
    assert transitions(feed(watch, 3, **changed)) == [] and list(watch.firing) == [error_alert.id]


def test_dips_to_the_edge_of_the_tolerance_do_not_make_a_lasting_change_intermittent():
    watch = learned(SHORT)
    outcomes = [
        o for _ in range(3) for e in (0.07, 0.07, 0.037) for o in feed(watch, errors={7: e})
    ]
    assert verdicts(outcomes) == [(1, "suspicious"), (2, "fired"), (8, "settled")]


def test_one_odd_run_does_not_start_the_settling_afresh():
    watch = learned(SHORT)
    outcomes = flicker(watch, 2, on=5, off=1, errors={7: 0.1})
    assert (9, "settled") in verdicts(outcomes)


def test_an_error_that_eased_is_reported_again_when_it_rises_once_more():
    watch = learned()
    outcomes = [o for error in (0.3, 0.1, 0.3) for o in feed(watch, 3, errors={7: error})]
    assert count_fired(outcomes) == 2


def test_an_error_that_is_often_better_for_a_run_is_not_intermittent():
    watch = learned({"alert_on_improvement": True}, errors={7: 0.1})
    outcomes = [o for _ in range(4) for o in feed(watch) + feed(watch, 2, errors={7: 0.1})]
    assert transitions(outcomes) == []


def test_a_further_move_starts_the_settling_afresh():
    watch = learned(SHORT)
    feed(watch, 5, errors={7: 0.1})
    assert (8, "settled") in verdicts(feed(watch, 8, errors={7: 0.3}))


def test_a_level_that_was_first_measured_low_is_not_reported_twice():
    watch = learned()
    assert count_fired(feed(watch, 2, pairs={PAIR: 0.1}) + feed(watch, 4, pairs={PAIR: 0.135})) == 1


def test_an_alert_ends_when_its_qubit_is_no_longer_measured():
    watch = learned(SHORT)
    feed(watch, 2, errors={7: 0.1})
    assert verdicts(feed(watch, 8, qubits=(0, 1))) == [(8, "unmeasured")] and not watch.firing


def test_accepting_a_change_that_has_just_gone_keeps_the_old_baseline():
    watch = learned()
    feed(watch, 3, pairs={PAIR: 0.1})
    feed(watch)
    assert watch.accept().clusters == []
    assert transitions(feed(watch, 3)) == []


def test_a_jump_is_dated_from_the_jump_and_not_from_a_mild_rise_before_it():
    watch = learned()
    feed(watch, 5, errors={7: 0.033})
    (alert,) = feed(watch, 2, errors={7: 0.2})[1].transitions
    assert alert.since == Watch.time_of(18)


def test_an_accepted_errors_baseline_includes_what_its_new_pair_adds():
    watch = learned()
    feed(watch, 3, pairs={PAIR: 0.2}, errors={5: 0.1})
    watch.accept()
    assert abs(watch.detector.baseline_of(Subject("readout", (5,)))[0] - 0.2) < 1e-6
