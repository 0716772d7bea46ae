from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddotd.daemon.config.schedule import following, next_due, parse_schedule
from ddotd.daemon.runs.scheduler import ScheduleTrigger

BERLIN = ZoneInfo("Europe/Berlin")
HOUR = timedelta(hours=1)
NOON = datetime(2026, 3, 2, 12, tzinfo=UTC)
CLOCK_CHANGES = [datetime(2026, 3, 27, 12, tzinfo=UTC), datetime(2026, 10, 23, 12, tzinfo=UTC)]


def weekdays(text, count):
    return [f"{time:%a}" for time in following(parse_schedule(text), NOON - 12 * HOUR, count)]


def test_weekdays_are_counted_as_cron_does():
    assert weekdays("0 6 * * 1-5", 6) == ["Mon", "Tue", "Wed", "Thu", "Fri", "Mon"]
    assert weekdays("0 6 * * 7", 1) == weekdays("0 6 * * 0", 1) == weekdays("@weekly", 1) == ["Sun"]


def test_either_day_field_may_match():
    assert weekdays("0 6 4 * 5", 2) == ["Wed", "Fri"]


@pytest.mark.parametrize("start", CLOCK_CHANGES)
def test_a_time_that_clocks_skip_or_repeat_runs_once_that_day(start):
    times = following(parse_schedule("30 2 * * *", BERLIN), start, 4)
    assert [time.astimezone(BERLIN).day - start.day for time in times] == [1, 2, 3, 4]


@pytest.mark.parametrize("start", CLOCK_CHANGES)
def test_hourly_cron_stays_hourly_through_clock_changes(start):
    times = following(parse_schedule("15 * * * *", BERLIN), start, 72)
    assert {later - earlier for earlier, later in pairwise(times)} == {HOUR}


@given(
    st.sampled_from(["30 2 * * *", "*/20 * * * *", "0,30 1-3 * * *", "every 90m"]),
    st.sampled_from(CLOCK_CHANGES),
    st.integers(34 * 60, 40 * 60),
)
def test_the_next_time_is_always_ahead(text, start, minutes):
    now = start + timedelta(minutes=minutes)
    trigger = ScheduleTrigger(parse_schedule(text, BERLIN))
    assert now < trigger.get_next_fire_time(start, now) <= now + 25 * HOUR


@pytest.mark.parametrize(
    ("text", "last", "expected"),
    [
        ("every 1h", None, 0),
        ("every 1h", -0.25, 0.75),
        ("every 1h", -500, 0),
        ("every 1h", 9000, 1),
        ("0 6 * * *", None, 18),
        ("0 6 * * *", -6, 18),
        ("0 6 * * *", -30, 18),
        ("58 11 * * *", -24.03, 0),
        ("0 13 * * *", 1, 25),
        ("0 13 * * *", 9000, 1),
    ],
)
def test_when_a_starting_daemon_runs_next(text, last, expected):
    last_due = None if last is None else NOON + last * HOUR
    assert next_due(parse_schedule(text), last_due, NOON) == NOON + expected * HOUR


def test_an_interval_keeps_its_rhythm_but_never_catches_up():
    trigger = ScheduleTrigger(parse_schedule("every 1h"))
    assert trigger.get_next_fire_time(NOON, NOON + timedelta(seconds=3)) == NOON + HOUR
    assert trigger.get_next_fire_time(NOON, NOON + 99.9 * HOUR) == NOON + 100.9 * HOUR
