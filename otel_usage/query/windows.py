"""The window to compare another with, and how far this month has come."""

import itertools
from collections.abc import Collection
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

from otel_usage.query import times
from otel_usage.query.errors import ArgumentError
from otel_usage.query.source import Source

PERIODS = ("day", "week", "month")
_DAY = timedelta(days=1)
_LENGTHS = {"day": _DAY, "week": 7 * _DAY}
_FIRST_CALL = "select min(started_at) as first_used from otel_usage_usage_sums_base"


class Window(NamedTuple):
    since: datetime
    until: datetime


def _months_after(day: datetime, months: int) -> datetime:
    from dateutil.relativedelta import relativedelta

    return day + relativedelta(months=months)


def _is_month_start(moment: datetime) -> bool:
    return moment == moment.replace(day=1, hour=0, minute=0, second=0, microsecond=0)


def previous(source: Source, periods: Collection[str] = ()) -> Window:
    """The calendar months before, if the window is such months, or else as much time before.

    Of a window that has not ended, only the part that has passed is matched. With some of
    `PERIODS`, it goes back by whole ones of the longest, so that each has its like.
    """
    now = datetime.now(UTC)
    since, until = source.parameters.get("since"), source.parameters.get("until") or now
    if since is None or since >= min(until, now):
        raise ArgumentError("--compare needs a window that has begun: give --month or --since.")
    if since.year <= (until.year + 2) // 2:
        raise ArgumentError(
            "there is no window as long as this one before it. Give a later --since."
        )
    # In one zone, Python's arithmetic goes by the clock, so a day may have 23 hours.
    start, end, today = (each.astimezone(source.zone) for each in (since, until, now))
    is_months = _is_month_start(start) and _is_month_start(end)
    if is_months or "month" in periods:
        months = next(n for n in itertools.count(1) if _months_after(start, n) >= end)
        first = _months_after(start, -months)
    elif length := max((_LENGTHS[each] for each in periods), default=None):
        # An hour's slack, since `--since 7d` ends a moment later than seven days on.
        first = start - length * max(1, -((start - end + timedelta(hours=1)) // length))
    else:
        first = since - (until - since)
        return Window(first, first + (min(until, now) - since))
    last = start if is_months and end <= today else min(first + (min(end, today) - start), start)
    return Window(first.astimezone(UTC), last.astimezone(UTC))


def labels(period: str, window: Window, source: Source) -> list[str]:
    """The days, weeks or months that a window touches, as `report cost` names them."""
    first = window.since.astimezone(source.zone).date()
    last = (window.until - timedelta(microseconds=1)).astimezone(source.zone).date()
    days = (first + number * _DAY for number in range((last - first).days + 1))
    return list(dict.fromkeys(_label(period, day) for day in days))


def _label(period: str, day: date) -> str:
    if period == "month":
        return f"{day:%Y-%m}"
    return str(day - day.weekday() * _DAY if period == "week" else day)


def month_factor(source: Source) -> Decimal | None:
    """By what this month's cost so far must be multiplied to reach its end at the same pace.

    None unless the window is this month, and a day of it has been metered. In the first month that
    is metered, the pace is that since the store's first call.
    """
    now = datetime.now(UTC)
    since, until = times.parse_month("this", source.zone, now)
    if (source.parameters.get("since"), source.parameters.get("until")) != (since, until):
        return None
    everything = source.unfiltered()
    if not everything.select("select 1 from otel_usage_usage_sums_base limit 1", until=since).rows:
        since = everything.select(_FIRST_CALL, since=since).rows[0]["first_used"] or now
    if now - since < _DAY:
        return None
    return Decimal((until - since) / (now - since))
