"""The tables of runs, and of their agents, sessions and users."""

import math
from operator import itemgetter

from otel_usage.query.source import Row
from otel_usage.rendering import cells
from otel_usage.rendering.columns import Column, tokens_bound
from otel_usage.rendering.layouts.layout import Layout
from otel_usage.rendering.layouts.shared_columns import (
    COST,
    UNKNOWN_USAGE,
    UNMETERED,
    failed,
    mark_if,
    note_if,
    owner,
    tool_failures,
)


def _success_range(row: Row) -> str | None:
    """Where a tenth of the runs or more are incomplete: from all of those failed, to none."""
    runs, incomplete = row["total_requests"], row["incomplete_runs"]
    if not incomplete or incomplete * 10 < runs or row["run_success_rate"] is None:
        return None
    succeeded = runs - incomplete - row["failed_runs"]
    return f"{100 * succeeded // runs}–{math.ceil(100 * (succeeded + incomplete) / runs)}%"


def _has_sub_agents(row: Row) -> bool:
    return bool(row["inclusive_tokens"] != row["total_tokens"])


LAYOUTS = {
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
                note=note_if(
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
            tool_failures(
                Column("tools\nfailed", "tool_fail_count", cells.count),
                "outcome_unknown",
                "tool_call_count",
            ),
            COST,
            UNMETERED,
            Column("tokens", "total_tokens", cells.count, mark=tokens_bound),
            Column("calls", "calls", cells.count, drop_rank=5),
            UNKNOWN_USAGE,
        ),
    ),
    "sessions": Layout(
        (
            Column("started", "start_time", cells.timestamp),
            Column(
                "session",
                "session_id",
                cells.short_id,
                mark=mark_if("partial", "*"),
                note=note_if(itemgetter("partial"), "* began before its first recorded call."),
            ),
            owner("agent", "agent_id"),
            Column("runs", "session_run_count", cells.count),
            failed("failed", "run_error_count"),
            Column(
                "length",
                "session_duration",
                cells.duration,
                mark=mark_if("incomplete_runs", "≥"),
                mark_means="at least: a session with an incomplete run may have lasted longer.",
            ),
            tool_failures(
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
                mark=mark_if("inclusive_cost_partial", "≥"),
                only_if=_has_sub_agents,
            ),
            Column(
                "tokens with\nsub-agents",
                "inclusive_tokens",
                cells.count,
                mark=mark_if("inclusive_tokens_partial", "≥"),
                drop_rank=2,
                only_if=_has_sub_agents,
            ),
            Column("session", "session_id", cells.short_id, drop_rank=3),
            Column("sub-agent of", "parent_run_id", cells.short_id, drop_rank=4),
        ),
    ),
}
