"""The tables of model calls, their totals and errors, and of the requests that were not read."""

from otel_usage.query.source import Row
from otel_usage.rendering import cells
from otel_usage.rendering.columns import Column, bytes_bound
from otel_usage.rendering.layouts.layout import Layout
from otel_usage.rendering.layouts.shared_columns import (
    COST,
    ERRORS,
    TOKENS,
    UNKNOWN_USAGE,
    UNMETERED,
    mark_if,
    owner,
)

_LATENCIES = (
    Column("latency\np50", "p50_latency_ms", cells.duration),
    Column("p95", "p95_latency_ms", cells.duration),
    Column("TTFB\np50", "p50_ttfb_ms", cells.duration, drop_rank=1),
    Column("p95", "p95_ttfb_ms", cells.duration, drop_rank=2),
)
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
        ERRORS,
        *TOKENS,
        *_LATENCIES,
        *more,
        UNKNOWN_USAGE,
        *_BYTES,
    )
    return Layout(columns)


def _unread_label(row: Row) -> str:
    return str(row["batch_id"] or row["endpoint"] or "(a connection)")


def _agents_label(row: Row) -> str:
    return ", ".join(row["agents"]) or cells.UNKNOWN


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
            Column("cost", "cost_usd", cells.money, mark=mark_if("unpriced", "≥"), drop_rank=1),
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
    "timeline": Layout(
        (
            Column("from", "start", cells.minute),
            Column("calls", "calls", cells.count),
            Column("", "calls", is_bar=True),
            ERRORS,
            COST,
            UNMETERED,
            *TOKENS,
            *_LATENCIES,
            UNKNOWN_USAGE,
            *_BYTES,
        ),
        default_rows=0,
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
