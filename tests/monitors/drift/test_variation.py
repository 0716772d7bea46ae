"""Recalibrations: routine ones page nobody, and an unusual one is one alert."""

import numpy as np
import pytest

from benchmarks.drift_watch import Watch, count_fired
from ddotd.monitors.drift.variation import Moves, NormalVariation, Spreads
from tests.monitors.drift.exact import QUBITS, feed, learned, verdicts

PAIR = (0, 1)


def calibration(watch, number, strength, *, reports_times=False, more_pairs=None, more_errors=None):
    """Four runs after a calibration. Unless the device reports it, its errors move by 30%."""
    spread = 0 if reports_times else 0.15 * (-1) ** number
    errors = {qubit: (0.02 * np.exp(spread), 0.02 * np.exp(-spread)) for qubit in QUBITS}
    return feed(
        watch,
        4,
        pairs={PAIR: strength} | (more_pairs or {}),
        errors=errors | (more_errors or {}),
        calibrated_at=Watch.time_of(number) if reports_times else None,
    )


def with_routine(**options):
    """A watch that has seen its pair of 0.12 move by a fifth at each of four recalibrations."""
    watch = Watch()
    for number, strength in enumerate([0.12, 0.1, 0.13, 0.1, 0.13]):
        assert count_fired(calibration(watch, number, strength, **options)) == 0
    return watch


@pytest.mark.parametrize("reports_times", [True, False])
def test_a_move_of_the_usual_size_is_on_record_and_pages_nobody(reports_times):
    watch = with_routine(reports_times=reports_times)
    outcomes = calibration(watch, 5, 0.24, reports_times=reports_times)
    assert [outcome.findings.recalibrated for outcome in outcomes] == [True, False, False, False]
    assert verdicts(outcomes) == [(1, "routine recalibration")]


def test_the_same_move_is_news_on_a_device_without_that_routine():
    watch = Watch()
    feed(watch, 12, pairs={PAIR: 0.12})
    assert count_fired(calibration(watch, 5, 0.24)) == 1


def test_an_unusual_recalibration_is_one_alert():
    outcomes = calibration(with_routine(), 5, 0.0, more_pairs={(4, 5): 0.1}, more_errors={9: 0.2})
    assert count_fired(outcomes) == 1
    assert outcomes[1].transitions[0].qubits == (0, 1, 4, 5, 9)


def test_one_unusual_recalibration_does_not_become_the_routine():
    watch = Watch()
    for number in range(4):
        calibration(watch, number, 0.12, reports_times=True)
    assert count_fired(calibration(watch, 4, 0.3, reports_times=True)) == 1


def test_no_routine_is_so_wild_that_it_hides_a_pair_that_grows_fivefold():
    watch = Watch()
    for number in range(7):
        calibration(watch, number, (0.06, 0.02, 0.2)[number % 3], reports_times=True)
    watch.accept()
    assert count_fired(calibration(watch, 7, 0.9, reports_times=True)) == 1


def test_a_whole_chip_that_often_gets_worse_is_not_routine():
    watch = Watch(settle_runs=2)
    feed(watch, 12, errors=dict.fromkeys(QUBITS, 0.05))
    for _ in range(3):
        feed(watch, errors=dict.fromkeys(QUBITS, 0.15))
        feed(watch, 12, errors=dict.fromkeys(QUBITS, 0.05))
    assert count_fired(feed(watch, 6, errors=dict.fromkeys(QUBITS, 0.108))) == 1


def test_a_pair_that_varies_much_between_all_runs_gets_room_for_that():
    watch = Watch()
    for strength in [0.12, 0.09, 0.15, 0.09, 0.15, 0.1] * 2:
        feed(watch, pairs={PAIR: strength})
    assert count_fired(feed(watch, 4, pairs={PAIR: 0.22})) == 0


def test_a_few_qubits_that_move_together_by_chance_are_no_recalibration():
    watch = Watch()
    for run in range(7):
        level = 0.02 * 1.2 ** (run % 2) * (0.87 if run == 6 else 1)
        (outcome,) = feed(watch, qubits=(0, 1), errors={0: level, 1: 0.0004 / level})
    assert not outcome.findings.recalibrated


def test_slightly_larger_steps_on_a_large_chip_are_no_recalibration():
    variation = NormalVariation()
    for run, size in enumerate([0.1, 0.1, 0.1, 0.13]):
        moves = Moves(np.tile([size, -size], 500), noise=0)
        assert not variation.observe(Watch.time_of(run), None, errors=moves, pairs=None)


def test_the_steps_of_a_noisy_run_are_neither_a_recalibration_nor_routine():
    variation = NormalVariation()
    for run, noise in enumerate([0.0] * 3 + [0.6] * 6):
        moves = Moves(np.tile([1, -1], 50) * (0.04 + 0.6 * noise), noise)
        assert not variation.observe(Watch.time_of(run), None, errors=moves, pairs=moves)
    assert variation.pairs.factor((1.2, 4)) == 1.2


def test_a_device_that_has_become_steadier_is_watched_more_closely():
    spreads = Spreads()
    for size in [0.4] * 24 + [0.0] * 24:
        spreads.add(Moves(np.array([size]), noise=0), recalibrated=True)
    assert spreads.factor((1.2, 4)) == 1.2


def test_errors_of_zero_do_not_upset_the_routine():
    watch = Watch()
    for error in (0.0, 0.0001) * 3:
        feed(watch, errors=dict.fromkeys(QUBITS, error))
    assert watch.state.memory.variation.errors.factor((1.2, 4)) == 1.2


def test_no_routine_hides_an_error_that_rises_two_and_a_half_times():
    watch = learned(errors={7: 0.05})
    watch.state.memory.variation.errors.at_recalibrations = [0.8] * 5
    assert count_fired(feed(watch, 6, errors={7: 0.125})) == 1
