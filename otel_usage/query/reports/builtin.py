"""The built-in reports that are one table, by the name that `otel-usage report` takes.

`cost` depends on its options, and is in `cost.py`.
"""

import otel_usage_queries as queries
from otel_usage.query.reports.report import Report, ToolsReport
from otel_usage.query.reports.unmetered import UnmeteredReport

REPORTS = {
    "models": Report("select * from model_metrics", "calls", ("model",)),
    "backends": Report("select * from backend_metrics", "calls", ("backend",)),
    "keys": Report("select * from key_metrics", "calls", ("key_id",)),
    "calls": Report("select * from calls", "started_at", ("request_id",), key="started_at"),
    "errors": Report(
        queries.report("errors"),
        "failures",
        ("error", "kind", "name", "backend", "error_code", "status", "http_status"),
        is_summary=True,
    ),
    "agents": Report("select * from agent_metrics", "total_requests", ("agent_id",)),
    "sessions": Report(
        "select * from session_metrics", "start_time", ("session_id",), key="session_id"
    ),
    "runs": Report("select * from runs", "start_time", ("run_id",)),
    "users": Report(queries.report("users"), "cost_usd", ("user_id",)),
    "tools": ToolsReport("select * from tool_usage", "calls", ("server_name", "tool_name")),
    "activity": Report("select * from activity", "timestamp", ("id",), key="timestamp"),
    "timeline": Report("select * from timeline", "start:asc", ("start",)),
    "cache": Report(queries.report("cache"), "input_tokens", ("model",), is_summary=True),
    "sinks": Report(
        queries.report("sinks"),
        "estimated_tokens",
        ("kind", "server_name", "tool_name"),
        is_summary=True,
    ),
    "waste": Report(
        queries.report("waste"), "cost_usd", ("loop_run_id", "tool_name", "kind"), is_summary=True
    ),
    "unmetered": UnmeteredReport(
        queries.report("unmetered"),
        "unmetered_requests",
        ("reason", "provider", "backend", "batch_id", "endpoint"),
    ),
}

UNSTABLE_PREFIXES = Report(
    "select * from otel_usage_runs_with_unstable_prefix", "prefix_changes", ("run_id", "model")
)
"""The second table of the `cache` report."""
