"""The columns that each report shows in a table. Other formats have all of a report's columns."""

import dataclasses
import math
from collections.abc import Callable
from operator import itemgetter
from typing import NamedTuple

from otel_usage.query import findings, gaps
from otel_usage.query.messages import counted
from otel_usage.query.reports import builtin, cost
from otel_usage.query.reports.report import Report, UserReport
from otel_usage.query.reports.totals import COST_GAPS
from otel_usage.query.sides import short_version
from otel_usage.query.source import Row
from otel_usage.records.credentials import NO_KEY
from otel_usage.rendering import cells
from otel_usage.rendering.columns import Column, bytes_bound, cost_bound, tokens_bound

_DEFAULT_ROWS = 20


class Appendix(NamedTuple):
    """A further table, which is shown below the first if it has rows."""

    heading: str
    report: Report
    max_rows: int
    columns: tuple[Column, ...]


class Layout(NamedTuple):
    columns: tuple[Column, ...]
    """Empty for a user's query, whose columns are all shown as they are."""
    default_rows: int = _DEFAULT_ROWS
    """How many rows the table shows unless `--top` is given. 0 is all."""
    note: str = ""
    when_empty: str = "This report has no rows here."
    appendices: tuple[Appendix, ...] = ()
    legend: tuple[str, str] | None = None
    """Two fields. Each value of the first is explained below the table by that of the second."""


def layout_of(name: str, report: Report) -> Layout:
    if isinstance(report, UserReport):
        return Layout((), default_rows=0)
    return _cost_layout(report) if isinstance(report, cost.CostReport) else LAYOUTS[name]


def _mark_if(field: str, sign: str) -> Callable[[Row], str]:
    return lambda row: sign if row[field] else ""


def _mark_estimate(row: Row) -> str:
    return "~"


def _mark_unknown(unknown: str, among: str) -> Callable[[Row], str]:
    """`≥` where the count in the field `unknown` is enough of that in `among` to matter."""
    return lambda row: "≥" * gaps.matters(row[unknown], row[among])


def _note_if(holds: Callable[[Row], object], note: str) -> Callable[[Row], str]:
    return lambda row: note if holds(row) else ""


def owner(title: str, field: str, drop_rank: int = 0) -> Column:
    """A column that says whose spend it is, with `(no user)` or the like for that of nobody."""

    def label(row: Row) -> str | None:
        if row[field] is not None:
            return short_version(row[field]) if title == "code_version" else None
        if title == "model" and row.get("unmetered_requests") and not row["calls"]:
            return "(unmetered)"
        if title == "token_type":
            return "(unknown)"
        return f"(no {title.removeprefix('tag:') if ':' in title else title.replace('_', ' ')})"

    show = cells.short_id if title == "session" else cells.text
    note = _note_if(lambda row: row[field] == NO_KEY, f"{NO_KEY} has the calls that sent no key.")
    return Column(title, field, show, drop_rank, label=label, note=note if title == "key" else None)


def failed(title: str, field: str, drop_rank: int = 0) -> Column:
    return Column(title, field, cells.count, drop_rank, alarm=itemgetter(field))


def _tool_failures(column: Column, unknown: str, among: str) -> Column:
    """A figure of failed tool calls, of which those that were inferred may hide more."""
    mark = _mark_unknown(unknown, among)
    return dataclasses.replace(
        column,
        mark=mark,
        mark_means="at least: more tool calls may have failed.",
        label=lambda row: "none seen" * bool(mark(row) and not row[column.field]),
        alarm=itemgetter(column.field),
        note=_note_if(mark, "An inferred tool call counts as failed only if its result says so."),
    )


COST = Column(
    "cost",
    "cost_usd",
    cells.money,
    mark=cost_bound,
    note=_note_if(
        lambda row: row["cost_usd"] and not row["calls"],
        "A row with a cost and no calls is a charge: spend within another model's call, such as "
        "an advisor's.",
    ),
)
_ERRORS = failed("failed", "errors")
_TOKENS = (
    Column("tokens\nin", "input_tokens", cells.count, mark=tokens_bound),
    Column("tokens\nout", "output_tokens", cells.count, mark=tokens_bound),
)
_LATENCIES = (
    Column("latency\np50", "p50_latency_ms", cells.duration),
    Column("p95", "p95_latency_ms", cells.duration),
    Column("TTFB\np50", "p50_ttfb_ms", cells.duration, drop_rank=1),
    Column("p95", "p95_ttfb_ms", cells.duration, drop_rank=2),
)
_UNKNOWN_USAGE = Column("unknown\nusage", "unknown_usage_calls", cells.count, 5, only_if_any=True)
UNMETERED = Column("unmetered", "unmetered_requests", cells.count, drop_rank=1, only_if_any=True)
_BYTES = (
    Column("sent", "total_req_bytes", cells.size, drop_rank=6, mark=bytes_bound),
    Column("received", "total_resp_bytes", cells.size, drop_rank=6, mark=bytes_bound),
)


def _call_metrics(title: str, name: str, *more: Column) -> Layout:
    """For the totals of model calls, with a row for each value of the field `name`."""
    calls = Column("calls", "calls", cells.count), Column("", "calls", is_bar=True, drop_rank=3)
    columns = (
        owner(title, name),
        *calls,
        COST,
        UNMETERED,
        _ERRORS,
        *_TOKENS,
        *_LATENCIES,
        *more,
        _UNKNOWN_USAGE,
        *_BYTES,
    )
    return Layout(columns)


def tool_label(row: Row) -> str | None:
    return f"other ({counted(row['tools_folded'], 'tool')})" if row.get("is_other") else None


def _activity_label(row: Row) -> str | None:
    metadata = row["metadata"] if isinstance(row["metadata"], dict) else {}
    what = metadata.get("change") or metadata.get("reason")
    return None if row["tool_name"] or what is None else str(what)


def _unread_label(row: Row) -> str:
    return str(row["batch_id"] or row["endpoint"] or "(a connection)")


def _agents_label(row: Row) -> str:
    return ", ".join(row["agents"]) or cells.UNKNOWN


def _success_range(row: Row) -> str | None:
    """Where a tenth of the runs or more are incomplete: from all of those failed, to none."""
    runs, incomplete = row["total_requests"], row["incomplete_runs"]
    if not incomplete or incomplete * 10 < runs or row["run_success_rate"] is None:
        return None
    succeeded = runs - incomplete - row["failed_runs"]
    return f"{100 * succeeded // runs}–{math.ceil(100 * (succeeded + incomplete) / runs)}%"


def has_server(row: Row) -> bool:
    return row["server_name"] not in (None, "local")


def _has_sub_agents(row: Row) -> bool:
    return bool(row["inclusive_tokens"] != row["total_tokens"])


def _waste_label(row: Row) -> str:
    if row["kind"] != "loop":
        return "cancelled" if row["kind"] == "abandoned" else str(row["kind"]).replace("_", " ")
    return f"loop: {row['tool_name']} ×{row['repeats']} in run {cells.short_id(row['loop_run_id'])}"


_CACHE_MISSES = Appendix(
    "Follow-up calls that sent a long history again, and read nothing from the cache:",
    findings.CACHE_MISSES,
    max_rows=5,
    columns=(
        owner("agent", "agent_id"),
        Column("model", "name"),
        Column("follow-up\ncalls", "calls", cells.count),
        Column("missed", "times", cells.count),
        Column("after a\nnew prompt", "prefix_changes", cells.count, drop_rank=1),
        Column("tokens", "tokens", cells.count, drop_rank=2, mark=_mark_estimate),
        Column("lost", "cost_usd", cells.money, mark=_mark_estimate),
    ),
)
_UNSTABLE_PREFIXES = Appendix(
    "Runs whose system prompt or tools keep changing, so that no cache can serve them:",
    builtin.UNSTABLE_PREFIXES,
    max_rows=5,
    columns=(
        Column("run", "run_id", cells.short_id),
        owner("agent", "agent_id"),
        Column("model", "model"),
        Column("calls", "calls", cells.count),
        Column("changes", "prefix_changes", cells.count),
        Column("tokens in", "input_tokens", cells.count),
    ),
)

LAYOUTS = {
    "models": _call_metrics("model", "model"),
    "backends": _call_metrics(
        "backend",
        "backend",
        Column("4xx", "calls_4xx", cells.count, drop_rank=4),
        Column("5xx", "calls_5xx", cells.count, drop_rank=4),
        Column("timeouts", "timeouts", cells.count, drop_rank=4),
    ),
    "keys": _call_metrics("key", "key_id"),
    "calls": Layout(
        (
            Column("started", "started_at", cells.timestamp),
            Column("id", "request_id", cells.short_id),
            Column("model", "model"),
            Column("status", "status", alarm=lambda row: row["status"] == "error"),
            Column("tokens\nin", "input_tokens", cells.count),
            Column("tokens\nout", "output_tokens", cells.count),
            Column("latency", "latency_ms", cells.duration),
            Column("TTFB", "ttfb_ms", cells.duration, drop_rank=2),
            Column("cost", "cost_usd", cells.money, mark=_mark_if("unpriced", "≥"), drop_rank=1),
            Column("error", "error", drop_rank=2),
            Column("received", "response_bytes", cells.size, drop_rank=3),
            Column("backend", "backend", drop_rank=4),
        ),
    ),
    "errors": Layout(
        (
            Column("error", "error"),
            Column("code", "error_code", only_if_any=True),
            Column("failed", "name", label=lambda row: f"{row['kind']} {cells.text(row['name'])}"),
            Column("backend", "backend", drop_rank=2),
            Column("times", "failures", cells.count),
            Column("", "failures", is_bar=True, drop_rank=3),
            Column("last seen", "last_seen", cells.timestamp, drop_rank=1),
            Column("last call", "last_request_id", cells.short_id, only_if_any=True),
            Column("last run", "last_run_id", cells.short_id, drop_rank=1),
        ),
        when_empty="No failures are recorded here.",
    ),
    "agents": Layout(
        (
            owner("agent", "agent_id"),
            Column("runs", "total_requests", cells.count),
            Column("", "total_requests", is_bar=True, drop_rank=4),
            Column("sessions", "total_sessions", cells.count, drop_rank=1),
            Column(
                "success\nrate",
                "run_success_rate",
                cells.percent,
                label=_success_range,
                note=_note_if(
                    _success_range, "A range goes from all incomplete runs having failed, to none."
                ),
            ),
            Column(
                "incomplete",
                "incomplete_runs",
                cells.count,
                drop_rank=2,
                only_if_any=True,
            ),
            Column("run\np50", "p50_execute_duration", cells.duration, drop_rank=2),
            Column("run\np95", "p95_execute_duration", cells.duration),
            Column("TTFT\np50", "p50_ttft_duration", cells.duration, drop_rank=3),
            _tool_failures(
                Column("tools\nfailed", "tool_fail_count", cells.count),
                "outcome_unknown",
                "tool_call_count",
            ),
            COST,
            UNMETERED,
            Column("tokens", "total_tokens", cells.count, mark=tokens_bound),
            Column("calls", "calls", cells.count, drop_rank=5),
            _UNKNOWN_USAGE,
        ),
    ),
    "sessions": Layout(
        (
            Column("started", "start_time", cells.timestamp),
            Column(
                "session",
                "session_id",
                cells.short_id,
                mark=_mark_if("partial", "*"),
                note=_note_if(itemgetter("partial"), "* began before its first recorded call."),
            ),
            owner("agent", "agent_id"),
            Column("runs", "session_run_count", cells.count),
            failed("failed", "run_error_count"),
            Column(
                "length",
                "session_duration",
                cells.duration,
                mark=_mark_if("incomplete_runs", "≥"),
                mark_means="at least: a session with an incomplete run may have lasted longer.",
            ),
            _tool_failures(
                Column("tools\nfailed", "tool_fail_count", cells.count, drop_rank=1),
                "tool_outcome_unknown_count",
                "tool_call_count",
            ),
            Column("tokens", "total_tokens", cells.count, mark=tokens_bound, drop_rank=1),
            COST,
            owner("user", "user_id", drop_rank=2),
        ),
    ),
    "users": Layout(
        (
            owner("user", "user_id"),
            COST,
            Column("sessions", "sessions", cells.count, drop_rank=1),
            Column("runs", "runs", cells.count),
            failed("failed\nruns", "failed_runs"),
            Column("calls", "calls", cells.count),
            failed("failed\ncalls", "errors"),
            Column("tokens", "total_tokens", cells.count, mark=tokens_bound, drop_rank=1),
            Column("last used", "last_used", cells.timestamp, drop_rank=2),
        ),
    ),
    "runs": Layout(
        (
            Column("started", "start_time", cells.timestamp),
            Column("run", "run_id", cells.short_id),
            owner("agent", "agent_id"),
            Column("status", "status", alarm=lambda row: row["status"] == "Failed"),
            Column(
                "why",
                "error",
                label=lambda row: row["error_code"] or row["error"] or " ",
                drop_rank=1,
                only_if_any=True,
            ),
            Column("time", "total_time", cells.duration),
            Column("TTFT", "ttft", cells.duration, drop_rank=2),
            Column("calls", "calls", cells.count, drop_rank=1),
            Column("tools", "tool_call_count", cells.count),
            Column("tokens", "total_tokens", cells.count, mark=tokens_bound, drop_rank=1),
            COST,
            Column(
                "cost with\nsub-agents",
                "inclusive_cost_usd",
                cells.money,
                mark=_mark_if("inclusive_cost_partial", "≥"),
                only_if=_has_sub_agents,
            ),
            Column(
                "tokens with\nsub-agents",
                "inclusive_tokens",
                cells.count,
                mark=_mark_if("inclusive_tokens_partial", "≥"),
                drop_rank=2,
                only_if=_has_sub_agents,
            ),
            Column("session", "session_id", cells.short_id, drop_rank=3),
            Column("sub-agent of", "parent_run_id", cells.short_id, drop_rank=4),
        ),
    ),
    "tools": Layout(
        (
            Column("tool", "tool_name", label=tool_label),
            Column("server", "server_name", label=lambda row: " " * bool(row.get("is_other"))),
            Column("calls", "calls", cells.count),
            Column("", "calls", is_bar=True, drop_rank=2),
            _ERRORS,
            _tool_failures(Column("rate", "error_rate", cells.share), "outcome_unknown", "calls"),
            Column("blocked", "blocked", cells.count, drop_rank=3),
            Column("p50", "p50_ms", cells.duration, mark=_mark_if("durations_inferred", "≤")),
            Column("p95", "p95_ms", cells.duration, mark=_mark_if("durations_inferred", "≤")),
            Column(
                "result\nsize",
                "total_resp_bytes",
                cells.size,
                mark=lambda row: (
                    "≥" * gaps.matters(row["calls"] - row["sized_calls"], row["calls"])
                ),
            ),
            Column("mean\nsize", "avg_resp_bytes", cells.size, drop_rank=4),
        ),
        when_empty="No tool calls are recorded here.",
    ),
    "activity": Layout(
        (
            Column("time", "timestamp", cells.timestamp),
            Column("type", "type"),
            Column("server", "server_name"),
            Column("what", "tool_name", label=_activity_label),
            Column("status", "status", alarm=lambda row: row["status"] == "error"),
            Column(
                "took", "duration_ms", cells.duration, mark=_mark_if("inferred", "≤"), drop_rank=1
            ),
            Column(
                "why",
                "error_message",
                drop_rank=2,
                label=itemgetter("blocked_reason"),
                only_if=lambda row: row["error_message"] or row["blocked_reason"],
            ),
            Column("id", "id", drop_rank=3),
        ),
    ),
    "timeline": Layout(
        (
            Column("from", "start", cells.minute),
            Column("calls", "calls", cells.count),
            Column("", "calls", is_bar=True),
            _ERRORS,
            COST,
            UNMETERED,
            *_TOKENS,
            *_LATENCIES,
            _UNKNOWN_USAGE,
            *_BYTES,
        ),
        default_rows=0,
    ),
    "cache": Layout(
        (
            Column("model", "model"),
            Column("tokens\nin", "input_tokens", cells.count),
            Column("from\ncache", "cache_read_tokens", cells.count),
            Column("hit\nrate", "hit_rate", cells.share),
            Column("", "hit_rate", is_bar=True, drop_rank=2),
            Column("saved", "saved_usd", cells.money),
            Column("written", "cache_write_tokens", cells.count),
            Column("cache write\npremium", "write_premium_usd", cells.money, drop_rank=1),
            Column(
                "never\nread", "estimated_unread_write_tokens", cells.count, mark=_mark_estimate
            ),
        ),
        appendices=(_CACHE_MISSES, _UNSTABLE_PREFIXES),
    ),
    "sinks": Layout(
        (
            Column(
                "tool",
                "tool_name",
                label=lambda row: "(tool definitions)" * (row["kind"] == "definitions"),
            ),
            Column(
                "server",
                "server_name",
                only_if=has_server,
                label=lambda row: " " * (not row["tool_name"]),
            ),
            Column("results", "results", cells.count, drop_rank=2),
            Column("result\nsize", "result_bytes", cells.size),
            Column("times\nresent", "times_resent", cells.count),
            Column("total\nsent", "sent_bytes", cells.size, drop_rank=2),
            Column("tokens", "estimated_tokens", cells.count, mark=_mark_estimate),
            Column("", "estimated_tokens", is_bar=True, drop_rank=3),
            Column(
                "of\ninput",
                "estimated_share_of_input",
                cells.share,
                mark=_mark_estimate,
                drop_rank=1,
            ),
            Column(
                "cost",
                "estimated_cost_usd",
                cells.money,
                mark=_mark_estimate,
                note=_note_if(
                    itemgetter("unpriced_calls"),
                    "The estimates of cost leave out calls that have no price for their input.",
                ),
            ),
        ),
        note="A result is sent again with each later call. Four bytes count as a token.",
    ),
    "waste": Layout(
        (
            Column("kind", "kind", label=_waste_label),
            Column("calls", "calls", cells.count),
            COST,
            Column("", "cost_usd", is_bar=True, drop_rank=1),
            *_TOKENS,
            Column("possibly\nbilled", "possibly_billed_calls", cells.count),
        ),
        when_empty="No loops, retries or failed runs were found here.",
    ),
    "unmetered": Layout(
        (
            Column("what", "endpoint", label=_unread_label),
            Column("reason", "reason"),
            Column("backend", "backend"),
            Column("requests", "unmetered_requests", cells.count),
            Column("last seen", "last_seen", cells.timestamp, drop_rank=3),
            Column("agents", "agents", label=_agents_label, drop_rank=4),
        ),
        legend=("reason", "remedy"),
        when_empty="No request is known to be missing from the totals.",
    ),
}
"""By the names of `builtin.REPORTS`."""


def _cost_layout(report: cost.CostReport) -> Layout:
    is_compared = report.previous_window is not None
    columns = [owner(each, cost.column_of(each)) for each in report.dimensions]
    columns += [COST, Column("", "cost_usd", is_bar=True, drop_rank=3 if is_compared else 1)]
    if is_compared:
        columns += [Column(f"{each}\nbefore", f"previous_{each}") for each in report.periods[:1]]
        columns += [
            Column(
                "before",
                "previous_cost_usd",
                cells.money,
                mark=lambda row: cost_bound(
                    {gap: row[f"previous_{gap}"] for gap in ("calls", *COST_GAPS)}
                ),
            ),
            Column("change", "change_usd", cells.money_change),
            Column("", "change_rate", cells.share_change),
        ]
    if report.month_factor:
        columns.append(
            Column("whole\nmonth", "estimated_month_usd", cells.money, 1, mark=_mark_estimate)
        )
    columns += [
        Column(
            "of it\napproximate", "inexact_cost_usd", cells.money, drop_rank=2, only_if_any=True
        ),
        Column("calls", "calls", cells.count),
        Column("unpriced", "unpriced_calls", cells.count, only_if_any=True),
        UNMETERED,
    ]
    columns += [dataclasses.replace(column, drop_rank=2) for column in _TOKENS]
    return Layout(tuple(columns), 0 if list(report.dimensions) == report.periods else _DEFAULT_ROWS)
