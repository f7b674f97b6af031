"""The totals, models and agents of the overview.

They are the figures of `totals`, `model_metrics` and `agent_metrics`, without pricing the calls
anew for each, and without the columns that the overview does not show.
"""

from typing import NamedTuple

import otel_usage_queries as queries
from otel_usage.query.reports.totals import COST_GAPS
from otel_usage.query.source import Row, Source

_NO_CALLS: Row = dict.fromkeys(["calls", *COST_GAPS], 0) | {"cost_usd": None, "total_tokens": None}
_NO_RUNS: Row = dict.fromkeys(["run_count", "failed_runs", "incomplete_runs"], 0) | {
    "p95_execute_duration": None
}


class Overview(NamedTuple):
    total: Row | None
    models: list[Row]
    agents: list[Row]
    """Both lists have the dearest first, and then the busiest."""


def fetch(source: Source) -> Overview:
    rows = source.select(queries.report("overview_calls")).rows
    total, models, calls = (
        {row["name"]: row for row in rows if row["dimension"] == each}
        for each in ("all", "model", "agent")
    )
    runs = {row["name"]: row for row in source.select(queries.report("overview_runs")).rows}
    agents = [
        calls.get(name, _NO_CALLS) | runs.get(name, _NO_RUNS) | {"name": name, "agent_id": name}
        for name in calls | runs
    ]
    return Overview(
        total.get(None),
        sorted((row | {"model": name} for name, row in models.items()), key=_rank),
        sorted(agents, key=_rank),
    )


def _rank(row: Row) -> tuple[object, ...]:
    return -(row["cost_usd"] or 0), -row["calls"], row["name"] is None, row["name"] or ""
