"""The data behind the overview, the tools and the lists. Every number is computed in SQL."""

import dataclasses
from datetime import UTC, datetime, timedelta
from typing import Any

import otel_usage_queries as queries
from otel_usage.query import times
from otel_usage.query.errors import ArgumentError
from otel_usage.query.reports import cost
from otel_usage.query.reports.builtin import REPORTS
from otel_usage.query.reports.report import Report
from otel_usage.query.reports.totals import fetch_period, fetch_totals, missing_data_warnings
from otel_usage.query.reports.trend import fetch_call_metrics, fetch_trend
from otel_usage.query.source import Row, Source

MAX_ROWS = 500
"""The most rows in a table of models or agents, which are sorted busiest first."""
ACTIVITY_OF_TYPE = dataclasses.replace(
    REPORTS["activity"], select="select * from activity where type = $type"
)
_FIRST_ROWS = 20
_SUGGESTIONS = 200
_LONGEST_CHART = timedelta(days=1000)
"""The chart of a longer window shows only the part of it that has data."""
_VALUES_OUTSIDE_COST = {
    "tool": "select tool_name as value from tool_calls",
    "server": "select server_name as value from tool_calls",
    "operation": "select operation as value from calls",
    "conversation": "select conversation_id as value from runs",
}


def everything_if_empty(source: Source, found: object) -> Row:
    """With the whole store's totals, the page can tell an empty store from an empty window."""
    return {"everything": None if found else fetch_totals(source.unfiltered(), brief=True)}


def charted_window(source: Source) -> tuple[datetime | None, datetime | None]:
    """The ends that a chart runs between. None stands for the first or last record."""
    since, until = source.parameters.get("since"), source.parameters.get("until")
    if since is None or (until or datetime.now(UTC)) - since > _LONGEST_CHART:
        return None, None
    return since, until


def overview(source: Source, by: str, rank: str) -> Row:
    metrics = fetch_call_metrics(source)
    total = metrics["all"][0] if metrics["all"] else None
    has_unmetered = total and total["unmetered_requests"]
    return {
        "total": total,
        "models": metrics["model"][:MAX_ROWS],
        "agents": metrics["agent"][:MAX_ROWS],
        "model_count": len(metrics["model"]),
        "agent_count": len(metrics["agent"]),
        "trend": fetch_trend(_without_empty_ends(source, total), metrics, by, rank),
        "everything": None if total else fetch_totals(source.unfiltered()),
        "unmetered": REPORTS["unmetered"].fetch(source, top=_FIRST_ROWS).rows
        if has_unmetered
        else [],
        "warnings": missing_data_warnings(source),
    }


def _without_empty_ends(source: Source, total: Row | None) -> Source:
    is_open = not source.parameters.keys() & {"since", "until"}
    if total is None or is_open or charted_window(source)[0]:
        return source
    first, last = fetch_period(source, total)
    return source.narrowed(since=first, until=last + timedelta(microseconds=1))


def agents(source: Source) -> Row:
    found, is_cut = REPORTS["agents"].fetch_top(source, None, MAX_ROWS)
    everything = None if found.rows else fetch_totals(source.unfiltered())
    return {"agents": found.rows, "is_cut": is_cut, "everything": everything}


def _all_tools(source: Source) -> Row | None:
    return source.select_one(queries.views()["top_tools"], n=0)


def tools(source: Source) -> Row:
    reports = {
        name: REPORTS[name].fetch(source, top=_FIRST_ROWS).rows for name in ("sinks", "cache")
    }
    return {"total": _all_tools(source), **reports}


def tool_usage(source: Source, sort: str | None, top: int) -> Row:
    rows, total = REPORTS["tools"].fetch(source, sort, top).rows, _all_tools(source)
    [declared] = source.select(queries.report("api_declared_saving")).rows
    found = {"total": total, "tools": rows, "tokens_saved_declared": declared["tokens"]}
    if total is None:
        return found | {"timeline": [], "bucket_ms": None}
    since, until = charted_window(source)
    if since is None:
        [first] = source.select("select min(started_at) as since from tool_calls").rows
        since, until = first["since"], total["last_used"] + timedelta(microseconds=1)
    until = until or max(datetime.now(UTC), total["last_used"] + timedelta(seconds=1))
    width = times.bucket_for((until - since) / 3)
    timeline = source.select(
        queries.report("tools_over_time"), "order by start", since=since, until=until, bucket=width
    )
    return found | {"timeline": timeline.rows, "bucket_ms": width // timedelta(milliseconds=1)}


def filter_values(source: Source, name: str) -> Row:
    if name == "tag":
        rows = source.select(
            queries.report("tag_names"), f"order by name limit {_SUGGESTIONS}"
        ).rows
        return {"values": [row["name"] for row in rows]}
    if select := _VALUES_OUTSIDE_COST.get(name):
        counted = f"select value, count(*) as uses from ({select}) as used group by value"
        rows = source.select(counted, f"order by uses desc, value limit {_SUGGESTIONS}").rows
        return {"values": [row["value"] for row in rows if row["value"] is not None]}
    report = cost.build(source, [name], compare=False)
    if len(report.dimensions) > 1:
        raise ArgumentError("name one filter.", option="--by")
    values = (
        row[cost.column_of(report.dimensions[0])]
        for row in report.fetch(source, "calls", _SUGGESTIONS).rows
    )
    return {"values": [value for value in values if value is not None]}


def page_of(
    source: Source, report: Report, sort: str | None, page: int, size: int, *values: tuple[str, Any]
) -> Row:
    """`values` are the names and values of the report's own parameters."""
    source, skip = source.narrowed(**dict(values)), (page - 1) * size
    rows, count = report.fetch_page(source, sort, skip, size)
    return {"entries": rows, "total_count": count} | everything_if_empty(source, count)


def newest_runs(source: Source, page: int, size: int) -> Row:
    found = page_of(source, REPORTS["runs"], None, page, size)
    count = {"total_count": found["total_count"]}
    return found | {"entries": [row | count for row in found["entries"]]}


def conversations(source: Source, title: str | None, page: int, size: int) -> Row:
    def fetch(limit: int, offset: int) -> list[Row]:
        select = queries.report("api_conversations")
        return source.select(select, title=title, limit=limit, offset=offset).rows

    rows = fetch(size, (page - 1) * size)
    counted = rows or (fetch(1, 0) if page > 1 else [])
    count = counted[0]["total_count"] if counted else 0
    return {"entries": rows, "total_count": count} | everything_if_empty(source, count)
