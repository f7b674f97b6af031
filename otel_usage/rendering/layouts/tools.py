"""The tables of tool calls, and of what their results add to the context."""

from operator import itemgetter

from otel_usage.query import gaps
from otel_usage.query.messages import counted
from otel_usage.query.source import Row
from otel_usage.rendering import cells
from otel_usage.rendering.columns import Column
from otel_usage.rendering.layouts.layout import Layout
from otel_usage.rendering.layouts.shared_columns import (
    ERRORS,
    mark_estimate,
    mark_if,
    note_if,
    tool_failures,
)


def tool_label(row: Row) -> str | None:
    return f"other ({counted(row['tools_folded'], 'tool')})" if row.get("is_other") else None


def has_server(row: Row) -> bool:
    return row["server_name"] not in (None, "local")


def _activity_label(row: Row) -> str | None:
    metadata = row["metadata"] if isinstance(row["metadata"], dict) else {}
    what = metadata.get("change") or metadata.get("reason")
    return None if row["tool_name"] or what is None else str(what)


LAYOUTS = {
    "tools": Layout(
        (
            Column("tool", "tool_name", label=tool_label),
            Column("server", "server_name", label=lambda row: " " * bool(row.get("is_other"))),
            Column("calls", "calls", cells.count),
            Column("", "calls", is_bar=True, drop_rank=2),
            ERRORS,
            tool_failures(Column("rate", "error_rate", cells.share), "outcome_unknown", "calls"),
            Column("blocked", "blocked", cells.count, drop_rank=3),
            Column("p50", "p50_ms", cells.duration, mark=mark_if("durations_inferred", "≤")),
            Column("p95", "p95_ms", cells.duration, mark=mark_if("durations_inferred", "≤")),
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
                "took", "duration_ms", cells.duration, mark=mark_if("inferred", "≤"), drop_rank=1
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
            Column("tokens", "estimated_tokens", cells.count, mark=mark_estimate),
            Column("", "estimated_tokens", is_bar=True, drop_rank=3),
            Column(
                "of\ninput",
                "estimated_share_of_input",
                cells.share,
                mark=mark_estimate,
                drop_rank=1,
            ),
            Column(
                "cost",
                "estimated_cost_usd",
                cells.money,
                mark=mark_estimate,
                note=note_if(
                    itemgetter("unpriced_calls"),
                    "The estimates of cost leave out calls that have no price for their input.",
                ),
            ),
        ),
        note="A result is sent again with each later call. Four bytes count as a token.",
    ),
}
