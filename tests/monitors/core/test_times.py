from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddotd.monitors.core.errors import InputError
from ddotd.monitors.core.times import parse_time


@pytest.mark.parametrize(
    "text",
    [
        *("2025-03-01_09-15", "2025-03-01T09-15-00", "2025-03-01-09-15", "2025_03_01_09_15_00"),
        *("20250301_091500", "20250301-0915", "202503010915", "20250301T091500Z"),
        *("2025/03/01 09:15", "2025/3/1 9:15 am", "2025.03.01 09.15", "2025-03-01, 09h15"),
        *("2025-03-01T04:15-05", "2025-03-01 04:15:00 -0500", "2025-03-01_10-15+01:00"),
        *("2025-03-01 10:15 UTC+01:00", "2025-W09-6T09:15", "2025-03-01 8:15 PM +11:00"),
        *("1 Mar 2025 09:15", "01-Mar-2025 09:15:00", "March 1, 2025, 9:15 AM"),
        *("1740820500", "1740820500.0", "1740820500000", "1740820500000000000"),
    ],
)
def test_common_spellings_give_the_same_time(text):
    assert parse_time(text) == datetime(2025, 3, 1, 9, 15, tzinfo=UTC)


@pytest.mark.parametrize(
    "text",
    [
        *("01/02/2025", "25-03-01", "2025-13-01", "2025-03-01 25:00", "2025-03-01 13:00 PM"),
        *("2025-03-01 09:15-30", "2025-03-01 09:15 CET", "2025-03-01+01:00", "17", "45717.4", ""),
        "2025030109",
    ],
)
def test_what_could_be_misread_is_refused(text):
    with pytest.raises(InputError, match="is not a time"):
        parse_time(text)


@given(st.datetimes().filter(lambda time: 1000 < time.year < 9999), st.integers(-48, 56))
def test_whatever_python_writes_is_read_back(time, quarter_hours):
    time = time.replace(tzinfo=timezone(timedelta(minutes=15 * quarter_hours)))
    assert parse_time(time.isoformat()) == parse_time(str(time)) == time
