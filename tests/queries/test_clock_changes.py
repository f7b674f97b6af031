"""A time bucket that holds a change of the clocks is one bucket."""

from collections import Counter
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from support import spans

CHANGES = {
    "Europe/Paris": ["2026-03-29T01:00", "2026-10-25T01:00"],
    "America/New_York": ["2026-03-08T07:00", "2026-11-01T06:00"],
    "Australia/Lord_Howe": ["2026-04-04T15:00", "2026-10-03T15:30"],
}


def by_wall_clock(moments, zone, hours):
    """The first of the moments in each bucket, with how many it has."""
    firsts, counts = {}, Counter()
    for moment in moments:
        wall = moment.astimezone(zone)
        counts[firsts.setdefault((wall.date(), wall.hour // hours), moment)] += 1
    return list(counts.items())


@pytest.mark.parametrize(("name", "change"), [(n, c) for n in CHANGES for c in CHANGES[n]])
def test_buckets_follow_the_wall_clock(store, name, change):
    zone, middle = ZoneInfo(name), datetime.fromisoformat(change).replace(tzinfo=UTC)
    first = (middle - timedelta(days=1)).astimezone(zone).replace(hour=0, minute=0).astimezone(UTC)
    moments = [first + timedelta(minutes=30 * n) for n in range(120)]
    spans.write(store, [spans.span((each - spans.START).total_seconds()) for each in moments])
    for hours in (3, 6, 12):
        expected = by_wall_clock(moments, zone, hours)
        options = "timeline", "--tz", name, "--bucket", f"{hours}h"
        window = (
            "--since",
            first.isoformat(),
            "--until",
            (moments[-1] + timedelta(seconds=1)).isoformat(),
        )
        full, empty = store.report(*options), store.report(*options, *window, "--model", "none")
        starts = [datetime.fromisoformat(row["start"]).astimezone(UTC) for row in full]
        assert list(zip(starts, (row["calls"] for row in full), strict=True)) == expected
        assert [row["start"] for row in empty] == [row["start"] for row in full]
