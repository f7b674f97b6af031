"""The data behind the search box, and the pages of one call, run, session or conversation."""

from otel_usage.query.reports import cost, details
from otel_usage.query.reports.search import search
from otel_usage.query.reports.totals import fetch_totals
from otel_usage.query.source import Row, Source

_MAX_MATCHES = 50


def matches(source: Source, text: str) -> Row:
    rows = search(source, text, _MAX_MATCHES + 1)
    return {"matches": rows[:_MAX_MATCHES], "is_cut": len(rows) > _MAX_MATCHES}


def call(source: Source, wanted: str) -> Row | None:
    rows = details.fetch_calls(source, wanted, "limit 2").rows
    return details.describe_call(source, rows[0]) if len(rows) == 1 else None


def run(source: Source, run_id: str) -> Row | None:
    """None if no run's id starts with `run_id`, or if several do and none equals it."""
    ids = details.fetch_run_ids(source, run_id, 2)
    if len(ids) != 1 and run_id not in ids:
        return None
    [row] = details.find_run(source, ids[0]).rows
    return row | {"progress": details.steps_in_tree_order(row)}


def session(source: Source, session_id: str) -> Row | None:
    """`total` and `agents` also count the session's calls that are in no run."""
    source = source.narrowed(only_session=session_id)
    metrics = details.fetch_session_metrics(source, session_id)
    total = fetch_totals(source, brief=True)
    if (
        metrics is None
        and total is None
        and not source.select_one("select id from activity limit 1")
    ):
        return None
    agents = cost.build(source, ["agent"], compare=False).fetch(source).rows
    return {"session_id": session_id, "metrics": metrics, "total": total, "agents": agents}


def conversation(source: Source, conversation_id: str) -> Row | None:
    source = source.narrowed(only_conversation=conversation_id)
    row = details.fetch_conversation(source, conversation_id)
    return row and row | {"total": fetch_totals(source, brief=True)}
