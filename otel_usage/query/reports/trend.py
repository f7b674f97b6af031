"""Model calls over time, for the charts of the dashboard and the HTML report."""

from datetime import UTC, datetime, timedelta
from typing import Any

import otel_usage_queries as queries
from otel_usage.query.reports.totals import fetch_period
from otel_usage.query.source import Row, Source

_MAX_NAMED_SERIES = 5
"""As many as the charts have colours for."""
_MAX_BUCKETS = 90
_WIDTHS = [timedelta(minutes=minutes) for minutes in (1, 5, 15, 30, 60, 180, 360, 720, 1440)]
_DIMENSIONS = ("all", "model", "agent")


def fetch_call_metrics(source: Source) -> dict[str, list[Row]]:
    """Call metrics for the dimensions `all`, `model` and `agent`, the most calls first."""
    rows = source.select(
        "select * from otel_usage_call_metrics_by_dimension "
        "where dimension in ('all', 'model', 'agent')",
        "order by calls desc, name",
    ).rows
    return {each: [row for row in rows if row["dimension"] == each] for each in _DIMENSIONS}


def fetch_trend(
    source: Source, metrics: dict[str, list[Row]], by: str, rank: str = "cost_usd"
) -> dict[str, Any] | None:
    """Totals over time, and a series for each of the leading models or agents, as `by` says.

    `metrics` comes from `fetch_call_metrics`, and `rank` is its column that says who leads. Without
    a total there is no trend.
    """
    if not metrics["all"]:
        return None
    since, until = source.parameters.get("since"), source.parameters.get("until")
    first, last = fetch_period(source, metrics["all"][0])
    if since is not None and until is None:  # go on to now, even past the last call
        until = max(datetime.now(UTC), last + timedelta(seconds=1))
    length = (until or last) - (since or first)
    bucket = source.parameters.get("bucket") or next(
        (width for width in _WIDTHS if length <= _MAX_BUCKETS * width), _WIDTHS[-1]
    )
    leading = sorted(metrics[by], key=lambda row: row[rank] or 0, reverse=True)
    names = [row["name"] for row in leading if row["name"] is not None][:_MAX_NAMED_SERIES]
    window: Row = {"bucket": bucket} | ({"until": until} if until else {})
    series = source.select(
        queries.report("spend_over_time"),
        "order by start, name",
        dimension=by,
        names=names,
        **window,
    )
    return {
        "by": by,
        "names": names,
        "bucket_ms": bucket // timedelta(milliseconds=1),
        "time_zone": source.zone.key,
        "timeline": source.select("select * from timeline", "order by start", **window).rows,
        "series": series.rows,
    }
