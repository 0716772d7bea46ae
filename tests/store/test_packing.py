"""What the packed pairs keep of a run's estimates."""

from itertools import combinations, permutations

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddotd.monitors.analysis import analyze
from ddotd.monitors.tomography.estimators import Estimates
from ddotd.store.tables.packing import COLUMNS, SIGNALS, BadBytes, pack, unpack, unpack_pair
from tests.embedded import recording

NO_LINKS = pl.DataFrame(schema={"kind": pl.String, "source": pl.Int64, "target": pl.Int64})
KEYS = ["source", "target"]


def reader(packed):
    return lambda size, place: packed[place : place + size]


def invented(labels, seed):
    """Errors from far too small to far too large for a byte, with outliers, zeros and gaps."""
    rng = np.random.default_rng(seed)

    def table(keys, rows, *names):
        columns = {
            key: pl.Series([row[k] for row in rows], dtype=pl.Int64) for k, key in enumerate(keys)
        }
        for value, error in names:
            errors = 10 ** rng.uniform(-9, 1, len(rows))
            columns[value] = errors * rng.standard_cauchy(len(rows))
            columns[error] = errors * rng.choice([1, 0, np.nan], len(rows), p=[0.9, 0.05, 0.05])
            unknown = rng.random(len(rows)) < 0.1
            columns[value][unknown] = columns[error][unknown] = np.nan
        return pl.DataFrame(columns, nan_to_null=True)

    effects = [(name, f"{name}_stderr") for name in SIGNALS[:2]]
    pairs = table(KEYS, list(permutations(labels, 2)), *effects)
    unordered = list(combinations(sorted(labels), 2))
    joint = table(["first", "second"], unordered, ("strength", "stderr"))
    return Estimates(tuple(labels), pl.DataFrame(), pairs, joint)


def as_table(estimates):
    joint = estimates.joint_flips.select(
        source="first", target="second", joint_flips="strength", joint_flips_stderr="stderr"
    )
    return estimates.pairs.join(joint, on=KEYS, how="left").select(*KEYS, *COLUMNS).sort(KEYS)


@given(st.lists(st.integers(0, 2**31 - 1), min_size=1, max_size=10, unique=True), st.integers(0))
def test_estimates_come_back_within_the_stated_precision(labels, seed):
    estimates = invented(labels, seed)
    read = reader(pack(7, estimates, NO_LINKS))
    before, after = as_table(estimates), unpack(7, len(labels), read)
    assert after.select(KEYS).rows() == before.select(KEYS).rows()
    assert after.select(pl.all().is_null()).equals(before.select(pl.all().is_null()))
    for name in SIGNALS:
        error, kept_error = before[f"{name}_stderr"], after[f"{name}_stderr"]
        assert ((kept_error - error).abs() <= 0.03 * error).all()
        assert ((after[name] - before[name]).abs() <= kept_error.fill_null(0) / 15.999).all()
    rows = {row[:2]: row[2:] for row in after.select(*KEYS, *COLUMNS).rows()}
    for (source, target), row in rows.items():
        expected = np.array([*row[:4], *rows[min(source, target), max(source, target)][4:]], float)
        np.testing.assert_array_equal(unpack_pair(7, len(labels), read, source, target), expected)


@pytest.fixture(scope="module")
def measured():
    return analyze(recording(0, qubits=[9, 2, 30, 4, 17, 5])).estimates


def test_links_are_kept_exactly(measured):
    links = pl.DataFrame(
        [("crosstalk", 30, 2), ("joint_flips", 4, 17)], NO_LINKS.schema, orient="row"
    )
    both = as_table(measured).join(unpack(1, 6, reader(pack(1, measured, links))), on=KEYS)
    same = {
        name: both.filter(pl.col(f"{name}_stderr") == pl.col(f"{name}_stderr_right"))
        .filter(pl.col(name) == pl.col(f"{name}_right"))
        .select(KEYS)
        .rows()
        for name in SIGNALS
    }
    assert same == {"effect_0": [(30, 2)], "effect_1": [(30, 2)], "joint_flips": [(4, 17)]}


@pytest.mark.parametrize("pair", [(2, 2), (2, 3), (0, 2), (2, 31), (31, 32)])
def test_a_pair_that_was_not_measured_has_no_values(measured, pair):
    assert unpack_pair(1, 6, reader(pack(1, measured, NO_LINKS)), *pair) is None


def test_damage_is_never_read_as_other_numbers(measured):
    packed = pack(1, measured, NO_LINKS)
    whole = unpack(1, 6, reader(packed))
    with pytest.raises(BadBytes):
        unpack(2, 6, reader(packed))
    for place in range(len(packed)):
        with pytest.raises(BadBytes):
            unpack(1, 6, reader(packed[:place]))
        changed = packed[:place] + bytes([packed[place] ^ 0x10]) + packed[place + 1 :]
        try:
            assert unpack(1, 6, reader(changed)).equals(whole)  # A bit of padding.
        except BadBytes:
            continue


def test_noise_takes_under_a_byte_for_each_estimate():
    estimates = analyze(recording(0, qubits=100)).estimates
    assert len(pack(1, estimates, NO_LINKS)) < 2.5 * 100 * 99
