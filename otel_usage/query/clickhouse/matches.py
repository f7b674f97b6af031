"""Matches the spans of the proxy and of other instrumentations with those that saw the same.

After `setup` that is done once for each day, and stored. Only the days since, and a table without
`setup`, are matched in each query.
"""

import functools
from collections.abc import Mapping
from pathlib import Path

from otel_usage.query.clickhouse import columns, hours, typed
from otel_usage.query.clickhouse.expressions import name
from otel_usage_exporter.schema import attributes as a

_TWINS = Path(__file__).with_name("twins") / "observers"
_STEPS = {
    "observed": "collect",
    "deduplicated": "deduplicate",
    "assigned": "assign_runs",
    "attributed": "attribute",
}
"""The name under which later steps read each step's rows, and its file."""
FROM_RUN = (
    *("run_id", "parent_run_id", "run_start_us", "run_inferred", "agent_id", "agent_name"),
    *("agent_version", "session_id", "session_inferred", "conversation_id", "user_id"),
)
"""The columns that a span takes from the run that it is found to be in."""
COMPARED = (
    *(*columns.KEY, *FROM_RUN, "parent_span_id", "duration_us", "resource_id", "service", "record"),
    *("seen_as", "seen_by", "response_id", "model", "response_model", "status", "tool_name"),
    *("input_tokens", "output_tokens"),
)
_FOUND = ("span_key", "is_duplicate", "is_in_run", *FROM_RUN)
LAYOUT = typed.Layout(
    "MergeTree", "partition by toDate(started_at) order by (is_rare, build)", hours.BUILDS
)


def types(of_spans: Mapping[str, str]) -> dict[str, str]:
    """The table's columns, given those of the typed table."""
    same = {column: of_spans[column] for column in ("started_at", "is_rare", *FROM_RUN)}
    return same | {"span_key": "FixedString(16)", "is_duplicate": "Bool", "is_in_run": "Bool"}


def of_others(scanned: str) -> str:
    """A SELECT of what a fold would make of each foreign span among those of `scanned`."""
    steps = ",\n".join(f"{alias} as (\n{_twin(file)})" for alias, file in _STEPS.items())
    return f"with scanned as ({scanned}),\n{steps}\nselect * from attributed"


@functools.cache
def _twin(file: str) -> str:
    return (_TWINS / f"{file}.sql").read_text(encoding="utf-8")


def gives_way(scanned: str) -> str:
    """Whether the span `s` is the proxy's, and a metered app's span in `scanned` names it."""
    return (
        f"s.seen_by = '{a.PROXY}' and s.record != 'activity' and s.request_id global in "
        f"(select proxy_request_id from ({scanned}) where proxy_request_id is not null)"
    )


def join(matches: str) -> str:
    """Joins them to the spans `s`, as `merged`."""
    key = "sipHash128(s.started_at, s.trace_id, s.span_id)"
    return f" left join {matches} as merged on merged.span_key = {key}"


def value(column: str) -> str:
    """A column of the span `s`, after that join."""
    own = f"s.{name(column)}"
    if column == "record":
        return f"if(merged.is_duplicate, null, {own})"
    of_run = f"merged.{name(column)}"
    if column not in ("run_id", "parent_run_id", "run_start_us", "run_inferred"):
        of_run = f"coalesce({of_run}, {own})"
    return f"if(merged.is_in_run, {of_run}, {own})"


def stored(table: str, builds: str, where: str) -> str:
    """A SELECT of the matches of some builds, which is SQL for an array."""
    return (
        f"select {', '.join(_FOUND)} from {table} "
        f"where {hours.is_among('build', builds)} and (is_duplicate or is_in_run) and {where}"
    )


def afresh(spans: str, wanted_hours: str, where: str, *, with_others: bool) -> str:
    """The same columns, worked out from the typed table for an array of hours."""
    return f"select {', '.join(_FOUND)} from ({_rows(spans, wanted_hours, where, with_others)})"


def refresh(tables: hours.Tables) -> str:
    """The SELECT of the materialized view."""
    rows = _rows(tables.spans, hours.DUE_HOURS, "true", with_others=True)
    return hours.as_builds(hours.due_for_matches(tables), rows)


def _rows(spans: str, wanted_hours: str, where: str, with_others: bool) -> str:
    """One row per span of those hours that the proxy or another instrumentation made."""
    reach, step = hours.REACH_SECONDS, hours.HOUR_SECONDS
    each = f"h -> range(toInt64(h) - {reach}, toInt64(h) + {reach + 1}, {step})"
    near = f"arrayFlatten(arrayMap({each}, {wanted_hours}))"
    around = f"from {spans} where {hours.is_among(typed.HOUR, near)}"
    found = of_others(f"select {', '.join(COMPARED)} {around}{' and false' * (not with_others)}")
    own = (
        f"select {', '.join(columns.KEY)}, is_rare, record, seen_by, request_id, "
        f"{typed.CHECKSUM} as checksum from {spans} final "
        f"where {hours.is_among(typed.HOUR, wanted_hours)} and {typed.IS_OBSERVED} and {where}"
    )
    is_proxys = gives_way(f"select proxy_request_id {around}")
    return f"""select
    s.started_at as started_at, s.is_rare as is_rare, s.checksum as checksum,
    sipHash128(s.started_at, s.trace_id, s.span_id) as span_key,
    toBool(ifNull(merged.is_duplicate, false) or ifNull({is_proxys}, false)) as is_duplicate,
    toBool(ifNull(merged.is_in_run, false)) as is_in_run,
    {", ".join(f"merged.{column} as {column}" for column in FROM_RUN)}
from ({own}) as s{join(f"({found})")}"""
