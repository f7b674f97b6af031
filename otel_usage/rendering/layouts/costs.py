"""The tables of cost, the prompt cache and waste."""

import dataclasses

from otel_usage.query import findings
from otel_usage.query.reports import builtin, cost
from otel_usage.query.reports.totals import COST_GAPS
from otel_usage.query.source import Row
from otel_usage.rendering import cells
from otel_usage.rendering.columns import Column, cost_bound
from otel_usage.rendering.layouts.layout import DEFAULT_ROWS, Appendix, Layout
from otel_usage.rendering.layouts.shared_columns import (
    COST,
    TOKENS,
    UNMETERED,
    mark_estimate,
    owner,
)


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
        Column("tokens", "tokens", cells.count, drop_rank=2, mark=mark_estimate),
        Column("lost", "cost_usd", cells.money, mark=mark_estimate),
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
            Column("never\nread", "estimated_unread_write_tokens", cells.count, mark=mark_estimate),
        ),
        appendices=(_CACHE_MISSES, _UNSTABLE_PREFIXES),
    ),
    "waste": Layout(
        (
            Column("kind", "kind", label=_waste_label),
            Column("calls", "calls", cells.count),
            COST,
            Column("", "cost_usd", is_bar=True, drop_rank=1),
            *TOKENS,
            Column("possibly\nbilled", "possibly_billed_calls", cells.count),
        ),
        when_empty="No loops, retries or failed runs were found here.",
    ),
}


def cost_layout(report: cost.CostReport) -> Layout:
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
            Column("whole\nmonth", "estimated_month_usd", cells.money, 1, mark=mark_estimate)
        )
    columns += [
        Column(
            "of it\napproximate", "inexact_cost_usd", cells.money, drop_rank=2, only_if_any=True
        ),
        Column("calls", "calls", cells.count),
        Column("unpriced", "unpriced_calls", cells.count, only_if_any=True),
        UNMETERED,
    ]
    columns += [dataclasses.replace(column, drop_rank=2) for column in TOKENS]
    return Layout(tuple(columns), 0 if list(report.dimensions) == report.periods else DEFAULT_ROWS)
