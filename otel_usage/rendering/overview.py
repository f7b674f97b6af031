"""The overview: the cost and other totals, the top models, agents and tools, and the findings."""

import dataclasses
from collections.abc import Sequence

from otel_usage.query import findings
from otel_usage.query.messages import counted
from otel_usage.query.reports import overview
from otel_usage.query.reports.builtin import REPORTS
from otel_usage.query.reports.totals import COST_GAPS
from otel_usage.query.source import Row, Source
from otel_usage.rendering import cells, totals
from otel_usage.rendering.columns import Column
from otel_usage.rendering.findings import draw as draw_findings
from otel_usage.rendering.layouts import LAYOUTS
from otel_usage.rendering.layouts.shared_columns import COST, failed, owner
from otel_usage.rendering.layouts.tools import has_server, tool_label
from otel_usage.rendering.screen import Screen

_ROWS = 3
_SUMS = ("cost_usd", "calls", *COST_GAPS)
_MODEL_SUMS = (*_SUMS, "errors", "input_tokens", "output_tokens")
_AGENT_SUMS = (*_SUMS, "run_count", "failed_runs", "incomplete_runs", "total_tokens")


def _column(report: str, field: str, drop_rank: int = 0, title: str = "") -> Column:
    """A column of the whole report, with a title of one line."""
    column = next(c for c in LAYOUTS[report].columns if c.field == field and not c.is_bar)
    title = title or column.title.replace("\n", " ")
    return dataclasses.replace(column, title=title, drop_rank=drop_rank)


def _percentile(title: str, field: str, drop_rank: int) -> Column:
    """Percentiles do not add up, so the row `other` has none."""
    return Column(title, field, cells.duration, drop_rank, label=lambda r: " " * ("others" in r))


def _name(noun: str, field: str) -> Column:
    def label(row: Row) -> str | None:
        if "others" in row:
            return f"other ({counted(row['others'], noun)})"
        return column.label and column.label(row)

    return dataclasses.replace(column := owner(noun, field), label=label)


def _tool_with_server(row: Row) -> str | None:
    return f"{row['server_name']}/{row['tool_name']}" if has_server(row) else tool_label(row)


_COST = (COST, Column("", "cost_usd", is_bar=True, drop_rank=2))
_MODEL_COLUMNS = (
    _name("model", "model"),
    *_COST,
    _column("models", "calls"),
    _column("models", "errors"),
    _column("models", "input_tokens"),
    _column("models", "output_tokens", 1),
    _percentile("p50", "p50_latency_ms", 4),
    _percentile("p95", "p95_latency_ms", 1),
)
_AGENT_COLUMNS = (
    _name("agent", "agent_id"),
    *_COST,
    Column("runs", "run_count", cells.count),
    failed("failed", "failed_runs"),
    _column("agents", "incomplete_runs", 1),
    _column("agents", "calls", 4),
    _column("agents", "total_tokens", 1),
    _percentile("run p95", "p95_execute_duration", 1),
)
_TOOL_COLUMNS = (
    Column("tool", "tool_name", label=_tool_with_server),
    _column("tools", "calls"),
    Column("", "calls", is_bar=True, drop_rank=2),
    _column("tools", "errors"),
    _column("tools", "error_rate"),
    _column("tools", "p50_ms", 4),
    _column("tools", "p95_ms", 1),
    _column("tools", "total_resp_bytes", 1),
)


def draw(
    screen: Screen,
    source: Source,
    top: int | None = None,
    sort: str | None = None,
    store_options: Sequence[str] = (),
) -> None:
    """`sort` is for the models. `store_options` go into the commands that the findings give."""
    top = _ROWS if top is None else top
    screen.say(source.describe(), "dim")
    screen.say()
    total, models, agents = overview.fetch(source)
    if sort:
        models = REPORTS["models"].fetch(source, sort).rows
    tools = REPORTS["tools"].fetch(source, top=top).rows
    if total is None and not agents and not tools:
        totals.draw_no_calls(screen, source)
        totals.draw_warnings(screen, source)
        return
    if total is None:
        screen.say("No model calls.")
    else:
        facts = totals.full_facts(total, with_hint=False)
        facts += [*totals.month_facts(source, total), *totals.price_facts(source)]
        screen.facts(facts, {"Cost": "bold", "Prices": "dim"})
    for columns, rows in (
        (_MODEL_COLUMNS, _with_other(models, top, _MODEL_SUMS)),
        (_AGENT_COLUMNS, _with_other(agents, top, _AGENT_SUMS)),
        (_TOOL_COLUMNS, tools),
    ):
        if rows:
            screen.say()
            screen.table(columns, rows)
    screen.explain()
    totals.draw_warnings(screen, source)
    draw_findings(screen, source, findings.find(source, total), store_options)


def _with_other(rows: list[Row], top: int, sums: Sequence[str]) -> list[Row]:
    """The first `top` rows, and one that sums the rest, so that the table adds up to the total."""
    if not top or len(rows) <= top + 1:
        return rows
    other: Row = dict.fromkeys(rows[0]) | {"others": len(rows) - top}
    for field in sums:
        known = [row[field] for row in rows[top:] if row[field] is not None]
        other[field] = sum(known) if known else None
    return [*rows[:top], other]
