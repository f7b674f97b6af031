from datetime import UTC, datetime

import click
import pytest

from otel_usage.cli import cells, times

NOW = datetime(2026, 3, 29, 10, 30, tzinfo=UTC)  # a Sunday, and Paris has just changed its clocks


def read(text):
    return times.moment(text, times.zone("europe/paris"), NOW, "--since")


@pytest.mark.parametrize(
    ("text", "utc"),
    [
        ("24h", "2026-03-28 10:30"),
        ("7d", "2026-03-22 10:30"),
        ("2 hours ago", "2026-03-29 08:30"),
        ("yesterday", "2026-03-27 23:00"),
        ("2026-01-02", "2026-01-01 23:00"),
        ("2026/1/2 14:30", "2026-01-02 13:30"),
        ("2026-01", "2025-12-31 23:00"),
        ("2026-01-02T00:00Z", "2026-01-02 00:00"),
        ("2026-01-02 10:00 UTC+3", "2026-01-02 07:00"),
        ("25/12/2025", "2025-12-24 23:00"),
        ("Dec 1", "2025-11-30 23:00"),
        ("1 March 2026", "2026-02-28 23:00"),
        ("9am", "2026-03-29 07:00"),
        ("friday", "2026-03-26 23:00"),
        ("1767225600", "2026-01-01 00:00"),
    ],
)
def test_times_as_people_type_them(text, utc):
    assert f"{read(text):%Y-%m-%d %H:%M}" == utc


@pytest.mark.parametrize(
    "text",
    [
        "01/02/2026",
        "10:00 IST",
        "24",
        "soon",
        "2026-13-45",
        "2026-13-01",
        "9" * 30 + "d",
        "3mo",
        "",
    ],
)
def test_an_unclear_time_is_an_error(text):
    with pytest.raises(click.BadParameter, match="Write it like"):
        read(text)


def test_units_round_into_the_next_one():
    assert [cells.count(n) for n in (99_999, 999_499, 999_500)] == ["99,999", "999k", "1.00M"]
    assert [cells.duration(n) for n in (0.04, 999.6, 119_900)] == ["0.04ms", "1.00s", "2m00s"]
    assert [cells.percent(n) for n in (0, 0.01, 99.99, 100)] == ["0%", "<0.1%", ">99.9%", "100%"]
