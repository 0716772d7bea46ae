from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddotd.daemon.config.hours import Hours, parse_window
from ddotd.daemon.config.schedule import following, next_due, parse_schedule, runs_within

BERLIN = ZoneInfo("Europe/Berlin")
HOUR = timedelta(hours=1)
MONDAY = datetime(2026, 3, 2, tzinfo=UTC)


def hours(*windows, zone=UTC):
    return Hours(tuple(map(parse_window, windows)), zone)


def allowed_hours_of_the_week(*windows):
    return [hour for hour in range(168) if hours(*windows).allows(MONDAY + hour * HOUR)]


def test_a_window_over_midnight_belongs_to_the_day_on_which_it_opens():
    assert allowed_hours_of_the_week("Sun 22:00-02:00") == [0, 1, 166, 167]


def test_days_may_be_listed_or_wrap_around_the_week():
    assert allowed_hours_of_the_week("Sun-Mon") == [*range(24), *range(144, 168)]
    assert allowed_hours_of_the_week("monday, Wed 9:00 – 10:00", "Tue 23:00-24:00") == [9, 47, 57]


def test_a_window_keeps_its_local_time_through_daylight_saving():
    nights = hours("22:00-06:00", zone=BERLIN)
    noons = [datetime(2026, 3, day, 12, tzinfo=UTC) for day in (28, 29)]
    assert [nights.next_allowed(noon).hour for noon in noons] == [21, 20]


@given(
    st.sampled_from(["22:00-06:00", "Sat-Sun", "Sun 02:10-02:50", "Fri 18:00-08:00"]),
    st.sampled_from([datetime(2026, 3, 22, tzinfo=UTC), datetime(2026, 10, 22, tzinfo=UTC)]),
    st.integers(0, 10 * 24 * 60),
)
def test_the_next_allowed_time_is_allowed_and_never_earlier(window, start, minutes):
    allowed = hours(window, zone=BERLIN)
    now = start + timedelta(minutes=minutes)
    found = allowed.next_allowed(now)
    assert found >= now and allowed.allows(found)
    assert found == now or not allowed.allows(found - timedelta(minutes=1))


@pytest.mark.parametrize("text", ["", "nights", "22-06", "25:00-06:00", "06:00-06:00", "Mon-"])
def test_a_bad_window_gets_an_example(text):
    with pytest.raises(ValueError, match="22:00-06:00"):
        parse_window(text)


@pytest.mark.parametrize(
    ("schedule", "expected"), [("every 3h", [22, 25, 46, 49]), ("0 */3 * * *", [24, 48, 72, 96])]
)
def test_an_interval_waits_for_the_hours_and_cron_skips_its_other_times(schedule, expected):
    nights = parse_schedule(schedule, hours=hours("22:00-02:00"))
    assert following(nights, MONDAY + 12 * HOUR, 4) == [MONDAY + h * HOUR for h in expected]


@pytest.mark.parametrize("schedule", ["every 1h", "0 23 * * *"])
def test_an_overdue_device_catches_up_only_within_its_hours(schedule):
    nights = parse_schedule(schedule, hours=hours("22:00-02:00"))
    assert next_due(nights, MONDAY - 99 * HOUR, MONDAY + 12 * HOUR) == MONDAY + 22 * HOUR


@pytest.mark.parametrize(("schedule", "expected"), [("every 1h", 28), ("every 1s", 28 * 3600)])
def test_the_forecast_counts_only_runs_within_the_hours(schedule, expected):
    nights = parse_schedule(schedule, hours=hours("22:00-02:00"))
    assert runs_within(nights, MONDAY + 12 * HOUR, timedelta(weeks=1)) == expected
