"""The columns that each report shows in a table. Other formats have all of a report's columns."""

import dataclasses
import math
from collections.abc import Callable
from operator import itemgetter
from typing import NamedTuple

from otel_usage.query.messages import counted
from otel_usage.query.reports import builtin, cost
from otel_usage.query.reports.report import Report, UserReport
from otel_usage.query.reports.totals import COST_GAPS
from otel_usage.query.sides import short_version
from otel_usage.query.source import Row
from otel_usage.rendering import cells
from otel_usage.rendering.columns import Column, bytes_bound, cost_bound, tokens_bound

_DEFAULT_ROWS = 20


class Appendix(NamedTuple):
    """A second table, which is shown below the first if it has rows."""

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
    appendix: Appendix | None = None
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


COST = Column("cost", "cost_usd", cells.money, mark=cost_bound)
_ERRORS = Column("errors", "errors", cells.count, alarm=itemgetter("errors"))
_TOKENS = (
    Column("tokens\nin", "input_tokens", cells.count, short_title="tok in", mark=tokens_bound),
    Column("tokens\nout", "output_tokens", cells.count, short_title="tok out", mark=tokens_bound),
)
_LATENCIES = (
    Column("latency\np50", "p50_latency_ms", cells.duration),
    Column("p95", "p95_latency_ms", cells.duration),
    Column("TTFB\np50", "p50_ttfb_ms", cells.duration, drop_rank=1),
    Column("p95", "p95_ttfb_ms", cells.duration, drop_rank=2),
)
_UNKNOWN_USAGE = Column("usage\nunknown", "unknown_usage_calls", cells.count, drop_rank=5)
UNMETERED = Column("not\nmetered", "unmetered_requests", cells.count, drop_rank=1, only_if_any=True)
_BYTES = (
    Column("sent", "total_req_bytes", cells.size, drop_rank=6, mark=bytes_bound),
    Column("received", "total_resp_bytes", cells.size, drop_rank=6, mark=bytes_bound),
)


def _unmetered_label(name: str) -> Callable[[Row], str | None]:
    """Names the row of the unmetered requests whose field `name`, such as the model, is unknown."""

    def label(row: Row) -> str | None:
        is_theirs = row[name] is None and row["unmetered_requests"] and not row["calls"]
        return "(unmetered)" if is_theirs else None

    return label


def _call_metrics(title: str, name: str, *more: Column) -> Layout:
    """For the totals of model calls, with a row for each value of the field `name`."""
    calls = Column("calls", "calls", cells.count), Column("", "calls", is_bar=True, drop_rank=3)
    columns = (
        Column(title, name, label=_unmetered_label(name)),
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


def _tool_label(row: Row) -> str | None:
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
    """Where a tenth of the runs or more never ended: from all of those failed, to none."""
    runs, unended = row["total_requests"], row["incomplete_runs"]
    if not unended or unended * 10 < runs or row["run_success_rate"] is None:
        return None
    succeeded = runs - unended - row["failed_runs"]
    return f"{100 * succeeded // runs}–{math.ceil(100 * (succeeded + unended) / runs)}%"


def _has_sub_agents(row: Row) -> bool:
    return bool(row["inclusive_tokens"] != row["total_tokens"])


def _waste_label(row: Row) -> str:
    if row["kind"] != "loop":
        return str(row["kind"]).replace("_", " ")
    return f"loop: {row['tool_name']} ×{row['repeats']} in run {cells.short_id(row['loop_run_id'])}"


_UNSTABLE_PREFIXES = Appendix(
    "Runs whose system prompt or tools keep changing, so that no cache can serve them:",
    builtin.UNSTABLE_PREFIXES,
    max_rows=5,
    columns=(
        Column("run", "run_id", cells.short_id),
        Column("agent", "agent_id"),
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
    ),
    "agents": Layout(
        (
            Column("agent", "agent_id"),
            Column("runs", "total_requests", cells.count),
            Column("", "total_requests", is_bar=True, drop_rank=4),
            Column("sessions", "total_sessions", cells.count, drop_rank=1),
            Column("runs\nok", "run_success_rate", cells.percent, label=_success_range),
            Column("not\nended", "incomplete_runs", cells.count, short_title="unended"),
            Column("run\np50", "p50_execute_duration", cells.duration, drop_rank=2),
            Column("run\np95", "p95_execute_duration", cells.duration),
            Column("TTFT\np50", "p50_ttft_duration", cells.duration, drop_rank=3),
            Column(
                "tools\nok",
                "tool_success_rate",
                cells.percent,
                mark=_mark_if("outcome_unknown", "≤"),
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
            Column("session", "session_id", cells.short_id, mark=_mark_if("partial", "~")),
            Column("agent", "agent_id"),
            Column("runs", "session_run_count", cells.count),
            Column("failed", "run_error_count", cells.count, alarm=itemgetter("run_error_count")),
            Column(
                "length", "session_duration", cells.duration, mark=_mark_if("incomplete_runs", "≥")
            ),
            Column(
                "tool\nfails",
                "tool_fail_count",
                cells.count,
                mark=_mark_if("tool_outcome_unknown_count", "≥"),
                drop_rank=1,
            ),
            Column("tokens", "total_tokens", cells.count, mark=tokens_bound, drop_rank=1),
            COST,
            Column("user", "user_id", drop_rank=2),
        ),
    ),
    "users": Layout(
        (
            Column("user", "user_id"),
            COST,
            Column("sessions", "sessions", cells.count, drop_rank=1),
            Column("runs", "runs", cells.count),
            Column("failed", "failed_runs", cells.count, alarm=itemgetter("failed_runs")),
            Column("calls", "calls", cells.count),
            _ERRORS,
            Column("tokens", "total_tokens", cells.count, mark=tokens_bound, drop_rank=1),
            Column("last used", "last_used", cells.timestamp, drop_rank=2),
        ),
    ),
    "runs": Layout(
        (
            Column("started", "start_time", cells.timestamp),
            Column("run", "run_id", cells.short_id),
            Column("agent", "agent_id"),
            Column("status", "status", alarm=lambda row: row["status"] == "Failed"),
            Column("time", "total_time", cells.duration),
            Column("TTFT", "ttft", cells.duration, drop_rank=2),
            Column("calls", "calls", cells.count, drop_rank=1),
            Column("tools", "tool_call_count", cells.count),
            Column("tokens", "total_tokens", cells.count, mark=tokens_bound, drop_rank=1),
            COST,
            Column(
                "with\nsub-agents",
                "inclusive_cost_usd",
                cells.money,
                mark=_mark_if("inclusive_cost_partial", "≥"),
                only_if=_has_sub_agents,
            ),
            Column(
                "tokens\nwith them",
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
            Column("tool", "tool_name", label=_tool_label),
            Column("server", "server_name", drop_rank=1),
            Column("calls", "calls", cells.count),
            Column("", "calls", is_bar=True, drop_rank=2),
            Column(
                "errors",
                "error_rate",
                cells.share,
                mark=_mark_if("outcome_unknown", "≥"),
                alarm=itemgetter("errors"),
            ),
            Column("blocked", "blocked", cells.count, drop_rank=3),
            Column("p50", "p50_ms", cells.duration, mark=_mark_if("durations_inferred", "≤")),
            Column("p95", "p95_ms", cells.duration, mark=_mark_if("durations_inferred", "≤")),
            Column(
                "results",
                "total_resp_bytes",
                cells.size,
                mark=lambda row: "≥" * (row["sized_calls"] < row["calls"]),
            ),
            Column("mean", "avg_resp_bytes", cells.size, drop_rank=4),
        ),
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
            Column("error", "error_message", drop_rank=2),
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
            Column("extra\nfor that", "write_premium_usd", cells.money, drop_rank=1),
            Column(
                "never\nread", "estimated_unread_write_tokens", cells.count, mark=_mark_estimate
            ),
        ),
        note="~ marks an estimate.",
        appendix=_UNSTABLE_PREFIXES,
    ),
    "sinks": Layout(
        (
            Column(
                "tool",
                "tool_name",
                label=lambda row: "(tool definitions)" * (row["kind"] == "definitions"),
            ),
            Column("results", "results", cells.count, drop_rank=2),
            Column("their\nsize", "result_bytes", cells.size),
            Column("times\nresent", "times_resent", cells.count),
            Column("sent\nin all", "sent_bytes", cells.size),
            Column("", "sent_bytes", is_bar=True, drop_rank=3),
            Column("tokens", "estimated_tokens", cells.count, mark=_mark_estimate),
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
                mark=lambda row: "≥" * bool(row["unpriced_calls"]) + "~",
            ),
        ),
        note="~ marks an estimate, at four bytes a token. It is no part of the totals.",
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
    ),
}
"""By the names of `builtin.REPORTS`."""


def _short_commit(row: Row) -> str | None:
    return short_version(row["code_version"] or "")


def _cost_layout(report: cost.CostReport) -> Layout:
    is_compared = report.previous_window is not None
    columns = [
        Column(
            each,
            cost.column_of(each),
            cells.short_id if each == "session" else cells.text,
            label={"model": _unmetered_label(each), "code_version": _short_commit}.get(each),
        )
        for each in report.dimensions
    ]
    columns += [COST, Column("", "cost_usd", is_bar=True, drop_rank=3 if is_compared else 1)]
    if is_compared:
        columns += [Column(f"{each}\nbefore", f"previous_{each}") for each in report.periods[:1]]
        columns += [
            Column(
                "before",
                "previous_cost_usd",
                cells.money,
                mark=lambda row: cost_bound({gap: row[f"previous_{gap}"] for gap in COST_GAPS}),
            ),
            Column("change", "change_usd", cells.money_change),
            Column("", "change_rate", cells.share_change),
        ]
    if report.month_factor:
        columns.append(
            Column("whole\nmonth", "estimated_month_usd", cells.money, 1, mark=_mark_estimate)
        )
    columns += [
        Column("of it\napprox.", "inexact_cost_usd", cells.money, drop_rank=2, only_if_any=True),
        Column("calls", "calls", cells.count),
        Column("not\npriced", "unpriced_calls", cells.count),
        UNMETERED,
    ]
    columns += [dataclasses.replace(column, drop_rank=2) for column in _TOKENS]
    return Layout(tuple(columns), 0 if list(report.dimensions) == report.periods else _DEFAULT_ROWS)
