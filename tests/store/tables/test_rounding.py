"""Rounding stays well under the standard error, and is unbiased."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from ddotd.monitors.analysis import analyze
from ddotd.store.tables.rounding import round_estimates, round_values
from tests.embedded import recording
from tests.harness import pair


@given(st.floats(-1, 1), st.floats(1e-9, 1))
def test_any_estimate_is_kept_to_a_fraction_of_its_error(value, error):
    rounded = round_values(np.array([value]), np.array([error]))
    assert abs(rounded[0][0] - value) <= error / 15
    assert rounded[1][0] == pytest.approx(error, rel=0.03)
    assert np.array_equal(round_values(*rounded), rounded)


@pytest.mark.parametrize("error", [0, np.nan, np.inf])
def test_an_estimate_without_a_usable_error_is_not_touched(error):
    values = np.array([0.123456789, 0, np.nan])
    errors = np.full(3, error)
    assert np.array_equal(round_values(values, errors), (values, errors), equal_nan=True)


@pytest.mark.parametrize("truth", [0, 0.0001, -0.005])
def test_the_mean_of_many_runs_is_not_moved(truth):
    rng = np.random.default_rng(0)
    errors = rng.uniform(0.002, 0.008, 200_000)
    values = rng.normal(truth, errors)
    rounded, rounded_errors = round_values(values, errors)
    assert rounded.mean() == pytest.approx(values.mean(), abs=1e-6)
    assert rounded_errors.mean() == pytest.approx(errors.mean(), rel=0.002)


def test_only_significant_and_listed_pairs_stay_exact():
    measured = analyze(recording(0, crosstalk=[pair(0, 1, 0.1)])).estimates
    rounded = round_estimates(measured, exact_pairs=[(4, 2)])
    same = measured.pairs.filter(measured.pairs["stderr"] == rounded.pairs["stderr"])
    assert same.select("source", "target").rows() == [(0, 1), (4, 2)]
    assert_frame_equal(round_estimates(rounded).pairs, round_estimates(measured).pairs)
