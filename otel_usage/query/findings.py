"""The findings that end the overview: what wastes money here, and what hides some of it."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any, NamedTuple

import otel_usage_queries as queries
from otel_usage.query import gaps
from otel_usage.query.messages import counted
from otel_usage.query.reports.report import Report
from otel_usage.query.source import Row, Source

MOST_FINDINGS = 3
MOST_CALLS = 20_000
"""Of a window with more, only the latest part is searched, so that the time does not grow."""

_LEAST_USD, _LEAST_SHARE_OF_COST = Decimal("0.01"), Decimal("0.01")
_FLOOD_SHARE_OF_INPUT, _FLOOD_MEAN_TOKENS = 0.2, 2_000
_LEAST_MISSES = 3
_RECENT_MINUTES = (43_200, 10_080, 4_320, 1_440, 360, 60, 15, 5, 1)
_COUNT = """select count(*) as calls from otel_usage_spans_filtered
    where record = 'call' and is_selected"""

CACHE_MISSES = Report(
    f"select * from (\n{queries.report('findings')}\n) as found where kind = 'cache'",
    "cost_usd",
    ("agent_id", "name"),
)
"""A table of the `cache` report, with the figures behind that finding."""


class Finding(NamedTuple):
    kind: str
    """`results`, `definitions`, `cache`, `loop`, `unpriced` or `unmetered`."""
    cost_usd: Decimal | None
    """None is unknown."""
    sign: str
    """What goes before the cost: `~`, `≥` or nothing."""
    text: str
    """It reads on from the cost, or from the word "unknown". Names in it are not escaped."""
    command: str
    """The command that shows more, such as `report sinks`."""
    parameters: Mapping[str, Any]
    """The window and filters within which that command gives the same figures."""
    agent_id: str | None = None
    """The agent, if it is about one."""


class Findings(NamedTuple):
    items: list[Finding]
    since: datetime | None
    """If the findings that have a cost are from the latest part of the window alone, its start."""


def find(source: Source, total: Row | None) -> Findings:
    """Up to three findings, the weightiest first. `total` is the source's row of `totals`."""
    if total is None:
        return Findings([], None)
    since, costly = None, []
    if (total["cost_usd"] or 0) >= _LEAST_USD:
        since = _recent_start(source, total)
        costly = _costly(source if since is None else source.narrowed(since=since))
    first, last = list(_unmetered(source, total)), list(_unpriced(source, total))
    if gaps.matters(total["unpriced_calls"], total["calls"]):
        first, last = first + last, []
    items = [*first, *costly, *last][:MOST_FINDINGS]
    return Findings(items, since if any(each.cost_usd for each in items) else None)


def _recent_start(source: Source, total: Row) -> datetime | None:
    """The start of the longest round stretch, up to the last call, with `MOST_CALLS` at most.

    The mean pace says which to try first. The shortest is taken whatever it holds.
    """
    if total["calls"] <= MOST_CALLS:
        return None
    first, last = (total[end].astimezone(UTC) for end in ("first_used", "last_used"))
    longest = (last - first) * (MOST_CALLS / total["calls"])
    for minutes in _RECENT_MINUTES:
        start = (last - timedelta(minutes=minutes)).replace(second=0, microsecond=0)
        if timedelta(minutes=minutes) <= longest:
            [row] = source.narrowed(since=max(start, first)).select(_COUNT).rows
            if row["calls"] <= MOST_CALLS:
                break
    return start if start > first else None


def _costly(source: Source) -> list[Finding]:
    """The dearest of each kind, so that one fault in many tools cannot crowd out the others."""
    rows = source.select(queries.report("findings"), "order by name, agent_id").rows
    [whole] = [row for row in rows if row["kind"] == "total"]
    least = max(_LEAST_USD, _LEAST_SHARE_OF_COST * (whole["cost_usd"] or 0))
    dear = [row for row in rows if row is not whole and (row["cost_usd"] or 0) >= least]
    found: dict[str, Finding] = {}
    for row in sorted(dear, key=lambda row: -row["cost_usd"]):
        if row["kind"] == "loop":
            finding: Finding | None = _loop(source, row)
        elif row["kind"] == "cache":
            finding = _cache(source, row)
        else:
            finding = _flood(source, row, whole["tokens"])
        if finding:
            found.setdefault(finding.kind, finding)
    return list(found.values())


def _flood(source: Source, row: Row, input_tokens: int) -> Finding | None:
    share = row["tokens"] / input_tokens
    if share < _FLOOD_SHARE_OF_INPUT or row["mean_tokens"] < _FLOOD_MEAN_TOKENS:
        return None
    what, unit = (
        (f"the results of {row['name']}", "each")
        if row["kind"] == "results"
        else ("tool definitions", "a call")
    )
    text = (
        f"spent on {what}, which flood the context: about {round(row['mean_tokens'], -2):,.0f} "
        f"tokens {unit}, and {share:.0%} of all input."
    )
    return Finding(row["kind"], row["cost_usd"], "~", text, "report sinks", source.parameters)


def _cache(source: Source, row: Row) -> Finding | None:
    agent, misses = row["agent_id"], row["times"]
    if misses < _LEAST_MISSES or 2 * misses < row["calls"]:
        return None
    text = (
        f"lost to cache misses: {agent or 'the app'} read nothing from the prompt cache of "
        f"{row['name']} on {misses:,} of {counted(row['calls'], 'follow-up call')}."
    )
    if 2 * row["prefix_changes"] >= misses:
        text += " Its system prompt or tools keep changing."
    within = source if agent is None else source.narrowed(only_agent=agent)
    return Finding("cache", row["cost_usd"], "~", text, "report cache", within.parameters, agent)


def _loop(source: Source, row: Row) -> Finding:
    again = f"{row['name']} was called with the same arguments"
    if row["runs"] == 1:
        text = f"spent in a loop: {again} {row['times']:,} times in one run."
    else:
        text = f"spent in loops: {again} up to {row['times']:,} times, in {row['runs']:,} runs."
    sign = "≥" * gaps.matters(row["uncosted_calls"], row["calls"])
    return Finding("loop", row["cost_usd"], sign, text, "report waste", source.parameters)


def _unmetered(source: Source, total: Row) -> Iterator[Finding]:
    if total["unmetered_requests"]:
        text = f"cost of {gaps.describe_unmetered(total)}, which the meter saw but could not read."
        yield Finding("unmetered", None, "", text, "report unmetered", source.parameters)


def _unpriced(source: Source, total: Row) -> Iterator[Finding]:
    if calls := total["unpriced_calls"]:
        models = gaps.name_unpriced_models(total)
        text = f"cost of {counted(calls, 'call')} to {models}, for lack of a price that fits."
        yield Finding("unpriced", None, "", text, "prices", source.parameters)
